"""Blocks of shots from an analyser, each shown to be complete and fresh or else dropped whole."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import numpy as np

from labgme._types import Json
from labgme.drivers.drops import Dropped, Drops
from labgme.drivers.zurich.analyser import Analyser, Vectors, time_to_forget
from labgme.drivers.zurich.block_queue import BlockQueue, Good
from labgme.drivers.zurich.cycle import plan_cycle
from labgme.drivers.zurich.limits import LARGEST
from labgme.drivers.zurich.nodes import VENDOR_ERRORS, as_fault
from labgme.drivers.zurich.setup import Setup, connect
from labgme.drivers.zurich.slips import find_slip
from labgme.drivers.zurich.table import AnalyserTable
from labgme.errors import RunFault
from labgme.shots import BadBlock, Block, Source, has_flat_run

_log = logging.getLogger(__name__)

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
        self._drops = Drops(settings.device, self.dropped, settings.max_failures)
        self._listened = 0.0
        #: When the first good block began and the last one finished.
        self._began = math.inf
        self._finished = 0.0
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
        own = [_OWN_PROGRAM] if self.settings.program else []
        return [*own, *self._drops.warnings, *(f"{self.settings.device}: {note}." for note in self._left_behind)]

    def check(self) -> Json:
        """Connect, fit the modes to the device's limits, compile, and read the nodes of a run. None is written."""
        with as_fault(f"cannot read {self.settings.device}"):
            if not self._entered:
                self._setup.check_nodes()
                self._setup.check_idle()
                self._setup.check_clock()
            return self._setup.describe()

    def observations(self) -> Json:
        """For a trial: how long the good blocks took, how much of that they listened, and how the device behaved."""
        working = max(0.0, self._finished - self._began)
        return {"listening_seconds": self._listened, "working_seconds": working, **self._analyser.observations()}

    def __enter__(self) -> Self:
        self.check()
        self._interrupted.clear()
        self._queue = BlockQueue(self._analyser, self._screen, self._setup.check_unchanged, self._interrupted)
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
        locked = self._busy.acquire(timeout=self.settings.timeout + time_to_forget())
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
        """Yield new blocks, whatever `start` is. Repeated failures raise a `RunFault`.

        The device takes the next block while the caller works on the last, and stops when the iterator is closed.
        After an interrupt, the blocks that were already complete still come.
        """
        if not self._entered:
            raise RuntimeError("the source is not set up: call blocks() within `with source:`")
        self._abandon()  # An earlier iterator may have left shots from before this call.
        self._drops.failures_in_a_row = 0
        try:
            while outcome := self._next():
                if isinstance(outcome, Dropped):
                    self._drops.drop(outcome)
                    continue
                self._drops.keep()
                self._listened += outcome.listened
                self._began = min(self._began, outcome.began)
                self._finished = outcome.finished
                yield outcome.block
        finally:
            self._abandon()

    def _next(self) -> Good | Dropped | None:
        with self._busy, as_fault(f"lost {self.settings.device} during a block"):
            return self._queue.take() if self._entered else None

    def _abandon(self) -> None:
        """Stop the device, unless it is no longer ours or is in use. The garbage collector may call at any time."""
        if self._entered and self._busy.acquire(blocking=False):
            try:
                with suppress(*VENDOR_ERRORS):  # Leaving the source tries again, and reports a failure.
                    self._queue.abandon()
            finally:
                self._busy.release()

    def _screen(self, vectors: Vectors) -> Block:
        block = self._analyser.plan.block(vectors)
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
