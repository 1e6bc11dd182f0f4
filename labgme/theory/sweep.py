"""The pairs (v, m) of all k-cuts at once, by dynamic programming along a narrow vertex order.

Each vertex joins a block that has a vertex on the frontier, or opens a new one. That reaches every partition into
connected blocks, and those suffice: splitting a block into its components cuts no further edge. Partial partitions
that the unplaced vertices cannot tell apart share a state, which keeps the minimal (v, m) per number of blocks.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from labgme._types import Ints
from labgme.theory.budget import Budget, OverBudget
from labgme.theory.pareto import Frontier, frontier_of, minimal

# Sets of frontier vertices are bit masks over slots. A matching is (the frontier vertices that it covers, how many
# edges it falls short of the maximum). A state is (blocks, vertices that touch the cut, matchings worth keeping).
_Matchings: TypeAlias = tuple[tuple[int, int], ...]
_State: TypeAlias = tuple[tuple[int, ...], int, _Matchings]

# Costs in units of one table row, about 0.1 microseconds.
_MOVE_COST, _STEP_COST = 45, 1_000
_MOST_ROWS, _MOST_STATES = 25_000_000, 2_000_000  # about a gigabyte each
# A row packs (state, blocks, m, v) into one integer, so that one sort groups and ranks the rows.
_BITS = 12
_FIELD = (1 << _BITS) - 1


class _Step(NamedTuple):
    vertex: int
    neighbours: int
    staying: int


def sweep(
    graph: nx.Graph[int],
    order: Sequence[int],
    budget: Budget,
    *,
    cap: int | None = None,
    only: Literal["v", "m"] | None = None,
) -> Frontier:
    """The exact frontier, or one of two lower bounds that take far fewer states.

    With `cap`, cuts that touch more vertices are not followed and count as (cap + 1, 1). With `only`, the other number
    of each pair is left at 0.
    """
    modes = len(order)
    machine = _Machine(budget, only)
    rows = np.zeros(1, np.int64)
    for step in _steps(graph, order):
        rows = _advance(rows, step, machine, modes if cap is None else cap)
    cuts = np.stack([rows >> 2 * _BITS & _FIELD, rows & _FIELD, rows >> _BITS & _FIELD], axis=1)
    frontier = frontier_of(cuts.tolist(), modes)
    return frontier if cap is None else {k: minimal((*pairs, (cap + 1, 1))) for k, pairs in frontier.items()}


def _steps(graph: nx.Graph[int], order: Sequence[int]) -> Iterator[_Step]:
    free = list(range(len(order)))
    waiting = dict(graph.degree)
    slot: dict[int, int] = {}
    occupied = 0
    for vertex in order:
        earlier = [other for other in graph[vertex] if other in slot]
        slot[vertex] = heapq.heappop(free)
        occupied |= 1 << slot[vertex]
        for other in (*earlier, vertex):
            waiting[other] -= len(earlier) if other == vertex else 1
            if not waiting[other]:
                occupied ^= 1 << slot[other]
                heapq.heappush(free, slot[other])
        yield _Step(1 << slot[vertex], sum(1 << slot[other] for other in earlier), occupied)


def _advance(rows: Ints, step: _Step, machine: _Machine, cap: int) -> Ints:
    """The sorted rows after one more vertex."""
    states, inverse = np.unique(rows >> 3 * _BITS, return_inverse=True)
    moves = [machine.moves(state, step) for state in states.tolist()]
    counts = np.array([len(choices) for choices in moves])
    repeats = counts[inverse]
    total = int(repeats.sum())
    machine.budget.spend(_STEP_COST + total + 5 * len(moves))
    if total > _MOST_ROWS or len(machine) > _MOST_STATES:
        raise OverBudget
    changes = np.array([change for choices in moves for change in choices], np.int64)
    chosen = np.arange(total) + np.repeat(counts.cumsum()[inverse] - repeats.cumsum(), repeats)
    rows = np.repeat(rows, repeats) + changes[chosen]
    rows = np.sort(rows[rows & _FIELD <= cap])
    # Within one (state, blocks) m rises, so a row is minimal if its v is below every earlier one.
    ranked = (rows & _FIELD) - (rows >> 2 * _BITS << _BITS)
    return np.asarray(rows[np.concatenate([[True], ranked[1:] < np.minimum.accumulate(ranked)[:-1]])])


class _Machine:
    """Numbers the states and remembers their moves, which recur wherever the graph repeats itself."""

    def __init__(self, budget: Budget, only: str | None) -> None:
        self.budget = budget
        self._only = only
        self._states: list[_State] = [((), 0, ((0, 0),))]
        self._numbers = {self._states[0]: 0}
        self._moves: dict[tuple[int, _Step], list[int]] = {}
        self._matchings: dict[tuple[_Matchings, int, _Step], tuple[_Matchings, int]] = {}

    def __len__(self) -> int:
        return len(self._moves)

    def moves(self, number: int, step: _Step) -> list[int]:
        """What each choice of a block for the new vertex adds to a row."""
        if (number, step) not in self._moves:
            blocks = self._states[number][0]
            self.budget.spend((_MOVE_COST + len(blocks)) * (len(blocks) + 1))
            self._moves[number, step] = [self._move(number, step, block) for block in (*blocks, 0)]
        return self._moves[number, step]

    def _move(self, number: int, step: _Step, joined: int) -> int:
        blocks, touched, matchings = self._states[number]
        cut = step.neighbours & ~joined
        newly_touched = (cut | step.vertex) & ~touched if cut and self._only != "m" else 0
        if self._only == "v":
            cut = 0
        if (matchings, cut, step) not in self._matchings:
            self._matchings[matchings, cut, step] = _extended(matchings, cut, step, self.budget)
        matchings, gain = self._matchings[matchings, cut, step]
        masks = {block & step.staying for block in blocks if block != joined} | {(joined | step.vertex) & step.staying}
        state = (tuple(sorted(masks - {0})), (touched | newly_touched) & step.staying, matchings)
        after = self._numbers.setdefault(state, len(self._states))
        if after == len(self._states):
            self._states.append(state)
        return (
            ((after - number) << 3 * _BITS) + ((not joined) << 2 * _BITS) + (gain << _BITS) + newly_touched.bit_count()
        )


def _extended(matchings: _Matchings, cut: int, step: _Step, budget: Budget) -> tuple[_Matchings, int]:
    """The matchings once the new vertex has cut edges to `cut`, and the growth of the maximum.

    Covering one more frontier vertex loses at most one later edge, so a matching is dropped when another is ahead of
    it by as many edges as the further vertices that it covers.
    """
    options = {(short, covered & step.staying) for covered, short in matchings}
    for covered, short in matchings:
        partners = cut & ~covered
        while partners:
            partner = partners & -partners
            partners ^= partner
            options.add((short - 1, (covered | partner | step.vertex) & step.staying))
    kept: list[tuple[int, int]] = []
    for short, covered in sorted(options):
        budget.spend(10 + len(kept))
        if not any(other_short + (other & ~covered).bit_count() <= short for other, other_short in kept):
            kept.append((covered, short))
    gain = -kept[0][1]
    return tuple((covered, short + gain) for covered, short in kept), gain
