"""The inequality that bounds freely chosen weights at one photon per mode, as the searches for weights need it."""

import numpy as np

from labgme._types import Floats
from labgme.proof.claims import Claim
from labgme.proof.inequalities import Inequality, StabilizerWeights, SyndromeFidelity
from labgme.proof.witness import Witness
from labgme.search.expectation import useful
from labgme.search.extremes import coset_points, syndrome_points
from labgme.theory.termset import TermSet

#: A solution rests on one point per coefficient. This many more are kept and added, which saves rounds on few modes.
SPARE_POINTS = 20


class OnePhotonRule:
    """The rule of the cosets; or, with `fidelity`, that the fidelity is at most 1/2."""

    def __init__(self, terms: TermSet, claim: Claim, *, fidelity: bool) -> None:
        self._terms, self._claim, self._modes = terms, claim, claim.graph(terms.target).modes
        self._splits = None if fidelity else claim.splits(terms.target)

    def lowest(self, coefficients: Floats) -> Floats:
        """The lowest distinct points that obey the rule. Their <a†²a²> are 0."""
        weights = coefficients[: len(self._terms)]
        wanted = len(weights) + SPARE_POINTS
        if self._splits is None:  # A state of fidelity 1/2 is half the target, and half other syndromes.
            points = syndrome_points(self._modes, self._terms.subsets, weights, wanted, 1) / 2
        else:
            points = coset_points(self._splits, self._terms.subsets, weights, wanted)
        distinct = {point.tobytes(): point for point in points}
        return np.pad(list(distinct.values()), ((0, 0), (0, self._terms.target.modes)))

    def witness(self, weights: Floats) -> Witness | None:
        """The witness of these weights, without a guard."""
        terms = self._terms
        proof: Inequality = StabilizerWeights(terms.subsets, tuple(weights.tolist()))
        if self._splits is None:  # This inequality scales its weights, and its share scales them back.
            least = float(syndrome_points(self._modes, terms.subsets, weights, 1, 1)[0] @ weights)
            proof = SyndromeFidelity(terms.subsets, tuple(weights.tolist()), share=least)
        return useful(Witness(terms.target, self._claim, (proof,), terms.members))
