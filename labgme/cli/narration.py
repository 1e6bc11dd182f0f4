"""Say what a command is waiting for. A thread of its own does that, so a paused terminal holds up no work."""

import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from labgme._activity import current_activity, doing

_LOOK_SECONDS = 0.1  # as fast as anyone can read
COMPILING = "compiling the inner loops, on first use only"


@contextmanager
def narrating(tell: Callable[[str | None], object]) -> Iterator[None]:
    """Call `tell` with the words for slow work when it is worth telling, and with None when there is no more."""
    compiling: queue.SimpleQueue[bool | None] = queue.SimpleQueue()  # None ends the thread

    def narrate() -> None:
        told, is_compiling = None, False
        while True:
            with suppress(queue.Empty):
                if (change := compiling.get(timeout=_LOOK_SECONDS)) is None:
                    return
                is_compiling = change
            if (words := COMPILING if is_compiling else current_activity()) != told:
                tell(told := words)

    thread = threading.Thread(target=narrate, name="labgme-narration", daemon=True)
    thread.start()
    try:
        with _on_compiling(compiling.put) if "numba" in sys.modules else nullcontext():
            yield
    finally:
        compiling.put(None)
        thread.join()


@contextmanager
def telling(words: str | None = None) -> Iterator[None]:
    """Name each kind of slow work in this block once, on the standard error stream. `words` are for the whole."""
    said: set[str] = set()

    def say(activity: str | None) -> None:
        if activity and activity not in said:
            said.add(activity)
            with suppress(OSError):
                print(f"{activity} ...", file=sys.stderr, flush=True)

    with narrating(say), doing(words) if words else nullcontext():
        yield


@contextmanager
def _on_compiling(tell: Callable[[bool], object]) -> Iterator[None]:
    """Call `tell` with True when numba begins to compile, and with False when it ends."""
    from numba.core import event

    class Listener(event.Listener):
        depth = 0  # A function's callees are compiled within it, and numba compiles in one thread at a time.

        def on_start(self, began: Any) -> None:
            self.depth += 1
            tell(True)

        def on_end(self, ended: Any) -> None:
            self.depth = max(self.depth - 1, 0)
            tell(self.depth > 0)

    with event.install_listener("numba:compile", Listener()):
        yield
