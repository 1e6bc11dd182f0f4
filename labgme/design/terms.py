"""Which stabilizers a run measures."""

from collections.abc import Collection
from functools import lru_cache, reduce

import numpy as np
from scipy import sparse

from labgme._types import Ints
from labgme.design.blocks import cheapest_blocks
from labgme.design.goals import BlockGoal
from labgme.errors import InputError
from labgme.moments.layout import Layout
from labgme.proof.cosets import MAX_MODES
from labgme.theory.group import subset_of
from labgme.theory.target import Target, Term
from labgme.theory.termset import TermSet

#: A term on 8 modes needs up to 4^8 moments, which is half of what a run can sum.
MAX_WEIGHT = 8
#: The moments that the terms may need, on up to so many modes and on more. They set the time per shot, and more of them
#: would save under a fifth of the shots.
_FEW_MODES, _MOMENTS_OF_FEW, _MOMENTS = 8, 18_000, 40_000
#: A graph with this many edges gets more moments, since only heavy terms bring its GME within reach.
_MANY_EDGES, _MOMENTS_OF_MANY = 15, 105_000
#: A search's time grows steeply with the terms, so there are at most so many. They are taken from the quietest few.
_MOST_TERMS, _CANDIDATES = 300, 800
#: On a larger graph, a block that is aimed at gets so many more moments. Twice that would save a sixth of the shots.
_MOMENTS_OF_BLOCK = 4_000
#: All such blocks may add this share to the moments, or else bring them to this number, which is still quick to sum.
_MORE_FOR_BLOCKS, _QUICK_MOMENTS = 0.25, 12_000


def local_terms(target: Target, max_weight: int | None, lacking: Collection[str] = ()) -> tuple[Term, ...]:
    """The generators and edge terms that are estimated from shots."""
    light = (term for term in target.terms if term.weight <= (max_weight or target.modes))
    terms = tuple(term for term in light if term.label not in lacking)
    if not terms:
        least = min(term.weight for term in target.terms)
        raise InputError(f"max_weight = {max_weight} leaves no term to measure: the lightest has weight {least}")
    heaviest = max(terms, key=lambda term: term.weight)
    if heaviest.weight > MAX_WEIGHT:
        raise InputError(
            f"term {heaviest.label:.60} acts on {heaviest.weight} modes, and heterodyne shots can give at most "
            f"{MAX_WEIGHT}: set max_weight (--max-weight) or choose a sparser graph"
        )
    return terms


def further_terms(target: Target, max_weight: int | None = None) -> tuple[Term, ...]:
    """The further stabilizers of any target, also of one that heterodyne shots could not measure whole."""
    max_weight = min(max_weight or MAX_WEIGHT, MAX_WEIGHT)
    if all(term.weight > max_weight for term in target.terms):
        return ()
    return TermSet.of(target, cheap_stabilizers(target, max_weight)).terms


def further_stabilizers(target: Target, max_weight: int | None, goal: BlockGoal | None) -> tuple[int, ...]:
    """The further stabilizers, as sets of vertices. On a large graph they serve only the blocks that a goal aims at.

    The choice takes only whole numbers, so that both ends of a stream make the same one.
    """
    if goal and goal.modes <= MAX_MODES < target.modes:
        return _of_blocks(target, max_weight, goal.modes)
    return cheap_stabilizers(target, max_weight)


@lru_cache(maxsize=32)
def _of_blocks(target: Target, max_weight: int | None, size: int) -> tuple[int, ...]:
    terms, blocks = local_terms(target, max_weight), cheapest_blocks(target, size)
    moments = len(Layout.of(target.modes, terms).monomials)
    room = min(int(max(_MORE_FOR_BLOCKS * moments, _QUICK_MOMENTS - moments)) // len(blocks), _MOMENTS_OF_BLOCK)
    found: list[int] = []
    for block in blocks:
        local = [own for term in terms if (own := block.own(subset_of(term)))]
        if local:
            needed = _needs(_factor_sizes(block.patch, size)[local]).shape[1]
            found += map(block.placed, _cheapest(block.patch, size, local, max_weight, needed + room))
    return tuple(found)


@lru_cache(maxsize=32)
def cheap_stabilizers(target: Target, max_weight: int | None) -> tuple[int, ...]:
    """The cheapest further stabilizers of a small graph, while their moments fit."""
    if target.modes > MAX_MODES:
        return ()
    room = _MOMENTS_OF_MANY if len(target.edges) >= _MANY_EDGES else _MOMENTS
    room = _MOMENTS_OF_FEW if target.modes <= _FEW_MODES else room
    local = [subset_of(term) for term in local_terms(target, max_weight)]
    return _cheapest(target, target.modes, local, max_weight, room)


def _cheapest(target: Target, vertices: int, local: list[int], max_weight: int | None, room: int) -> tuple[int, ...]:
    """Products of the generators of the first `vertices`. With the `local` ones, they need at most `room` moments."""
    sizes = _factor_sizes(target, vertices)
    moments = sizes.prod(axis=1)
    # At an efficiency of 0.25, X and Y multiply a shot's variance by 9, and Z by 9².
    noisiness = np.where(sizes == 4, 2, sizes == 3).sum(axis=1)
    allowed = np.count_nonzero(sizes > 1, axis=1) <= min(max_weight or MAX_WEIGHT, MAX_WEIGHT)
    allowed[[0, *local]] = False
    quiet_first = np.argsort(noisiness, kind="stable")
    candidates = [*local, *quiet_first[(allowed & (moments <= room // 4))[quiet_first]][:_CANDIDATES].tolist()]
    needs = _needs(sizes[candidates])
    lacking = np.ones(needs.shape[1], np.int64)
    lacking[needs[: len(local)].indices] = 0
    room -= int(np.count_nonzero(lacking == 0))
    costs, users = needs @ lacking, needs.tocsc()
    chosen = list(range(len(local)))
    while len(chosen) < min(_MOST_TERMS, len(candidates)):
        costs[chosen] = needs.shape[1] + 1
        best = int(np.argmin(costs))
        if costs[best] > max(room, 0):
            break
        chosen.append(best)
        fresh = [moment for moment in needs[[best]].indices if lacking[moment]]
        room, lacking[fresh] = room - len(fresh), 0
        costs = costs - np.bincount(users[:, fresh].indices, minlength=len(costs))
    return tuple(candidates[at] for at in sorted(chosen[len(local) :]))


def _factor_sizes(target: Target, vertices: int) -> Ints:
    """For each set of the first `vertices` and each mode: how many of 1, x, y and n the stabilizer's factor needs."""
    inside = np.arange(1 << vertices)[:, None] >> np.arange(target.modes) & 1
    adjacency = np.array([[target.graph.has_edge(i, j) for j in range(target.modes)] for i in range(target.modes)])
    letters = inside + 2 * (inside @ adjacency % 2)  # 1, X, Z, Y
    along_z = np.array(target.frame or [np.eye(3)] * target.modes)[:, [0, 2, 1], 2] != 0
    return np.asarray(np.hstack([np.ones((target.modes, 1), int), 3 + along_z])[np.arange(target.modes), letters])


def _needs(sizes: Ints) -> sparse.csr_array:
    """Shaped (terms, moments): 1 where the term needs the moment."""
    cells = [
        reduce(lambda keys, size: (4 * keys[:, None] + np.arange(size)).ravel(), row, np.zeros(1, int)) for row in sizes
    ]
    _, columns = np.unique(np.concatenate(cells), return_inverse=True)
    return sparse.csr_array((np.ones(len(columns), np.int8), columns, np.cumsum([0, *map(len, cells)])))
