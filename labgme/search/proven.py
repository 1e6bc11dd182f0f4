"""Search the witnesses that the theorem of `proof/two_photons.py` covers, for the most margin per standard deviation.

The unknowns are the weights and prices, then the helper's weights, and last the helper's bound. Each row of the search
is a linear condition on them. A ket of the theorem's operator gives a row that must lie a margin of 1 above the
expected state. A product state gives a row that keeps the helper valid.
"""

from dataclasses import replace
from itertools import count

import numpy as np
from scipy import linalg, sparse

from labgme._types import Floats
from labgme.guards.lowest import guarded, low_points
from labgme.proof.claims import Claim
from labgme.proof.inequalities import StabilizerWeights
from labgme.proof.two_photons import Matrix, at_most_one_photon, operator_of, pairs_of, stabilizer_matrices
from labgme.proof.witness import Witness, coefficients_of
from labgme.search.cutting_planes import CuttingPlanes, Proposal, least_variance
from labgme.search.expectation import Expectation, useful
from labgme.search.extremes import coset_points
from labgme.search.one_photon import OnePhotonRule
from labgme.search.saved import Found
from labgme.theory.termset import TermSet

#: This only ends a search that goes in circles.
_ROUNDS = 200
#: The search ends at this share of the best score that its rows still allow, which costs a sixth more shots at most.
_CONVERGED = 0.93
#: New rows are sought this far from the best solution so far towards the latest one, which damps the search's swings.
_STEP = 0.5
#: If those rows do not cut the latest solution off by this share of its margin, that solution is searched too.
_DEEP_CUT = 0.02
#: So many rows are kept for each unknown, since a solution rests on one and their neighbours are soon needed again.
_ROWS_PER_UNKNOWN = 3


class ProvenSearch:
    """With a `plain` witness, its weights stay as they are, and only the prices and the helper are searched."""

    def __init__(
        self,
        expected: Expectation,
        claim: Claim,
        rows: Floats | None,
        *,
        fidelity: bool = False,
        plain: Witness | None = None,
    ) -> None:
        self._expected, self._claim, self._terms, self._plain = expected, claim, expected.terms, plain
        self._rule = OnePhotonRule(expected.terms, claim, fidelity=fidelity)
        target, entries = expected.terms.target, len(expected.point)
        self._helpers = TermSet.of(target, tuple(range(1, 1 << claim.graph(target).modes)))
        #: Each round adds so many rows of each kind: one for every syndrome.
        self._count = len(self._helpers) + 1
        unknowns = entries + len(self._helpers) + 1
        self._is_price = (np.arange(unknowns) >= len(self._terms)) & (np.arange(unknowns) < entries)
        # The helper costs no shots. It is given the least variance of any entry, which keeps the solution finite.
        self._variances = np.pad(expected.variances, (0, unknowns - entries), constant_values=expected.variances.min())
        #: Shaped (unknowns, free directions).
        self._directions = np.eye(unknowns)
        if plain is not None:
            weights = np.pad(coefficients_of(plain, self._terms), (0, unknowns - entries))
            self._directions = np.column_stack([weights / plain.bound, self._directions[:, len(self._terms) :]])
        if rows is None:
            rows = self._of_states(self._one_photon_points(1 / expected.variances))
        self._planes = CuttingPlanes[Proposal](rows, keep=_ROWS_PER_UNKNOWN * self._directions.shape[1])

    def run(self, to_beat: float) -> Found:
        """The best witness, or None if none comes near the score `to_beat`."""
        best: Floats | None = None
        best_score, seeds = -np.inf, count()

        def solve(rows: Floats) -> Proposal | None:
            found = self._least_variance(rows)
            ceiling = self._score(found.weights[:-1], -found.weights[-1]) if found else 0
            return found if ceiling > max(to_beat, best_score / _CONVERGED) else None

        def search(proposal: Proposal) -> Floats:
            nonlocal best, best_score
            latest = proposal.weights[:-1]
            found = []
            for tried in [latest] if best is None else [best + _STEP * (latest - best), latest]:
                rows, bound = self._low_rows(tried, next(seeds))
                if (score := self._score(tried, bound)) > best_score:
                    best, best_score = tried, score
                found.append(rows)
                if (rows @ proposal.weights).min() < -_DEEP_CUT:
                    break
            return np.vstack(found)

        for _ in self._planes.rounds(solve, search, _ROUNDS):
            pass
        return Found(self._witness(best) if best is not None and best_score > 0 else None, self._planes.points)

    def _score(self, unknowns: Floats, bound: float) -> float:
        return self._expected.score(unknowns[: len(self._expected.point)], bound)

    def _least_variance(self, rows: Floats) -> Proposal | None:
        """A row's last number is 1 if it must reach the witness's bound, and 0 if it must only not be negative.

        The proposal's weights are the unknowns and then minus that bound, so that every row must come out at least 0.
        """
        point = np.pad(self._expected.point, (0, len(self._variances) - len(self._expected.point)))
        prices = np.eye(len(point))[self._is_price]
        conditions = np.vstack([rows[:, :-1] - rows[:, -1:] * point, prices]) @ self._directions
        limits = np.append(rows[:, -1], np.zeros(len(prices)))
        if (found := least_variance(conditions, limits, self._variances @ self._directions**2)) is None:
            return None
        unknowns = self._directions @ found.coefficients
        unknowns = np.where(self._is_price, unknowns.clip(0), unknowns)
        return Proposal(np.append(unknowns, -1 - unknowns @ point), 0, found.ranking[found.ranking < len(rows)])

    def _parts(self, unknowns: Floats) -> list[Floats]:
        """The weights, the prices and the helper's weights."""
        return np.split(unknowns[:-1], [len(self._terms), len(self._expected.point)])

    def _low_rows(self, unknowns: Floats, seed: int) -> tuple[Floats, float]:
        """The rows that come out lowest, and the bound that these weights, prices and helper prove."""
        weights, prices, helper = self._parts(unknowns)
        coefficients = np.append(weights, prices)
        products = coset_points(self._claim.splits(self._terms.target), self._helpers.subsets, helper, self._count)
        helper_rows = np.column_stack([products, -np.ones(len(products)), np.zeros(len(products))])
        helper_rows = np.pad(helper_rows, ((0, 0), (len(coefficients), 0)))
        matrix = operator_of(self._terms, weights, prices, self._helpers, helper, float(products[0] @ helper))
        values, kets = linalg.eigh(matrix, subset_by_index=(0, self._count - 1))
        classical = low_points("classical", self._terms, self._claim, coefficients, seed)[: self._count]
        states = np.vstack([self._one_photon_points(coefficients), classical])
        bound = min(float(values[0]), float((states @ coefficients).min()))
        return np.vstack([helper_rows, self._of_kets(kets), self._of_states(states)]), bound

    def _one_photon_points(self, coefficients: Floats) -> Floats:
        """For fixed weights, one point that lies on their bound stands for all."""
        if self._plain is None:
            return self._rule.lowest(coefficients)
        weights = coefficients_of(self._plain, self._terms)
        return np.asarray(weights[None] * self._plain.bound / (weights @ weights))

    def _of_states(self, points: Floats) -> Floats:
        """The rows of separable states that must obey the witness itself."""
        return np.column_stack([points, np.zeros((len(points), len(self._helpers) + 1)), np.ones(len(points))])

    def _of_kets(self, kets: Matrix) -> Floats:
        """The rows of <W - P (U - u) P>, for kets that stand side by side."""
        modes = self._terms.target.modes
        filtered = kets[at_most_one_photon(modes)]
        chance = (abs(filtered) ** 2).sum(axis=0)
        deficits, pairs = 1 - _values(self._terms, kets, 2), pairs_of(modes).T @ abs(kets) ** 2
        helper_deficits = chance - _values(self._helpers, filtered, 1)
        return np.vstack([deficits, pairs, -helper_deficits, chance, np.ones(len(chance))]).T

    def _witness(self, unknowns: Floats) -> Witness | None:
        weights, prices, helper = self._parts(unknowns)
        plain, scale = self._plain, 1.0
        if plain is None:
            plain = self._rule.witness(weights)
        else:
            scale = sum(map(abs, plain.weights.values())) / abs(weights).sum()
        if plain is None:
            return None
        searched = guarded(plain, "classical", scale * prices)
        assert searched.guard is not None
        proof = StabilizerWeights(self._helpers.subsets, tuple((scale * helper).tolist()))
        return useful(replace(searched, guard=replace(searched.guard, kind="proven", helper=proof)))


def _values(terms: TermSet, kets: Matrix, most_photons: int) -> Floats:
    """Shaped (terms, kets)."""
    images: Matrix = sparse.csr_array(stabilizer_matrices(terms, most_photons).reshape((-1, len(kets)))) @ kets
    return np.asarray(np.einsum("tik,ik->tk", images.reshape(len(terms), *kets.shape), kets.conj()).real)
