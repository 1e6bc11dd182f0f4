"""What a witness for shots is chosen for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from labgme._types import Floats
from labgme.errors import InputError
from labgme.witnesses.termset import TermSet
from labgme.witnesses.witness import Witness


@dataclass(frozen=True)
class Expectation:
    """A point of `terms` that the state is expected near, and the variance per shot of each of its entries."""

    terms: TermSet
    point: Floats
    variances: Floats

    def score(self, coefficients: Floats, bound: float) -> float:
        """The margin per standard deviation of one shot, or per bound if there is no margin."""
        margin = float(bound - coefficients @ self.point)
        return margin / float(np.sqrt(coefficients**2 @ self.variances) if margin > 0 else abs(bound) + 1e-300)

    def margin_of(self, witness: Witness) -> float:
        """By how much the point violates a witness."""
        return float(witness.bound - coefficients_of(witness, self.terms) @ self.point)

    def score_of(self, witness: Witness | None) -> float:
        """The score of a witness. None is worse than any."""
        return -np.inf if witness is None else self.score(coefficients_of(witness, self.terms), witness.bound)


@lru_cache(maxsize=1024)
def coefficients_of(witness: Witness, terms: TermSet) -> Floats:
    """What multiplies each entry of a point: the weights, and then the prices of second photons."""
    target = terms.target
    own, own_weights = witness.terms(target)
    weights = dict(zip(own.subsets, own_weights.tolist(), strict=True))
    prices = witness.guard.numbers[1:] if witness.guard else [0.0] * target.modes
    coefficients = np.array([*(weights.pop(subset, 0.0) for subset in terms.subsets), *prices])
    if weights:
        raise InputError("a witness has a weight on a term that was not measured")
    coefficients.flags.writeable = False
    return coefficients
