"""Notice when numba compiles, which makes a first run wait for seconds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PARTS = {
    "simulation": "the simulator",
    "moments": "the moment sums",
    "values": "the noise subtraction",
    "proof": "the witnesses' bounds",
    "search": "the witness search",
    "guards": "the search for second photons",
}


@contextmanager
def on_compiling(tell: Callable[[str | None], object]) -> Iterator[None]:
    """Call `tell` with a part of labgme when its compilation begins, and with None when it ends."""
    from numba.core import event

    class Listener(event.Listener):
        depth = 0  # A function's callees are compiled within it, and numba compiles in one thread at a time.

        def on_start(self, began: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                packages = str(began.data["dispatcher"].py_func.__module__).split(".")
                tell(next((_PARTS[name] for name in packages if name in _PARTS), "an inner loop"))

        def on_end(self, ended: Any) -> None:
            self.depth = max(self.depth - 1, 0)
            if not self.depth:
                tell(None)

    with event.install_listener("numba:compile", Listener()):
        yield
