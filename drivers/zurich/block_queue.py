"""The order in which blocks are armed, fetched, screened and released, so that the device seldom waits for the host.

    device   | block 1 | transfer |       | block 2            | transfer |       | block 3
    host                          | fetch | screen 1, hold 1 | release 1  | fetch | screen 2, hold 2 | release 2

An SHF's result logger has no documented second buffer, so it is armed again only when its results are on the host.
All else happens while the next block is taken.

An overrange may show up to 200 ms late, and does not say when it happened. So each block is held back for that long,
and a `Disturbance` drops every block that has not been released, including the one that is being taken.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from labgme.drivers.drops import Dropped
from labgme.drivers.zurich import analyser
from labgme.drivers.zurich.analyser import Analyser, Disturbance, Vectors, is_holdoff, time_to_forget
from labgme.drivers.zurich.nodes import one_line
from labgme.errors import RunFault
from labgme.shots import BadBlock, Block


class Good(NamedTuple):
    """A block that may be counted."""

    block: Block
    #: Seconds from its start to its last trigger.
    listened: float
    #: When it was armed and when the device had finished it, on the monotonic clock.
    began: float
    finished: float


class _Held(NamedTuple):
    outcome: Good | Dropped
    #: When it may be released, on the monotonic clock.
    due: float


class BlockQueue:
    """The block that a device is taking, and the finished ones that are held back.

    `screen` turns result vectors into shots or raises `BadBlock`. `check_settings` raises a `RunFault` if someone has
    changed the device.
    """

    def __init__(
        self,
        device: Analyser,
        screen: Callable[[Vectors], Block],
        check_settings: Callable[[], None],
        interrupted: threading.Event,
    ) -> None:
        self._device = device
        self._screen = screen
        self._check_settings = check_settings
        self._interrupted = interrupted
        self._held: deque[_Held] = deque()
        self._armed = False
        #: When the latest overrange will no longer show, so that it cannot be blamed on a new block.
        self._calm_at = 0.0

    def take(self) -> Good | Dropped | None:
        """What has become of the oldest block. After an interrupt, the finished blocks still come, and then None."""
        try:
            return self._take()
        except Disturbance as disturbance:
            reason = BadBlock(disturbance.cause, str(disturbance))
        except RuntimeError as error:
            if not is_holdoff(error):
                raise
            reason = BadBlock("holdoff", f"{one_line(error)}; raise dead_time")
        dropped = Dropped(reason, self._unreleased)
        self.abandon()
        self._check_settings()
        if reason.cause == "clipped":
            self._calm_at = time.monotonic() + time_to_forget()
        return dropped

    def abandon(self) -> None:
        """Forget every block that has not been released, and stop the device."""
        self._held.clear()
        if self._armed:
            self._armed = False  # Even if the device cannot be stopped, its block must never be fetched.
            self._device.halt()

    @property
    def _unreleased(self) -> int:
        return len(self._held) + self._armed

    def _take(self) -> Good | Dropped | None:
        if self._unreleased:
            self._device.check_marker()
        elif self._await_calm():
            try:
                self._armed = True
                self._device.start()
            except BadBlock as bad:
                self._stop()
                self._check_settings()
                return Dropped(bad)
        while self._unreleased:
            # The time is read before the look, so that the look covers the whole interval of a block that is due.
            due = bool(self._held) and time.monotonic() >= self._held[0].due
            self._device.watch(deep=due)
            if self._armed:
                self._follow()
            if due:
                return self._release()
            time.sleep(analyser.LOOK)
        return None

    def _await_calm(self) -> bool:
        """Wait until no old overrange shows and the reference clock is locked. Returns False if interrupted."""
        give_up = time.monotonic() + self._device.settings.timeout
        while not self._interrupted.is_set():
            if trouble := self._device.clock.trouble():
                if time.monotonic() > give_up:
                    raise RunFault(f"{self._device.settings.device}: {trouble}")
            elif time.monotonic() >= self._calm_at:
                return True
            time.sleep(analyser.LOOK)
        return False

    def _follow(self) -> None:
        """Look once at the block that is being taken. After a failure, the device rests until the queue is empty."""
        interrupted = self._interrupted.is_set()
        try:
            if self._device.has_finished():
                self._collect()
            elif interrupted:
                self._stop()
        except BadBlock as bad:
            self._stop()
            self._held.append(_Held(Dropped(bad), due=time.monotonic()))

    def _collect(self) -> None:
        """Fetch the finished block, arm the next, and only then screen the finished one and hold it back."""
        finished = time.monotonic()
        began = self._device.began
        listened = self._device.listened
        vectors = self._device.fetch()
        unarmed = None
        try:
            if self._interrupted.is_set():
                self._stop()
            else:
                self._device.restart()
        except BadBlock as bad:
            unarmed = bad  # This failure belongs to the next block, so it is queued behind the finished one.
        self._check_settings()
        outcome: Good | Dropped
        try:
            outcome = Good(self._screen(vectors), listened, began, finished)
        except BadBlock as bad:
            outcome = Dropped(bad)
        self._held.append(_Held(outcome, due=finished + self._device.overrange_lag()))
        if unarmed:
            raise unarmed

    def _release(self) -> Good | Dropped:
        self._check_settings()
        outcome = self._held.popleft().outcome
        if self._unreleased:
            self._device.leave_marker()
        return outcome

    def _stop(self) -> None:
        self._device.halt()
        self._armed = False
