"""Keep a running analysis's record, and post its status to those who watch."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from labgme._activity import doing
from labgme._types import Json
from labgme.analysis.analysis import Analysis
from labgme.analysis.stored import restored, state_of, with_goal
from labgme.certifier import status_of
from labgme.design.settings import AnalysisSettings
from labgme.errors import InputError
from labgme.records.record import Record, RunHeader
from labgme.records.recorder import Recorder
from labgme.runner.audience import Audience
from labgme.runner.settings import RunSettings
from labgme.status.findings import StopReason
from labgme.streaming.wire import Ending, Hello
from labgme.wording.status import Status

_SHOW_SECONDS = 0.1  # as fast as anyone can read
#: The SDP can take seconds, so a running status keeps its bounds until the shots have grown by this factor.
_SDP_GROWTH = 1.5
_GOAL = {"goal", "target_k"}


@dataclass(frozen=True)
class Outcome:
    """How a run ended.

    Attributes:
        run_id: The id of its record, or None if this process kept none.
        status: The last status.
        stop_reason: `certified`, `budget`, `exhausted`, `assumption_failed`, `interrupted` or `fault`.
        detail: More on that reason, in words.
        faults: What needs attention at once, such as an instrument that is not confirmed off.
        bad_input: Whether the run ended because its source gave shots that were refused.
        show_command: The command that shows the record, if there is one.
    """

    run_id: str | None
    status: Status
    stop_reason: StopReason
    detail: str
    faults: tuple[str, ...] = ()
    bad_input: bool = False
    show_command: str | None = None

    def to_json(self) -> Json:
        """The status's keys, with the run's own."""
        own = {"run_id": self.run_id, "stop_reason": self.stop_reason, "detail": self.detail, "faults": [*self.faults]}
        return own | self.status.to_json() | own


class Journal:
    """Without a recorder it only posts to the audience."""

    def __init__(self, settings: RunSettings, audience: Audience) -> None:
        self._settings, self.audience = settings, audience
        self.analysis = Analysis.start(settings.design())
        self.recorder: Recorder | None = None
        #: Where the analysis stands in its stream: `stream`, and the number of whole `blocks`.
        self.position: Json = {"stream": None, "blocks": 0}
        #: What the source needs in order to go on after so many blocks.
        self.source_state: Callable[[int], Json] = lambda _: {}
        self._began = self._saved = time.monotonic()
        self._shown = 0.0
        self._status: tuple[Analysis, Status] | None = None
        #: The status whose SDP bounds are being shown.
        self._solved: Status | None = None

    def start(self, hello: Hello) -> None:
        """Open a new record."""
        settings, record = self._settings, self._settings.record
        header = RunHeader(
            target=settings.target.to_json(),
            settings=settings.to_json(),
            source=hello.source,
            instruments=list(hello.instruments),
            calibration=settings.calibration.to_json() if settings.calibration else None,
            sample=record.sample,
            operator=record.operator,
            tags={name: str(value) for name, value in record.tags.items()},
        )
        with doing("opening the database"):
            self.recorder = Recorder.start(record.db, header)

    def resume(self, run_id: str, accept: Callable[[Record], None]) -> Record:
        """Take over a run at its last checkpoint, with the evidence that it had. `accept` may refuse it by raising.

        Of the analysis, only the goal may have changed.
        """
        now = self._settings.to_json()["analysis"]

        def changes(record: Record) -> list[str]:
            # A setting that came with a later release had its default.
            earlier = AnalysisSettings.parse(record.header.settings["analysis"]).model_dump(mode="json")
            same_target = {**record.header.target, "name": ""} == {**self._settings.target.to_json(), "name": ""}
            return [key for key, value in now.items() if earlier[key] != value] + ["target"] * (not same_target)

        def has_other_goal(record: Record) -> bool:
            return set() < set(changes(record)) <= _GOAL

        def restore(record: Record) -> None:
            if changed := [key for key in changes(record) if key not in _GOAL]:
                raise InputError(f"run {record.run_id} had another {changed[0]}: put it back, or start a new run")
            accept(record)
            if (state := record.state) is not None:
                state = with_goal(state, {key: now[key] for key in _GOAL}) if has_other_goal(record) else state
                self.analysis, self.position = restored(state, record.trace), state["position"]
                if record.stop_reason == "certified" and self.analysis.goal_met:
                    raise InputError(f"run {record.run_id} has certified that goal already: give a stronger one")

        with doing("reading the run's record"):
            db = self._settings.record.db
            self.recorder, record = Recorder.resume(db, run_id, accept=restore, has_other_goal=has_other_goal)
        if has_other_goal(record):
            self.recorder.note_goal(now)
        return record

    def progress(self, position: Json | None) -> None:
        """Show and save the analysis when that is due. Only whole blocks, which have a `position`, are saved."""
        now = time.monotonic()
        moved = position is not None and position != self.position
        save = moved and now - self._saved >= self._settings.record.checkpoint_seconds
        self.position = position or self.position
        if not (save or (self.audience.waiting and now >= self._shown)):
            return
        status = self._current()
        if self.recorder and save:
            self.recorder.checkpoint(status, self.analysis.trace, self._state())
            self._saved = now
        self.audience.post(_with_warnings(status, self.recorder.warnings if self.recorder else []), self.analysis.trace)
        self._shown = now + _SHOW_SECONDS

    def finish(self, ending: Ending, warnings: list[str], *, stop: bool = True, surplus: int = 0) -> Outcome:
        """Record the end. With `stop`, a verdict is the reason for it, even if it came with the last block.

        `surplus` is the number of signal shots that a live source gave after the deciding block.
        """
        status = status_of(self.analysis, ended=ending.reason in ("budget", "exhausted"))
        reason, faults = ending.reason, [*ending.faults, *([ending.detail] if ending.reason == "fault" else [])]
        if reason != "fault" and status.stop_reason and (stop or status.stop_reason == "assumption_failed"):
            reason = status.stop_reason
        elif reason in ("certified", "assumption_failed"):  # another monitor's verdict, which this one does not share
            ending = ending.model_copy(update={"detail": f"the run's monitor stopped it as {reason}"})
            reason = "interrupted"
        dropped = (f"{count} blocks were dropped: {cause}." for cause, count in ending.dropped.items())
        warnings = [*warnings, *dropped, *ending.warnings]
        status = _with_warnings(status, [*warnings, *faults])
        run_id = command = None
        if recorder := self.recorder:
            told = ending.model_dump(include={"detail", "dropped", "switched_off"})
            told |= {"seconds": time.monotonic() - self._began, "warnings": [*warnings, *ending.faults]}
            told |= {"shots_after_verdict": surplus} if surplus else {}
            with doing("saving the record"):
                notes = recorder.finish(status, self.analysis.trace, self._state(), reason, told)
            status = _with_warnings(status, notes)
            if recorder.lost:
                faults.append(recorder.lost)
            else:
                run_id, command = recorder.run_id, recorder.location.command(f"show {recorder.run_id}")
        return Outcome(run_id, status, reason, ending.detail, tuple(faults), ending.bad_input, command)

    def close(self) -> None:
        """Let go of the record, finished or not."""
        if self.recorder:
            self.recorder.close()

    def _current(self) -> Status:
        """The status, which is worked out again only when there are new sums."""
        if self._status is None or self._status[0] is not self.analysis:
            status = status_of(self.analysis)
            if self._solved is None or status.shots >= _SDP_GROWTH * self._solved.shots:
                self._solved = status
            self._status = self.analysis, replace(status, sdp_bounds=self._solved.sdp_bounds)
        return self._status[1]

    def _state(self) -> Json:
        return state_of(self.analysis) | {"position": self.position} | self.source_state(self.position["blocks"])


def _with_warnings(status: Status, warnings: Sequence[str]) -> Status:
    return replace(status, warnings=(*status.warnings, *warnings))
