"""The shots to one goal: with the witness that a run would settle on, and by the run's own forecast for it."""

import math
from bisect import bisect_left
from functools import cached_property

from labgme.design.design import Design
from labgme.design.goals import BlockGoal
from labgme.design.settings import AnalysisSettings
from labgme.planning.scenario import Scenario
from labgme.proof.claims import Claim, KInseparable
from labgme.proof.region import Region
from labgme.search.charter import beyond_the_proof, whole_share
from labgme.search.chooser import Chooser
from labgme.search.expectation import relative_coefficients
from labgme.search.forecast import shots_to_stop
from labgme.search.local import LocalForms
from labgme.search.posterior import prior_of
from labgme.search.prospects import MOST_SHOTS, aimed_at, shots_to_goal
from labgme.theory.obstacles import obstacles

_EFFORT = 0.25  # of the search for local witnesses, so that a plan for a long graph takes seconds


class Planner:
    """Shots are median signal shots, and None if the goal is out of reach."""

    def __init__(self, scenario: Scenario, settings: AnalysisSettings) -> None:
        self.scenario, self.settings = scenario, settings
        #: The goal of `settings`, if blocks can meet it.
        self.block_goal = settings.block_goal(scenario.target)
        #: A run that aims at a k measures the same for every k.
        self.design = Design(scenario.target, settings.model_copy(update={"goal": None}), None, scenario.lacking)
        self._point = scenario.point(self.design)
        self._variances = self.design.variances(scenario.noise, scenario.reference_ratio)

    @cached_property
    def _chooser(self) -> Chooser:
        return Chooser(self.design, self._point, self._variances, most_effort=_EFFORT)

    @cached_property
    def _unpriced(self) -> Chooser:
        """A price on second photons changes what a k costs, and hardly whether it can be reached."""
        return Chooser(self.design.assuming_one_photon, self._point, self._variances, most_effort=_EFFORT)

    def reaches(self, claim: Claim, *, search: bool = True) -> bool:
        """Whether enough shots would certify a claim about all modes."""
        if not self.design.reaches_all_modes:
            return False
        return self._unpriced.expected.score_of(self._unpriced.best(claim, search=search)) > 0

    def shots_to_goal(self) -> int | None:
        """To the goal of the settings."""
        return (
            self.shots_to(self.block_goal, exact=True) if self.block_goal else self.shots_to_k(self.settings.target_k)
        )

    def shots_to_k(self, k: int, *, search: bool = True, share: float | None = None) -> int | None:
        """In a run that aims at this k, or else gives the k's this `share` of alpha."""
        if not self.reaches(KInseparable(k), search=search):
            return None
        expected, witness = self._chooser.expected, self._chooser.best(KInseparable(k), search=search)
        relative, scenario = relative_coefficients(witness, self.design.tested), self.scenario
        # The point holds the higher orders as a loss. A negative weight pays for them too, and earns nothing.
        remainder = scenario.faults.remainder(self.design, scenario.noise, scenario.control)
        if (margin := expected.margin_of(witness) + 2 * float(relative[: len(remainder)].clip(max=0) @ remainder)) <= 0:
            return None
        uncertainty = float(prior_of(self.design).margins(relative)[1])
        missing = -math.log(self.settings.alpha * (share or whole_share(self.design)))
        return shots_to_stop(missing, margin, uncertainty, float(relative**2 @ expected.variances))

    def shots_to(self, goal: BlockGoal, *, exact: bool) -> int | None:
        """In a run that aims at a goal, which a k may meet first. `exact` searches the guards that the run would."""
        scenario = self.scenario
        design = aimed_at(goal, scenario.target, self.settings, scenario.lacking)
        shots = shots_to_goal(design, scenario.point(design), scenario.noise, scenario.reference_ratio, exact=exact)
        if exact and goal.kind != "localizable":
            by_k = self.shots_to_k(goal.nearest_k(scenario.target.modes), search=False, share=whole_share(design))
            shots = min(shots, by_k or math.inf)
        return round(shots) if shots <= MOST_SHOTS else None

    def least_k(self, reached: int | None) -> tuple[int | None, int | None]:
        """The least k that enough shots would certify, and those shots. The k `reached` is known to do."""
        modes = self.design.target.modes
        ks = range(2, reached or modes + 1)
        # The closed forms narrow the range, and the search goes on from there.
        at = bisect_left(ks, True, key=lambda k: self.reaches(KInseparable(k), search=False))
        if at and self.reaches(KInseparable(ks[at - 1])):
            at = bisect_left(ks, True, 0, at - 1, key=lambda k: self.reaches(KInseparable(k)))
        found = ((k, self.shots_to_k(k)) for k in range(ks.start + at, modes + 1))
        return next(((k, shots) for k, shots in found if shots), (None, None))

    def obstacles(self) -> str:
        """What holds the goal back, in words."""
        if refusal := beyond_the_proof(Design(self.design.target, self.settings, None, self.design.lacking)):
            return f"{refusal}."
        design, cost = self.design, 1 - self.design.left.min()
        gain = f" The gain's interval lowers a term by up to {cost:.0%}." if cost > 0.005 else ""
        values = 1 - self._point[: len(design.tested)]
        deficits = LocalForms(design.target, Region(design.tested.subsets, values, 0 * values)).deficits
        labels = {term.label for term in design.tested.terms}
        return obstacles(design.target, deficits, [term.label in labels for term in design.target.terms]) + gain
