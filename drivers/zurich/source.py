"""Blocks of shots from an analyser, each shown to be complete and fresh or else dropped whole."""

import logging
import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np

from labgme._types import Json
from labgme.drivers.zurich.analyser import Analyser, time_to_forget
from labgme.drivers.zurich.cycle import plan_cycle
from labgme.drivers.zurich.limits import LARGEST
from labgme.drivers.zurich.nodes import as_fault
from labgme.drivers.zurich.setup import Setup, connect
from labgme.drivers.zurich.slips import find_slip
from labgme.drivers.zurich.table import AnalyserTable
from labgme.errors import RunFault
from labgme.shots import BadBlock, Block, Source, has_flat_run

_log = logging.getLogger(__name__)

#: Causes that depend on the shots' values. Dropping such blocks selects data, so it is allowed only while it is rare.
_SELECTIVE = ("clipped", "slipped")
_GOOD_BLOCKS_PER_SELECTION = 100  # beyond `max_failures`, one such drop is allowed for this many good blocks
_OWN_PROGRAM = (
    "Which results are signal and which are vacuum rests on the lab's own sequencer program. If it waits for more than "
    "one trigger a cycle, a lost trigger can swap them unseen."
)


class ZurichSource(Source[Block]):
    """An SHFQA, SHFQC or UHFQA. Build one with `ZurichSettings.build`."""

    def __init__(self, settings: AnalyserTable, modes: int, session: Any = None) -> None:
        super().__init__()
        plan_cycle(settings, modes, LARGEST[settings.kind])  # What no model can do is refused without a connection.
        self.settings = settings
        self._modes, self._session = modes, session
        self._left_behind: list[str] = []
        self._busy = threading.Lock()
        self._entered = False
        self._good = 0
        self._listened = 0.0
        self._seen: set[bytes] = set()

    @cached_property
    def _analyser(self) -> Analyser:
        return connect(self.settings, self._modes, self._session)

    @cached_property
    def _setup(self) -> Setup:
        return Setup(self._analyser)

    @property
    def warnings(self) -> list[str]:
        """What belongs on the record: an own program, selective drops, and what was not stopped or restored."""
        selective = [
            f"{self.dropped[cause]} {cause} block(s) were dropped beside {self._good} good ones. That depends on the "
            "shots' values, and milder cases may have passed unseen."
            for cause in _SELECTIVE
            if self.dropped[cause]
        ]
        own = [_OWN_PROGRAM] if self.settings.program else []
        return [*own, *selective, *(f"{self.settings.device}: {note}." for note in self._left_behind)]

    def check(self) -> Json:
        """Connect, fit the modes to the device's limits, compile, and read the nodes of a run. None is written."""
        with as_fault(f"cannot read {self.settings.device}"):
            if not self._entered:
                self._setup.check_nodes()
                self._setup.check_idle()
            return self._setup.describe()

    def observations(self) -> Json:
        """For a trial: how long the good blocks listened for triggers, and how the device behaved."""
        return {"listening_seconds": self._listened, **self._analyser.observations()}

    def __enter__(self) -> Self:
        self.check()
        self._interrupted.clear()
        self._entered = True
        try:
            with as_fault(f"cannot set up {self.settings.device}"):
                self._setup.apply()
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, *error: object) -> None:
        """Stop and restore the device. Failing at that is a `RunFault`, unless another error is on its way."""
        self.interrupt()
        if not self._entered:
            return
        self._entered = False
        locked = self._busy.acquire(timeout=self.settings.timeout)
        try:
            problems = self._setup.undo()
            self._left_behind = problems + self._setup.reload_programs()
        finally:
            if locked:
                self._busy.release()
        if problems and not any(error):
            raise RunFault(f"{self.settings.device}: {', and '.join(problems)}; check it in LabOne")
        for note in self._left_behind:
            _log.warning("%s: %s", self.settings.device, note)

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield new blocks until interrupted, whatever `start` is. Repeated failures raise a `RunFault`."""
        if not self._entered:
            raise RuntimeError("the source is not set up: call blocks() within `with source:`")
        failures = 0
        while not self._interrupted.is_set():
            try:
                block = self._next()
            except BadBlock as bad:
                failures += 1
                self._drop(bad, failures)
                continue
            if block is not None:
                failures = 0
                self._good += 1
                self._listened += self._analyser.listened
                yield block

    def _next(self) -> Block | None:
        with self._busy, as_fault(f"lost {self.settings.device} during a block"):
            if self._interrupted.is_set():
                return None
            try:
                vectors = self._analyser.acquire(self._interrupted)
            finally:
                self._analyser.halt()
                self._setup.check_unchanged()
        return None if vectors is None else self._checked(self._analyser.plan.block(vectors))

    def _checked(self, block: Block) -> Block:
        if not all(np.isfinite(shots).all() and not has_flat_run(shots) for shots in block):
            raise BadBlock("invalid", "results are constant, or were not acquired (NaN); check input and weights")
        before, self._seen = self._seen, {column.tobytes() for column in block.signal[-64:].T}
        if before & self._seen:
            raise BadBlock("stale", "results repeat those of the block before; check LabOne's version")
        if slip := find_slip(block, self._analyser.plan.groups):
            raise BadBlock(
                "slipped",
                f"the vacuum of modes {list(slip.modes)} is {slip.score:.0f} sigma stronger than their signal in shots "
                f"{slip.first} to {slip.last}; check the trigger and reference_delay",
            )
        return block

    def _drop(self, bad: BadBlock, in_a_row: int) -> None:
        self.dropped[bad.cause] += 1
        _log.info("%s: dropped a %s block: %s", self.settings.device, bad.cause, bad)
        selected = sum(self.dropped[cause] for cause in _SELECTIVE)
        last = f"the last as {bad.cause}: {bad}"
        if in_a_row >= self.settings.max_failures:
            raise RunFault(f"{self.settings.device} failed {in_a_row} blocks in a row, {last}")
        if selected >= self.settings.max_failures + self._good // _GOOD_BLOCKS_PER_SELECTION:
            raise RunFault(
                f"{self.settings.device} clipped or slipped in {selected} blocks beside {self._good} good ones, {last}"
            )
        if bad.cause == "clipped":
            self._interrupted.wait(time_to_forget())
