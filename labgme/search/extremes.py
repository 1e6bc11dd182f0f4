"""The separable points on which given weights come out lowest. A point is a row of deficits."""

from collections.abc import Sequence

import numpy as np

from labgme._types import Floats, Ints, compiled
from labgme.proof.cosets import Splits, best_cosets, signs_of, spectrum_of
from labgme.proof.cuts import LEVELS, Cuts, cheapest_paths


def coset_points(splits: Splits, subsets: Sequence[int] | Ints, weights: Floats, count: int) -> Floats:
    """The `count` lowest points of the rule of the cosets, on the stabilizers `subsets`, lowest first."""
    spectrum = spectrum_of(splits.bases.shape[1], subsets, weights)
    _, chosen, syndromes = map(np.array, zip(*best_cosets(splits, spectrum, count), strict=True))
    points, ranks = np.zeros((len(chosen), len(subsets))), splits.ranks[chosen]
    for rank in np.unique(ranks):
        cosets = syndromes[ranks == rank, None]  # shaped (cosets, members)
        for vectors in splits.bases[chosen[ranks == rank], : 2 * rank].T:
            cosets = np.hstack([cosets, cosets ^ vectors[:, None]])
        best = np.take_along_axis(cosets, np.argsort(-spectrum[cosets], kind="stable")[:, : 1 << rank], axis=1)
        points[ranks == rank] = 1 - signs_of(subsets, best.ravel()).reshape(-1, *best.shape).mean(axis=2).T
    return points


def syndrome_points(modes: int, subsets: Sequence[int] | Ints, weights: Floats, count: int, first: int) -> Floats:
    """The `count` lowest points of single syndromes, lowest first. With `first` = 1, the target's is left out."""
    order = np.argsort(-spectrum_of(modes, subsets, weights)[first:], kind="stable")
    return np.asarray(1 - signs_of(subsets, first + order[:count]).T)


def cut_points(cuts: Cuts, weights: Floats) -> Floats:
    """On the generators and edge terms: for every term and each of its deficits, the lowest point that has it."""
    (source, sink, term, closes, *_), components = cuts
    deficits, costs = cuts.network.deficits_and_costs(weights)
    backwards = sink[::-1].copy(), source[::-1].copy(), closes[::-1].copy(), costs[::-1].copy()
    ahead = cheapest_paths(source, sink, closes, costs, components, 0)
    behind = cheapest_paths(*backwards, components, len(ahead) - 1)
    into, out_of = np.full(ahead.shape, -1), np.full(behind.shape, -1)
    _last_arcs(source, sink, closes, costs, ahead, into)
    _last_arcs(*backwards, behind, out_of)
    rows = len(weights) * len(LEVELS)
    lowest, through = np.full(rows, np.inf), np.zeros((rows, 2), np.int64)
    slots = np.where(term < 0, -1, term * len(LEVELS) + (2 * deficits).astype(np.int64))
    _cheapest_through(source, sink, slots, costs, ahead, behind, lowest, through)
    found = through[np.isfinite(lowest)]
    points = np.full((len(found), len(weights) + 1), np.nan)  # Arcs without a term write to the spare last column.
    _walk(source, sink, term, closes, deficits, into, out_of, found, points)
    return np.unique(points[:, :-1], axis=0)


@compiled()
def _last_arcs(source: Ints, sink: Ints, closes: Ints, cost: Floats, best: Floats, last: Ints) -> None:
    """Note in `last` the arc by which each entry of `best` was reached."""
    for arc in range(len(cost)):
        for count in range(best.shape[1]):
            if best[source[arc], count - closes[arc] if count else 0] + cost[arc] <= best[sink[arc], count] < np.inf:
                last[sink[arc], count] = arc


@compiled()
def _cheapest_through(
    source: Ints, sink: Ints, slots: Ints, cost: Floats, ahead: Floats, behind: Floats, lowest: Floats, through: Ints
) -> None:
    """For each slot, which is a term and a deficit: the cheapest path's cost, its arc, and the components before."""
    components = ahead.shape[1] - 1
    for arc in range(len(cost)):
        slot = slots[arc]
        for count in range(components + 1 if slot >= 0 else 0):
            value = ahead[source[arc], count] + cost[arc] + behind[sink[arc], components - count]
            if value < lowest[slot]:
                lowest[slot], through[slot, 0], through[slot, 1] = value, arc, count


@compiled()
def _walk(
    source: Ints,
    sink: Ints,
    term: Ints,
    closes: Ints,
    deficits: Floats,
    into: Ints,
    out_of: Ints,
    through: Ints,
    points: Floats,
) -> None:
    """Follow each path of `through` back to the start and on to the end, and write its deficits into `points`."""
    for row in range(len(through)):
        arc, count = through[row, 0], through[row, 1]
        while arc >= 0:
            points[row, term[arc]] = deficits[arc]
            arc = into[source[arc], count]
            count = count - closes[arc] if count else 0
        arc, count = through[row, 0], into.shape[1] - 1 - through[row, 1]
        while out_of[sink[arc], count] >= 0:
            arc = len(term) - 1 - out_of[sink[arc], count]
            points[row, term[arc]] = deficits[arc]
            count = count - closes[arc] if count else 0
