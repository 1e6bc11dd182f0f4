"""The subscribing end: it feeds frames to an analysis, and has the acquisition stopped once the verdict is in."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Literal

import zmq

from labgme.analysis.analysis import Analysis
from labgme.errors import InputError, RunFault
from labgme.moments.sums import MomentSums
from labgme.status.findings import StopReason
from labgme.streaming.link import Link
from labgme.streaming.wire import Ending, Frame, Hello, Reply, Request, WireError

#: How often the acquisition is asked for news: seldom enough to cost nothing, but quickly while a stop is pending.
_POLL_SECONDS, _STOPPING_POLL_SECONDS = 0.25, 0.01
#: A publisher exits on a bye, and its answer can be lost with it. So a monitor waits only this long for that.
_BYE_SECONDS = 1.0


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
        self._heard = time.monotonic()

    def join(self) -> Hello:
        """Wait for the publisher, and check that its stream holds the moments that the analysis needs."""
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

    def follow(self, progress: Callable[[], None], *, stop: bool = True) -> Ending:
        """Count frames until the acquisition has ended, calling `progress` after each whole block and when idle.

        With `stop`, a verdict ends the run. The ending is the publisher's acknowledgement, or a fault.
        """
        self._heard, due, asked = time.monotonic(), 0.0, None
        while not (self._watcher and self._halt.is_set()):
            whole = self._data.poll(max(0, int(1000 * (due - time.monotonic())))) and self._take(self._data.recv())
            if self._link.lockstep and not whole and self._data.poll(0):
                continue
            reason = asked or self._reason_to_stop(stop)
            if time.monotonic() >= due or reason != asked or (whole and self._link.lockstep):
                asked = reason
                if ending := self._exchange(reason):
                    return ending
                due = time.monotonic() + (_STOPPING_POLL_SECONDS if reason else _POLL_SECONDS)
            elif not whole:
                continue
            progress()
        return Ending(reason="interrupted")

    def leave(self) -> None:
        """Tell the publisher that its final frame is safe, so that it can exit."""
        self._ask(self._request("bye"), _BYE_SECONDS)

    def _reason_to_stop(self, stop: bool) -> StopReason | None:
        if self._watcher:
            return None
        # In lockstep a block is judged whole, so that the run ends where the embedded certifier would.
        if stop and self.frame is not None and (self.frame.whole or not self._link.lockstep):
            if self.analysis.failures:
                return "assumption_failed"
            if self.analysis.goal_met:
                return "certified"
        return "interrupted" if self._halt.is_set() else None

    def _exchange(self, reason: StopReason | None) -> Ending | None:
        """Ask for the stop if there is a reason, and else for news. Returns the ending, if there is one."""
        answer = self._ask(self._request("stop", reason) if reason else self._request("poll"))
        try:
            reply = None if answer is None else Reply.decode(answer)
        except WireError as error:
            reply = None
            self.refused[str(error)] += 1
        if reply is None:
            silence = f"the acquisition was silent for {self._link.settings.timeout:g} s"
            state = "the stop is NOT acknowledged" if reason else "its instruments may still be on"
            return Ending(reason="fault", detail=f"{silence}; {state}") if self._silent else None
        if reply.stream != self.hello.stream:
            return Ending(reason="fault", detail="the acquisition was restarted; start a new monitor for the new run")
        self._heard = time.monotonic()
        while reply.state == "ended" and self._link.lockstep and self._data.poll(0):
            self._take(self._data.recv())
        if reply.frame is not None:
            self._take(reply.frame)
        return (reply.ending or Ending(reason="exhausted")) if reply.state == "ended" else None

    @property
    def _silent(self) -> bool:
        return not self._link.lockstep and time.monotonic() - self._heard > self._link.settings.timeout

    def _request(self, kind: Literal["poll", "stop", "bye"], reason: StopReason = "interrupted") -> Request:
        seq = self.frame.seq if self.frame else 0
        return Request(type=kind, stream=self.hello.stream, seq=seq, watcher=self._watcher, reason=reason)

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

    def _take(self, data: bytes) -> bool:
        """Count a frame if it is sound and new. Whether it completes a block."""
        try:
            frame = Frame.decode(data)
            if frame.stream != self.hello.stream:
                raise WireError("from another stream")
            if self.frame is not None and frame.seq <= self.frame.seq:
                return False  # normal, since a reply can overtake the subscription
            sums = frame.sums(self.hello, self._columns, self.analysis.total)
        except WireError as error:
            self.refused[str(error)] += 1
            return False
        self.frame = frame
        self._advance(sums)
        return frame.whole

    def _advance(self, sums: MomentSums) -> None:
        """A search for a witness can take longer than the time-out, so another process keeps hearing from this one."""
        if self._link.lockstep:
            self.analysis = self.analysis.advanced(sums)
            return
        with ThreadPoolExecutor(1, "labgme-analysis") as pool:
            advancing = pool.submit(self.analysis.advanced, sums)
            while not wait([advancing], self._link.settings.timeout / 4).done:
                if self._ask(self._request("poll")) is not None:
                    self._heard = time.monotonic()
        self.analysis = advancing.result()
