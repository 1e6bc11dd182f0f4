"""Which of the emitter's sequences makes a graph, whatever the numbering of its vertices."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import networkx as nx

from labgme._types import Edge
from labgme.theory.graphs import edges_of
from labgme.theory.target import Target

SHAPES = "paths, rings, grids of 2 or 3 rows and tree:B"


class GraphShape(NamedTuple):
    """A sequence, and the vertex that each of its photons plays. The highest photon is emitted first."""

    kind: Literal["grid", "ring", "tree"]
    sources: int
    vertices: tuple[int, ...]

    def photon_edges(self) -> tuple[Edge, ...]:
        """The graph that the sequence makes, in the photons' numbers."""
        n = len(self.vertices)
        if self.kind == "ring":
            return ((0, 1), *((i, i + 2) for i in range(n - 2)), (n - 2, n - 1))
        return edges_of(f"tree:{n // 3}" if self.kind == "tree" else f"grid:{n // self.sources}x{self.sources}")


def shape_of(target: Target) -> GraphShape | None:
    """The sequence that makes `target`, or None. One that needs no renumbering is preferred."""
    graph, everyone = target.graph, list(range(target.modes))
    shapes = [
        shape
        for shape in (*_grids(graph), *_rings(graph), *_trees(graph))
        if sorted(shape.vertices) == everyone
        and len(edges := shape.photon_edges()) == len(target.edges)
        and all(graph.has_edge(shape.vertices[a], shape.vertices[b]) for a, b in edges)
    ]
    return min(shapes, key=lambda shape: list(shape.vertices) != everyone, default=None)


def _grids(graph: nx.Graph[int]) -> Iterator[GraphShape]:
    """Grow columns from each possible first one. A path is a grid of one row."""
    ends = [v for v in graph if len(graph[v]) == 1][:1]
    corners = [v for v in graph if len(graph[v]) == 2]
    corners = corners if len(corners) == 4 else []
    firsts = [[end] for end in ends]
    firsts += [[a, b] for a in corners[:1] for b in sorted(graph[a]) if b in corners]
    firsts += [[a, b, c] for a in corners[:1] for b in sorted(graph[a]) for c in corners[1:] if c in graph[b]]
    for column in firsts:
        seen = dict.fromkeys(column)
        while all(ahead := [[w for w in graph[v] if w not in seen] for v in column]):
            column = [min(choices) for choices in ahead]
            seen.update(dict.fromkeys(column))
        if len(seen) % len(column) == 0:
            yield GraphShape("grid", len(column), tuple(seen))


def _rings(graph: nx.Graph[int]) -> Iterator[GraphShape]:
    """Photons 0 and 1 are vertex 0 and its lower neighbour; the two sources go round from there."""
    if all(len(graph[v]) == 2 for v in graph):
        seen = dict.fromkeys([0, min(graph[0])])
        vertices = list(seen)
        while len(vertices) < len(graph):
            vertices.append(next(v for v in graph[vertices[-2]] if v not in seen))
            seen[vertices[-1]] = None
        yield GraphShape("ring", 2, tuple(vertices))


def _trees(graph: nx.Graph[int]) -> Iterator[GraphShape]:
    leaves = {v for v in graph if len(graph[v]) == 1}
    forks = [v for v in graph if len(graph[v]) == 3 and len(leaves.intersection(graph[v])) >= 2]
    if len(graph) == 3 * len(forks) + 1:
        root = min(graph[forks[0]], key=lambda v: (v in leaves, v))
        vertices = [root]
        for fork in forks:
            first, *_, last = sorted(graph[fork].keys() - {root})
            vertices += [first, fork, last]
        yield GraphShape("tree", 2, tuple(vertices))
