"""A monitor's side of the sockets: it queues the frames that arrive, and asks for news or for the stop."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Literal

import zmq

from labgme._activity import doing
from labgme.errors import RunFault
from labgme.moments.sums import MomentSums
from labgme.status.findings import StopReason
from labgme.streaming.backlog import Arrival, Backlog
from labgme.streaming.link import Link
from labgme.streaming.watchdog import TICK
from labgme.streaming.wire import Ending, Frame, Hello, Reply, Request, RunState, WireError

#: How often the acquisition is asked for news: seldom enough to cost nothing, but quickly while a stop is pending.
_POLL_SECONDS, _STOPPING_POLL_SECONDS = 0.25, 0.01
#: A publisher that has ended may exit, and its answer can be lost with it. So it is waited for only this long.
_BYE_SECONDS = 1.0


class Subscriber:
    """Call `greet` and `expect`, then `receive` and `ask_if_due` until there is an `ending`, and last `leave`."""

    def __init__(self, link: Link, *, watcher: bool) -> None:
        self._link, self._watcher = link, watcher
        self._data = link.connected(zmq.SUB, link.settings.data)
        self._data.subscribe(b"")
        self._control = link.connected(zmq.REQ, link.settings.control)
        #: The frames that wait for the analysis, the last one that came, and the messages that were refused, by cause.
        self.backlog = Backlog(keep_all=link.lockstep)
        self.newest: Arrival | None = None
        self.refused: Counter[str] = Counter()
        #: What the acquisition last said of itself.
        self.state: RunState = "waiting"
        self.ending: Ending | None = None
        #: False while the monitor prepares, so that nothing should be armed yet.
        self.ready = True
        #: The number of the last frame that was counted.
        self.counted = 0
        #: When the acquisition last answered, and when it is to be asked next.
        self._heard, self._due = time.monotonic(), 0.0
        self._asked_to_stop: StopReason | None = None
        self._lost = False

    def greet(self, give_up: Callable[[], object]) -> Hello:
        """Wait for the publisher, and return what it says of its stream."""
        address = self._link.settings.control
        with doing("waiting for the acquisition to answer"):
            while (answer := self._ask(Request(type="hello"))) is None:
                if give_up() or self._silent:
                    raise RunFault(
                        f"no acquisition answered at {address} within {time.monotonic() - self._heard:.0f} s: "
                        "start labgme acquire with the same [stream] settings"
                    )
        try:
            self._hello = Hello.decode(answer)
        except WireError as error:
            raise RunFault(f"the peer at {address} is no usable publisher: {error}") from error
        return self._hello

    def expect(self, columns: Sequence[int] | slice, earlier: MomentSums | None) -> None:
        """From now on, take these columns of each frame. The first must continue the `earlier` sums."""
        self._columns, self._earlier, self._heard = columns, earlier, time.monotonic()

    def receive(self, *, wait: bool = False) -> None:
        """Queue the frames that have arrived. With `wait`, wait for one until the next request is due."""
        if wait:
            self._data.poll(max(0, int(1000 * (self._due - time.monotonic()))))
        deadline = time.monotonic() + TICK  # Over TCP, a flood of frames must not keep the monitor from asking.
        while self._data.poll(0) and (self._link.local or time.monotonic() < deadline):
            self._take(self._data.recv())

    def ask_if_due(self, reason: StopReason | None, *, at_once: bool = False) -> bool:
        """Ask for the stop if there is or was a reason, and else for news. Returns whether it was time for that.

        A monitor goes on asking after the end, or the acquisition would take it for lost and record the run itself.
        """
        reason = self._asked_to_stop or reason
        is_due = at_once or reason != self._asked_to_stop or time.monotonic() >= self._due
        if not is_due or self._lost or (self._watcher and self.ending):
            return False
        self._asked_to_stop = reason
        self._exchange(self._request("stop", reason) if reason else self._request("poll"))
        self._due = time.monotonic() + (_STOPPING_POLL_SECONDS if reason and not self.ending else _POLL_SECONDS)
        return True

    def leave(self) -> None:
        """Tell the publisher that its final frame is safe, so that it can exit."""
        self._ask(self._request("bye"), _BYE_SECONDS)

    def _exchange(self, request: Request) -> None:
        answer = self._ask(request, _BYE_SECONDS if self.ending else None)
        try:
            reply = None if answer is None else Reply.decode(answer)
        except WireError as error:
            reply = None
            self.refused[str(error)] += 1
        if reply is None:
            if self._silent:
                state = "the stop is NOT acknowledged" if self._asked_to_stop else "its instruments may still be on"
                self._give_up(f"the acquisition was silent for {self._link.settings.timeout:g} s; {state}")
        elif reply.stream != self._hello.stream:
            self._give_up("the acquisition was restarted; start a new monitor for the new run")
        else:
            self._heard, self.state = time.monotonic(), reply.state
            self.receive()
            if reply.frame is not None:
                self._take(reply.frame)
            if reply.state == "ended":
                self.ending = reply.ending or Ending(reason="exhausted")

    def _give_up(self, detail: str) -> None:
        self._lost = True
        self.ending = self.ending or Ending(reason="fault", detail=detail)

    @property
    def _silent(self) -> bool:
        return not self._link.local and time.monotonic() - self._heard > self._link.settings.timeout

    def _request(self, kind: Literal["poll", "stop", "bye"], reason: StopReason = "interrupted") -> Request:
        """In one process the acquisition may wait until a frame is counted. Over TCP, its arrival will do."""
        seq = self.newest.frame.seq if self.newest and not self._link.local else self.counted
        stream = self._hello.stream
        return Request(type=kind, stream=stream, seq=seq, watcher=self._watcher, ready=self.ready, reason=reason)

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

    def _take(self, data: bytes) -> None:
        """Queue a frame if it is sound and new."""
        try:
            frame = Frame.decode(data)
            if frame.stream != self._hello.stream:
                raise WireError("from another stream")
            if self.newest and frame.seq <= self.newest.frame.seq:
                return  # normal, since a reply can overtake the subscription
            sums = frame.sums(self._hello, self._columns, self.newest.sums if self.newest else self._earlier)
        except WireError as error:
            self.refused[str(error)] += 1
            return
        self.newest = Arrival(frame, sums)
        self.backlog.add(self.newest)
