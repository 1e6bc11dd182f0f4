"""Take repetitions of a LabOne Q experiment one by one, and pass on the good ones as blocks."""

import threading
from collections import Counter
from collections.abc import Generator, Iterable
from contextlib import closing, suppress
from functools import cached_property
from importlib.metadata import version
from typing import Any

from labgme._types import Floats, Json
from labgme.drivers.drops import Dropped, Drops
from labgme.drivers.laboneq.attempts import Attempt, Attempts
from labgme.drivers.laboneq.background import Background
from labgme.drivers.laboneq.experiment import CheckedExperiment, checked_experiment
from labgme.drivers.laboneq.given import LabOneQ, handle_names, listed
from labgme.drivers.laboneq.handles import Roles, roles_in_results
from labgme.drivers.laboneq.kernels import UNEXAMINED
from labgme.drivers.laboneq.overrange_log import LogWatch
from labgme.drivers.laboneq.overranges import NodeWatch
from labgme.drivers.laboneq.repetition_queue import RepetitionQueue
from labgme.drivers.laboneq.results import ResultsReader, failure_in, is_results
from labgme.drivers.zurich import analyser
from labgme.errors import InputError
from labgme.shots import BadBlock, Block

_MAX_FAILURES = 5  # failures in a row that end the run, as by default on a Zurich analyser
_NO_EXPERIMENT = f"The kernels can be examined only if labgme.LabOneQ is given the experiment, {UNEXAMINED}"
_CALLBACKS = "Near-time callbacks ran. If they replaced a kernel or changed an input's settings, that was not examined."
_TAKEN_ELSEWHERE = "Some results were not the session's latest, so clipping in them would have gone unseen."


class Repetitions:
    """The screening of one run, whether labgme runs the experiment or the lab's own loop does.

    `gain` is given per mode, or is None if the settings state none.
    """

    def __init__(self, given: LabOneQ, modes: int, gain: Floats | None) -> None:
        self._given, self._modes = given, modes
        self._emulated = None if given.session is None else _is_emulated(given.session)
        self._reader = None if gain is None else ResultsReader(gain, self._emulated)
        #: How many repetitions were dropped, by cause.
        self.dropped: Counter[str] = Counter()
        self._drops = Drops("LabOne Q", self.dropped, _MAX_FAILURES)
        self._notes: dict[str, None] = {}

    @cached_property
    def experiment(self) -> CheckedExperiment | None:
        """The experiment, if one was given."""
        if self._given.experiment is None:
            return None
        experiment = checked_experiment(self._given, self._modes)
        self._note(*experiment.warnings)
        return experiment

    def check(self) -> Json:
        """Check what was given, and describe it. Nothing is run."""
        given = self._given
        needs_session = given.results is None or given.session is not None
        if needs_session and not getattr(getattr(given.session, "connection_state", None), "connected", False):
            raise InputError("the LabOne Q session is not connected: give one after session.connect()")
        facts: Json = {} if given.session is None else {"version": version("laboneq"), "emulated": self._emulated}
        facts |= handle_names(given)
        if given.time_bins is not None:
            facts["time_bins"] = listed(given.time_bins)
        if self.experiment:
            facts |= {f"{role}_shots": handles[0].shots for role, handles in self.experiment.roles.handles.items()}
        return facts

    @property
    def warnings(self) -> list[str]:
        """What the record should say: what could not be examined, drops that select data, and an emulation."""
        warnings = [*self._notes, *self._drops.warnings]
        if self._reader and self._reader.made_up:
            stand_in = "Simulated vacuum stood in for its constants."
            return [*warnings, f"LabOne Q ran in emulation, so nothing was measured. {stand_in}"]
        return [*warnings, "LabOne Q ran in emulation, so nothing was measured."] if self._emulated else warnings

    def _note(self, *sentences: str) -> None:
        self._notes |= dict.fromkeys(sentences)

    def screened(self, items: Iterable[Any], interrupted: threading.Event) -> Generator[Any, None, None]:
        """A `Block` for each good `Results` among the items. Items of another kind are passed on as they are.

        If the items come from a generator, it is closed at the end.
        """
        attempts = Attempts(items, self._given.session)
        watch = self._best_watch()
        if isinstance(watch, NodeWatch):
            outcomes = self._held_back(attempts, watch, interrupted)
        else:
            outcomes = self._one_by_one(attempts, watch, interrupted)
        with closing(outcomes):
            for outcome in outcomes:
                if isinstance(outcome, Dropped):
                    self._drops.drop(outcome)
                else:
                    self._drops.keep()
                    yield outcome

    def _best_watch(self) -> NodeWatch | LogWatch:
        if self._given.session is None or self.experiment is None:
            return LogWatch("labgme.LabOneQ was not given the session and the experiment")
        try:
            return NodeWatch(self._given.session, self.experiment)
        except (ImportError, AttributeError, LookupError, TypeError) as error:  # LabOne Q's inner names may change.
            return LogWatch(f"this LabOne Q gives labgme no way to the device's nodes ({error!r})")

    def _held_back(
        self, attempts: Attempts, watch: NodeWatch, interrupted: threading.Event
    ) -> Generator[Block | Dropped, None, None]:
        """Each repetition's outcome, once a late overrange would have shown. The next one runs meanwhile."""
        with closing(watch), closing(Background(attempts)) as background:
            yield from RepetitionQueue(background, self._block, watch, interrupted).outcomes()

    def _one_by_one(
        self, attempts: Attempts, watch: LogWatch, interrupted: threading.Event
    ) -> Generator[Any, None, None]:
        """Each item's outcome, before the next is asked for. LabOne Q logs nothing late, and a buffer may be reused."""
        with closing(attempts):
            while not interrupted.is_set():
                with watch.during_repetition():
                    attempt = attempts.take()
                if attempt is None:
                    return
                try:
                    outcome = self._heard_block(attempt, watch)
                except BadBlock as bad:
                    outcome = Dropped(bad)
                yield outcome
                if isinstance(outcome, Dropped) and outcome.reason.cause == "clipped":
                    interrupted.wait(analyser.time_to_forget())

    def _heard_block(self, attempt: Attempt, watch: LogWatch) -> Any:
        if is_results(attempt.item):
            self._note(watch.warning)
        elif not attempt.report and self._given.results is None:
            return attempt.item
        block = self._block(attempt)
        watch.check()
        return block

    def _block(self, attempt: Attempt) -> Block:
        """The shots of a repetition, which may yet turn out to have clipped. Raises `BadBlock`."""
        results = attempt.item
        if failure := attempt.report or (is_results(results) and failure_in(results)):
            self._remember_failed(results)
            raise failure
        if not is_results(results):
            raise InputError(f"results= gave a {type(results).__name__}: give what session.run returns")
        if self._reader is None:
            raise InputError("LabOne Q's raw values need a gain: set analysis.gain or analysis.calibration")
        if attempt.taken_earlier:
            self._note(_TAKEN_ELSEWHERE)
        roles = self._roles(results)
        if self.experiment is None:
            self._note(_NO_EXPERIMENT, *roles.warnings)
        elif results.neartime_callback_results:
            self._note(_CALLBACKS)
        return self._reader.block(results, roles)

    def _roles(self, results: Any) -> Roles:
        return self.experiment.roles if self.experiment else roles_in_results(results, self._given, self._modes)

    def _remember_failed(self, results: Any) -> None:
        """The device may deliver a failed repetition's results again, and they must not pass as new then."""
        if self._reader and is_results(results):
            with suppress(InputError):  # A repetition that failed early may have no results of the usual shape.
                self._reader.remember(results, self._roles(results))


def _is_emulated(session: Any) -> bool:
    return bool(getattr(getattr(session, "connection_state", None), "emulated", False))
