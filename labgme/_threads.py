"""The cores at hand, and settings of the whole process that labgme changes only while it needs them."""

import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

#: How long a thread that computes in Python may keep one that has woken up waiting. Python's default is 5 ms. Much less
#: than this would interrupt the source's own thread while it hands a block over.
_SWITCH_SECONDS = 1e-3


def usable_cores() -> int:
    """The number of cores on which this process may run."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _SharedSetting:
    """A setting that holds while any thread asks for it. `apply` makes it, and returns the function that undoes it."""

    def __init__(self, apply: Callable[[], Callable[[], object]]) -> None:
        self._apply, self._users, self._lock = apply, 0, threading.RLock()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        self._count(+1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, users: int) -> None:
        try:
            with self._lock:
                if not self._users:
                    self._undo = self._apply()
                self._users += users
                if not self._users:
                    self._undo()
        except KeyboardInterrupt:
            # Ctrl-C may strike just before the lock is given back, and every later update would wait for it.
            with suppress(RuntimeError):
                self._lock.release()
            raise


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401 - SciPy has a BLAS of its own, which is found only once it is loaded
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _limit_blas() -> Callable[[], object]:
    usual = [(library, threads) for library in _blas_libraries() if (threads := library.get_num_threads() or 1) > 1]
    for library, _ in usual:
        library.set_num_threads(1)
    return lambda: [library.set_num_threads(threads) for library, threads in usual]


def _shorten_switch() -> Callable[[], object]:
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, _SWITCH_SECONDS))
    return lambda: sys.setswitchinterval(usual)


def _freeze_objects() -> Callable[[], object]:
    if gc.get_freeze_count():  # The lab's program manages this itself.
        return lambda: None
    gc.freeze()
    return gc.unfreeze


#: The analysis multiplies small matrices, which gain nothing from BLAS threads. Those threads spin while they wait for
#: each other, which multiplies the CPU time on a busy machine. Their number also changes the rounding, and so a search.
one_blas_thread = _SharedSetting(_limit_blas)
#: While an instrument runs, its thread must not queue behind a search or a drawing.
quick_thread_switches = _SharedSetting(_shorten_switch)
#: A full garbage collection stops every thread, and takes a tenth of a second with labgme's libraries loaded. It is
#: short if it passes over the objects that were there before the run.
short_collections = _SharedSetting(_freeze_objects)
