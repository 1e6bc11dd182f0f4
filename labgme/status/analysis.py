"""The sequential analysis: it takes a run's cumulative moment sums and keeps the verdict."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, replace

import numpy as np

from labgme._types import Floats, Json
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.errors import InputError
from labgme.moments.codec import pack_sums, unpack_sums
from labgme.moments.sums import MomentSums
from labgme.sequential.fidelity import FidelityForms
from labgme.sequential.ledger import Ledger
from labgme.sequential.schedule import EpochSchedule, trust
from labgme.status.status import Progress
from labgme.status.versions import STATE_VERSION, upgraded
from labgme.systematics.budget import ErrorBudget
from labgme.systematics.check import Check
from labgme.systematics.checks import ValueChecks, multiphoton_limit, shot_checks
from labgme.systematics.responses import Responses
from labgme.theory.target import Target
from labgme.values.accumulated import Accumulated, Chain
from labgme.values.estimate import Estimate
from labgme.values.readout import Batch, Readout

_LEAST_BATCH, _LEAST_REFERENCE = 4096, 1024
#: A batch adds a share to the shots so far, up to a usual size. Deconvolving many moments takes as long as summing
#: many shots, so both grow with the moments.
_LEAST_GROWTH, _MOST_GROWTH, _MOMENTS_FOR_DOUBLING = 1 / 64, 1 / 2, 200_000
_USUAL_BATCH, _USUAL_SHOTS_PER_MOMENT = 2**18, 20
_HEAD_GROUPS = 4
_TRACE_GROWTH = 1.02
#: Bets from before second photons had a price count once <a†²a²> is known to be below this share of the margin.
_UNPRICED_PAIRS = 0.4


class Analysis:
    """Shots are tested in batches, each deconvolved with its own reference and judged by what came before it."""

    def __init__(self, target: Target, settings: AnalysisSettings, further: Sequence[int] | None = None) -> None:
        self._start(Design(target, settings, further))

    def _start(self, design: Design) -> None:
        self.design, self.layout, self.readout, self.ledger = design, design.layout, Readout(design), Ledger(design)
        self._responses = Responses(design, self.readout.noise.neighbours)
        #: All sums so far, and those that have been tested; the rest waits to fill a batch.
        self.total: MomentSums | None = None
        self.tested: MomentSums | None = None
        self.accumulated: Accumulated | None = None
        self.budget: ErrorBudget | None = None
        #: The forms of the fidelity bound, which the first shots fix for the whole run.
        self.fidelity: FidelityForms | None = None
        self.failures: dict[str, Check] = {}
        self.checks: list[Check] = []
        self._points: list[Progress] = []
        self._schedule = EpochSchedule()

    def restrict_to(self, moments: Collection[str]) -> None:
        """Before the first shots: do without the further stabilizers that a stream of these moments cannot give."""
        if self.total is None and (design := self.design.within(moments)) is not self.design:
            self._start(design)

    def advance(self, total: MomentSums) -> None:
        """Take the run's sums up to some later shot. Any number of earlier totals may have been skipped."""
        before, self.total = self.total, total
        shots, reference_shots = (self.tested.shots, self.tested.reference_shots) if self.tested else (0, 0)
        if (
            total.shots - shots >= self._batch_size(shots)
            and total.reference_shots - reference_shots >= _LEAST_REFERENCE
        ):
            self._test(total if self.tested is None else total - self.tested, total)
        elif before is not None and (total.repeats, total.set_aside) == (before.repeats, before.set_aside):
            if self.budget:
                self.budget.total = total
            return
        self._check(total)
        self._grant()
        last = self._points[-1] if self._points else None
        if self.accumulated and (
            last is None or total.shots >= _TRACE_GROWTH * last.shots or last.certified_k != self.certified_k
        ):
            self._points.append(self._point(total))

    def _batch_size(self, shots: int) -> float:
        moments = len(self.layout.monomials)
        growth = min(max(moments / _MOMENTS_FOR_DOUBLING, _LEAST_GROWTH), _MOST_GROWTH)
        return min(max(_LEAST_BATCH, int(growth * shots)), max(_USUAL_BATCH, _USUAL_SHOTS_PER_MOMENT * moments))

    def _test(self, sums: MomentSums, total: MomentSums) -> None:
        known, ratio = self.accumulated, total.reference_shots / total.shots
        if known is None:
            # Nothing came before, so a few groups stand in for the past and the others are tested.
            head = self.readout.batch(sums.groups(slice(_HEAD_GROUPS)))
            known = Accumulated.after(None, self.design, self.readout, head, ratio)
            self.fidelity, sums = FidelityForms.of(self.design, known.noise), sums.groups(slice(_HEAD_GROUPS, None))
        elif known.chain is None and self.tested is not None:  # a run of the first version goes on
            earlier = self.readout.batch(self.tested)
            known = replace(known, chain=Chain.of(self.readout, earlier, known.phases.angles, self.tested.shots / 2))
        batch = self.readout.batch(sums)
        self._bet(batch, known)
        self.accumulated, self.tested = Accumulated.after(known, self.design, self.readout, batch, ratio), total

    def _bet(self, batch: Batch, known: Accumulated) -> None:
        self._schedule = self._schedule.prepared(self.design, known, self.ledger, float(batch.shots.max()))
        frames = [self.readout.tested(batch, turn * known.phases.angles) for turn in (0, 1)]
        self.ledger.bet(batch.shots, batch.shots - np.array(frames), trust(self.design, known, self.ledger.epochs[-1]))

    def _check(self, total: MomentSums) -> None:
        checks = shot_checks(total)
        if known := self.accumulated:
            self.budget = ErrorBudget(self.design, known, total, self._responses, self.readout.noise.neighbours)
            checks = ValueChecks(self.design, self.readout, known).checks() + checks
        self.failures |= {check.name: check for check in checks if check.state == "failed"}
        self.checks = [self.failures.get(check.name, check) for check in checks]

    def _grant(self) -> None:
        """The k's are nested, so a k is granted only with every larger one."""
        ledger, levels, fresh = self.ledger, self.layout.modes - 1, []
        for claims in (reversed(range(levels)), range(levels, len(self.design.claims))):
            for claim in (claim for claim in claims if claim not in ledger.granted):
                if not ledger.passed(claim) or self.holding_back(claim):
                    break
                fresh.append(claim)
        if fresh:
            ledger.grant(fresh)

    def holding_back(self, claim: int) -> str | None:
        """Why a claim whose test is passed cannot be granted yet, or None."""
        if self.budget is None:
            return "there are too few shots"
        if doubts := [check for check in self.checks if check.state != "passed"]:
            return doubts[0].detail
        if self.design.guard and self.ledger.unguarded(claim):
            limit = multiphoton_limit(self.budget.known) - self.design.settings.multiphoton_tolerance
            if not limit <= _UNPRICED_PAIRS * min(self.margin(claim).value, 1):
                return f"<a†²a²> is only known to be below {limit:.2g}, too loose for the run's earliest bets"
        if self.ledger.net_log_evidence(claim, self.budget.bias) < self.ledger.threshold:
            return "systematic effects could explain too much of the margin"
        return None

    def _point(self, total: MomentSums) -> Progress:
        return Progress(total.shots, self.certified_k, self.evidence, self.margin(self.design.goal))

    @property
    def trace(self) -> tuple[Progress, ...]:
        """The run's course: a point for every 2 % more shots and for every new k, and the present one."""
        if self.total is None or (self._points and self._points[-1].shots == self.total.shots):
            return tuple(self._points)
        return (*self._points, self._point(self.total))

    @property
    def certified_k(self) -> int | None:
        """The least k that is granted, unless an assumption has failed."""
        claims = (self.design.claims[at] for at in self.ledger.granted)
        return None if self.failures else min((claim for claim in claims if isinstance(claim, int)), default=None)

    @property
    def goal_met(self) -> bool:
        """Whether the run's goal is certified."""
        return self.design.goal in self.ledger.granted and not self.failures

    @property
    def evidence(self) -> float:
        """The goal's log e-value, over the value that passes the test."""
        return float(self.ledger.log_evidence[self.design.goal]) / self.ledger.threshold

    def witness_of(self, claim: int) -> Floats | None:
        """The coefficients of a claim's current witness, for a bound of 1."""
        if not self.ledger.epochs or self.ledger.epochs[-1].sums.bounds[claim] <= 0:
            return None
        return np.asarray(self.ledger.epochs[-1].relative[claim])

    def margin(self, claim: int) -> Estimate:
        """The violation of a claim's current witness, as a share of the ideal state's."""
        if self.budget is None or (relative := self.witness_of(claim)) is None:
            return Estimate(math.nan, math.nan)
        return self.budget.violation(relative)

    def state(self) -> Json:
        """All that is needed to go on, or to recheck the verdict, as strict JSON data."""
        current = self.ledger.epochs[-1].witnesses if self.ledger.epochs else ()
        shown = {self.design.goal, *sorted(self.ledger.granted)[:1]}
        return {
            "version": STATE_VERSION,
            "target": self.design.target.to_json(),
            "settings": self.design.settings.model_dump(mode="json"),
            "stabilizers": list(self.design.further),
            "sums": self.total and pack_sums(self.total),
            "tested": "all" if self.tested is self.total else self.tested and pack_sums(self.tested),
            "knowledge": self.accumulated and self.accumulated.to_json(),
            "ledger": self.ledger.to_json(),
            "witnesses": [w.to_json(self.design.target) for at, w in enumerate(current) if w and at in shown],
            "failures": [asdict(check) for check in self.failures.values()],
            "granted": sorted(self.ledger.granted),
            "first_noise": self.fidelity and self.fidelity.noise.tolist(),
            "fidelity_weights": self.fidelity and self.fidelity.stored(),
            "bettor": self._schedule.to_json(),
        }

    @classmethod
    def restore(cls, state: Json, trace: Iterable[Progress] = ()) -> Analysis:
        """The analysis of `state`, with every witness proven again and the evidence recomputed."""
        state = upgraded(state)
        target, settings = Target.from_json(state["target"]), AnalysisSettings.parse(state["settings"])
        if not all(0 < subset < 1 << target.modes for subset in state["stabilizers"]):
            raise InputError("a stored stabilizer is none of the target's")
        analysis = cls(target, settings, state["stabilizers"])
        analysis.total = total = state["sums"] and unpack_sums(state["sums"])
        analysis.tested = total if state["tested"] == "all" else state["tested"] and unpack_sums(state["tested"])
        analysis.accumulated = state["knowledge"] and Accumulated.from_json(state["knowledge"])
        analysis.ledger = ledger = Ledger.from_json(analysis.design, state["ledger"], state["granted"])
        analysis.failures = {check["name"]: Check(**check) for check in state["failures"]}
        if state["first_noise"]:
            analysis.fidelity = FidelityForms.of(
                analysis.design, np.array(state["first_noise"]), state["fidelity_weights"]
            )
        analysis._schedule, analysis._points = EpochSchedule.from_json(state["bettor"]), list(trace)
        if total:
            analysis._check(total)
        levels = range(min(ledger.granted, default=target.modes), target.modes - 1)
        if not all(
            0 <= claim < len(ledger.log_evidence) and ledger.passed(claim) for claim in (*ledger.granted, *levels)
        ):
            raise InputError("the stored verdict claims more than the stored evidence supports")
        return analysis
