"""The pairs (v, m) of all k-cuts at once, by dynamic programming along a narrow vertex order.

Each vertex joins a block that has a vertex on the frontier, or opens a new one. That reaches every partition into
connected blocks, and those suffice: splitting a block into its components cuts no further edge. Partial partitions
that the unplaced vertices cannot tell apart share a state, which keeps the minimal (v, m) per number of blocks.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from labgme._types import Ints
from labgme.theory.budget import OverBudget, WorkBudget
from labgme.theory.gf2 import bits
from labgme.theory.pareto import Frontier, frontier_of, minimal

# Sets of frontier vertices are bit masks over slots. A matching is (the frontier vertices that it covers, how many
# edges it falls short of the maximum). A state is (blocks, vertices that touch the cut, matchings worth keeping).
_Matchings: TypeAlias = tuple[tuple[int, int], ...]
_State: TypeAlias = tuple[tuple[int, ...], int, _Matchings]
_Move: TypeAlias = tuple[_State, int, int, int]  # the next state, and what is added to blocks, m and v
_NO_EDGES: _Matchings = ((0, 0),)

_MOVE_COST = 50  # work is counted in table rows, of about 0.1 microseconds each; a new move costs this many
_STEP_COST = 1_000  # the fixed cost of placing one vertex, in the same unit
_MOST_ROWS = 25_000_000  # about a gigabyte of memory
_MOST_STATES = 2_000_000  # likewise
# A row packs (state, blocks, m, v) into one integer, so that one sort groups and ranks the rows.
_BITS = 12  # per field, which holds any count up to MAX_VERTICES
_FIELD = (1 << _BITS) - 1


class _Step(NamedTuple):
    """Placing one vertex, as masks of slots: its own, its earlier neighbours', and the frontier's afterwards."""

    vertex: int
    neighbours: int
    staying: int


def sweep(graph: nx.Graph[int], order: Sequence[int], budget: WorkBudget, *, cap: int | None = None) -> Frontier:
    """The exact frontier. With `cap`, cuts that touch more vertices are not followed and count as (cap + 1, 1)."""
    matchings_after = cache(partial(_extended, budget))
    frontier = _run(graph, order, _Machine(partial(_cut_moves, matchings_after), budget), cap or len(order))
    return frontier if cap is None else {k: minimal((*pairs, (cap + 1, 1))) for k, pairs in frontier.items()}


def vertex_sweep(graph: nx.Graph[int], order: Sequence[int], budget: WorkBudget) -> Frontier:
    """(least v, 0) per k. Without the matchings there are far fewer states."""
    return _run(graph, order, _Machine(partial(_cut_moves, lambda *_: (_NO_EDGES, 0)), budget), len(order))


def matching_sweep(graph: nx.Graph[int], order: Sequence[int], budget: WorkBudget) -> Frontier:
    """(0, least m) per k."""
    rule = partial(_cut_moves, cache(partial(_extended, budget)), touching=False)
    return _run(graph, order, _Machine(rule, budget), len(order))


def cover_sweep(graph: nx.Graph[int], order: Sequence[int], budget: WorkBudget) -> Frontier:
    """(0, least vertex cover of a k-cut) per k. Only on a bipartite graph is that the least m (König)."""
    return _run(graph, order, _Machine(_cover_moves, budget), len(order))


def _run(graph: nx.Graph[int], order: Sequence[int], machine: _Machine, cap: int) -> Frontier:
    steps = list(_steps(graph, order))
    widths = np.array([step.staying.bit_count() for step in steps])
    rows = np.zeros(1, np.int64)
    for index, step in enumerate(steps):
        rows = _advance(rows, step, machine, cap)
        # The table hardly shrinks while the frontier stays this wide, so a hopeless sweep shows early.
        if len(rows) * np.count_nonzero(widths[index + 1 :] >= widths[index]) > machine.budget.left:
            raise OverBudget
    cuts = np.stack([rows >> 2 * _BITS & _FIELD, rows & _FIELD, rows >> _BITS & _FIELD], axis=1)
    return frontier_of(cuts.tolist(), len(order))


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
    if total > _MOST_ROWS:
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

    def __init__(self, rule: Callable[[_State, _Step], Iterator[_Move]], budget: WorkBudget) -> None:
        self.budget = budget
        self._rule = rule
        self._states: list[_State] = [((), 0, _NO_EDGES)]
        self._numbers = {self._states[0]: 0}
        self._moves: dict[tuple[int, _Step], list[int]] = {}

    def moves(self, number: int, step: _Step) -> list[int]:
        """What each choice for the new vertex adds to a row."""
        if (number, step) not in self._moves:
            changes = self._moves[number, step] = []
            for state, blocks, m, v in self._rule(self._states[number], step):
                after = self._numbers.setdefault(state, len(self._states))
                if after == len(self._states):
                    self._states.append(state)
                changes.append(((after - number) << 3 * _BITS) + (blocks << 2 * _BITS) + (m << _BITS) + v)
            self.budget.spend(_MOVE_COST * len(changes))
            if len(self._moves) > _MOST_STATES:
                raise OverBudget
        return self._moves[number, step]


def _cut_moves(
    matchings_after: Callable[[_Matchings, int, _Step], tuple[_Matchings, int]],
    state: _State,
    step: _Step,
    *,
    touching: bool = True,
) -> Iterator[_Move]:
    """The new vertex joins any block, or a new one, and its edges to the others are cut."""
    blocks, touched, matchings = state
    for joined in (*blocks, 0):
        cut = step.neighbours & ~joined
        newly_touched = (cut | step.vertex) & ~touched if cut and touching else 0
        grown, gain = matchings_after(matchings, cut, step)
        after = (_with_vertex(blocks, joined, step), (touched | newly_touched) & step.staying, grown)
        yield after, not joined, gain, newly_touched.bit_count()


def _cover_moves(state: _State, step: _Step) -> Iterator[_Move]:
    """The new vertex enters the cover as a block of its own, or joins a block and cuts only edges to the cover."""
    blocks, cover, _ = state
    others = tuple(sorted({block & step.staying for block in blocks} - {0}))
    yield (others, (cover | step.vertex) & step.staying, _NO_EDGES), 1, 1, 0
    for joined in (*blocks, 0):
        if not step.neighbours & ~cover & ~joined:
            yield (_with_vertex(blocks, joined, step), cover & step.staying, _NO_EDGES), not joined, 0, 0


def _with_vertex(blocks: tuple[int, ...], joined: int, step: _Step) -> tuple[int, ...]:
    masks = {block & step.staying for block in blocks if block != joined} | {(joined | step.vertex) & step.staying}
    return tuple(sorted(masks - {0}))


def _extended(budget: WorkBudget, matchings: _Matchings, cut: int, step: _Step) -> tuple[_Matchings, int]:
    """The matchings once the new vertex has cut edges to `cut`, and the growth of the maximum.

    Covering one more frontier vertex loses at most one later edge, so a matching is dropped when another is ahead of
    it by as many edges as the further vertices that it covers.
    """
    options = {(short, covered & step.staying) for covered, short in matchings}
    for covered, short in matchings:
        for partner in bits(cut & ~covered):
            options.add((short - 1, (covered | 1 << partner | step.vertex) & step.staying))
    kept: list[tuple[int, int]] = []
    for short, covered in sorted(options):
        budget.spend(10 + len(kept))
        if not any(other_short + (other & ~covered).bit_count() <= short for other, other_short in kept):
            kept.append((covered, short))
    gain = -kept[0][1]
    return tuple((covered, short + gain) for covered, short in kept), gain
