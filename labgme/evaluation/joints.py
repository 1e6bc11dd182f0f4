"""Exact confidence limits on the joint outcomes of each setting.

Which limits are taken, and the share of alpha that each gets, follow from the settings and their numbers of shots
alone. The outcomes play no part in that.

The chance that all of a setting's stabilizers pass gets Clopper-Pearson limits. Other signs are chosen on the data, so
their limit must hold for all outcomes at once. Merging the two rarest outcomes again and again leaves three bins, each
a single outcome or of probability at most 1/2. With a third of the share for each bin, a limit above 1/2 is therefore
valid for whichever outcome reaches it. Lower ones are not used.

The deficit of the mean of all stabilizers is a sum over independent shots of numbers between 0 and a known step, so
Hoeffding's bound by the relative entropy applies.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import optimize, special

from labgme.evaluation.region import least_chance
from labgme.evaluation.stabilizers import sign_at
from labgme.inputs.outcomes import Outcomes, SignCounts, tallied, term_tallies
from labgme.proof.cosets import MAX_MODES
from labgme.proof.observables import Joint
from labgme.theory.gf2 import Span
from labgme.theory.group import Group, products

#: The share of alpha for the settings of the colouring witness, if it needs two and if it needs more. With two it
#: is usually the best witness.
_TWO_SETTINGS, _MORE_SETTINGS = 0.9, 0.5
#: How the rest is shared: single stabilizers, all settings' passes, passes with other signs, the stabilizers' mean.
_SINGLES, _PASSES, _OTHER_SIGNS, _MEAN = 0.5, 0.2, 0.2, 0.1
_MOST_SETTINGS = 64  # Each limit costs alpha, so only the settings with the most stabilizers get one.
_BINS = 3  # any distribution's outcomes fit into three bins of at most 1/2, apart from one outcome above that


class Settings:
    """The counts of all settings, with the stabilizers that each measures."""

    def __init__(self, group: Group, outcomes: Sequence[Outcomes]) -> None:
        self._group = group
        self._bases = {one: group.measured_by(one.setting) for one in outcomes}
        self._richest = sorted(outcomes, key=lambda one: (-len(self._bases[one]), -one.shots))
        self._cover = self._fewest_covering()
        self._cover_share = _TWO_SETTINGS if len(self._cover) == 2 else _MORE_SETTINGS

    @property
    def share_of_singles(self) -> float:
        """The share of alpha that `joints` leaves for the intervals of single stabilizers."""
        return (1 - self._cover_share) * _SINGLES

    def tallies(self) -> dict[str, SignCounts]:
        """The terms, and each setting's further stabilizers: all of them on few vertices, else only generators."""
        terms = term_tallies(list(self._bases), self._group.target)
        held = ((self._group.term(subset).label, one) for one in self._bases for subset in self._stabilizers(one))
        return terms | tallied((label, one) for label, one in held if label not in terms)

    def passes(self, outcomes: Outcomes, flips: int = 0) -> int:
        """The shots in which all of a setting's stabilizers passed, for the target with a Z on the vertices `flips`."""
        passed = np.ones(len(outcomes.counts), bool)
        for subset in self._bases[outcomes]:
            term = self._group.term(subset)
            passed &= outcomes.is_minus(term.label) == (term.sign * sign_at(subset, flips) < 0)
        return int(outcomes.counts @ passed)

    def joints(self, tallies: Mapping[str, SignCounts], flips: int, alpha: float) -> dict[Joint, tuple[float, float]]:
        """Lower and upper limits that hold for all `flips` at once. The colouring witness's settings come first."""
        rest = alpha * (1 - self._cover_share)
        chosen = list(dict.fromkeys([*self._cover, *self._richest[:_MOST_SETTINGS]]))
        joints = {}
        for one in chosen:
            joint, passes = Joint(f"all of {one.setting}", tuple(self._bases[one])), self.passes(one, flips)
            if any(sign_at(subset, flips) < 0 for subset in joint.subsets):
                # These signs were chosen on the data, so the limit must hold for every outcome at once.
                low = float(least_chance(passes, one.shots, rest * _OTHER_SIGNS / len(chosen) / _BINS))
                joints[joint] = low if low > 1 / 2 else 0.0, 1.0
                continue
            tail = rest * _PASSES / (2 * len(chosen))
            extra = alpha * self._cover_share / len(self._cover) if one in self._cover else 0
            low, failing = least_chance([passes, one.shots - passes], one.shots, [tail + extra, tail]).tolist()
            joints[joint] = low, 1 - failing
        if not flips and self._group.target.modes <= MAX_MODES:
            joints |= self._mean(tallies, rest * _MEAN)
        return joints

    def _stabilizers(self, outcomes: Outcomes) -> list[int]:
        basis = self._bases[outcomes]
        return products(basis)[1:] if self._group.target.modes <= MAX_MODES else basis

    def _fewest_covering(self) -> list[Outcomes]:
        """Few settings that generate the group: those of a colouring if there is one, and those with most shots."""

        def cost(cover: list[Outcomes]) -> tuple[int, int, float]:
            generators = {subset for one in cover for subset in self._bases[one] if subset.bit_count() == 1}
            return len(cover), -len(generators), sum(one.shots**-0.5 for one in cover)

        return min(self._covers(), key=cost)

    def _covers(self) -> Iterator[list[Outcomes]]:
        """From each of the richest settings: every pair that will do, and the others taken as far as they add any."""
        modes = self._group.target.modes
        for first in self._richest[:_MOST_SETTINGS]:
            basis = self._bases[first]
            for second in self._richest:
                if len(basis) + len(self._bases[second]) < modes:
                    break
                if len(Span([*basis, *self._bases[second]])) == modes:
                    yield [first, second]
            span = Span()
            yield [one for one in (first, *self._richest) if len(span) < modes and span.extend(self._bases[one])]

    def _mean(self, tallies: Mapping[str, SignCounts], alpha: float) -> dict[Joint, tuple[float, float]]:
        """The mean of all measured stabilizers, by Hoeffding's inequality on the shots of all settings together."""
        held = {one: self._stabilizers(one) for one in self._bases}
        terms = {subset: self._group.term(subset) for subsets in held.values() for subset in subsets}
        deficit = float(np.mean([1 - term.sign * tallies[term.label].value for term in terms.values()]))
        # The most that one shot can add to that mean deficit.
        step = max(sum(2 / tallies[terms[subset].label].shots for subset in row) for row in held.values()) / len(terms)
        shots = sum(one.shots for one in held)
        greatest = _greatest_mean(deficit / (step * shots), shots, alpha) * step * shots
        return {Joint("mean of all", tuple(terms), is_subgroup=False): (max(1 - greatest, -1.0), 1.0)}


def _greatest_mean(mean: float, shots: int, alpha: float) -> float:
    """An upper limit on the expected mean of independent numbers between 0 and 1."""

    def excess(limit: float) -> float:
        return float(shots * (special.rel_entr(mean, limit) + special.rel_entr(1 - mean, 1 - limit)) + math.log(alpha))

    almost_one = 1 - 1e-12
    if mean >= almost_one or excess(almost_one) <= 0:
        return 1.0
    return float(optimize.brentq(excess, mean, almost_one, xtol=1e-30))
