"""Local complementation: other graphs for the same physical state, whose terms are lighter or fewer."""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from labgme.errors import InputError
from labgme.theory.budget import OverBudget, WorkBudget
from labgme.theory.gf2 import bits
from labgme.theory.graphs import GraphLike, adjacency_rows, checked_edges
from labgme.theory.target import Target, rotations_of

_Rows: TypeAlias = tuple[int, ...]

# |G> = U†|tau_v G> with U = exp(-i pi X / 4) on v and exp(i pi Z / 4) on its neighbours. These are U†'s rotations.
_AT_VERTEX = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
_AT_NEIGHBOUR = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
#: Vertices and edges looked at; the equivalent graphs are exponentially many, so the search is cut off.
_WORK = 2_000_000


def complemented(graph: GraphLike | Target, vertices: Iterable[int]) -> Target:
    """The same state, described by the graph after a local complementation at each of `vertices` in turn.

    The frame takes up the local Clifford gates, so the new terms stabilize the original state.
    """
    target = Target.of(graph)
    rows = tuple(adjacency_rows(target.graph, range(target.modes)))
    frame = rotations_of(target)
    for vertex in vertices:
        if vertex not in range(target.modes):
            raise InputError(f"cannot complement at vertex {vertex!r}: the vertices are 0 to {target.modes - 1}")
        frame[vertex] = _AT_VERTEX @ frame[vertex]
        frame[bits(rows[vertex])] = _AT_NEIGHBOUR @ frame[bits(rows[vertex])]
        rows = _complement(rows, vertex)
    edges = checked_edges((i, j) for i, row in enumerate(rows) for j in bits(row))
    name = target.name if edges == target.edges else f"{target.name} after local complementation"
    return Target(edges, name=name).with_frame(frame)


def simplified(graph: GraphLike | Target, goal: str = "weight") -> Target:
    """The same state on the best graph found for `goal`: the least greatest "weight" of a term, or the least "count".

    The other measure breaks ties. The search is best-first with a fixed amount of work, so it covers every equivalent
    graph only for small ones. The result is never worse than the input.
    """
    if goal not in ("weight", "count"):
        raise InputError(f"cannot simplify for {goal!r}: choose weight or count")
    target = Target.of(graph)
    start = tuple(adjacency_rows(target.graph, range(target.modes)))
    best: tuple[tuple[int, ...], int, tuple[int, ...], _Rows] = (_cost(start, goal), 0, (), start)
    heap = [best]
    seen, budget = {start}, WorkBudget(_WORK)
    with suppress(OverBudget):
        while heap:
            _, length, moves, rows = heapq.heappop(heap)
            for vertex in (vertex for vertex, row in enumerate(rows) if row.bit_count() > 1):
                after = _complement(rows, vertex)
                budget.spend(len(rows))
                if after not in seen:
                    budget.spend(sum(map(int.bit_count, after)))
                    seen.add(after)
                    entry = (_cost(after, goal), length + 1, (*moves, vertex), after)
                    heapq.heappush(heap, entry)
                    best = min(best, entry)
    return complemented(target, best[2])


def _complement(rows: _Rows, vertex: int) -> _Rows:
    after = list(rows)
    for other in bits(rows[vertex]):
        after[other] ^= rows[vertex] ^ 1 << other
    return tuple(after)


def _cost(rows: _Rows, goal: str) -> tuple[int, ...]:
    """The goal, the other measure, and a sum of weights that leads the search across plateaus."""
    weights = [row.bit_count() + 1 for row in rows]
    weights += [(row ^ rows[j]).bit_count() for i, row in enumerate(rows) for j in bits(row & (1 << i) - 1)]
    measures = (max(weights), len(weights)) if goal == "weight" else (len(weights), max(weights))
    return (*measures, sum(weight**2 for weight in weights))
