"""The order in which repetitions are run, screened and released, so that the device does not wait for the host.

    background | repetition 1 | repetition 2                  | repetition 3
    source                    | screen 1, hold 1 | release 1  | screen 2, hold 2 | release 2

An overrange may show up to 200 ms late, and does not say when it happened. So each block is held back for that long,
and an overrange drops every block that has not been released, including the one that is being taken.

A block is released in the middle of the next repetition. Waiting for the end of that would delay every verdict, and
so cost each run one more repetition.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from typing import NamedTuple

from labgme.drivers.drops import Dropped
from labgme.drivers.laboneq.attempts import Attempt
from labgme.drivers.laboneq.background import Background
from labgme.drivers.laboneq.overranges import NodeWatch
from labgme.drivers.zurich.analyser import time_to_forget
from labgme.errors import RunFault
from labgme.shots import BadBlock, Block


class _HeldRepetition(NamedTuple):
    outcome: Block | Dropped
    #: When it may be released, on the monotonic clock.
    due: float


class RepetitionQueue:
    """The repetition that is running, and the finished ones that are held back.

    `screen` turns a repetition into shots or raises `BadBlock`.
    """

    def __init__(
        self, background: Background, screen: Callable[[Attempt], Block], watch: NodeWatch, interrupted: threading.Event
    ) -> None:
        self._background = background
        self._screen = screen
        self._watch = watch
        self._interrupted = interrupted
        self._held: deque[_HeldRepetition] = deque()
        self._running = False
        self._exhausted = False
        #: The first error that ends the run. It is raised once the blocks before it have come.
        self._error: Exception | None = None
        #: The seconds until the latest overrange will no longer show, so that it cannot be blamed on a new block.
        self._rest = 0.0

    def outcomes(self) -> Generator[Block | Dropped, None, None]:
        """What has become of each repetition. After an interrupt, the end or an error, the held ones still come."""
        while self._held or self._running or self._start_afresh():
            yield from self._step()
        if self._error:
            raise self._error

    def _start_afresh(self) -> bool:
        """Start a repetition when none is held back, so that what the device has shown until now concerns no block."""
        if self._exhausted or self._error or self._interrupted.wait(self._rest):
            return False
        self._rest = 0.0
        self._watch.forget()
        self._start()
        return self._running

    def _start(self) -> None:
        if not (self._error or self._interrupted.is_set()):
            self._background.start()
            self._running = True

    def _step(self) -> list[Block | Dropped]:
        """Wait until a repetition ends or a block is due, look for an overrange, and release what is due."""
        finished = self._await_news()
        if finished is None and not self._held:
            return []
        # The time is read before the look, so that the look covers the whole interval of a block that is due.
        now = time.monotonic()
        due = now + self._watch.lag
        try:
            self._watch.check()
        except BadBlock as bad:
            return [self._drop_unreleased(bad, finished)]
        except RunFault as fault:
            dropped = self._drop_unreleased(BadBlock("unwatched", str(fault)), finished)
            self._error = self._error or fault
            return [dropped]
        if finished:
            self._start()
            self._hold(finished, due)
        released = []
        while self._held and self._held[0].due <= now:
            released.append(self._held.popleft().outcome)
        return released

    def _await_news(self) -> Attempt | None:
        """The running repetition, if it ends before the oldest block is due."""
        if not self._held:
            return self._collect()
        until_due = max(0.0, self._held[0].due - time.monotonic())
        if self._running:
            return self._collect() if self._background.ends_within(until_due) else None
        time.sleep(until_due)
        return None

    def _collect(self) -> Attempt | None:
        """Wait for the running repetition. Returns None if the iterable has ended or failed."""
        self._running = False
        try:
            attempt = self._background.result()
        except Exception as error:
            self._error = self._error or error
            return None
        self._exhausted = attempt is None
        return attempt

    def _hold(self, attempt: Attempt, due: float) -> None:
        try:
            self._held.append(_HeldRepetition(self._screen(attempt), due))
        except BadBlock as bad:
            self._held.append(_HeldRepetition(Dropped(bad), due))
        except Exception as error:
            self._error = self._error or error

    def _drop_unreleased(self, bad: BadBlock, finished: Attempt | None) -> Dropped:
        """Drop the held blocks and the newest repetition as one failure. That repetition cannot be aborted."""
        blocks = len(self._held)
        if newest := self._collect() if self._running else finished:
            blocks += 1
            self._hold(newest, due=0.0)  # Screening remembers its fingerprints, in case its results come again.
        self._held.clear()
        self._rest = time_to_forget() if bad.cause == "clipped" else 0.0
        return Dropped(bad, blocks)
