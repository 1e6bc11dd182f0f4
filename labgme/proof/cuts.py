"""The exact bound of any weights on the generators and edge terms, as a shortest path.

On every edge, the four numbers (1 + x s_i + y s_j + xy s_ij) / 4 with x, y = ±1 are probabilities. On a cut edge, a
product state also has |s_i| + |s_j| + |s_ij| <= 1 (arXiv:2504.21076). A linear function on that set is least where
every s_i is 0, ±1/2 or ±1; docs/proofs.md shows why.

So a sweep over the vertices need only remember two things of its frontier, the vertices that still have open edges:
their five levels, and which of them are connected. These states are the nodes of a layered network, and each path
through it is a cut together with an extreme point.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from labgme._types import Floats, Ints, Partition, compiled
from labgme.theory.ordering import narrow_order
from labgme.theory.target import Target

LEVELS = np.array([1, 0.5, 0, -0.5, -1])
#: Limits on memory, of about 100 MB each: the arcs of a network, and the entries of a table of cheapest paths.
_MAX_ARCS, _MAX_CELLS = 1_500_000, 12_000_000


class Network(NamedTuple):
    """Arcs in topological order, from node 0 to the last node."""

    source: Ints
    sink: Ints
    #: The term whose deficit an arc sets, or -1 for none.
    term: Ints
    #: 1 if the arc finishes a component of what the cut leaves, else 0.
    closes: Ints
    #: The ends of the range of that deficit.
    low: Floats
    high: Floats

    @property
    def capacity(self) -> int:
        """The most components for which a table of cheapest paths fits in memory."""
        return _MAX_CELLS // (int(self.sink[-1]) + 1) - 1

    def deficits_and_costs(self, weights: Floats) -> tuple[Floats, Floats]:
        """Per arc: the end of the deficit's range that the weight's sign makes cheaper, and its weighted value."""
        own = np.append(weights, 0)[self.term]
        deficits = np.where(own < 0, self.high, self.low)
        return deficits, deficits * own


class Cuts(NamedTuple):
    """The cuts of a network that leave at least so many components."""

    network: Network
    components: int

    def least_sum(self, weights: Floats) -> float:
        """The least of `weights @ deficits`. Beyond the network's capacity it is that of fewer components, so lower."""
        network, components = self.network, min(self.components, self.network.capacity)
        _, costs = network.deficits_and_costs(weights)
        return float(cheapest_paths(network.source, network.sink, network.closes, costs, components, 0)[-1, components])


def cuts_into(target: Target, components: int) -> Cuts | None:
    """All cuts that leave at least so many components. None if the graph is too wide."""
    return Cuts(network, components) if (network := _network(target, None)) else None


def cuts_across(target: Target, partition: Partition) -> Cuts | None:
    """The one cut of a partition. None if the graph is too wide."""
    return Cuts(network, 0) if (network := _network(target, partition)) else None


def cheapest_paths(source: Ints, sink: Ints, closes: Ints, costs: Floats, components: int, start: int) -> Floats:
    """Shaped (nodes, c): the cost of the cheapest path from `start` to the node that finishes at least c components."""
    best = np.full((max(source.max(), sink.max()) + 1, components + 1), np.inf)
    best[start, 0] = 0
    _relax(source, sink, closes, costs, best)
    return best


@compiled()
def _relax(source: Ints, sink: Ints, closes: Ints, costs: Floats, best: Floats) -> None:
    for arc in range(len(costs)):
        for count in range(best.shape[1]):
            value = best[source[arc], count - closes[arc] if count else 0] + costs[arc]
            if value < best[sink[arc], count]:
                best[sink[arc], count] = value


class _Move(NamedTuple):
    """The arcs from one connectivity of the frontier to the next. `source` and `sink` count the frontier's levels."""

    #: For each vertex of the frontier afterwards, the number of its component.
    after: tuple[int, ...]
    source: Ints
    sink: Ints
    closes: bool = False
    low: Floats | float = 0.0
    high: Floats | float = 0.0


@lru_cache(maxsize=8)
def _network(target: Target, partition: Partition | None) -> Network | None:
    block = {vertex: number for number, part in enumerate(partition or ()) for vertex in part}
    number = {term.vertices: index for index, term in enumerate(target.terms)}
    starts: dict[tuple[int, ...], int] = {(): 0}  # the first node of each connectivity in this layer
    nodes, size, arcs = 1, 0, []
    for frontier, vertices, leaving in _steps(target.graph):
        if len(starts) * len(LEVELS) ** len(frontier) + size > _MAX_ARCS:
            return None
        following: dict[tuple[int, ...], int] = {}
        for groups, start in starts.items():
            for move in _moves(groups, [frontier.index(vertex) for vertex in vertices], leaving, vertices, block):
                if move.after not in following:
                    following[move.after] = nodes
                    nodes += len(LEVELS) ** len(move.after)
                term = -1 if leaving else number[vertices]
                ends = start + move.source, following[move.after] + move.sink
                arcs.append(np.broadcast_arrays(*ends, term, int(move.closes), move.low, move.high))
                size += len(move.source)
        starts = following
    return Network(*(np.concatenate(column) for column in zip(*arcs, strict=True)))


def _steps(graph: nx.Graph[int]) -> Iterator[tuple[tuple[int, ...], tuple[int, ...], bool]]:
    """The frontier, and the vertex that enters, the edge that is decided or the vertex that leaves."""
    frontier: list[int] = []
    open_edges = {vertex: len(graph[vertex]) for vertex in graph}
    for vertex in narrow_order(graph):
        frontier.append(vertex)
        yield tuple(frontier), (vertex,), False
        for other in [other for other in frontier if graph.has_edge(vertex, other)]:
            yield tuple(frontier), (min(vertex, other), max(vertex, other)), False
            for end in (other, vertex):
                open_edges[end] -= 1
                if not open_edges[end]:
                    yield tuple(frontier), (end,), True
                    frontier.remove(end)


def _moves(
    groups: tuple[int, ...], places: list[int], leaving: bool, vertices: tuple[int, ...], block: dict[int, int]
) -> Iterator[_Move]:
    base = len(LEVELS)
    if len(places) == 1 and not leaving:  # A vertex enters, at each level, as a component of its own.
        index = np.arange(base ** (len(groups) + 1))
        deficit = 1 - LEVELS[index % base]
        yield _Move(_renamed((*groups, -1)), index // base, index, False, deficit, deficit)
        return
    index = np.arange(base ** len(groups))
    strides = [base ** (len(groups) - 1 - place) for place in places]
    if leaving:  # If no other vertex of its component is left, that component is finished.
        rest = groups[: places[0]] + groups[places[0] + 1 :]
        remaining = index // (strides[0] * base) * strides[0] + index % strides[0]
        yield _Move(_renamed(rest), index, remaining, groups[places[0]] not in rest)
        return
    a, b = (LEVELS[index // stride % base] for stride in strides)
    first, second = (groups[place] for place in places)
    if not block or block[vertices[0]] == block[vertices[1]]:
        # The edge is kept. A fixed partition needs no count of components, so its connectivity is left as it is.
        joined = groups if block else _renamed(tuple(first if group == second else group for group in groups))
        yield _Move(joined, index, index, False, abs(a - b), 2 - abs(a + b))
    if block[vertices[0]] != block[vertices[1]] if block else first != second:  # The edge is cut.
        used = abs(a) + abs(b)
        fits = used <= 1
        yield _Move(groups, index[fits], index[fits], False, used[fits], 2 - used[fits])


def _renamed(groups: tuple[int, ...]) -> tuple[int, ...]:
    names: dict[int, int] = {}
    return tuple(names.setdefault(group, len(names)) for group in groups)
