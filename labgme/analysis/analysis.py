"""From a run's cumulative moment sums to its verdict, one batch at a time.

Here the search, the values, the systematics and the kernel meet. The promise rests on their order, in `_with_batch`.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labgme._threads import one_blas_thread
from labgme._types import Floats
from labgme.analysis import standing
from labgme.analysis.certified import Certified
from labgme.analysis.mapping import with_block_grants
from labgme.analysis.standing import Standing
from labgme.analysis.trace import Progress
from labgme.design.design import Design
from labgme.errors import InputError
from labgme.moments.sums import MomentSums
from labgme.proof.check import Check
from labgme.proof.evidence import STATED, Bet, Deficits, Evidence, step
from labgme.proof.fidelity import FidelityForm, best_limit
from labgme.proof.limits import HEAD_GROUPS, LEAST_BATCH, LEAST_REFERENCE, UNPRICED_PAIRS
from labgme.proof.results import OnePhoton
from labgme.proof.survey import Book, GroupSums, Survey
from labgme.proof.verdict import Review, grant, weaker_claims
from labgme.search.bettor import MIXTURE, Bettor, batch_size
from labgme.search.charter import beyond_the_proof, chartered, whole_share
from labgme.search.fidelity import fidelity_forms
from labgme.search.phases import PhaseTrackers
from labgme.search.scout import Scout
from labgme.systematics.budget import ErrorBudget
from labgme.systematics.checks import ValueChecks, multiphoton_limit, shot_checks
from labgme.systematics.responses import Responses
from labgme.values.accumulated import Accumulated, ChainSums
from labgme.values.estimate import Estimate
from labgme.values.readout import Readout

#: The trace gets a point when the shots have grown by this factor, which draws a smooth curve with few points.
_TRACE_GROWTH = 1.02


@dataclass(frozen=True, eq=False)
class Analysis:
    """A run after some number of shots. It never changes: `advanced` returns the next one."""

    design: Design
    readout: Readout
    responses: Responses
    evidence: Evidence
    bettor: Bettor
    #: The tests of the blocks. A run that was stored before they existed has spent all of its alpha on the k's.
    survey: Survey | None = None
    scout: Scout | None = None
    #: The same tests on the same batches, under the paper's assumption of one photon per mode and with an alpha of
    #: their own. None if this run assumes that anyway, or began before they existed.
    one_photon: Analysis | None = None
    #: All sums so far, and those that have been tested. The rest waits to fill a batch.
    total: MomentSums | None = None
    tested: MomentSums | None = None
    #: What the tested batches say about the state and the chain.
    known: Accumulated | None = None
    budget: ErrorBudget | None = None
    fidelity_forms: tuple[FidelityForm, ...] = ()
    checks: tuple[Check, ...] = ()
    #: The checks that have ever failed.
    failures: tuple[Check, ...] = ()
    points: tuple[Progress, ...] = ()

    @classmethod
    def start(cls, design: Design) -> Analysis:
        """Before any shots."""
        if refusal := beyond_the_proof(design):
            raise InputError(refusal)
        start = cls.without_blocks(design, whole_share(design))._with_blocks()
        return replace(start, one_photon=start.assuming_one_photon()._with_blocks()) if design.guard else start

    @classmethod
    def without_blocks(cls, design: Design, share: float) -> Analysis:
        """Before any shots, with only the claims about all modes. They get this share of alpha."""
        readout = Readout(design)
        evidence = Evidence(design.tested, design.claims, share * design.settings.alpha, MIXTURE)
        responses = Responses(design, readout.noise.neighbours)
        return cls(design, readout, responses, evidence, Bettor(PhaseTrackers.unknown(readout)))

    def assuming_one_photon(self) -> Analysis:
        """The same as `without_blocks`, under the paper's assumption."""
        no_bets = replace(self.evidence, epochs=(), granted=frozenset())
        return Analysis(self.design.assuming_one_photon, self.readout, self.responses, no_bets, self.bettor)

    def _with_blocks(self) -> Analysis:
        charter, levels = chartered(self.design)
        return replace(self, survey=Survey(Book(charter), GroupSums.none(self.design.tested)), scout=Scout(levels))

    def restricted_to(self, moments: Collection[str]) -> Analysis:
        """Before the first shots: without the further stabilizers that a stream of these moments cannot give."""
        if self.total is None and (design := self.design.within(moments)) is not self.design:
            return Analysis.start(design)
        return self

    @property
    def shots_of_next_batch(self) -> float:
        """The least number of new signal shots that are tested together."""
        return max(batch_size(len(self.design.layout.monomials), self.tested.shots if self.tested else 0), LEAST_BATCH)

    def advanced(self, total: MomentSums) -> Analysis:
        """After the run's sums up to some later shot. Any number of earlier totals may have been skipped."""
        shots, reference_shots = (self.tested.shots, self.tested.reference_shots) if self.tested else (0, 0)
        later = replace(self, total=total, budget=self.budget and replace(self.budget, total=total))
        new_shots, new_reference_shots = total.shots - shots, total.reference_shots - reference_shots
        if new_shots >= self.shots_of_next_batch and new_reference_shots >= LEAST_REFERENCE:
            with one_blas_thread():
                return later._with_batch(total).checked()._with_grants()._with_one_photon_grants()._traced()
        # Between batches, only shots that were repeated or set aside can change a check.
        same = self.total and (total.repeats, total.set_aside) == (self.total.repeats, self.total.set_aside)
        return later if same else later.checked()._traced()

    def _with_batch(self, total: MomentSums) -> Analysis:
        """Test the shots that have come since the last batch."""
        design, readout, known, bettor = self.design, self.readout, self.known, self.bettor
        sums = total - self.tested if self.tested else total
        forms, ratio = self.fidelity_forms, total.reference_shots / total.shots
        if known is None:
            head, angles = readout.batch(sums.groups(slice(HEAD_GROUPS))), bettor.trackers.angles
            known = Accumulated.after(None, readout, head, readout.tested(head, angles), angles, ratio)
            known, bettor = bettor.learned(design, readout, known, head)
            forms = fidelity_forms(design, known.noise)
            sums = sums.groups(slice(HEAD_GROUPS, None))
        elif known.chain is None and self.tested:  # A run that was stored in the first version goes on.
            earlier = readout.batch(self.tested)
            known = replace(known, chain=ChainSums.of(readout, earlier, known.angles, self.tested.shots / 2))

        # The bet is fixed before the batch is read. Of the batch, the bettor learns only the number of shots.
        group_shots, second = float(sums.signal[:, 0].max()), self.one_photon
        bet, bettor = bettor.bet(design, known, self.evidence, group_shots)
        if second:
            second_bettor = replace(second.bettor, trackers=bettor.trackers)
            second_bet, second_bettor = second_bettor.bet(second.design, known, second.evidence, group_shots)
        trust = bettor.trust_of_blocks(design)
        batch = readout.batch(sums)
        values = readout.tested(batch, bet.angles)
        deficits = Deficits(batch.shots, batch.shots - values)
        group_sums = self.survey.sums.after(deficits, trust) if self.survey else None
        later = self._settled(bet, deficits, group_sums, known.noise, 0)
        if second:
            second = replace(second, bettor=second_bettor)
            second = second._settled(second_bet, deficits, group_sums, known.noise, self.one_photon_claims.depth)

        # Only now does the batch become part of what is known.
        known = Accumulated.after(known, readout, batch, values, bet.angles, ratio)
        known, bettor = bettor.learned(design, readout, known, batch)
        return replace(later, tested=total, known=known, bettor=bettor, fidelity_forms=forms, one_photon=second)

    def _settled(self, bet: Bet, batch: Deficits, group_sums: GroupSums | None, noise: Floats, depth: int) -> Analysis:
        """With a batch in all tests. `noise` is that before the batch, and blocks up to `depth` are of no interest."""
        later = replace(self, evidence=step(self.evidence, bet, batch))
        if not (self.survey and self.scout and group_sums):
            return later
        scout = self.scout if self.scout.noise else self.scout.knowing(noise)
        survey = scout.after(self.design, replace(self.survey, sums=group_sums), self.survey.sums.shots, depth)
        return replace(later, survey=survey, scout=scout)

    def checked(self) -> Analysis:
        """With the error budget and the checks worked out afresh. A check that has once failed stays so."""
        if self.total is None:
            return self
        checks, budget = shot_checks(self.total), None
        if self.known:
            checks = ValueChecks(self.design, self.readout, self.known).checks() + checks
            budget = ErrorBudget(self.design, self.known, self.total, self.responses)
        failures = {check.name: check for check in (*self.failures, *checks) if check.state == "failed"}
        shown = tuple(failures.get(check.name, check) for check in checks)
        second = self.one_photon and replace(self.one_photon, total=self.total, tested=self.tested, known=self.known)
        later = replace(self, budget=budget, checks=shown, failures=tuple(failures.values()))
        return replace(later, one_photon=second.checked()) if second else later

    def review(self, at: int) -> Review:
        """What the checks and the error budget of the tested shots say about a claim's bets."""
        checks, budget = self.checks, self.tested_budget
        if self.design.guard and self.evidence.has_unguarded_bets(at):
            limit = multiphoton_limit(budget.known) - self.design.settings.multiphoton_tolerance
            if not limit <= UNPRICED_PAIRS * min(self.margin(standing.of_claim(self.evidence, at)).value, 1):
                detail = (
                    f"<a†²a²> is only known to be below {limit:.2g}, too loosely to count shots from an older release"
                )
                checks += (Check("earliest bets", "pending", detail),)
        return Review(checks, *budget.charge(self.evidence, at))

    @property
    def tested_budget(self) -> ErrorBudget:
        """The error budget of the tested shots."""
        assert self.budget is not None
        assert self.tested is not None
        return replace(self.budget, total=self.tested)

    def _with_one_photon_grants(self) -> Analysis:
        second = self.one_photon
        if second is None or second.failures:
            return self
        return replace(self, one_photon=second._with_grants(self.one_photon_claims.depth))

    def _with_grants(self, depth: int = 0) -> Analysis:
        """Blocks of up to `depth` modes are of no interest."""
        evidence = self.evidence
        passed = evidence.granted | {at for at in range(len(evidence.claims)) if evidence.passed(at)}
        # A review takes time, so it is left out for a claim that must wait for a weaker one anyway.
        waiting = [at for at in passed - evidence.granted if weaker_claims(evidence, at) <= passed]
        evidence = grant(evidence, {at: self.review(at) for at in waiting})
        survey = self.survey and with_block_grants(self.survey, self.tested_budget, self.checks, depth)
        return replace(self, evidence=evidence, survey=survey)

    def _traced(self) -> Analysis:
        if self.known is None or self.total is None:
            return self
        last = self.points[-1] if self.points else None
        same = last and (last.certified_k, last.depth) == (self.certified_k, self.certified.depth)
        if last and same and self.total.shots < _TRACE_GROWTH * last.shots:
            return self
        return replace(self, points=(*self.points, self.progress))

    @property
    def progress(self) -> Progress:
        """How far the goal's test has come. Its evidence is the log e-value over the value that passes the test."""
        goal = self.certified.goal
        return Progress(
            self.total.shots if self.total else 0,
            self.certified_k,
            goal.evidence,
            self.margin(goal),
            self.certified.depth,
        )

    @property
    def trace(self) -> tuple[Progress, ...]:
        """The run's course: a point for every 2 % more shots and for every new k or depth, and the present one."""
        if self.total is None or (self.points and self.points[-1].shots == self.total.shots):
            return self.points
        return (*self.points, self.progress)

    @cached_property
    def certified(self) -> Certified:
        """What is certified, which is nothing once an assumption has failed."""
        return Certified(self.design, self.evidence, self.survey, bool(self.failures))

    @property
    def one_photon_claims(self) -> OnePhoton:
        """What is certified if no mode holds a second photon. The run's own claims hold in that case too."""
        both = [self.certified, *([self.one_photon.certified] if self.one_photon and not self.failures else [])]
        return OnePhoton(min((one.k for one in both if one.k), default=None), max(one.depth for one in both))

    @property
    def certified_k(self) -> int | None:
        """The least k that is certified."""
        return self.certified.k

    @property
    def goal_met(self) -> bool:
        """Whether the run's goal is certified."""
        return self.certified.goal_met

    def budget_of(self, test: Standing) -> ErrorBudget | None:
        """The error budget on the modes that a test's witness acts on."""
        if self.budget is None or self.survey is None or test.test is None:
            return self.budget
        return self.budget.on(self.survey.charter.patches(np.array([test.test]))[0])

    def margin(self, test: Standing) -> Estimate:
        """The violation of a test's current witness, as a share of the ideal state's."""
        if self.budget is None or test.relative is None:
            return Estimate(math.nan, math.nan)
        return self.budget.violation(test.relative)

    @property
    def fidelity_bound(self) -> float | None:
        """A lower limit on the fidelity at the stated gain and phases, after the error budget."""
        if self.budget is None or not self.fidelity_forms or self.failures:
            return None
        design, terms, alpha = self.design, self.budget.known.shown, self.design.settings.alpha
        limit, weights = best_limit(self.fidelity_forms, terms.mean, terms.covariance, design.slack, terms.shots, alpha)
        if limit <= 0:
            return 0.0
        bias, _ = self.budget.bias(STATED, np.append(weights, np.zeros(design.target.modes)))
        return float(np.clip(limit - bias, 0, 1))
