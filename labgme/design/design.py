"""A target and settings, worked out into what a run measures and tests."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from labgme._types import Floats
from labgme.design.control import Control
from labgme.design.goals import BlockGoal
from labgme.design.settings import AnalysisSettings
from labgme.design.terms import further_stabilizers, local_terms
from labgme.moments.layout import Layout, cell_of
from labgme.proof.claims import Claim, KInseparable
from labgme.proof.cosets import MAX_MODES
from labgme.proof.limits import MOST_TWO_PHOTON_MODES
from labgme.proof.witness import GuardKind
from labgme.theory.group import subset_of
from labgme.theory.target import Target
from labgme.theory.termset import TermSet


class Design:
    """What a run measures and tests. Arrays over terms are in the order of `tested`."""

    def __init__(
        self,
        target: Target,
        settings: AnalysisSettings,
        further: Sequence[int] | None = None,
        lacking: Collection[str] = (),
        *,
        control: Control | None = None,
        earlier_budget: bool = False,
    ) -> None:
        """`further` are the stabilizers beyond the generators and edge terms; by default the cheap ones.

        `lacking` are the labels of edge terms to do without. `control` is what a calibration has shown of the chain.
        `earlier_budget` is only for rechecking the record of a release before 0.6.0, by the rules that it had.
        """
        self.control, self.earlier_budget = control, earlier_budget
        self.target, self.settings, self.lacking = target, settings, tuple(lacking)
        #: The generators and edge terms that are measured.
        self.terms = local_terms(target, settings.max_weight, lacking)
        #: Whether witnesses may have any weights, with their bound from the cosets.
        self.any_weights = settings.witness == "best" and target.modes <= MAX_MODES
        #: The goal, if blocks of modes can meet it.
        self.block_goal: BlockGoal | None = settings.block_goal(target)
        if further is None:
            best = settings.witness == "best"
            further = further_stabilizers(target, settings.max_weight, self.block_goal) if best else ()
        self.further = tuple(further)
        #: Whether the further stabilizers are taken from the whole group, and not only from some blocks.
        self.whole_group = self.any_weights and bool(self.further)
        self.tested = TermSet.of(target, (*map(subset_of, self.terms), *self.further))
        self.guard = self.guard_on(target.modes)
        #: Whether claims about all modes are tested. Otherwise only small blocks are.
        self.reaches_all_modes = self.reaches(target.modes)
        goal = settings.claim(target)
        #: Every k, from 2 up, and then the goal if it is of another kind.
        self.claims: tuple[Claim, ...] = tuple(dict.fromkeys([*map(KInseparable, range(2, target.modes + 1)), goal]))
        #: The position in `claims` of the goal, or of the k that is nearest to a `block_goal`.
        self.goal = self.claims.index(goal)
        #: Shaped (terms, modes): the length of each factor's part in the X-Y plane, and along Z.
        self.transverse, self.along_z = self.tested.lengths
        self.gain_uncertainty = settings.per_mode("gain_uncertainty", target.modes)
        # A true gain of r times the assumed one turns X into sqrt(r) X, and Z into r Z + 1 - r.
        lossy = 1 / (1 + self.gain_uncertainty)
        factors = 1 - self.transverse**2 * (1 - np.sqrt(lossy)) - self.along_z**2 * (1 - lossy)
        #: About what share of each term is left at the top of the gain's interval, where it is tested.
        self.left: Floats = factors.prod(axis=1)
        error = self.transverse * (1 - np.sqrt(1 - self.gain_uncertainty)) + self.along_z * 2 * self.gain_uncertainty
        #: The most by which a gain within its interval can shift each term, for any state.
        self.slack: Floats = (1 + error).prod(axis=1) - 1

    def guard_on(self, modes: int) -> GuardKind | None:
        """The guard against second photons of a witness that acts on so many modes."""
        if self.settings.second_photons == "charged":
            return "two photons" if modes <= MOST_TWO_PHOTON_MODES else "classical"
        return "proven" if self.settings.second_photons == "proven" else None

    def reaches(self, modes: int) -> bool:
        """Whether that guard exists. A run that asks for a proof makes no claim without one."""
        return self.guard != "proven" or modes <= MOST_TWO_PHOTON_MODES

    @cached_property
    def assuming_one_photon(self) -> Design:
        """The same measurement, under the paper's assumption that no mode holds a second photon."""
        settings = self.settings.model_copy(update={"second_photons": "assumed"})
        return Design(self.target, settings, self.further, self.lacking, control=self.control)

    @cached_property
    def layout(self) -> Layout:
        """The moments that the terms need."""
        return Layout.of(self.target.modes, self.tested.terms)

    def within(self, moments: Collection[str]) -> Design:
        """The design for a stream of these moments. One that serves only the paper's terms gets only those."""
        modes, names = self.target.modes, set(moments)
        if names >= set(self.layout.names):
            return self
        if names <= set(Layout.of(modes, self.terms).names):
            return Design(self.target, self.settings, (), control=self.control)
        further = zip(self.further, self.tested.terms[len(self.terms) :], strict=True)
        served = [subset for subset, term in further if names >= set(Layout(modes, (cell_of(term),)).names)]
        return Design(self.target, self.settings, served, control=self.control)

    def variances(self, noise: Floats, reference_ratio: float) -> Floats:
        """`variances_per_shot` of the tested values, which are taken at the top of the gain's interval."""
        lowered = np.concatenate([self.left**2, (1 + self.gain_uncertainty) ** -4])
        return lowered * variances_per_shot(self.tested, noise, reference_ratio, joint=self.settings.noise == "joint")


def variances_per_shot(terms: TermSet, noise: Floats, reference_ratio: float, *, joint: bool) -> Floats:
    """The variance per signal shot of each entry of a point near the target, at `noise` = <h h†> per mode.

    With half a photon per mode, X and Y have the mean square 2N + 1, and Z has 4N² + 4N - 1. For `joint` noise the
    reference adds the same product for the vacuum, 2N and 4N²; independent noise needs only single modes of it.
    """
    across, along = (length**2 for length in terms.lengths)
    idle = 1 - across - along
    signal = (idle + across * (2 * noise + 1) + along * (4 * noise**2 + 4 * noise - 1)).prod(axis=1)
    reference = (idle + across * 2 * noise + along * 4 * noise**2).prod(axis=1)
    pairs = 4 * noise**4 * (1 + 1 / reference_ratio) + 8 * noise**3
    return np.concatenate([signal + joint * reference / reference_ratio, pairs])
