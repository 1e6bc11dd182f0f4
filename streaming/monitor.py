"""The subscribing end: it feeds frames to an analysis, and has the acquisition stopped once the verdict is in.

A search for a witness can take seconds. So the analysis has a thread of its own, and meanwhile the monitor goes on
taking frames, showing that it is alive, and passing on Ctrl-C.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, nullcontext
from functools import partial
from typing import TypeVar

from labgme._activity import doing
from labgme.analysis.analysis import Analysis
from labgme.errors import InputError
from labgme.status.findings import StopReason
from labgme.streaming.link import Link
from labgme.streaming.subscriber import Subscriber
from labgme.streaming.watchdog import TICK
from labgme.streaming.wire import Ending, Frame, Hello

_Result = TypeVar("_Result")


class Monitor:
    """A watcher follows a run like a monitor, but cannot stop it and does not keep it alive."""

    def __init__(self, link: Link, analysis: Analysis, halt: threading.Event, *, watcher: bool = False) -> None:
        self._local, self._halt, self._watcher = link.local, halt, watcher
        self._subscriber = Subscriber(link, watcher=watcher)
        #: The analysis of the frames so far, and the last of them.
        self.analysis = analysis
        self.frame: Frame | None = None
        #: The messages that were refused, by cause.
        self.refused = self._subscriber.refused
        self._stopping = False

    def join(self) -> Hello:
        """Wait for the publisher, and check that its stream holds the moments that the analysis needs."""
        hello = self._subscriber.greet(self._halt.is_set)
        if hello.modes != (modes := self.analysis.design.layout.modes):
            raise InputError(f"the stream has {hello.modes} modes, not {modes}: use one target at both ends")
        self.analysis = self.analysis.restricted_to(hello.moments)
        layout, column = self.analysis.design.layout, {name: at for at, name in enumerate(hello.moments)}
        if lacking := [name for name in layout.names if name not in column]:
            raise InputError(f"the stream lacks the moment {lacking[0]}: use one target and max_weight at both ends")
        self._columns = slice(None) if hello.moments == list(layout.names) else [column[n] for n in layout.names]
        return hello

    def follow(
        self, progress: Callable[[], None], *, stop: bool = True, prepare: Callable[[], object] | None = None
    ) -> Ending:
        """Count frames until the acquisition has ended, calling `progress` after each whole block and when idle.

        With `stop`, a verdict ends the run. The ending is the publisher's acknowledgement, or a fault. An acquisition
        that waits for this monitor arms nothing before `prepare` has returned.
        """
        subscriber, backlog, self._stop = self._subscriber, self._subscriber.backlog, stop
        subscriber.expect(self._columns, self.analysis.total)
        with ThreadPoolExecutor(1, "labgme-analysis") as self._pool, ExitStack() as self._activities:
            if prepare:
                subscriber.ready = False
                self._keeping_in_touch(prepare)
                subscriber.ready = True
                self._ask_if_due(at_once=True)
            while not (self._watcher and self._halt.is_set()):
                subscriber.receive(wait=not (backlog or subscriber.ending))
                # In one process a run ends on the deciding block, so its numbers do not depend on the computer's speed.
                if self._local and self._verdict():
                    backlog.clear()
                if subscriber.ending and not backlog:
                    return subscriber.ending
                whole = bool(backlog) and self._count_next()
                if self._ask_if_due(at_once=whole and self._local and not backlog) or whole:
                    progress()
        return Ending(reason="interrupted")

    @property
    def shots_after_verdict(self) -> int:
        """The signal shots that were summed after the deciding block, and are not counted."""
        newest, total = self._subscriber.newest, self.analysis.total
        return newest.sums.shots - total.shots if newest and total else 0

    def leave(self) -> None:
        """Let the publisher exit. Call this once the run is recorded."""
        self._subscriber.leave()

    def _count_next(self) -> bool:
        """Analyse a frame that has been waiting, and return whether it completes a block."""
        backlog = self._subscriber.backlog
        # Once the verdict is in, the later frames add only their shots, and the last one holds them all.
        frame, sums = backlog.newest() if self._verdict() else backlog.oldest()
        with nullcontext() if self._stopping else doing("testing the latest block"):
            self.analysis = self._keeping_in_touch(partial(self.analysis.advanced, sums))
        self.frame, self._subscriber.counted = frame, frame.seq
        return frame.whole

    def _keeping_in_touch(self, work: Callable[[], _Result]) -> _Result:
        working = self._pool.submit(work)
        while not wait([working], TICK).done:
            self._subscriber.receive()
            self._ask_if_due()
        return working.result()

    def _ask_if_due(self, *, at_once: bool = False) -> bool:
        reason = self._verdict() or ("interrupted" if self._halt.is_set() else None)
        asked = self._subscriber.ask_if_due(None if self._watcher else reason, at_once=at_once)
        if self._subscriber.state in ("stopping", "ended") and not self._stopping:
            self._stopping = True
            self._activities.enter_context(doing("stopping; the blocks that were already taken are still tested"))
        return asked

    def _verdict(self) -> StopReason | None:
        """In one process a block is judged whole, so that the verdict comes where the embedded certifier's would."""
        if self._stop and self.frame is not None and (self.frame.whole or not self._local):
            if self.analysis.failures:
                return "assumption_failed"
            if self.analysis.goal_met:
                return "certified"
        return None
