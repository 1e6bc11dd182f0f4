"""The subscribing end: it feeds frames to an analysis, and has the acquisition stopped once the verdict is in.

A search for a witness can take seconds. So the analysis has a thread of its own, and meanwhile the monitor goes on
taking frames, showing that it is alive, and passing on Ctrl-C.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Literal, TypeVar

import zmq

from labgme._activity import doing
from labgme.analysis.analysis import Analysis
from labgme.errors import InputError, RunFault
from labgme.status.findings import StopReason
from labgme.streaming.backlog import Arrival, Backlog
from labgme.streaming.link import Link
from labgme.streaming.watchdog import TICK
from labgme.streaming.wire import Ending, Frame, Hello, Reply, Request, WireError

#: How often the acquisition is asked for news: seldom enough to cost nothing, but quickly while a stop is pending.
_POLL_SECONDS, _STOPPING_POLL_SECONDS = 0.25, 0.01
#: A publisher exits on a bye, and its answer can be lost with it. So a monitor waits only this long for that.
_BYE_SECONDS = 1.0

_Result = TypeVar("_Result")


class Monitor:
    """A watcher follows a run like a monitor, but cannot stop it and does not keep it alive."""

    def __init__(self, link: Link, analysis: Analysis, halt: threading.Event, *, watcher: bool = False) -> None:
        self._link, self._halt, self._watcher = link, halt, watcher
        #: The analysis of the frames so far.
        self.analysis = analysis
        self._data = link.connected(zmq.SUB, link.settings.data)
        self._data.subscribe(b"")
        self._control = link.connected(zmq.REQ, link.settings.control)
        #: The last frame that was counted, and the messages that were refused, by cause.
        self.frame: Frame | None = None
        self.refused: Counter[str] = Counter()
        self._backlog = Backlog(keep_all=link.lockstep)
        self._newest: Arrival | None = None
        #: When the acquisition last answered, and when it is to be asked next.
        self._heard, self._due = time.monotonic(), 0.0
        #: The stop that has been asked for, and how the acquisition has ended.
        self._asked: StopReason | None = None
        self._ending: Ending | None = None
        self._ready = self._running = True
        self._lost = False

    def join(self) -> Hello:
        """Wait for the publisher, and check that its stream holds the moments that the analysis needs."""
        with doing("waiting for the acquisition to answer"):
            while (answer := self._ask(Request(type="hello"))) is None:
                if self._halt.is_set() or self._silent:
                    raise RunFault(
                        f"no acquisition answered at {self._link.settings.control} within "
                        f"{time.monotonic() - self._heard:.0f} s: start labgme acquire with the same [stream] settings"
                    )
        try:
            self.hello = Hello.decode(answer)
        except WireError as error:
            raise RunFault(f"the peer at {self._link.settings.control} is no usable publisher: {error}") from error
        if self.hello.modes != (modes := self.analysis.design.layout.modes):
            raise InputError(f"the stream has {self.hello.modes} modes, not {modes}: use one target at both ends")
        self.analysis = self.analysis.restricted_to(self.hello.moments)
        layout, column = self.analysis.design.layout, {name: at for at, name in enumerate(self.hello.moments)}
        if lacking := [name for name in layout.names if name not in column]:
            raise InputError(f"the stream lacks the moment {lacking[0]}: use one target and max_weight at both ends")
        self._columns = slice(None) if self.hello.moments == list(layout.names) else [column[n] for n in layout.names]
        return self.hello

    def follow(
        self, progress: Callable[[], None], *, stop: bool = True, prepare: Callable[[], object] | None = None
    ) -> Ending:
        """Count frames until the acquisition has ended, calling `progress` after each whole block and when idle.

        With `stop`, a verdict ends the run. The ending is the publisher's acknowledgement, or a fault. An acquisition
        that waits for this monitor arms nothing before `prepare` has returned.
        """
        self._heard, self._stop = time.monotonic(), stop
        with ThreadPoolExecutor(1, "labgme-analysis") as self._pool:
            if prepare:
                self._ready = False
                self._keeping_in_touch(prepare)
                self._ready, self._due = True, 0.0
            while not (self._watcher and self._halt.is_set()):
                self._receive(0 if self._backlog or self._ending else self._due - time.monotonic())
                # In one process a run ends on the deciding block, so its numbers do not depend on the computer's speed.
                if self._link.local and self._verdict():
                    self._backlog.clear()
                if self._ending and not self._backlog:
                    return self._ending
                whole = bool(self._backlog) and self._count_next()
                if self._ask_if_due(at_once=whole and self._link.local and not self._backlog) or whole:
                    progress()
        return Ending(reason="interrupted")

    @property
    def shots_after_verdict(self) -> int:
        """The signal shots that were summed after the deciding block, and are not counted."""
        total = self.analysis.total
        return self._newest.sums.shots - total.shots if self._newest and total else 0

    def leave(self) -> None:
        """Tell the publisher that its final frame is safe, so that it can exit."""
        self._ask(self._request("bye"), _BYE_SECONDS)

    def _count_next(self) -> bool:
        """Analyse a frame that has been waiting, and return whether it completes a block."""
        # Once the verdict is in, the later frames add only their shots, and the last one holds them all.
        frame, sums = self._backlog.newest() if self._verdict() else self._backlog.oldest()
        words = "testing the latest block" if self._running else "testing the blocks that were already taken"
        with doing(words):
            self.analysis, self.frame = self._keeping_in_touch(partial(self.analysis.advanced, sums)), frame
        return frame.whole

    def _keeping_in_touch(self, work: Callable[[], _Result]) -> _Result:
        working = self._pool.submit(work)
        while not wait([working], TICK).done:
            self._receive(0)
            self._ask_if_due()
        return working.result()

    def _verdict(self) -> StopReason | None:
        """In one process a block is judged whole, so that the verdict comes where the embedded certifier's would."""
        if self._stop and self.frame is not None and (self.frame.whole or not self._link.local):
            if self.analysis.failures:
                return "assumption_failed"
            if self.analysis.goal_met:
                return "certified"
        return None

    def _reason_to_stop(self) -> StopReason | None:
        if self._watcher or self._asked:
            return self._asked
        return self._verdict() or ("interrupted" if self._halt.is_set() else None)

    def _ask_if_due(self, *, at_once: bool = False) -> bool:
        """Ask for the stop if there is a reason, and else for news. Returns whether it was time for that.

        This goes on after the end, or the acquisition would take the monitor for lost and record the run itself.
        """
        reason = self._reason_to_stop()
        is_due = at_once or reason != self._asked or time.monotonic() >= self._due
        if not is_due or self._lost or (self._watcher and self._ending):
            return False
        self._asked = reason
        self._exchange(self._request("stop", reason) if reason else self._request("poll"))
        self._due = time.monotonic() + (_STOPPING_POLL_SECONDS if reason and not self._ending else _POLL_SECONDS)
        return True

    def _exchange(self, request: Request) -> None:
        answer = self._ask(request, _BYE_SECONDS if self._ending else None)
        try:
            reply = None if answer is None else Reply.decode(answer)
        except WireError as error:
            reply = None
            self.refused[str(error)] += 1
        if reply is None:
            if self._silent:
                state = "the stop is NOT acknowledged" if self._asked else "its instruments may still be on"
                self._give_up(f"the acquisition was silent for {self._link.settings.timeout:g} s; {state}")
        elif reply.stream != self.hello.stream:
            self._give_up("the acquisition was restarted; start a new monitor for the new run")
        else:
            self._heard = time.monotonic()
            self._receive(0)
            if reply.frame is not None:
                self._take(reply.frame)
            self._running = reply.state in ("waiting", "running")
            if reply.state == "ended":
                self._ending = reply.ending or Ending(reason="exhausted")

    def _give_up(self, detail: str) -> None:
        self._lost = True
        self._ending = self._ending or Ending(reason="fault", detail=detail)

    @property
    def _silent(self) -> bool:
        return not self._link.local and time.monotonic() - self._heard > self._link.settings.timeout

    def _request(self, kind: Literal["poll", "stop", "bye"], reason: StopReason = "interrupted") -> Request:
        """In one process the acquisition may wait until a frame is counted. Over TCP, its arrival will do."""
        frame = self.frame if self._link.local else self._newest and self._newest.frame
        asker = {"stream": self.hello.stream, "watcher": self._watcher, "ready": self._ready}
        return Request.model_validate(asker | {"type": kind, "seq": frame.seq if frame else 0, "reason": reason})

    def _ask(self, request: Request, seconds: float | None = None) -> bytes | None:
        """The reply, or None if there is none soon. A large reply on a slow network gets a third of the time-out."""
        if not self._control.poll(int(1000 * _POLL_SECONDS), zmq.POLLOUT):
            return None
        try:
            self._control.send(request.encode(), zmq.NOBLOCK)
            if self._control.poll(int(1000 * (seconds or self._link.settings.timeout / 3))):
                return b"".join(self._control.recv_multipart(zmq.NOBLOCK))
        except zmq.Again:  # the peer left in between, or the reply was to an earlier request
            pass
        return None

    def _receive(self, seconds: float) -> None:
        """Take the frames that have arrived, waiting so long for the first. Over TCP a flood of them is cut short."""
        began = None
        while self._data.poll(0 if began else max(0, int(1000 * seconds))):
            began = began or time.monotonic()
            self._take(self._data.recv())
            if not self._link.local and time.monotonic() - began > TICK:
                return

    def _take(self, data: bytes) -> None:
        """Queue a frame if it is sound and new."""
        newest = self._newest
        try:
            frame = Frame.decode(data)
            if frame.stream != self.hello.stream:
                raise WireError("from another stream")
            if newest and frame.seq <= newest.frame.seq:
                return  # normal, since a reply can overtake the subscription
            sums = frame.sums(self.hello, self._columns, newest.sums if newest else self.analysis.total)
        except WireError as error:
            self.refused[str(error)] += 1
            return
        self._newest = Arrival(frame, sums)
        self._backlog.add(self._newest)
