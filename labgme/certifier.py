"""The certifier that lives in a lab's own acquisition loop."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

from numpy.typing import ArrayLike

from labgme._types import Ints, Json
from labgme.analysis.analysis import Analysis
from labgme.analysis.stored import refusing_damage, restored, state_of, with_goal
from labgme.analysis.trace import Progress
from labgme.calibration.file import Calibration
from labgme.calibration.use import analysis_settings, control_of
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings, SecondPhotons
from labgme.errors import InputError
from labgme.formats.text import PathLike
from labgme.moments.averaged import Averages, Round
from labgme.moments.codec import pack, unpack
from labgme.moments.powers import conversion_for
from labgme.moments.tally import Tally, TallyMemory
from labgme.shots import Moments
from labgme.status.summary import findings_of, measurements_of, same_verdict
from labgme.theory.graphs import GraphLike
from labgme.theory.target import Target
from labgme.wording.status import Status


def needed_moments(graph: GraphLike | Target, **settings: Any) -> Ints:
    """The moments <(S†)^n S^m> that `Moments` must hold, shaped (moments, modes, 2) with n and m last.

    Args:
        graph: The graph of the `Certifier` or of the run.
        settings: Its settings, such as `witness` and `max_weight`.
    """
    stated = {name: value for name, value in settings.items() if name not in ("calibration", "threads")}
    return conversion_for(Design(Target.of(graph), AnalysisSettings.parse(stated)).layout).powers


def averages_for(design: Design, tally: Tally) -> Averages:
    """The intake of averaged blocks for a run."""
    paper = design.settings.model_copy(update={"witness": "paper"})
    return Averages(tally, lambda: Design(design.target, paper).layout)


def status_of(analysis: Analysis, *, ended: bool = False) -> Status:
    """The findings of an analysis, as the status that users get."""
    return Status(**vars(findings_of(analysis, ended=ended)))


class _Now(NamedTuple):
    """All that an update changes."""

    averages: Averages
    analysis: Analysis
    status: Status


class Certifier:
    """Takes blocks of heterodyne shots and says, after each, how entangled the state is proven to be.

    However often the status is looked at, the chance that it ever makes a false claim of entanglement is at most
    `alpha`, under the assumptions that the status lists.

    Args:
        graph: A name such as `path:4`, an edge-list file, a networkx graph or a `Target`.
        gain: The raw power |I + iQ|² of one photon: one number, or one per mode.
        gain_uncertainty: How well you know the gain, such as 0.03 for 3 %. The verdict holds for every gain in that
            interval, in each mode separately.
        phases: The phase of the raw values in radians: one number, or one per mode.
        alpha: The greatest chance of a false certificate.
        target_k: `should_stop` turns true once k-inseparability is certified for this k; 2 is GME.
        goal: In place of `target_k`: `depth:N`, `localizable:N` or `inseparable`. All three are tested in any case.
        witness: `best`, or `paper` for only the criterion of arXiv:2504.21076.
        noise: `joint` allows the noise of different modes to be correlated. `independent` needs fewer shots, and is
            checked against the reference.
        second_photons: `charged` measures second photons and allows for them. `assumed` takes it that there are
            none. `proven` is `charged` with a proof for two photons per mode, on up to 6 modes.
        max_weight: Measure only stabilizers that act on at most this many modes.
        partition: Stop once entanglement between these groups of modes, such as `0,1/2,3`, is certified.
        learn_phases: Also test at phases learned from earlier shots.
        multiphoton_tolerance: Ignore <a†²a²> up to this value. The certificate then says so.
        systematics: Limits that you know on faults of the amplifiers, such as `{"overlap": 0.001}`.
        calibration: A calibration or its file, in place of `gain`, `gain_uncertainty` and `phases`. The error budget
            then allows for the faults that it has measured.
        threads: How many threads sum the moments; by default, one per core.

    Attributes:
        target: The `Target` that `graph` names.
        settings: The other arguments, as they were checked.
        calibration: The calibration that was given, or None.
    """

    def __init__(
        self,
        graph: GraphLike | Target,
        *,
        gain: ArrayLike = 1.0,
        gain_uncertainty: ArrayLike = 0.0,
        phases: ArrayLike = 0.0,
        alpha: float = 1e-3,
        target_k: int = 2,
        goal: str | None = None,
        witness: Literal["best", "paper"] = "best",
        noise: Literal["joint", "independent"] = "joint",
        second_photons: SecondPhotons = "charged",
        max_weight: int | None = None,
        partition: str | Sequence[Sequence[int]] | None = None,
        learn_phases: bool = True,
        multiphoton_tolerance: float = 0.0,
        systematics: Mapping[str, float] = {},
        calibration: Calibration | PathLike | None = None,
        threads: int | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in AnalysisSettings.model_fields}
        target, measured = Target.of(graph), None if calibration is None else Calibration.of(calibration)
        settings = AnalysisSettings.parse(given)
        if measured:
            settings = analysis_settings(settings.model_dump(exclude_defaults=True), measured, target)
        self.calibration = measured
        self._begin(Analysis.start(Design(target, settings, control=control_of(measured))), None, threads)

    def _begin(self, analysis: Analysis, intake: Json | None, threads: int | None) -> None:
        self.target, self.settings, self._threads = analysis.design.target, analysis.design.settings, threads
        averages = averages_for(analysis.design, Tally(analysis.design.layout, analysis.total, threads))
        if intake:
            averages.tally.memory, averages.round = unpack(TallyMemory, intake["tally"]), unpack(Round, intake["round"])
        self._now = _Now(averages, analysis, status_of(analysis))

    @classmethod
    def from_state(
        cls, state: Json, *, threads: int | None = None, goal: str | None = None, target_k: int | None = None
    ) -> Certifier:
        """A certifier that goes on exactly where another stood. Continue only one of the two: they are one attempt.

        Args:
            state: What `state()` returned, or the `state` of a record. Every witness in it is proven again, but its
                guards and its earlier checks are taken on trust, so it must not have been edited.
            threads: As for a new certifier.
            goal: Another goal to go on towards. The evidence so far counts for it too.
            target_k: Another k to go on towards.
        """
        certifier = cls.__new__(cls)
        with refusing_damage():
            if aim := {name: value for name, value in (("goal", goal), ("target_k", target_k)) if value is not None}:
                state = with_goal(state, aim)
            analysis = restored(state, map(Progress.from_json, state.get("trace", ())))
            certifier.calibration = Calibration.parse(state["calibration"]) if "calibration" in state else None
            certifier._begin(analysis, state.get("intake"), threads)
        return certifier

    def update(self, signal: ArrayLike | Moments, reference: ArrayLike | None = None) -> Status:
        """Count one block, and return the new status.

        A block that is refused raises `InputError` and changes nothing. One that Ctrl-C interrupts counts whole or not
        at all, as `status.shots` shows.

        Args:
            signal: Fresh shots, or the `Moments` of signal and reference. Shots are complex and shaped (shots, modes),
                or real and shaped (shots, modes, 2) with I before Q.
            reference: Fresh vacuum shots from the same stretch of time. Their number may differ.
        """
        averages, analysis, status = self._now
        averages = averages.copy()
        if not isinstance(signal, Moments):
            totals = averages.tally.add(averages.tally.reduce(signal, reference))
        elif reference is not None:
            raise InputError("Moments hold their own reference: give no second one")
        else:
            try:
                totals = averages.add(signal)
            except InputError:
                self._now = _Now(averages, analysis, status)  # A whole round may have been refused, and is gone.
                raise
        for total in totals:
            analysis = analysis.advanced(total)
        if totals and same_verdict(analysis, self._now.analysis):
            status = replace(status, **measurements_of(analysis))
        elif totals:
            status = status_of(analysis)
        # All work was done on copies, so an interruption before this one assignment has changed nothing.
        self._now = _Now(averages, analysis, status)
        return self.status

    @property
    def status(self) -> Status:
        """The status after the last block."""
        averages, _, status = self._now
        return replace(status, warnings=(*status.warnings, *more)) if (more := averages.warnings) else status

    @property
    def trace(self) -> tuple[Progress, ...]:
        """The run's course, at a point for every 2 % more shots."""
        return self._now.analysis.trace

    def state(self) -> Json:
        """All that the certifier knows, as JSON data from which `from_state` goes on."""
        averages, analysis, _ = self._now
        intake = {"tally": pack(averages.tally.memory), "round": pack(averages.round)}
        state = state_of(analysis) | {"trace": [point.to_json() for point in analysis.points], "intake": intake}
        return state | {"calibration": self.calibration.to_json()} if self.calibration else state

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies and pickles go through `state`, so they do not depend on this release's inner classes."""
        return partial(type(self).from_state, threads=self._threads), (self.state(),)
