"""Graphs by name, from a file or from networkx, checked and reduced to a sorted list of edges."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, pairwise
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import networkx as nx

from labgme._types import Edge
from labgme.errors import InputError
from labgme.formats.edges import read_edges

GraphLike: TypeAlias = "str | os.PathLike[str] | nx.Graph[Any]"

MAX_VERTICES = 2_000  # bounds the time and memory of the searches, and lets a count fit the 12 bits of `sweep`
MAX_EDGES = 20_000  # every edge is a term to measure, so this bounds the work on dense graphs
_TOO_LARGE = f"the graph is too large: the limits are {MAX_VERTICES} vertices and {MAX_EDGES} edges"


def _grid(columns: int, rows: int) -> Iterable[Edge]:
    for vertex in range(columns * rows):
        if (vertex + 1) % rows:
            yield vertex, vertex + 1
        if vertex + rows < columns * rows:
            yield vertex, vertex + rows


def _tree(branches: int) -> Iterable[Edge]:
    """Root 0; branch b is vertex 3b - 1 with the leaves 3b - 2 and 3b."""
    for fork in range(2, 3 * branches, 3):
        yield from ((0, fork), (fork - 1, fork), (fork, fork + 1))


def _cthulhu(r: int) -> Iterable[Edge]:
    """A complete head on 0 to r - 2, and the centre r - 1 joined to two of them and to r - 2 leaves."""
    yield from combinations(range(r - 1), 2)
    yield from ((other, r - 1) for other in (0, 1, *range(r, 2 * r - 2)))


# name: (least size, edges)
_FAMILIES: dict[str, tuple[int, Callable[..., Iterable[Edge]]]] = {
    "path": (2, lambda n: pairwise(range(n))),
    "ring": (3, lambda n: (*pairwise(range(n)), (0, n - 1))),
    "star": (2, lambda n: ((0, i) for i in range(1, n))),
    "complete": (2, lambda n: combinations(range(n), 2)),
    "grid": (1, _grid),
    "tree": (1, _tree),
    "cthulhu": (3, _cthulhu),
}
_NAMES = "path:N, ring:N, star:N, complete:N, grid:CxR, tree:B, cthulhu:R"


def family_of(name: str) -> tuple[str, tuple[int, ...]] | None:
    """`("grid", (5, 2))` for `grid:5x2`; None if `name` is not of a built-in family."""
    family, colon, size = name.strip().lower().partition(":")
    if not colon or family not in _FAMILIES:
        return None
    match = re.fullmatch(r"([0-9]{1,9})x([0-9]{1,9})" if family == "grid" else r"([0-9]{1,9})", size.strip())
    if not match:
        raise InputError(f"graph {name!r} has no valid size: write one of {_NAMES}")
    sizes = tuple(map(int, match.groups()))
    if min(sizes) < _FAMILIES[family][0]:
        raise InputError(f"graph {name!r} is too small: a {family} starts at size {_FAMILIES[family][0]}")
    return family, sizes


def edges_of(graph: GraphLike) -> tuple[Edge, ...]:
    """The checked edges of a named graph, an edge-list file or a networkx graph, on the vertices 0 to n - 1."""
    return _counted_from_zero(numbered_edges(graph))


def numbered_edges(graph: GraphLike) -> tuple[Edge, ...]:
    """The same for vertices with any numbers."""
    if isinstance(graph, nx.Graph):
        if graph.is_directed():
            raise InputError("the graph is directed: pass graph.to_undirected()")
        if lonely := list(nx.isolates(graph)):
            raise InputError(f"the graph is disconnected: vertex {lonely[0]!r} has no edge; certify each part alone")
        return _connected(graph.edges())
    if not isinstance(graph, str | os.PathLike):
        raise InputError(f"a graph cannot be a {type(graph).__name__}: give {_NAMES}, a file or a networkx.Graph")
    if isinstance(graph, str) and (named := family_of(graph)):
        family, sizes = named
        if max(sizes) > MAX_VERTICES:  # Some families take memory in proportion to their size before the first edge.
            raise InputError(_TOO_LARGE)
        return _connected(_FAMILIES[family][1](*sizes))
    if not os.path.isfile(graph):  # noqa: PTH113 - Path.is_file raises on an overlong name
        raise InputError(f"unknown graph {str(graph)!r}: give {_NAMES} or an edge-list file that exists")
    return _connected(read_edges(Path(graph)))


def checked_edges(pairs: Iterable[Iterable[Any]]) -> tuple[Edge, ...]:
    """Sorted edges (i, j) with i < j, of a connected graph on the vertices 0 to n - 1."""
    return _counted_from_zero(_connected(pairs))


def adjacency_rows(graph: nx.Graph[int], order: Sequence[int]) -> list[int]:
    """The adjacency matrix with the vertices in `order`. Each row is an integer, whose bit i is column i."""
    place = {vertex: index for index, vertex in enumerate(order)}
    return [sum(1 << place[other] for other in graph[vertex]) for vertex in order]


def _counted_from_zero(edges: tuple[Edge, ...]) -> tuple[Edge, ...]:
    vertices = {vertex for edge in edges for vertex in edge}
    if unused := set(range(len(vertices))) - vertices:
        raise InputError(
            f"the graph's {len(vertices)} vertices have numbers up to {max(vertices)}, and none is {min(unused)}: "
            f"number them 0 to {len(vertices) - 1}, like the columns of shots; only evaluate takes other numbers"
        )
    return edges


def _connected(pairs: Iterable[Iterable[Any]]) -> tuple[Edge, ...]:
    edges: set[Edge] = set()
    vertices: set[int] = set()
    for a, b in pairs:
        if not (isinstance(a, Integral) and isinstance(b, Integral)) or min(int(a), int(b)) < 0:
            raise InputError(f"edge ({a!r}, {b!r}): vertices must be whole numbers, and not negative")
        if a == b:
            raise InputError(f"edge ({a}, {b}) joins a vertex to itself: remove it")
        edge = (min(int(a), int(b)), max(int(a), int(b)))
        edges.add(edge)
        vertices.update(edge)
        if len(vertices) > MAX_VERTICES or len(edges) > MAX_EDGES:
            raise InputError(_TOO_LARGE)
    if not edges:
        raise InputError("the graph has no edge: it needs at least two joined vertices")
    graph: nx.Graph[int] = nx.Graph(sorted(edges))
    first = min(vertices)
    if apart := vertices - nx.node_connected_component(graph, first):
        raise InputError(f"the graph is disconnected: no path joins {first} to {min(apart)}; certify each part alone")
    return tuple(sorted(edges))
