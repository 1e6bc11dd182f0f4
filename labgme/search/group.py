"""Search the witnesses on any measured stabilizers for the most margin per standard deviation.

The coefficients are a weight for each term, and then a price for each mode's <a†²a²>. They are chosen for the least
variance at a margin of 1 over all separable points met so far.
"""

from collections.abc import Iterable
from functools import partial
from itertools import count

import numpy as np

from labgme._types import Floats
from labgme.guards.lowest import guarded, low_points, lowest_points
from labgme.proof.claims import Claim
from labgme.proof.limits import MOST_PHOTONS
from labgme.proof.witness import GuardKind, Witness
from labgme.search.cutting_planes import CuttingPlanes, Proposal, least_variance
from labgme.search.expectation import Expectation, useful
from labgme.search.one_photon import SPARE_POINTS, OnePhotonRule
from labgme.search.proven import ProvenSearch
from labgme.search.saved import Found, saved_search

#: This only ends a search that goes in circles.
_ROUNDS = 150
#: The guard's thorough search may find a point that the quick ones missed. It then joins them for another attempt.
_ATTEMPTS = 4
#: With no witness at hand, scores down to this share of a worthwhile one are sought, since the state may be better.
_FAINT = 0.25
#: Prices that are higher by this factor are tried too, since they settle many narrow optima of bright light at once.
_DEARER = 1.01
#: The guard's searches are slow, so each runs only once the faster ones find no violation of this size.
_GROSS_VIOLATION = 0.25
#: The search ends at this share of the best score that the points still allow, which costs 6 % of the shots at most.
_CONVERGED = 0.97
#: A witness at hand is kept down to this share of that score, since a new one costs seconds on six modes.
_WORTH_KEEPING = 0.88


def group_witness(
    expected: Expectation,
    claim: Claim,
    guard: GuardKind | None,
    points: Floats | None = None,
    at_hand: Iterable[Witness | None] = (),
    worthwhile: float = 0.0,
    *,
    fidelity: bool = False,
) -> Found:
    """The best witness, which may be one of those at hand. It is None if nothing has a margin.

    A witness at hand that has a margin gives way only to one whose score is above `worthwhile`. With `fidelity`, only
    witnesses of a fidelity above 1/2 are searched.
    """
    best = max(at_hand, key=expected.score_of, default=None)
    terms, inputs = expected.terms, (guard, points, expected.score_of(best), worthwhile, fidelity)
    search = partial(_better_witness, expected, claim, *inputs)
    found = saved_search(search, terms.target, claim, terms.members, *expected.inputs, *inputs)
    best = found.witness or best
    return Found(best if expected.score_of(best) > 0 else None, found.points)


def _better_witness(
    expected: Expectation,
    claim: Claim,
    guard: GuardKind | None,
    points: Floats | None,
    score: float,
    worthwhile: float,
    fidelity: bool,
) -> Found:
    """A witness that beats `score`, or None."""
    if guard == "proven":
        proven = ProvenSearch(expected, claim, points, fidelity=fidelity).run(_to_beat(score, worthwhile))
        return proven if expected.score_of(proven.witness) > score else Found(None, proven.points)
    search, best = _GroupSearch(expected, claim, guard, points, fidelity), None
    for _ in range(_ATTEMPTS):
        found, promised = search.run(_to_beat(score, worthwhile))
        if found is None:
            break
        if expected.score_of(witness := search.witness(found)) > score:
            best, score = witness, expected.score_of(witness)
        if score > _WORTH_KEEPING * promised:
            break
    return Found(best, search.planes.points)


def _to_beat(score: float, worthwhile: float) -> float:
    """The least score that is worth a search, if the witness at hand has `score`."""
    return max(score / _WORTH_KEEPING, worthwhile) if score > 0 else _FAINT * worthwhile


class _GroupSearch:
    def __init__(
        self, expected: Expectation, claim: Claim, guard: GuardKind | None, points: Floats | None, fidelity: bool
    ) -> None:
        self._expected, self._claim, self._guard, self._terms = expected, claim, guard, expected.terms
        self._rule = OnePhotonRule(self._terms, claim, fidelity=fidelity)
        self._is_price = np.arange(len(expected.point)) >= len(self._terms)
        if points is None:
            points = self._rule.lowest(1 / expected.variances)
        self.planes = CuttingPlanes[Proposal](points, keep=2 * len(expected.point) + SPARE_POINTS)

    def run(self, to_beat: float) -> tuple[Floats | None, float]:
        """The best coefficients and their score, or None if they do not come near `to_beat`."""
        best, best_score, seeds = None, 0.0, count()

        def solve(points: Floats) -> Proposal | None:
            """No coefficients can score more than those that only need to hold on the points so far."""
            found = self._least_variance(points)
            ceiling = self._expected.score(found.weights, found.limit) if found else 0
            return found if ceiling > max(to_beat, best_score / _CONVERGED) else None

        def search(proposal: Proposal) -> Floats:
            nonlocal best, best_score
            low, complete = self._low_points(proposal, next(seeds))
            dearer = np.where(self._is_price, _DEARER, 1) * proposal.weights
            for tried in (proposal.weights, dearer) if complete else ():
                if (score := self._expected.score(tried, (low @ tried).min())) > best_score:
                    best, best_score = tried, score
            return low

        for _ in self.planes.rounds(solve, search, _ROUNDS):
            pass
        return best if best_score > _WORTH_KEEPING * to_beat else None, best_score

    def witness(self, coefficients: Floats) -> Witness | None:
        """The witness of these coefficients, with the bound of the guard's thorough search."""
        terms = self._terms
        weights, prices = np.split(coefficients, [len(terms)])
        plain = self._rule.witness(weights)
        if plain is None or self._guard is None:
            return plain
        thorough = lowest_points(self._guard, terms, self._claim, coefficients)
        self.planes.points = points = np.vstack([self.planes.points, thorough[: len(coefficients)]])
        # The quick searches also go a little beyond the brightness that the guard covers.
        covered = points[points[:, self._is_price].max(axis=1) < 1.001 * MOST_PHOTONS**2]
        return useful(guarded(plain, self._guard, prices, float((covered @ coefficients).min())))

    def _least_variance(self, points: Floats) -> Proposal | None:
        """A margin of 1 between the expected point and every other, at prices of at least 0."""
        expected, prices = self._expected, np.eye(len(self._is_price))[self._is_price]
        limits = np.concatenate([np.ones(len(points)), np.zeros(len(prices))])
        if (found := least_variance(np.vstack([points - expected.point, prices]), limits, expected.variances)) is None:
            return None
        coefficients = np.where(self._is_price, found.coefficients.clip(0), found.coefficients)
        ranking = found.ranking[found.ranking < len(points)]
        return Proposal(coefficients, 1 + float(coefficients @ expected.point), ranking)

    def _low_points(self, proposal: Proposal, seed: int) -> tuple[Floats, bool]:
        """The points, and whether all searches took part."""
        coefficients = proposal.weights
        points = self._rule.lowest(coefficients)
        stages: list[GuardKind] = [] if self._guard is None else list(dict.fromkeys(["classical", self._guard]))
        for guard in stages:
            if (points @ coefficients).min() < proposal.limit - _GROSS_VIOLATION:
                return points, False
            found = low_points(guard, self._terms, self._claim, coefficients, seed)
            points = np.vstack([points, found[: len(coefficients) + SPARE_POINTS]])
        return points, True
