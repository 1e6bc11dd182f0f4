"""Lower limits on the fidelity: their weights, and a limit that holds at all times of a run together."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labgme._types import Floats
from labgme.errors import InputError
from labgme.proof.inequalities import FidelityRule, Implied
from labgme.proof.limits import ROUNDING
from labgme.proof.observables import Observable, Weights
from labgme.proof.witness import summed_weights
from labgme.theory.target import Target
from labgme.theory.termset import TermSet


def infidelity_weights(
    target: Target, rule: FidelityRule, implied: Sequence[Implied], measured: Collection[Observable]
) -> Weights:
    """Weights with 1 - F <= weights @ deficits. `implied` must move the rule's weight to `measured` observables."""
    weights = summed_weights(target, [rule, *implied])
    if rule.share != 1 or any(weight > ROUNDING for key, weight in weights.items() if key not in measured):
        raise InputError("the measured terms do not bound the fidelity with these weights")
    return {key: weight for key, weight in weights.items() if key in measured}


@dataclass(frozen=True)
class FidelityForm:
    """One way to bound the fidelity by the measured `terms`. A run fixes a few of them before its first bet."""

    terms: TermSet
    rule: FidelityRule
    implied: tuple[Implied, ...]
    #: The number of shots near which the limit is tightest. It holds for any.
    scale: float

    @cached_property
    def weights(self) -> Floats:
        """Weights on `terms` with 1 - F <= weights @ deficits."""
        weights = infidelity_weights(self.terms.target, self.rule, self.implied, self.terms.members)
        return np.array([weights.get(subset, 0.0) for subset in self.terms.subsets])


def running_sigmas(information: float, alpha: float) -> float:
    """By how many standard errors a normal mean ever exceeds its true value, with a probability of at most alpha.

    This is the one-sided normal mixture boundary (Howard, Ramdas, McAuliffe and Sekhon, arXiv:1810.08240).
    `information` is the number of shots over a scale that was fixed beforehand.
    """
    return math.sqrt(2 * (1 + 1 / information) * math.log(1 + math.sqrt(1 + information) / (2 * alpha)))


def best_limit(
    forms: Sequence[FidelityForm], values: Floats, covariance: Floats, slack: Floats, shots: float, alpha: float
) -> tuple[float, Floats]:
    """The highest limit of any form, and that form's weights. The forms share alpha equally.

    `slack` is the most by which a gain within its interval can shift each of the terms' `values`.
    """
    limits = []
    for form in forms:
        weights = form.weights
        stderr = math.sqrt(max(float(weights @ covariance @ weights), 0))
        sigmas = running_sigmas(shots / form.scale, alpha / len(forms))
        limits.append(float(1 - weights @ (1 - values) - abs(weights) @ slack - sigmas * stderr))
    return max(limits), forms[int(np.argmax(limits))].weights
