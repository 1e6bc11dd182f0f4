"""The exact bound of any local witness, as a shortest path.

Across a cut edge a product state has |s_i| + |s_j| + |s_ij| <= 1, and on every edge the four numbers
(1 + x s_i + y s_j + xy s_ij) / 4 are probabilities. A linear function on that set is least where every s_i is 0,
±1/2 or ±1. So a sweep over the vertices need only remember these five levels and the connectivity of its frontier:
its states are the nodes of a layered network, and each path through it is a cut with an extreme point.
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

_LEVELS = np.array([1, 0.5, 0, -0.5, -1])
_MAX_ARCS = 1_500_000
_MAX_CELLS = 12_000_000


class Network(NamedTuple):
    """Arcs in topological order, from node 0 to the last node.

    An arc sets the deficit of `term` (-1: none) to `low` or `high`, whichever the weight's sign makes cheaper,
    and `closes` 0 or 1 components of what the cut leaves.
    """

    source: Ints
    sink: Ints
    term: Ints
    closes: Ints
    low: Floats
    high: Floats

    @property
    def capacity(self) -> int:
        """The most components for which a search fits in memory."""
        return _MAX_CELLS // (int(self.sink[-1]) + 1) - 1


class _Move(NamedTuple):
    """To the frontier's next connectivity, for arrays of level indices."""

    after: tuple[int, ...]
    source: Ints
    sink: Ints
    closes: bool = False
    low: Floats | float = 0.0
    high: Floats | float = 0.0


@lru_cache(maxsize=8)
def network_of(target: Target, partition: Partition | None = None) -> Network | None:
    """The network over all cuts, or over the one cut of `partition`. None if the graph is too wide."""
    block = {vertex: number for number, part in enumerate(partition or ()) for vertex in part}
    number = {term.vertices: index for index, term in enumerate(target.terms)}
    starts: dict[tuple[int, ...], int] = {(): 0}
    nodes, size, arcs = 1, 0, []
    for frontier, vertices, leaving in _steps(target.graph):
        if len(starts) * len(_LEVELS) ** len(frontier) + size > _MAX_ARCS:
            return None
        following: dict[tuple[int, ...], int] = {}
        for groups, start in starts.items():
            for move in _moves(groups, [frontier.index(vertex) for vertex in vertices], leaving, vertices, block):
                if move.after not in following:
                    following[move.after] = nodes
                    nodes += len(_LEVELS) ** len(move.after)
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
    base = len(_LEVELS)
    if len(places) == 1 and not leaving:
        index = np.arange(base ** (len(groups) + 1))
        deficit = 1 - _LEVELS[index % base]
        yield _Move(_renamed((*groups, -1)), index // base, index, False, deficit, deficit)
        return
    index = np.arange(base ** len(groups))
    strides = [base ** (len(groups) - 1 - place) for place in places]
    if leaving:
        rest = groups[: places[0]] + groups[places[0] + 1 :]
        remaining = index // (strides[0] * base) * strides[0] + index % strides[0]
        yield _Move(_renamed(rest), index, remaining, groups[places[0]] not in rest)
        return
    a, b = (_LEVELS[index // stride % base] for stride in strides)
    first, second = (groups[place] for place in places)
    if not block or block[vertices[0]] == block[vertices[1]]:
        # A fixed partition needs no count of components, so its connectivity is left as it is.
        joined = groups if block else _renamed(tuple(first if group == second else group for group in groups))
        yield _Move(joined, index, index, False, abs(a - b), 2 - abs(a + b))
    if block[vertices[0]] != block[vertices[1]] if block else first != second:
        used = abs(a) + abs(b)
        fits = used <= 1
        yield _Move(groups, index[fits], index[fits], False, used[fits], 2 - used[fits])


def _renamed(groups: tuple[int, ...]) -> tuple[int, ...]:
    names: dict[int, int] = {}
    return tuple(names.setdefault(group, len(names)) for group in groups)


def least_value(network: Network, weights: Floats, components: int) -> float:
    """The least of `weights @ deficits` over all cuts that leave at least `components` components.

    Beyond the network's capacity the result is that for fewer components, which is a lower bound.
    """
    components = min(components, network.capacity)
    cost = _deficits(network, weights) * np.append(weights, 0)[network.term]
    return float(_shortest(network.source, network.sink, network.closes, cost, components, 0)[-1, components])


def lowest_points(network: Network, weights: Floats, components: int) -> Floats:
    """Extreme points with a low value, one per row: for every term and deficit, the lowest point that has it."""
    deficits = _deficits(network, weights)
    cost = deficits * np.append(weights, 0)[network.term]
    points = _lowest_points(*network[:4], deficits, cost, components, len(weights))
    return np.unique(points[~np.isnan(points[:, 0])], axis=0)


def _deficits(network: Network, weights: Floats) -> Floats:
    return np.where(np.append(weights, 0)[network.term] < 0, network.high, network.low)


def _shortest(source: Ints, sink: Ints, closes: Ints, cost: Floats, components: int, start: int) -> Floats:
    """`best[node, c]`: the cheapest way from `start` to the node that closes at least c components."""
    best = np.full((max(source.max(), sink.max()) + 1, components + 1), np.inf)
    best[start, 0] = 0
    _relax(source, sink, closes, cost, best)
    return best


# Only plain loops are compiled: each array function in them would add tenths of a second to the first run.
@compiled()
def _relax(source: Ints, sink: Ints, closes: Ints, cost: Floats, best: Floats) -> None:
    for arc in range(len(cost)):
        for count in range(best.shape[1]):
            value = best[source[arc], max(count - closes[arc], 0)] + cost[arc]
            best[sink[arc], count] = min(best[sink[arc], count], value)


@compiled()
def _last_arcs(source: Ints, sink: Ints, closes: Ints, cost: Floats, best: Floats, last: Ints) -> None:
    """Note in `last` the arc by which each entry of `best` was reached."""
    for arc in range(len(cost)):
        for count in range(best.shape[1]):
            if best[source[arc], max(count - closes[arc], 0)] + cost[arc] <= best[sink[arc], count] < np.inf:
                last[sink[arc], count] = arc


def _lowest_points(
    source: Ints, sink: Ints, term: Ints, closes: Ints, deficits: Floats, cost: Floats, components: int, terms: int
) -> Floats:
    ahead = _shortest(source, sink, closes, cost, components, 0)
    reverse = sink[::-1].copy(), source[::-1].copy(), closes[::-1].copy(), cost[::-1].copy()
    behind = _shortest(*reverse, components, len(ahead) - 1)
    into, out_of = np.full(ahead.shape, -1), np.full(behind.shape, -1)
    _last_arcs(source, sink, closes, cost, ahead, into)
    _last_arcs(*reverse, behind, out_of)
    lowest, through = np.full(terms * 5, np.inf), np.zeros((terms * 5, 2), np.int64)
    points = np.full((terms * 5, terms + 1), np.nan)  # arcs without a term write to the spare last column
    _walk((source, sink, term, closes), deficits, cost, (ahead, behind), (into, out_of), lowest, through, points)
    return points[:, :terms]


@compiled()
def _walk(
    arcs: tuple[Ints, Ints, Ints, Ints],
    deficits: Floats,
    cost: Floats,
    cheapest: tuple[Floats, Floats],
    last: tuple[Ints, Ints],
    lowest: Floats,
    through: Ints,
    points: Floats,
) -> None:
    """Find the cheapest path through each term and deficit, and write its deficits into `points`."""
    (source, sink, term, closes), (ahead, behind), (into, out_of) = arcs, cheapest, last
    components = ahead.shape[1] - 1
    for arc in range(len(cost)):
        if term[arc] < 0:
            continue
        row = term[arc] * 5 + int(2 * deficits[arc])
        for count in range(components + 1):
            value = ahead[source[arc], count] + cost[arc] + behind[sink[arc], components - count]
            if value < lowest[row]:
                lowest[row], through[row, 0], through[row, 1] = value, arc, count
    for row in range(len(lowest)):
        if lowest[row] == np.inf:
            continue
        middle, split = through[row, 0], through[row, 1]
        arc, count = middle, split
        while arc >= 0:
            points[row, term[arc]] = deficits[arc]
            arc = into[source[arc], count]
            count = max(count - closes[arc], 0)
        arc, count = middle, components - split
        while out_of[sink[arc], count] >= 0:
            arc = len(cost) - 1 - out_of[sink[arc], count]
            points[row, term[arc]] = deficits[arc]
            count = max(count - closes[arc], 0)
