"""The state that a run expects, and how well a witness suits it."""

from dataclasses import dataclass

import numpy as np

from labgme._types import Floats
from labgme.proof.witness import Witness, coefficients_of
from labgme.theory.termset import TermSet

#: Even the target would violate a witness by no more than its bound. Below this share of the weights, that is rounding.
_LEAST_BOUND = 1e-6


def useful(witness: Witness) -> Witness | None:
    """The witness, or None if the target itself would hardly violate it."""
    return witness if witness.bound > _LEAST_BOUND * sum(map(abs, witness.weights.values())) else None


def relative_coefficients(witness: Witness | None, terms: TermSet) -> Floats:
    """A witness's weights and prices for a bound of 1; zeros if there is no witness."""
    return coefficients_of(witness, terms) / witness.bound if witness else np.zeros(len(terms) + terms.target.modes)


@dataclass(frozen=True)
class Expectation:
    """A point of `terms` that the state is expected near, and the variance per shot of each of its entries."""

    terms: TermSet
    point: Floats
    variances: Floats

    @property
    def inputs(self) -> tuple[object, ...]:
        """All that a search can learn from this, besides the target."""
        return self.terms.subsets, self.point, self.variances

    def score(self, coefficients: Floats, bound: float) -> float:
        """The margin per standard deviation of one shot, or per bound if there is no margin."""
        margin = float(bound - coefficients @ self.point)
        return margin / float(np.sqrt(coefficients**2 @ self.variances) if margin > 0 else abs(bound) + 1e-300)

    def score_of(self, witness: Witness | None) -> float:
        """The score of a witness. None is worse than any."""
        return -np.inf if witness is None else self.score(coefficients_of(witness, self.terms), witness.bound)

    def margin_of(self, witness: Witness | None) -> float:
        """By how much the point violates a witness, as a share of its bound."""
        return -np.inf if witness is None else 1 - float(relative_coefficients(witness, self.terms) @ self.point)
