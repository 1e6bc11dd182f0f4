"""Take repetitions of a LabOne Q experiment one by one, and pass on the good ones as blocks."""

import threading
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import cached_property
from importlib.metadata import version
from typing import Any

from labgme._types import Floats, Json
from labgme.drivers.drops import Dropped, Drops
from labgme.drivers.laboneq.attempts import firmware_report
from labgme.drivers.laboneq.experiment import CheckedExperiment, checked_experiment
from labgme.drivers.laboneq.given import LabOneQ, handle_names, listed
from labgme.drivers.laboneq.handles import roles_in_results
from labgme.drivers.laboneq.kernels import UNEXAMINED
from labgme.drivers.laboneq.overranges import OverrangeWatch, overrange_watch
from labgme.drivers.laboneq.results import ResultsReader, is_results, require_finished
from labgme.drivers.zurich import analyser
from labgme.errors import InputError, RunFault
from labgme.shots import BadBlock, Block

_MAX_FAILURES = 5  # failures in a row that end the run, as by default on a Zurich analyser
_END = object()  # what stands for the end of the items, since an item may be None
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

    def screened(self, items: Iterator[Any], interrupted: threading.Event) -> Generator[Any, None, None]:
        """A `Block` for each good `Results` among the items. Items of another kind are passed on as they are."""
        report = None
        with closing(overrange_watch(self._given.session, self.experiment)) as watch:
            while not interrupted.is_set():
                try:
                    with watch.during_repetition():
                        item = next(items, _END)
                except Exception as error:
                    if (report := firmware_report(error)) is None:
                        raise
                    self._drops.drop(Dropped(report))
                    continue
                if item is _END:
                    if report:
                        raise RunFault(
                            f"the source ended on LabOne Q's error: {report}. A generator cannot go on after an error; "
                            "labgme.LabOneQ(session, experiment) drops only that repetition"
                        )
                    return
                report = None
                try:
                    block = self._block(item, watch) if is_results(item) else self._other(item)
                except BadBlock as bad:
                    self._drops.drop(Dropped(bad))
                    if bad.cause == "clipped":
                        interrupted.wait(analyser.time_to_forget())
                    continue
                self._drops.keep()
                yield block

    def _other(self, item: Any) -> Any:
        if self._given.results is not None:
            raise InputError(f"results= gave a {type(item).__name__}: give what session.run returns")
        return item

    def _block(self, results: Any, watch: OverrangeWatch) -> Block:
        if self._reader is None:
            raise InputError("LabOne Q's raw values need a gain: set analysis.gain or analysis.calibration")
        self._note(*watch.warnings)
        if self._given.session is not None and results is not self._given.session.results:
            self._note(_TAKEN_ELSEWHERE)
        require_finished(results)
        if self.experiment is None:
            roles = roles_in_results(results, self._given, self._modes)
            self._note(_NO_EXPERIMENT, *roles.warnings)
        else:
            roles = self.experiment.roles
            if results.neartime_callback_results:
                self._note(_CALLBACKS)
        block = self._reader.block(results, roles)
        watch.check()
        return block


def _is_emulated(session: Any) -> bool:
    return bool(getattr(getattr(session, "connection_state", None), "emulated", False))
