"""Turn Ctrl-C into an orderly stop, however often it is pressed."""

import logging
import math
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_INSISTENCE = 3  # the Ctrl-C that counts as insisting, so that a double press still stops in good order


class Halt(threading.Event):
    """The request to stop a run. Poll it: a signal wakes no `wait`, since its handler must take no lock."""

    def __init__(self, outputs: Sequence[str]) -> None:
        super().__init__()
        #: Once a run has started, it has instruments to switch off and a record to finish, and nothing aborts it.
        self.started = False
        self._outputs = outputs
        self._presses = self._answered = 0
        self._insisted_at = math.inf

    def is_set(self) -> bool:
        return self._presses > self._answered or super().is_set()

    def clear(self) -> None:
        self._answered = self._presses
        super().clear()

    @property
    def insisted_seconds(self) -> float:
        """The time since the third signal; negative before it."""
        return time.monotonic() - self._insisted_at

    def announce(self, faults: Iterable[str]) -> None:
        """After a signal, log faults at once, since the next one may stop the caller from showing them."""
        for fault in faults if self._presses else ():
            logging.getLogger("labgme").warning("%s", fault)

    def _press(self, *_: object) -> None:
        self._presses += 1
        if self._presses >= _INSISTENCE and not self.started:
            self.announce(f"{name} is NOT confirmed off: the run did not start" for name in self._outputs)
            raise KeyboardInterrupt
        if self._presses == _INSISTENCE:
            self._insisted_at = time.monotonic()
            risk = f" Killing it now may leave {', '.join(self._outputs)} on." if self._outputs else ""
            with suppress(OSError):  # `print` may be the very call that the signal has interrupted
                os.write(2, f"\nlabgme: the run is being stopped and recorded.{risk}\n".encode(errors="replace"))


@contextmanager
def halting(outputs: Sequence[str] = ()) -> Iterator[Halt]:
    """An event that Ctrl-C or a request to terminate sets. The third one aborts a run that has not started yet.

    `outputs` names the instruments that the run is to switch off.
    """
    halt, previous = Halt(outputs), {}
    if threading.current_thread() is threading.main_thread():
        # A hang-up that is ignored, as under nohup, stays ignored.
        wanted = [n for n in _SIGNALS if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
        previous = {number: signal.signal(number, halt._press) for number in wanted}
    try:
        yield halt
    finally:
        for number, handler in reversed(previous.items()):  # Ctrl-C last, so that it cannot cut this loop short
            signal.signal(number, handler or signal.SIG_DFL)
