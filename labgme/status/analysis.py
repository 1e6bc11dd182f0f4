"""The sequential analysis: it takes a run's cumulative moment sums and keeps the verdict."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from labgme._types import Floats, Json
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.errors import InputError
from labgme.moments.codec import pack_sums, unpack_sums
from labgme.moments.layout import Layout
from labgme.moments.sums import MomentSums
from labgme.sequential.ledger import Ledger
from labgme.sequential.schedule import EpochSchedule, trust
from labgme.status.status import Progress
from labgme.systematics.check import Check
from labgme.systematics.checks import Diagnostics, fresh_shots
from labgme.theory.target import Target
from labgme.values.accumulated import Accumulated
from labgme.values.estimate import Estimate
from labgme.values.readout import Batch, Readout

STATE_VERSION = 1

_LEAST_BATCH, _LEAST_REFERENCE, _USUAL_BATCH = 4096, 1024, 2**18
_HEAD_GROUPS = 4
_TRACE_GROWTH = 1.02


class Analysis:
    """Shots are tested in batches, each deconvolved with its own reference and judged by what came before it."""

    def __init__(self, target: Target, settings: AnalysisSettings) -> None:
        self.design = Design(target, settings)
        self.layout = Layout.of(target.modes, self.design.terms)
        self.readout = Readout(self.design.terms, self.layout, settings)
        self.ledger = Ledger(self.design)
        #: All sums so far, and those that have been tested; the rest waits to fill a batch.
        self.total: MomentSums | None = None
        self.tested: MomentSums | None = None
        self.accumulated: Accumulated | None = None
        self.diagnostics: Diagnostics | None = None
        self.failures: dict[str, Check] = {}
        self.checks: list[Check] = []
        #: The numbers of the claims that have been granted, failures aside.
        self.granted: set[int] = set()
        self._points: list[Progress] = []
        #: <h h†> per mode in the first shots, which fixes the fidelity bound's form for the whole run.
        self.first_noise: Floats | None = None
        self._schedule = EpochSchedule()

    def advance(self, total: MomentSums) -> None:
        """Take the run's sums up to some later shot. Any number of earlier totals may have been skipped."""
        batch = total if self.tested is None else total - self.tested
        self.total = total
        wanted = min(max(_LEAST_BATCH, (total.shots - batch.shots) // 64), _USUAL_BATCH)
        if batch.shots >= wanted and batch.reference_shots >= _LEAST_REFERENCE:
            if self.accumulated is None:
                # Nothing came before, so a few groups stand in for the past and the others are tested.
                self.accumulated = self._learned(self.readout.batch(batch.groups(slice(_HEAD_GROUPS))), total)
                self.first_noise = self.accumulated.noise(self.layout.modes).clip(1, 1e6)
                batch = batch.groups(slice(_HEAD_GROUPS, None))
            values = self.readout.batch(batch)
            self._bet(values, self.accumulated)
            self.accumulated, self.tested = self._learned(values, total), total
        elif not total.repeats:
            return
        self._check()
        self._grant()
        last = self._points[-1] if self._points else None
        if last is None or total.shots >= _TRACE_GROWTH * last.shots or last.certified_k != self.certified_k:
            self._points.append(self._point(total))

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
        claims = (self.design.claims[at] for at in self.granted)
        return None if self.failures else min((claim for claim in claims if isinstance(claim, int)), default=None)

    @property
    def goal_met(self) -> bool:
        """Whether the run's goal is certified."""
        return self.design.goal in self.granted and not self.failures

    @property
    def evidence(self) -> float:
        """The goal's log e-value, over the value that passes the test."""
        return float(self.ledger.log_evidence[self.design.goal]) / -math.log(self.design.settings.alpha)

    def margin(self, claim: int, shrink: Floats | float = 1.0) -> Estimate:
        """The violation of a claim's current witness as a share of the ideal state's, with terms times `shrink`."""
        if self.accumulated is None or not self.ledger.epochs or self.ledger.epochs[-1].sums.bounds[claim] <= 0:
            return Estimate(math.nan, math.nan)
        weights, terms = self.ledger.epochs[-1].relative_weights[claim], self.accumulated.terms
        variance = (weights * shrink) @ terms.covariance @ (weights * shrink)
        return Estimate(float(1 - weights @ (1 - shrink * terms.mean)), max(float(variance), 0) ** 0.5)

    def holding_back(self, claim: int) -> str | None:
        """Why a claim whose test is passed cannot be granted yet, or None."""
        if self.diagnostics is None:
            return "there are too few shots"
        if doubts := [check for check in self.checks if check.state != "passed"]:
            return doubts[0].detail
        if not self.diagnostics.resolves(self.margin(claim).value):
            return (
                f"<a†²a²> is only known to be below {self.diagnostics.multiphoton_limit:.2g}, too loose for this margin"
            )
        # Half a photon per mode is all that the target has. More is what too low a gain looks like.
        degrees = self.design.transverse + 2 * self.design.along_z
        shrink = np.exp(-degrees @ np.log(self.diagnostics.excess) / 2)
        if (shrink < 1).any() and not (left := self.margin(claim, shrink)).value > 3 * left.stderr:
            return "the modes hold more than half a photon, and a gain that is too low by that much explains the margin"
        return None

    def _bet(self, batch: Batch, known: Accumulated) -> None:
        self._schedule = self._schedule.prepared(self.design, known, self.ledger, float(batch.shots.max()))
        frames = [self.readout.terms(batch.components, turn * known.phases.angles) for turn in (0, 1)]
        trusted = trust(self.design, known, self.ledger.epochs[-1])
        self.ledger.bet(batch.shots, batch.shots - np.array(frames), trusted)

    def _learned(self, batch: Batch, total: MomentSums) -> Accumulated:
        ratio = total.reference_shots / total.shots
        return Accumulated.after(self.accumulated, self.design, self.readout, batch, ratio)

    def _check(self) -> None:
        repeats = self.total.repeats if self.total else 0
        checks = [fresh_shots(repeats)]
        if known := self.accumulated:
            self.diagnostics = Diagnostics(self.design, self.readout, known.stated, known.diagnostics)
            checks = self.diagnostics.checks(repeats)
        self.failures |= {check.name: check for check in checks if check.state == "failed"}
        self.checks = [self.failures.get(check.name, check) for check in checks]

    def supported(self) -> list[int]:
        """The claims whose tests are passed. The k's are nested, so a k counts only with every larger one."""
        passed, levels = self.ledger.passed, self.layout.modes - 1
        least = max(np.flatnonzero(~passed[:levels]).tolist(), default=-1) + 1
        return [at for at in range(least, len(passed)) if passed[at]]

    def _grant(self) -> None:
        levels = self.layout.modes - 1
        for claim in self.supported():
            if claim not in self.granted and self.holding_back(claim) is None:
                self.granted.update(range(claim, levels) if claim < levels else [claim])

    def state(self) -> Json:
        """All that is needed to go on, or to recheck the verdict, as strict JSON data."""
        current = self.ledger.epochs[-1].witnesses if self.ledger.epochs else ()
        shown = {self.design.goal, *sorted(self.granted)[:1]}
        return {
            "version": STATE_VERSION,
            "target": self.design.target.to_json(),
            "settings": self.design.settings.model_dump(mode="json"),
            "sums": self.total and pack_sums(self.total),
            "tested": "all" if self.tested is self.total else self.tested and pack_sums(self.tested),
            "knowledge": self.accumulated and self.accumulated.to_json(),
            "ledger": self.ledger.to_json(),
            "witnesses": [w.to_json(self.design.target) for at, w in enumerate(current) if w and at in shown],
            "failures": [asdict(check) for check in self.failures.values()],
            "granted": sorted(self.granted),
            "first_noise": None if self.first_noise is None else self.first_noise.tolist(),
            "bettor": self._schedule.to_json(),
        }

    @classmethod
    def restore(cls, state: Json, trace: Iterable[Progress] = ()) -> Analysis:
        """The analysis of `state`, with every witness proven again and the evidence recomputed."""
        if state.get("version") != STATE_VERSION:
            raise InputError(f"the stored analysis has version {state.get('version')!r:.20}: upgrade labgme to read it")
        analysis = cls(Target.from_json(state["target"]), AnalysisSettings.parse(state["settings"]))
        analysis.total = state["sums"] and unpack_sums(state["sums"])
        analysis.tested = (
            analysis.total if state["tested"] == "all" else state["tested"] and unpack_sums(state["tested"])
        )
        analysis.accumulated = state["knowledge"] and Accumulated.from_json(state["knowledge"])
        analysis.ledger = Ledger.from_json(analysis.design, state["ledger"])
        analysis.failures = {check["name"]: Check(**check) for check in state["failures"]}
        analysis.granted = set(state["granted"])
        analysis.first_noise = state["first_noise"] and np.array(state["first_noise"])
        analysis._schedule, analysis._points = EpochSchedule.from_json(state["bettor"]), list(trace)
        if analysis.accumulated or (analysis.total and analysis.total.repeats):
            analysis._check()
        if not analysis.granted <= set(analysis.supported()):
            raise InputError("the stored verdict claims more than the stored evidence supports")
        return analysis
