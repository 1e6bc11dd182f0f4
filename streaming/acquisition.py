"""The acquiring loop: take a block, reduce it while the next is taken, publish, and stop when told."""

from __future__ import annotations

import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import Future, wait
from typing import Any, TypeAlias, TypeVar

from pydantic import Field

from labgme._model import Model
from labgme._types import Json
from labgme.errors import InputError, RunFault
from labgme.moments.averaged import Averages
from labgme.moments.reduction import Reduced
from labgme.moments.tally import Tally
from labgme.shots import Block, Moments, Source
from labgme.streaming.publisher import Publisher
from labgme.streaming.wire import MAX_TEXT, Ending

_TICK = 0.05  # seconds between looks for a reason to stop while a block is awaited
_PATIENCE = 20.0  # seconds for an interrupted source to give up its block, beyond the longest that one has taken

_AnyBlock: TypeAlias = Block | Moments | Reduced
BlockSource: TypeAlias = Source[_AnyBlock]
_Result = TypeVar("_Result")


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
        self._pending: Future[_AnyBlock | None] | None = None

    def run(self, switch_off: Callable[[], list[Json]]) -> Ending:
        """Acquire until something ends the run. However it ends, the source is left and `switch_off` is called."""
        publisher, ending = self._publisher, None
        faults: list[str] = []
        try:
            if publisher.link.settings.on_monitor_loss == "stop":
                publisher.await_monitor(self._reason_to_end)
            if (ending := self._reason_to_end()) is None:
                with self._source:
                    publisher.move("running")
                    reader = _Reader(self._source, self.blocks)
                    try:
                        ending = self._loop(reader)
                    except Exception as error:
                        ending = _fault(error)
                    finally:
                        keep = ending is not None and ending.reason in ("interrupted", "budget")
                        self._release(reader, faults, keep=keep)
        except Exception as error:
            if ending is None:
                ending = _fault(error)
            else:
                faults.append(_fault(error).detail)
        finally:
            if publisher.state != "stopping":
                publisher.move("stopping")
            switched = switch_off()
            still_on = [one for one in switched if not one["off"]]
            faults += [f"{one['name']} is NOT confirmed off: {one['detail']}"[:MAX_TEXT] for one in still_on]
            more = {"dropped": dict(self._source.dropped), "switched_off": switched, "faults": faults}
            more["warnings"] = [warning[:MAX_TEXT] for warning in (*self._source.warnings, *self._averages.warnings)]
            ending = (ending or Ending(reason="interrupted")).model_copy(update=more)
            publisher.move("ended", ending)
        return ending

    def _loop(self, reader: _Reader) -> Ending:
        self._deadline = time.monotonic() + (self._budget.seconds or math.inf)
        while True:
            self._pending = self._pending or reader.fetch()
            while not wait([self._pending], _TICK).done:
                if ending := self._reason_to_end():
                    return ending
            block, self._pending = self._pending.result(), None
            if block is None:
                return self._reason_to_end() or Ending(reason="exhausted", detail="the source has no more shots")
            shots = sum(piece.shots for piece in block.pieces) if isinstance(block, Reduced) else block.shots
            if self._shots + self._averages.waiting_shots + shots < (self._budget.shots or math.inf):
                self._pending = reader.fetch()
            self._count(block)
            if self._publisher.link.lockstep:
                self._publisher.await_monitor(self._halt.is_set)
            if ending := self._reason_to_end():
                return ending

    @property
    def _shots(self) -> int:
        return self._tally.total.shots if self._tally.total else 0

    def _count(self, block: _AnyBlock) -> None:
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

    def _release(self, reader: _Reader, faults: list[str], *, keep: bool) -> None:
        """End the block in flight. With `keep`, one that was already complete still counts."""
        self._publisher.move("stopping")
        self._source.interrupt()
        closed, patience = reader.close(), _PATIENCE + reader.longest
        if not wait([closed], patience).done:
            faults.append(f"the source did not give up its block within {patience:.0f} s")
            return
        if keep and self._pending and not self._pending.exception() and (block := self._pending.result()):
            self._count(block)
        closed.result()


class _Reader:
    """Takes a source's blocks, all on one thread, since a lab's objects may be bound to the thread that made them.

    The thread is a daemon, so that a hung source cannot keep the process alive.
    """

    def __init__(self, source: BlockSource, start: int) -> None:
        #: The most seconds that a block has taken.
        self.longest = 0.0
        self._blocks = _lazily(source, start)
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="labgme-source", daemon=True).start()

    def fetch(self) -> Future[_AnyBlock | None]:
        """The next block, or None after the last."""
        return self._submit(lambda: next(self._blocks, None))

    def close(self) -> Future[None]:
        """After the block in flight, let a generator clean up, and end the thread."""
        closed = self._submit(self._blocks.close)
        self._jobs.put(None)
        return closed

    def _submit(self, job: Callable[[], _Result]) -> Future[_Result]:
        future: Future[_Result] = Future()
        self._jobs.put((job, future))
        return future

    def _work(self) -> None:
        for job, future in iter(self._jobs.get, None):
            began = time.monotonic()
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)
            except BaseException as error:  # such as `sys.exit` in a lab's generator
                future.set_exception(RunFault(f"the source raised {error!r}"))
            self.longest = max(self.longest, time.monotonic() - began)


def _lazily(source: BlockSource, start: int) -> Generator[_AnyBlock, None, None]:
    yield from source.blocks(start)


def _fault(error: Exception) -> Ending:
    if isinstance(error, InputError | RunFault):
        return Ending(reason="fault", detail=str(error)[:MAX_TEXT], bad_input=isinstance(error, InputError))
    logging.getLogger("labgme").debug("the acquisition failed", exc_info=error)
    return Ending(reason="fault", detail=f"{type(error).__name__}: {error}"[:MAX_TEXT])
