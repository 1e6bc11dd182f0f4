"""The exact bound of any weights on any stabilizers.

Measuring all generators gives a syndrome: the set of those that fail, held as the bits of an integer. The weighted sum
of the deficits is the mean, over the syndromes e, of a function D(e) that the Walsh-Hadamard transform gives.

Across a split of cut rank r, gates within each side turn the graph state into r Bell pairs and unentangled qubits.
Measuring those single qubits keeps a product state a product, and sorts the syndromes into cosets. The 4^r members of
a coset are the Bell states of the pairs, and a product state overlaps each by at most 2^-r. So the sum is at least the
mean of the 2^r lowest D(e) of some coset.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from labgme._types import Floats, Ints, Partition, compiled
from labgme.errors import InputError
from labgme.theory.target import Target

#: There are 2^n syndromes and 2^(n - 1) splits, so beyond this many modes a bound takes too long.
MAX_MODES = 14


class Splits(NamedTuple):
    """Splits of the vertices in two, by rising cut rank."""

    #: The vertices on the side without the last vertex, as bits.
    sides: Ints
    ranks: Ints
    #: Shaped (splits, modes): 2r syndromes that span the coset of 0. The lowest bit of each is in no later one.
    bases: Ints

    def chosen(self, positions: Ints) -> Splits:
        """The splits at these positions."""
        return Splits(*(column[positions] for column in self))

    def best_grouping(self, partition: Partition) -> int:
        """The position of the split of the largest rank that divides no block."""
        blocks = np.array([sum(1 << mode for mode in block) for block in partition])
        shared = self.sides[:, None] & blocks
        return int(np.flatnonzero(((shared == 0) | (shared == blocks)).all(axis=1))[-1])


@lru_cache(maxsize=8)
def all_splits(target: Target) -> Splits:
    """Every split of a target's vertices."""
    if target.modes > MAX_MODES:
        raise InputError(f"witnesses on all stabilizers need at most {MAX_MODES} modes, not {target.modes}")
    sides = np.arange(1, 1 << (target.modes - 1))
    # Row i of the adjacency matrix of the edges that cross each split, shaped (splits, modes).
    neighbours = np.array([sum(1 << other for other in target.graph[mode]) for mode in range(target.modes)])
    inside = sides[:, None] >> np.arange(target.modes) & 1
    rows = neighbours & np.where(inside, ~sides[:, None], sides[:, None])
    for mode in range(target.modes):  # Gaussian elimination, on all splits at once
        pivot = rows[:, mode, None]
        rows[:, mode + 1 :] ^= np.where(rows[:, mode + 1 :] & pivot & -pivot, pivot, 0)
    bases = np.take_along_axis(rows, np.argsort(rows == 0, axis=1, kind="stable"), axis=1)
    ranks = np.count_nonzero(bases, axis=1) // 2
    order = np.argsort(ranks, kind="stable")
    return Splits(sides[order], ranks[order], bases[order])


def signs_of(subsets: Sequence[int] | Ints, syndromes: Ints) -> Floats:
    """Each stabilizer's value, +1 or -1, shaped (stabilizers, syndromes)."""
    return np.asarray(1.0 - 2.0 * (np.bitwise_count(np.asarray(subsets)[:, None] & syndromes) & 1))


def spectrum_of(modes: int, subsets: Sequence[int] | Ints, weights: Floats) -> Floats:
    """The weighted sum of the stabilizers' values at every syndrome, by the fast Walsh-Hadamard transform."""
    spectrum = np.bincount(subsets, weights, 1 << modes).astype(float)
    for mode in range(modes):
        without, within = spectrum.reshape(-1, 2, 1 << mode).transpose(1, 0, 2)
        spectrum = np.stack([without + within, without - within], axis=1).ravel()
    return spectrum


def least_sum(splits: Splits, sums: Floats) -> float:
    """The least mean of D(e) = `sums` in any state that is a product across one of the splits."""
    return -best_cosets(splits, -sums, 1)[0][0]


def best_cosets(splits: Splits, values: Floats, count: int) -> list[tuple[float, int, int]]:
    """The cosets whose 2^r greatest `values` have the highest mean, best first: that mean, the split and a syndrome."""
    order = np.argsort(-values, kind="stable")
    found = _scan(splits.ranks, splits.bases, order, values[order], count)
    return sorted((coset for coset in found if coset[1] >= 0), reverse=True)


@compiled()
def _scan(ranks: Ints, bases: Ints, syndromes: Ints, values: Floats, count: int) -> list[tuple[float, int, int]]:
    """Deal the syndromes to each split's cosets by falling value, until no coset can still be among the best."""
    best = [(-np.inf, -1, -1) for _ in range(count)]  # a heap, with the worst in front
    totals, filled = np.zeros(len(values)), np.zeros(len(values), np.int64)
    begun = np.zeros(len(values), np.int64)
    for split in range(len(ranks)):
        size = 1 << ranks[split]
        cosets, next_look = 0, 1
        for at in range(len(values)):
            if at == next_look:
                next_look *= 2
                reach = values[at]  # the highest mean that an unfinished coset can still get
                for coset in begun[:cosets]:
                    if filled[coset] < size:
                        reach = max(reach, (totals[coset] + (size - filled[coset]) * values[at]) / size)
                if reach <= best[0][0]:
                    break
            coset = syndromes[at]  # A coset is named by its member without the lowest bit of any basis vector.
            for vector in bases[split, : 2 * ranks[split]]:
                coset ^= vector if coset & vector & -vector else 0
            if filled[coset] == 0:
                begun[cosets] = coset
                cosets += 1
            if filled[coset] < size:
                totals[coset] += values[at]
                filled[coset] += 1
                if filled[coset] == size and totals[coset] / size > best[0][0]:
                    heapq.heapreplace(best, (totals[coset] / size, split, coset))
        for coset in begun[:cosets]:
            totals[coset] = filled[coset] = 0
    return best
