"""The blocks that a table certifies. One region covers them all, so they may be chosen on the table's own values."""

import heapq
from collections.abc import Iterable

import numpy as np

from labgme.evaluation.fidelity import fidelity_rules
from labgme.evaluation.programs import Programs
from labgme.evaluation.stabilizers import singles_of
from labgme.proof.blocks import PlacedBlock, concurrence_per_violation
from labgme.proof.cosets import MAX_MODES
from labgme.proof.inequalities import FidelityRule
from labgme.proof.observables import Observable
from labgme.proof.region import Region, margin_in
from labgme.proof.witness import Witness
from labgme.search.local import best_hunter
from labgme.theory.group import Group, local_subsets
from labgme.theory.target import Target

#: Further stabilizers can certify blocks that Hunter's bound misses. So blocks are grown up to this bound on 1 - F.
_GROWN_UP_TO = 1.0
#: The search on further stabilizers is slow, and is tried on so many blocks of each size.
_SEARCHED = 2
#: The deficit of a generator that the table lacks.
_UNKNOWN = 2.0


class TableBlocks:
    """`local` holds the generators and edge terms. Unless `with_edges`, no witness gives a term a negative weight."""

    def __init__(self, target: Target, local: Region[Observable], *, with_edges: bool) -> None:
        self._target, self._local, self._with_edges = target, local, with_edges
        self._deficits = singles_of(local, local.worst_deficits)

    def concurrences(self, further: Region[Observable] | None) -> dict[tuple[int, ...], float]:
        """The certified ones among the edges, the best block of each size, and the largest block around each mode.

        Where those end, larger blocks are tried with the stabilizers of `further`.
        """
        by_size: dict[int, list[tuple[float, tuple[int, ...]]]] = {}
        proposed: list[tuple[int, ...]] = list(self._target.edges)
        for start in range(self._target.modes):
            modes, bounds = self._grown(start)
            for size, bound in enumerate(bounds[1:], 2):
                by_size.setdefault(size, []).append((bound, modes))
            if (certifiable := sum(bound < 1 / 2 for bound in bounds)) > 2:
                proposed.append(modes[:certifiable])
            if len(modes) == self._target.modes > MAX_MODES and bounds[-1] < 1 / 2:
                break
        for size, grown in by_size.items():
            bound, modes = min(grown)
            proposed += [modes[:size]] if bound < 1 / 2 else []
        distinct = {tuple(sorted(modes)): modes for modes in proposed}
        found = {key: self._by_hunter(PlacedBlock(self._target, modes)) for key, modes in distinct.items()}
        found = {key: concurrence for key, concurrence in found.items() if concurrence > 0}
        size = max(map(len, found), default=1) + 1
        while further is not None and size in by_size and size <= min(MAX_MODES, self._target.modes - 1):
            best = {tuple(sorted(modes[:size])): modes[:size] for _, modes in sorted(by_size[size])}
            tried = {key: _searched(PlacedBlock(self._target, best[key]), further) for key in list(best)[:_SEARCHED]}
            found |= {key: concurrence for key, concurrence in tried.items() if concurrence > 0}
            size = size + 1 if max(tried.values()) > 0 else 0
        return found

    def _grown(self, start: int) -> tuple[tuple[int, ...], list[float]]:
        """Modes in the order in which each raises Hunter's bound on 1 - F the least, and that bound after each."""
        modes: dict[int, None] = {}
        bounds, frontier = [0.0], [(self._deficits.get(1 << start, _UNKNOWN) / 2, start)]
        while frontier and bounds[-1] < (_GROWN_UP_TO if len(modes) < MAX_MODES else 1 / 2):
            cost, mode = heapq.heappop(frontier)
            if mode not in modes:
                modes[mode] = None
                bounds.append(bounds[-1] + max(cost, 0))
                for other in self._target.graph[mode]:
                    own = self._deficits.get(1 << other, _UNKNOWN) / 2
                    heapq.heappush(frontier, (own - max(self._gain(1 << mode, 1 << other), 0) / 4, other))
        return tuple(modes), bounds[1:]

    def _gain(self, a: int, b: int) -> float:
        """What the edge between two generators takes off Hunter's bound, times 4.

        No state has d_ab < |d_a - d_b|, so such a value earns an edge no better place. This only chooses the edges.
        """
        known = self._deficits
        if not (self._with_edges and {a, b, a ^ b} <= known.keys()):
            return 0.0
        return known[a] + known[b] - max(known[a ^ b], abs(known[a] - known[b]))

    def _by_hunter(self, block: PlacedBlock) -> float:
        graph = block.claim.graph(block.patch)
        gains = {(1 << i, 1 << j): self._gain(1 << block.modes[i], 1 << block.modes[j]) for i, j in graph.edges}
        generators = local_subsets(graph)[: graph.modes]
        rules = dict.fromkeys([best_hunter(generators, gains), best_hunter(generators, {})])
        region = _within(block, self._local, local_subsets(graph))
        return max(_concurrence(block, region, rule) for rule in rules)


def _searched(block: PlacedBlock, further: Region[Observable]) -> float:
    """With all of a table's stabilizers that lie in the block."""
    subsets = [own for key in further.keys if isinstance(key, int) and (own := block.own(key))]
    region, graph = _within(block, further, subsets), block.claim.graph(block.patch)
    if set(region.keys) <= set(local_subsets(graph)):
        return 0.0
    rules = [*fidelity_rules(graph.modes, region, monotone=False), Programs(Group(graph), region).fidelity()]
    return max((_concurrence(block, region, rule) for rule in rules if rule), default=0.0)


def _within(block: PlacedBlock, region: Region[Observable], subsets: Iterable[int]) -> Region[Observable]:
    """Those of some stabilizers of the block's own graph that a region holds."""
    rows = {own: region.rows[placed] for own in subsets if (placed := block.placed(own)) in region.rows}
    keys: list[Observable] = [*rows]
    return region.part(np.array(list(rows.values()), int), keys, np.ones(len(rows)))


def _concurrence(block: PlacedBlock, region: Region[Observable], rule: FidelityRule) -> float:
    witness = Witness(block.patch, block.claim, (rule,), region.rows)
    return min(margin_in(region, witness) * concurrence_per_violation(witness), 1.0)
