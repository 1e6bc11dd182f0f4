"""The exact bound of any weights on any stabilizers.

Measuring all generators gives a syndrome: the set of those that fail, held as the bits of an integer. The weighted sum
of the deficits is the mean, over the syndromes e, of a function D(e) that the Walsh-Hadamard transform gives.

Across a split of cut rank r, gates within each side turn the graph state into r Bell pairs and unentangled qubits.
Measuring those single qubits keeps a product state a product, and sorts the syndromes into cosets. The 4^r members of
a coset are the Bell states of the pairs, and a product state overlaps each by at most 2^-r. So the sum is at least the
mean of the 2^r lowest D(e) of some coset.
"""

from __future__ import annotations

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
    means, names = np.full(count, -np.inf), np.full((count, 2), -1)
    totals, (filled, begun) = np.zeros(len(values)), np.zeros((2, len(values)), np.int64)
    _scan(splits.ranks, splits.bases, order, values[order], totals, filled, begun, means, names)
    return [(mean, *name) for mean, name in zip(means.tolist(), names.tolist(), strict=True) if name[0] >= 0]


@compiled()
def _scan(
    ranks: Ints,
    bases: Ints,
    syndromes: Ints,
    values: Floats,
    totals: Floats,
    filled: Ints,
    begun: Ints,
    means: Floats,
    names: Ints,
) -> None:
    """Deal the syndromes to each split's cosets by falling value, until no coset can still be among the best.

    `totals` and `filled` hold each coset's sum and members so far, and `begun` lists the cosets that have some.
    `means` and `names` get the best cosets, in falling order.
    """
    last = len(means) - 1
    for split in range(len(ranks)):
        size = 1 << ranks[split]
        cosets, next_look = 0, 1
        for at in range(len(values)):
            if at == next_look:
                next_look *= 2
                promising = values[at] > means[last]
                for number in range(cosets):
                    coset = begun[number]
                    reach = (totals[coset] + (size - filled[coset]) * values[at]) / size
                    promising |= filled[coset] < size and reach > means[last]
                if not promising:
                    break
            coset = syndromes[at]  # A coset is named by its member without the lowest bit of any basis vector.
            for number in range(2 * ranks[split]):
                vector = bases[split, number]
                if coset & vector & -vector:
                    coset ^= vector
            if filled[coset] == 0:
                begun[cosets] = coset
                cosets += 1
            if filled[coset] < size:
                totals[coset] += values[at]
                filled[coset] += 1
                mean, place = totals[coset] / size, last
                if filled[coset] == size and mean > means[last]:
                    while place > 0 and mean >= means[place - 1]:
                        means[place] = means[place - 1]
                        names[place, 0], names[place, 1] = names[place - 1, 0], names[place - 1, 1]
                        place -= 1
                    means[place], names[place, 0], names[place, 1] = mean, split, coset
        for number in range(cosets):
            totals[begun[number]] = filled[begun[number]] = 0
