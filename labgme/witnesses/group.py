"""Search the witnesses on any measured stabilizers for the most margin per standard deviation.

Weights and prices have the least variance at a margin of 1 over all separable points met so far. Those of the cosets
and of the guard's searches that they then fail on join the points, until no better witness can be promised for.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from labgme._types import Floats
from labgme.witnesses.cosets import highest_points, splits_for
from labgme.witnesses.expectation import Expectation
from labgme.witnesses.photons.pricing import with_guard
from labgme.witnesses.photons.search import MOST_PHOTONS, Guard, low_points, lowest_points
from labgme.witnesses.shortest import least_variance
from labgme.witnesses.termset import subset_of
from labgme.witnesses.witness import Claim, Part, Witness, verified

_ROUNDS = 150
#: The thorough search may find what the quick ones missed, which then joins the points for another attempt.
_ATTEMPTS = 4
_FAINT = 0.25
_SPARE_POINTS = 20
#: Slightly higher prices are tried too, since they settle many narrow optima of bright light at once.
_DEARER = 1.01
#: The search ends this near to the best score that the points still allow. A witness at hand needs to come less near,
#: since a new one costs seconds on six modes.
_CONVERGED, _WORTH_KEEPING = 0.97, 0.88


class Found(NamedTuple):
    """A witness, and separable points from which a search for a similar state can start."""

    witness: Witness | None
    points: Floats


def group_witness(
    expected: Expectation,
    claim: Claim,
    guard: Guard | None,
    points: Floats | None = None,
    at_hand: Iterable[Witness | None] = (),
    worthwhile: float = 0.0,
) -> Found:
    """The best witness, which may be one of those at hand. It is None if nothing has a margin.

    One at hand that has a margin gives way only to a score above `worthwhile`, and far lower ones are never sought.
    """
    search = _Search(expected, claim, guard, points)
    best = max(at_hand, key=expected.score_of, default=None)
    for _ in range(_ATTEMPTS):
        score = expected.score_of(best)
        found, promised = search.run(max(score / _WORTH_KEEPING, worthwhile) if score > 0 else _FAINT * worthwhile)
        if found is None:
            break
        best = max(best, search.witness(found), key=expected.score_of)
        if expected.score_of(best) > _WORTH_KEEPING * promised:
            break
    return Found(best if expected.score_of(best) > 0 else None, search.points)


class _Search:
    def __init__(self, expected: Expectation, claim: Claim, guard: Guard | None, points: Floats | None) -> None:
        self._expected, self._claim, self._guard, self._terms = expected, claim, guard, expected.terms
        self._splits, self._modes = splits_for(self._terms.target, claim), self._terms.target.modes
        quiet_first = np.concatenate([1 / expected.variances[: len(self._terms)], np.zeros(self._modes)])
        self.points = self._coset_points(quiet_first) if points is None else points

    def run(self, to_beat: float) -> tuple[Floats | None, float]:
        """The best coefficients and their score, or None if they do not come near `to_beat`."""
        expected, best, best_score = self._expected, None, 0.0
        prices = np.eye(len(expected.point))[len(self._terms) :]
        for number in range(_ROUNDS):
            limits = np.concatenate([np.ones(len(self.points)), np.zeros(self._modes)])
            found = least_variance(np.vstack([self.points - expected.point, prices]), limits, expected.variances)
            if found is None:
                break
            coefficients, ranking = found
            coefficients[len(self._terms) :] = coefficients[len(self._terms) :].clip(0)
            needed = 1 + float(coefficients @ expected.point)
            ceiling = expected.score(coefficients, needed)
            if ceiling <= max(to_beat, best_score / _CONVERGED):
                break
            fresh, searched = self._low_points(coefficients, needed, number)
            dearer = np.concatenate([coefficients[: len(self._terms)], _DEARER * coefficients[len(self._terms) :]])
            for tried in (coefficients, dearer) if searched else ():
                if (score := expected.score(tried, (fresh @ tried).min())) > best_score:
                    best, best_score = tried, score
            # Solving costs time with every point, so only those nearest to binding stay.
            kept = ranking[ranking < len(self.points)][: 2 * len(coefficients) + _SPARE_POINTS]
            self.points = np.vstack([self.points[kept], fresh[fresh @ coefficients < needed]])
        return best if best_score > _WORTH_KEEPING * to_beat else None, best_score

    def _low_points(self, coefficients: Floats, needed: float, seed: int) -> tuple[Floats, bool]:
        """The points, and whether all searches took part. A dear one waits until the cheaper ones are nearly met."""
        points = self._coset_points(coefficients)
        stages: list[Guard] = [] if self._guard is None else list(dict.fromkeys(["classical", self._guard]))
        for guard in stages:
            if (points @ coefficients).min() < needed - 0.25:
                return points, False
            found = low_points(guard, self._terms, self._claim, coefficients, seed)
            points = np.vstack([points, found[: len(coefficients) + _SPARE_POINTS]])
        return points, True

    def _coset_points(self, coefficients: Floats) -> Floats:
        weights = coefficients[: len(self._terms)]
        values = highest_points(self._splits, self._terms.subsets, weights, -np.inf, len(weights) + _SPARE_POINTS)
        values = values[np.sort(np.unique(values, axis=0, return_index=True)[1])]
        return np.pad(1 - values, ((0, 0), (0, self._modes)))

    def witness(self, coefficients: Floats) -> Witness | None:
        """The verified witness of these coefficients."""
        terms, target = self._terms, self._terms.target
        weights, prices = np.split(coefficients, [len(terms)])
        measured = np.array([subset_of(term) in terms.subsets for term in target.terms], float)
        plain = verified(
            target, self._claim, [Part("stabilizers", 1, terms.subsets, tuple(weights.tolist()))], measured
        )
        if plain is None or self._guard is None:
            return plain
        thorough = lowest_points(self._guard, terms, self._claim, coefficients)
        self.points = np.vstack([self.points, thorough[: len(coefficients)]])
        ruled_out = self.points[self.points[:, len(terms) :].max(axis=1) < 1.001 * MOST_PHOTONS**2]
        return with_guard(target, plain, self._guard, prices, float((ruled_out @ coefficients).min()))
