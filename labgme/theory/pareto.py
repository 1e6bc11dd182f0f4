"""Sets of pairs (v, m): the vertices that touch a cut, and the maximum matching of its edges."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

Pair: TypeAlias = tuple[int, int]
Pairs: TypeAlias = tuple[Pair, ...]
Frontier: TypeAlias = dict[int, Pairs]  # for each k, the Pareto-minimal pairs over all k-cuts


def minimal(pairs: Iterable[Pair]) -> Pairs:
    """The Pareto-minimal pairs, by rising v."""
    kept: list[Pair] = []
    for v, m in sorted(pairs):
        if not kept or m < kept[-1][1]:
            kept.append((v, m))
    return tuple(kept)


def frontier_of(cuts: Iterable[Sequence[int]], modes: int) -> Frontier:
    """The minimal pairs per k, from rows (blocks, v, m). Merging blocks raises neither v nor m."""
    by_blocks: dict[int, list[Pair]] = {k: [] for k in range(1, modes + 1)}
    for blocks, v, m in cuts:
        by_blocks[blocks].append((v, m))
    frontier: Frontier = {}
    for k in range(modes, 1, -1):
        frontier[k] = minimal((*by_blocks[k], *frontier.get(k + 1, ())))
    return dict(sorted(frontier.items()))


def strongest(first: Frontier, second: Frontier) -> Frontier:
    """What two lower bounds prove together: every cut lies above a pair of each."""
    return {k: minimal((max(v, w), max(m, n)) for v, m in first[k] for w, n in second[k]) for k in first}


def breakpoints(pairs: Iterable[Pair]) -> tuple[Fraction, ...]:
    """0, 1 and every gamma at which the least gamma v + (1 - gamma) m passes from one pair to another."""
    hull: list[Pair] = []
    for pair in minimal(pairs):
        while len(hull) > 1 and _crossing(hull[-1], pair) >= _crossing(hull[-2], hull[-1]):
            hull.pop()
        hull.append(pair)
    return (Fraction(0), *sorted(_crossing(*neighbours) for neighbours in pairwise(hull)), Fraction(1))


def _crossing(left: Pair, right: Pair) -> Fraction:
    return Fraction(left[1] - right[1], left[1] - right[1] + right[0] - left[0])
