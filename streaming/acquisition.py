"""The acquiring loop: sum each block while the next are taken, publish, and stop when told."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from pydantic import Field

from labgme._activity import doing
from labgme._model import Model
from labgme._threads import quick_thread_switches, short_collections
from labgme._types import Json
from labgme.errors import InputError, RunFault
from labgme.moments.averaged import Averages
from labgme.moments.rehearsal import rehearse_sums
from labgme.moments.tally import Tally
from labgme.shots import Block, Moments
from labgme.streaming.publisher import Publisher
from labgme.streaming.reader import AnyBlock, Reader
from labgme.streaming.reader import BlockSource as BlockSource
from labgme.streaming.watchdog import TICK, watchdog
from labgme.streaming.wire import MAX_TEXT, Ending

_PATIENCE = 20.0  # seconds for an interrupted source to give up its block, beyond the longest that one has taken
#: After these endings, every complete block still counts. After a verdict, more would be of no use.
_KEEP_ALL = ("interrupted", "budget")


class Budget(Model):
    """The `[budget]` table: the run ends after the block that reaches `shots`, or after `seconds`."""

    shots: float | None = Field(default=None, ge=1)
    seconds: float | None = Field(default=None, gt=0)


class Acquisition:
    """Takes, sums and publishes a source's blocks. `blocks` is the number of them that `tally` already holds."""

    def __init__(
        self,
        source: BlockSource,
        tally: Tally,
        publisher: Publisher,
        budget: Budget,
        halt: threading.Event,
        blocks: int = 0,
        averages: Averages | None = None,
    ) -> None:
        self._source, self._tally, self._publisher, self._budget, self._halt = source, tally, publisher, budget, halt
        self.blocks = blocks
        self._deadline = math.inf
        self._averages = averages or Averages(tally)
        self._reader: Reader | None = None
        #: The first reason to end that came up, and what went wrong after it.
        self._ending: Ending | None = None
        self._faults: list[str] = []

    def run(self, switch_off: Callable[[], list[Json]], *, has_outputs: bool = True) -> Ending:
        """Acquire until something ends the run. However it ends, the source is left and `switch_off` is called.

        If that switches nothing, a slow source may finish its last block in peace.
        """

        def cut_off() -> list[Json]:
            if self._reader and has_outputs:
                self._reader.seal()
            with doing("switching the instruments off"):
                return switch_off()

        try:
            with watchdog(self._stop_if_due, cut_off), ExitStack() as settings:
                for setting in (quick_thread_switches, short_collections) if self._source.live else ():
                    settings.enter_context(setting())
                self._acquire()
        except Exception as error:
            self._fail(error)
        finally:
            if self._publisher.state != "stopping":
                self._publisher.move("stopping")
            # This may repeat the watchdog's switch-off, since a source that was slow to end may have undone that.
            ending = self._conclude(cut_off())
            self._publisher.move("ended", ending)
        return ending

    def _acquire(self) -> None:
        publisher, source = self._publisher, self._source
        if source.live and not publisher.link.lockstep:
            with doing("preparing the source; nothing is armed yet"):
                source.prepare()
                rehearse_sums(self._tally.layout, source.precisions)
        if publisher.link.settings.on_monitor_loss == "stop":
            publisher.await_monitor(self._stop_if_due)
        if self._stop_if_due():
            return
        with source:
            if self._stop_if_due():  # Setting up can take a while, and the instruments may be off by now.
                return
            publisher.move("running")
            self._deadline = time.monotonic() + (self._budget.seconds or math.inf)
            self._reader = Reader(source, self.blocks, (self._budget.shots or math.inf) - self._shots)
            try:
                self._loop(self._reader)
            except Exception as error:
                self._ending = _fault(error)
            finally:
                self._release(self._reader)

    def _loop(self, reader: Reader) -> None:
        while not self._stop_if_due():
            if (block := reader.take(TICK)) is not None:
                self._count(block)
                if self._publisher.link.lockstep:
                    self._publisher.await_monitor(self._stop_if_due)
            elif reader.drained:
                if reader.error:
                    raise reader.error
                self._ending = self._stop_if_due() or Ending(reason="exhausted", detail="the source has no more shots")

    @property
    def _shots(self) -> int:
        return self._tally.total.shots if self._tally.total else 0

    def _count(self, block: AnyBlock) -> None:
        try:
            if isinstance(block, Moments):
                totals = self._averages.add(block)
            else:
                totals = self._tally.add(self._tally.reduce(*block) if isinstance(block, Block) else block)
        except InputError as error:
            raise InputError(f"in the block after {self._shots:,} shots, {error}") from error
        for total in totals:
            whole = total is totals[-1]
            self._publisher.publish(total, blocks=self.blocks + whole, whole=whole, dropped=self._source.dropped)
        self.blocks += 1

    def _stop_if_due(self) -> Ending | None:
        """The reason to end, if there is one; the source is then told to stop. The watchdog calls this too."""
        if self._ending is None and (reason := self._reason_to_end()):
            self._ending = self._ending or reason
        if self._ending and self._reader:
            self._reader.stop(drain=self._ending.reason in _KEEP_ALL)
        return self._ending

    def _reason_to_end(self) -> Ending | None:
        publisher, budget = self._publisher, self._budget
        if publisher.stop_request:
            return Ending(reason=publisher.stop_request)
        if self._halt.is_set():
            return Ending(reason="interrupted")
        if self._shots >= (budget.shots or math.inf):
            return Ending(reason="budget", detail=f"the budget of {budget.shots:g} shots is spent")
        if time.monotonic() >= self._deadline:
            return Ending(reason="budget", detail=f"the budget of {budget.seconds:g} s is spent")
        if publisher.monitor_lost and publisher.link.settings.on_monitor_loss == "stop":
            silence = f"no monitor was heard for {publisher.link.settings.timeout:g} s"
            return Ending(reason="fault", detail=f"{silence}: start labgme monitor with the same [stream] settings")
        return None

    def _release(self, reader: Reader) -> None:
        """Wait for the source to end the block that it is taking."""
        self._publisher.move("stopping")
        reader.stop(drain=self._ending is not None and self._ending.reason in _KEEP_ALL)
        patience = _PATIENCE + reader.longest
        with doing("waiting for the source to end its block"):
            if not reader.ended.wait(patience):
                self._faults.append(f"the source did not give up its block within {patience:.0f} s")
        if reader.cleanup_error:
            self._fail(reader.cleanup_error)

    def _fail(self, error: Exception) -> None:
        if self._ending is None:
            self._ending = _fault(error)
        else:
            self._faults.append(_fault(error).detail)

    def _conclude(self, switched: list[Json]) -> Ending:
        """With the instruments off: count the blocks that still wait, unless a verdict or a fault has ended the run."""
        ending = self._ending or Ending(reason="interrupted")
        if self._reader and ending.reason in _KEEP_ALL:
            try:
                with doing("summing the last blocks"):
                    while (block := self._reader.take()) is not None:
                        self._count(block)
            except Exception as error:
                self._fail(error)
        ending, warnings = self._judged(ending)
        still_on = [f"{one['name']} is NOT confirmed off: {one['detail']}" for one in switched if not one["off"]]
        more = {
            "dropped": dict(self._source.dropped),
            "switched_off": switched,
            "faults": [fault[:MAX_TEXT] for fault in (*self._faults, *still_on)],
            "warnings": [warning[:MAX_TEXT] for warning in (*self._source.warnings, *warnings)],
        }
        return ending.model_copy(update=more)

    def _judged(self, ending: Ending) -> tuple[Ending, list[str]]:
        """The ending and its warnings, once an analysis in this process has caught up.

        Such a run ends on the deciding block. What came after that would not have come had the analysis kept up.
        """
        publisher = self._publisher
        if publisher.link.local and self._reader:
            publisher.await_monitor(self._halt.is_set)
        if not publisher.link.local or publisher.stop_request in (None, "interrupted"):
            return ending, self._averages.warnings
        self._averages.forget_round()
        if ending.reason != "fault":
            return ending, self._averages.warnings
        late_fault = f"The source failed after the verdict: {ending.detail}"
        return Ending(reason=publisher.stop_request or "fault"), [*self._averages.warnings, late_fault]


def _fault(error: Exception) -> Ending:
    if isinstance(error, InputError | RunFault):
        return Ending(reason="fault", detail=str(error)[:MAX_TEXT], bad_input=isinstance(error, InputError))
    logging.getLogger("labgme").debug("the acquisition failed", exc_info=error)
    return Ending(reason="fault", detail=f"{type(error).__name__}: {error}"[:MAX_TEXT])
