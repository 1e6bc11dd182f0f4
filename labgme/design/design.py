"""A target and settings, worked out into what a run measures and tests."""

from __future__ import annotations

import numpy as np

from labgme._types import Floats
from labgme.design.settings import AnalysisSettings
from labgme.moments.layout import measured_terms
from labgme.theory.target import Target
from labgme.witnesses.obstacles import obstacles
from labgme.witnesses.witness import Claim, Witness


class Design:
    """Arrays over terms hold the measured ones only, unless they say otherwise."""

    def __init__(self, target: Target, settings: AnalysisSettings) -> None:
        self.target, self.settings = target, settings
        self.terms = measured_terms(target, settings.max_weight)
        labels = {term.label for term in self.terms}
        #: Over all of the target's terms: 1 where it is measured.
        self.measured: Floats = np.array([term.label in labels for term in target.terms], float)
        goal = settings.goal(target)
        #: k from 2 to the number of modes, and then the fixed partition if there is one.
        self.claims: tuple[Claim, ...] = (*range(2, target.modes + 1), *([] if isinstance(goal, int) else [goal]))
        self.goal = self.claims.index(goal)
        #: Shaped (terms, modes): the length of each factor's part in the X-Y plane, and along Z.
        self.transverse, self.along_z = np.zeros((2, len(self.terms), target.modes))
        for row, term in enumerate(self.terms):
            for mode, (x, y, z) in term.axes:
                self.transverse[row, mode], self.along_z[row, mode] = np.hypot(x, y), abs(z)
        self.gain_uncertainty = settings.per_mode("gain_uncertainty", target.modes)
        # A true gain of r times the assumed one turns X into sqrt(r) X, and Z into r Z + 1 - r.
        lossy = 1 / (1 + self.gain_uncertainty)
        factors = 1 - self.transverse**2 * (1 - np.sqrt(lossy)) - self.along_z**2 * (1 - lossy)
        #: About what share of each term is left at the top of the gain's interval, where it is tested.
        self.left: Floats = factors.prod(axis=1)
        error = self.transverse * (1 - np.sqrt(1 - self.gain_uncertainty)) + self.along_z * 2 * self.gain_uncertainty
        #: The most by which a gain within its interval can shift each term, for any state.
        self.slack: Floats = (1 + error).prod(axis=1) - 1

    def weights_of(self, witness: Witness | None) -> Floats:
        """A witness's weights on the measured terms."""
        return np.zeros(len(self.terms)) if witness is None else witness.weights[self.measured > 0]

    def over_all_terms(self, values: Floats, other: float) -> Floats:
        """Values of the measured terms, with `other` for the rest."""
        result = np.full(len(self.measured), other, float)
        result[self.measured > 0] = values
        return result

    def out_of_reach(self, deficits: Floats) -> str:
        """The warning for a goal that these tested deficits, over all terms, do not reach."""
        cost = 1 - self.left.min()
        gain = f" The gain's interval takes up to {cost:.0%} off a term." if cost > 0.005 else ""
        return f"The target looks out of reach. {obstacles(self.target, deficits)}{gain}"

    def variances(self, noise: Floats, reference_ratio: float) -> Floats:
        """Each tested term's variance per signal shot for a state near the target, at `noise` = <h h†> per mode.

        With half a photon per mode, X and Y have the mean square 2N + 1, and Z has 4N² + 4N - 1. The reference adds
        the same product for the vacuum, 2N and 4N²; independent noise needs only single modes of it.
        """
        across, along = self.transverse**2, self.along_z**2
        idle = 1 - across - along
        signal = (idle + across * (2 * noise + 1) + along * (4 * noise**2 + 4 * noise - 1)).prod(axis=1)
        reference = (idle + across * 2 * noise + along * 4 * noise**2).prod(axis=1)
        both: Floats = signal + (reference / reference_ratio if self.settings.noise == "joint" else 0)
        return self.left**2 * both
