"""What a run has certified, and whether that meets its goal."""

from dataclasses import dataclass
from functools import cached_property

from labgme.analysis import standing
from labgme.analysis.standing import Standing
from labgme.design.design import Design
from labgme.proof.evidence import Evidence
from labgme.proof.results import depth_of, joins_all, least_k_of
from labgme.proof.survey import Survey


@dataclass(frozen=True)
class Certified:
    """The claims that follow from the grants of both kinds of test. There are none if they are `withheld`."""

    design: Design
    evidence: Evidence
    survey: Survey | None
    withheld: bool

    @property
    def claims(self) -> frozenset[int]:
        """The positions of the granted claims about all modes."""
        return frozenset() if self.withheld else self.evidence.granted

    @cached_property
    def blocks(self) -> list[tuple[int, ...]]:
        """The modes of the granted blocks."""
        return self.survey.blocks if self.survey and not self.withheld else []

    @cached_property
    def _granted_k(self) -> int | None:
        return min((k for at in self.claims if (k := self.design.claims[at].k)), default=None)

    @cached_property
    def k(self) -> int | None:
        """The least k that is certified, by its own test or by a block."""
        return least_k_of(self.design.target.modes, self._granted_k, self.blocks)

    @cached_property
    def depth(self) -> int:
        """The entanglement depth."""
        return depth_of(self.design.target.modes, self._granted_k, self.blocks)

    @cached_property
    def inseparable(self) -> bool:
        """Whether separability across every single cut is ruled out."""
        return self.k == 2 or joins_all(self.design.target.modes, self.blocks)

    @cached_property
    def goal_met(self) -> bool:
        """Whether the run's goal is among these claims."""
        goal, k = self.design.block_goal, self.design.claims[self.design.goal].k
        if goal is None:
            return self.design.goal in self.claims or bool(k and self.k and self.k <= k)
        grants = zip(self.survey.grants if self.survey else (), self.blocks, strict=False)
        longest = max((len(block) for grant, block in grants if grant.concurrence > 0), default=0)
        return goal.is_met(self.depth, longest, inseparable=self.inseparable)

    @cached_property
    def goal(self) -> Standing:
        """The test that has met the goal, or else the one that is nearest to it."""
        goal, survey, at = self.design.block_goal, self.survey, self.design.goal
        localizable = goal is not None and goal.kind == "localizable"
        met_by_k, awaits_k = at in self.claims and not localizable, goal is None and not self.goal_met
        if survey is None or met_by_k or awaits_k:
            return standing.of_claim(self.evidence, at)
        if goal and not self.goal_met:
            return standing.leading(survey, goal)
        if goal and goal.kind == "inseparable":
            return standing.weakest_link(survey)
        return standing.largest_granted(survey, localizable=localizable)

    @property
    def strongest(self) -> Standing:
        """The goal's test if it is met or nothing is certified. Else the test behind the certified depth."""
        if self.goal_met or not (self.claims or self.blocks):
            return self.goal
        if self.survey and self.depth in map(len, self.blocks):
            return standing.largest_granted(self.survey)
        return standing.of_claim(self.evidence, min(self.claims))
