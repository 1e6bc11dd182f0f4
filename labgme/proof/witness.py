"""A witness: a sum of inequalities, for runs and tables alike.

A witness takes no weights and no bound from anyone. It derives both from its proof, so an optimiser's error can weaken
a witness but never invalidate it. The one exception is marked as such: the `Guard`.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias

import numpy as np

from labgme._types import Floats
from labgme.errors import InputError
from labgme.proof.claims import Claim
from labgme.proof.inequalities import Implied, Inequality, StabilizerWeights
from labgme.proof.limits import ROUNDING
from labgme.proof.observables import Observable, Weights
from labgme.proof.two_photons import two_photon_bound
from labgme.theory.target import Target
from labgme.theory.termset import TermSet

#: What a guard covers. A search covers classical light. The states of two photons per mode that the claim rules out may
#: be covered too: by a search for `two photons`, and by a theorem for `proven`.
GuardKind: TypeAlias = Literal["classical", "two photons", "proven"]
COVER_TWO_PHOTONS = ("two photons", "proven")


@dataclass(frozen=True)
class Guard:
    """A price on each mode's <a†²a²>, and the bound that a search found for the priced witness. THAT IS NO PROOF.

    A guard can only lower a witness's bound, and its prices add nothing at one photon per mode. So there the proof
    still holds. Beyond one photon the witness rests on the search in `labgme.guards`, and the certificate says so.
    Only a `proven` guard has a proof, for two photons per mode: the witness derives that bound from the `helper`.
    """

    kind: GuardKind
    bound: float
    prices: tuple[float, ...]
    helper: StabilizerWeights | None = None

    def __post_init__(self) -> None:
        if math.isnan(self.bound) or not all(0 <= price < math.inf for price in self.prices):
            raise InputError("a guard against second photons needs a bound, and prices of at least 0")
        if (self.kind == "proven") != (self.helper is not None):
            raise InputError("a guard is proven if it has a helper, and only then")
        if self.helper and not all(map(math.isfinite, self.helper.numbers)):
            raise InputError("a guard's helper has a weight that is not finite")


@dataclass(frozen=True, eq=False)
class Witness:
    """Every state that `claim` rules out has `weights @ deficits + prices @ <a†²a²> >= bound`."""

    target: Target
    claim: Claim
    proof: tuple[Inequality, ...]
    #: The observables that may have a weight.
    measured: Collection[Observable]
    guard: Guard | None = None

    @property
    def graph(self) -> Target:
        """The graph that the inequalities are about."""
        return self.claim.graph(self.target)

    @cached_property
    def weights(self) -> Weights:
        """The weights that are not zero."""
        return {key: weight for key, weight in self._summed.items() if weight and key in self.measured}

    @cached_property
    def bound(self) -> float:
        """The sum of the inequalities' bounds, less what it costs to drop the unmeasured observables."""
        size = sum(map(abs, self._summed.values()))
        bound = sum(part.share * part.bound(self.graph, self.claim) for part in self.proof) - ROUNDING * size
        # A deficit lies between 0 and 2.
        bound -= 2 * sum(max(weight, 0) for key, weight in self._summed.items() if key not in self.measured)
        if not math.isfinite(bound):
            raise InputError("a witness has a bound that is not finite")
        return min(bound, self._guarded_bound(self.guard)) if self.guard else bound

    def _guarded_bound(self, guard: Guard) -> float:
        if guard.helper is None:
            return guard.bound
        helper = guard.helper.weights(self.graph), guard.helper.bound(self.graph, self.claim)
        return min(guard.bound, two_photon_bound(self.target, self.weights, guard.prices, *helper))

    @property
    def kind(self) -> str:
        """The kinds of inequality that it mixes, such as `fidelity+local`."""
        return "+".join(sorted({part.kind for part in self.proof} - {Implied.kind}))

    @cached_property
    def _summed(self) -> Weights:
        return summed_weights(self.graph, self.proof)


def summed_weights(target: Target, proof: Iterable[Inequality]) -> Weights:
    """The weights of some inequalities, each counted with its share."""
    total: dict[Observable, float] = defaultdict(float)
    for part in proof:
        if not part.share >= 0:
            raise InputError(f"a {part.kind} inequality cannot be used with the share {part.share}")
        for observable, weight in part.weights(target).items():
            total[observable] += part.share * weight
    if not all(map(math.isfinite, total.values())):
        raise InputError("a witness has a weight that is not finite")
    return dict(total)


@lru_cache(maxsize=1024)
def coefficients_of(witness: Witness, terms: TermSet) -> Floats:
    """A witness as one vector: a weight for each of `terms`, then a price for each mode's <a†²a²>."""
    prices = witness.guard.prices if witness.guard else (0.0,) * terms.target.modes
    if witness.target != terms.target or witness.weights.keys() - terms.subsets or len(prices) != terms.target.modes:
        raise InputError("a witness needs a term that was not measured, or has no price for some mode")
    coefficients = np.array([*(witness.weights.get(subset, 0.0) for subset in terms.subsets), *prices])
    coefficients.flags.writeable = False
    return coefficients
