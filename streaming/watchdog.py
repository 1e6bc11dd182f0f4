"""Switch the instruments off on time, even if the thread that should do so is held up."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

TICK = 0.05  # seconds between looks at what no message announces, such as Ctrl-C
#: An orderly end stops the source first, and keeps its last block. It gets this long, which serves a native driver.
_GRACE_SECONDS = 1.0


@contextmanager
def watchdog(must_end: Callable[[], object], switch_off: Callable[[], object]) -> Iterator[None]:
    """Call `switch_off` from another thread, if this block is not left soon after `must_end` has turned true."""
    left = threading.Event()

    def watch() -> None:
        while not (must_end() or left.wait(TICK)):
            pass
        if not left.wait(_GRACE_SECONDS):
            switch_off()

    thread = threading.Thread(target=watch, name="labgme-watchdog", daemon=True)
    thread.start()
    try:
        yield
    finally:
        left.set()
        thread.join()
