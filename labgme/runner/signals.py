"""Turn Ctrl-C into an orderly stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_INSISTENCE = 3


@contextmanager
def halting() -> Iterator[threading.Event]:
    """An event that Ctrl-C or a request to terminate sets. The third one raises `KeyboardInterrupt` after all."""
    halt, count = threading.Event(), 0

    def handle(*_: object) -> None:
        nonlocal count
        count += 1
        halt.set()
        if count >= _INSISTENCE:
            raise KeyboardInterrupt

    previous = {}
    if threading.current_thread() is threading.main_thread():
        # A hang-up that is ignored, as under nohup, stays ignored.
        wanted = [n for n in _SIGNALS if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
        previous = {number: signal.signal(number, handle) for number in wanted}
    try:
        yield halt
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
