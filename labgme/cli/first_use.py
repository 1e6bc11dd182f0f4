"""Shorten the first demo, which waits for the compiler. Numba compiles on one core, so a second process helps out.

Run as a module, this is that process: it compiles the simulator into the cache.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from labgme._threads import usable_cores


@contextmanager
def compiling_the_simulator() -> Iterator[None]:
    """Have the simulator compiled while this block compiles the rest. If that fails, it is compiled when needed."""
    with ExitStack() as stack:
        helper = None
        if usable_cores() > 1 and "labgme.simulation._kernel" not in sys.modules:
            silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                helper = stack.enter_context(subprocess.Popen([sys.executable, "-P", "-m", __name__], **silent))
                stack.callback(helper.kill)
        if gc.isenabled():  # Importing and compiling make millions of lasting objects, which it would search in vain.
            gc.disable()
            stack.callback(gc.enable)
        yield
        if helper:
            helper.wait()


def _draw_one_shot() -> None:
    import numpy as np

    from labgme.simulation.chain import product_steps
    from labgme.simulation.sampler import Receiver, Sampler

    vacuum = Sampler(product_steps((1.0, 0.0), 1), None, 0.0)
    for draw in (vacuum.signal, vacuum.reference):
        draw(1, Receiver(efficiency=1.0), np.random.default_rng(0))


if __name__ == "__main__":
    gc.disable()
    _draw_one_shot()
    gc.freeze()  # The process then exits without a last collection.
