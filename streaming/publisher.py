"""The acquiring end: it publishes cumulative sums, and answers monitors on a thread of its own."""

import secrets
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Self

import zmq

from labgme._types import Json
from labgme.errors import RunFault
from labgme.moments.layout import Layout
from labgme.moments.sums import MomentSums
from labgme.status.findings import StopReason
from labgme.streaming.link import Link
from labgme.streaming.watchdog import TICK
from labgme.streaming.wire import Ending, Frame, Hello, Reply, Request, RunState, WireError

_BYE_SECONDS = 1.0  # for a watcher that has been told of the end to say bye
#: The states of an acquisition, and the legal moves between them.
_MOVES: dict[RunState, tuple[RunState, ...]] = {
    "waiting": ("running", "stopping"),  # for a monitor; nothing is armed
    "running": ("stopping",),
    "stopping": ("ended",),  # the source is being stopped and the instruments switched off
    "ended": (),  # the sums are final
}


class Publisher:
    """Sends an acquisition's sums to monitors and watchers, and takes their request to stop.

    A frame may be lost without harm. The stop and the final frame go by request and reply, so they cannot be lost.
    """

    def __init__(self, link: Link, layout: Layout, source: Json, instruments: Sequence[Json] = ()) -> None:
        self.link = link
        self.hello = Hello(
            type="hello",
            stream=secrets.token_hex(16),
            modes=layout.modes,
            moments=list(layout.names),
            source=source,
            instruments=list(instruments),
        )
        self.state: RunState = "waiting"
        #: Why a monitor has asked for the stop, and whether one has the final frame.
        self.stop_request: StopReason | None = None
        self.collected = False
        self._seq, self._frame = 0, b""  # the newest frame's number and bytes
        self._ending = Ending(reason="fault")
        #: The last frame that a monitor has dealt with: None before one has come, and -1 while it prepares.
        self._acknowledged: int | None = None
        self._heard = time.monotonic()
        #: For each watcher's connection, the time from which it counts as gone.
        self._watchers: dict[bytes, float] = {}
        self._changed, self._closing = threading.Condition(), threading.Event()

    def __enter__(self) -> Self:
        self._data = self.link.bound(zmq.XPUB if self.link.local else zmq.PUB, self.link.settings.data)
        self._control = self.link.bound(zmq.ROUTER, self.link.settings.control)
        self._server = threading.Thread(target=self._serve, name="labgme-control", daemon=True)
        self._server.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.set()
        self._server.join()

    @property
    def monitor_lost(self) -> bool:
        """Whether no monitor has asked anything for the whole time-out. Watchers do not count."""
        return not self.link.local and time.monotonic() - self._heard > self.link.settings.timeout

    def move(self, state: RunState, ending: Ending | None = None) -> None:
        """Go to the next state. Only `ended` tells a monitor that its stop has been carried out."""
        with self._changed:
            if state not in _MOVES[self.state]:
                raise RunFault(f"an acquisition cannot go from {self.state} to {state}")
            self.state, self._ending = state, ending or self._ending

    def publish(self, sums: MomentSums, *, blocks: int, whole: bool, dropped: Mapping[str, int]) -> None:
        """Send the sums so far."""
        header = {"stream": self.hello.stream, "seq": self._seq + 1, "blocks": blocks, "whole": whole}
        frame = Frame.of(sums, **header, dropped=dict(dropped)).encode()
        self._data.send(frame, copy=False)
        with self._changed:
            self._seq, self._frame = self._seq + 1, frame

    def await_monitor(self, give_up: Callable[[], object]) -> None:
        """Wait until a monitor has dealt with every frame so far, or has asked for the stop."""
        self._wait(lambda: self._acknowledged == self._seq or self.stop_request or give_up())
        while self.link.local and self.state == "waiting" and not (self.stop_request or give_up()):
            if self._data.poll(int(1000 * TICK)):  # the subscription has arrived, so no frame will be missed
                return

    def await_collection(self, give_up: Callable[[], object]) -> bool:
        """After the end: wait for a monitor to fetch the final frame, and say whether one did.

        Watchers are waited for too, since they would take silence for a crash.
        """
        never_came = self._acknowledged is None and self._ending.reason == "interrupted"
        self._wait(lambda: never_came or self.collected or self.monitor_lost or give_up())
        self._wait(lambda: time.monotonic() > max(self._watchers.values(), default=0) or give_up())
        return self.collected

    def _wait(self, done: Callable[[], object]) -> None:
        with self._changed:
            while not done():
                self._changed.wait(TICK)

    def _serve(self) -> None:
        while not self._closing.is_set():
            if self._control.poll(int(1000 * TICK)):
                parts = self._control.recv_multipart()
                if b"" in parts:  # an empty part ends the return address, which starts with the peer
                    body = parts.index(b"") + 1
                    self._control.send_multipart([*parts[:body], self._answer(parts[0], parts[body:])])

    def _note_watcher(self, peer: bytes, request: Request) -> None:
        now = time.monotonic()
        self._watchers = {other: gone for other, gone in self._watchers.items() if gone > now}
        if request.type == "bye":
            self._watchers.pop(peer, None)
        elif self.state == "ended":
            self._watchers[peer] = min(self._watchers.get(peer, now), now + _BYE_SECONDS)
        else:
            self._watchers[peer] = now + self.link.settings.timeout

    def _answer(self, peer: bytes, parts: list[bytes]) -> bytes:
        try:
            request = Request.decode(b"".join(parts))
        except WireError:
            return self.hello.encode()  # which tells a peer of another version what this one speaks
        if request.type == "hello":
            return self.hello.encode()
        with self._changed:
            if request.stream == self.hello.stream and request.watcher:
                self._note_watcher(peer, request)
            elif request.stream == self.hello.stream:
                self._heard, self._acknowledged = time.monotonic(), request.seq if request.ready else -1
                if request.type == "stop":
                    self.stop_request = self.stop_request or request.reason
                self.collected |= request.type == "bye" and self.state == "ended"
                self._changed.notify_all()
            # In one process no frame is lost, so a copy is of use only at the end.
            wanted = request.seq < self._seq and (self.state == "ended" or not self.link.local)
            reply = Reply(
                type="state",
                stream=self.hello.stream,
                state=self.state,
                frame=self._frame if wanted else None,
                ending=self._ending if self.state == "ended" else None,
            )
        return reply.encode()
