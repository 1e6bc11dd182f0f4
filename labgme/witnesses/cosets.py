"""The exact bound of a witness on any products of generators. docs/proofs.md proves the rule.

A set a of vertices and a syndrome e are both held as the bits of an integer. With s_a the value of the product of
a's generators, the sum of w_a s_a is the mean over syndromes of W(e), the Walsh-Hadamard transform of w. A split of
cut rank r sorts the syndromes into cosets of 4^r, and a state that is separable across it gives no syndrome more
than 2^-r of its coset's probability. So the bound is the largest mean of the 2^r greatest W(e) in any coset.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from labgme._types import Edge, Floats, Ints, Partition, compiled
from labgme.errors import InputError
from labgme.theory.cutrank import least_cut_rank
from labgme.theory.target import Target

#: There are 2^n syndromes and 2^(n - 1) splits.
MAX_MODES = 14


class Splits(NamedTuple):
    """Splits of the vertices in two, by rising cut rank."""

    #: The vertices on the side without the last vertex.
    sides: Ints
    ranks: Ints
    #: Per split: 2r syndromes that span the coset of 0. The lowest bit of each is in no later one.
    bases: Ints


def splits_for(target: Target, claim: int | Partition) -> Splits:
    """Splits such that each pure state which the claim rules out is a product across at least one of them.

    A product over several blocks is a product across every grouping of the blocks in two, so the grouping of the
    largest cut rank can stand for it.
    """
    if target.modes > MAX_MODES:
        raise InputError(f"witnesses on all stabilizers need at most {MAX_MODES} modes, not {target.modes}")
    every = _all_splits(target.edges)
    if isinstance(claim, int):
        chosen = np.flatnonzero(every.ranks >= least_cut_rank(target, claim))
    else:
        blocks = np.array([sum(1 << mode for mode in block) for block in claim])
        shared = every.sides[:, None] & blocks
        chosen = np.flatnonzero(((shared == 0) | (shared == blocks)).all(axis=1))[-1:]
    return Splits(*(column[chosen] for column in every))


def largest_value(splits: Splits, subsets: Sequence[int] | Ints, weights: Floats) -> float:
    """The largest sum of `weights` times the stabilizers of `subsets`, over states separable across a split."""
    return float(_best_cosets(splits, spectrum_of(splits.bases.shape[1], subsets, weights), -np.inf, 1)[0][0])


def highest_points(splits: Splits, subsets: Sequence[int] | Ints, weights: Floats, above: float, count: int) -> Floats:
    """Cutting planes: the stabilizers' values, one row per point, at up to `count` points whose sum exceeds `above`."""
    spectrum = spectrum_of(splits.bases.shape[1], subsets, weights)
    points = []
    for _, split, coset in _best_cosets(splits, spectrum, above, count):
        members = np.array([coset])
        for vector in splits.bases[split, : 2 * splits.ranks[split]]:
            members = np.concatenate([members, members ^ vector])
        greatest = members[np.argsort(-spectrum[members], kind="stable")[: 1 << splits.ranks[split]]]
        points.append(signs_of(subsets, greatest).mean(axis=1))
    return np.array(points).reshape(len(points), len(subsets))


def signs_of(subsets: Sequence[int] | Ints, syndromes: Ints) -> Floats:
    """Each stabilizer's value, +1 or -1, at each syndrome."""
    return np.asarray(1.0 - 2.0 * (np.bitwise_count(np.asarray(subsets)[:, None] & syndromes) & 1))


def spectrum_of(modes: int, subsets: Sequence[int] | Ints, weights: Floats) -> Floats:
    """W(e) for every syndrome."""
    spectrum = np.bincount(subsets, weights, 1 << modes).astype(float)
    for mode in range(modes):
        without, within = spectrum.reshape(-1, 2, 1 << mode).transpose(1, 0, 2)
        spectrum = np.stack([without + within, without - within], axis=1).ravel()
    return spectrum


@lru_cache(maxsize=8)
def _all_splits(edges: tuple[Edge, ...]) -> Splits:
    target = Target(edges)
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


def _best_cosets(splits: Splits, spectrum: Floats, above: float, count: int) -> list[tuple[float, int, int]]:
    """The value, the split and one syndrome of the best cosets, best first."""
    order = np.argsort(-spectrum, kind="stable")
    found = _scan(splits.ranks, splits.bases, order, spectrum[order], float(above), count)
    return sorted((coset for coset in found if coset[1] >= 0), reverse=True)


@compiled()
def _scan(
    ranks: Ints, bases: Ints, syndromes: Ints, values: Floats, above: float, count: int
) -> list[tuple[float, int, int]]:
    """Deal the syndromes to each split's cosets by falling value, until no coset can still be among the best."""
    best = [(above, -1, -1) for _ in range(count)]  # a heap, with the least in front
    totals, filled = np.zeros(len(values)), np.zeros(len(values), np.int64)
    begun = np.zeros(len(values), np.int64)
    for split in range(len(ranks)):
        size, cosets, look = 1 << ranks[split], 0, 1
        for at in range(len(values)):
            if at == look:
                look *= 2
                reach = values[at]
                for coset in begun[:cosets]:
                    if filled[coset] < size:
                        reach = max(reach, (totals[coset] + (size - filled[coset]) * values[at]) / size)
                if reach <= best[0][0]:
                    break
            coset = syndromes[at]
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
