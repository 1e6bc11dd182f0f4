"""What slow work is going on, so that a command can say so, and how such work is given up.

Slow code only notes what it is doing. It never prints, since a paused terminal would then hold it up.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Work that is over sooner than this needs no explanation.
NOTICEABLE_SECONDS = 0.5

#: For each piece of work, in the order in which they began: its words, and the time from which it is worth telling.
_under_way: dict[object, tuple[str, float]] = {}
_unwanted: ContextVar[Callable[[], object]] = ContextVar("unwanted", default=bool)


class Cancelled(Exception):
    """The result of some work is no longer wanted."""


@contextmanager
def doing(words: str) -> Iterator[None]:
    """Note some work in words such as "saving the record"."""
    token = object()
    _under_way[token] = words, time.monotonic() + NOTICEABLE_SECONDS
    try:
        yield
    finally:
        del _under_way[token]


def current_activity() -> str | None:
    """Of the work that is worth telling, on any thread, that which began last. It is the most specific."""
    now = time.monotonic()
    return next((words for words, due in reversed(_under_way.copy().values()) if due <= now), None)


@contextmanager
def cancelled_if(unwanted: Callable[[], object]) -> Iterator[None]:
    """Leave this block at its next `cancellation_point` once `unwanted` is true."""
    token = _unwanted.set(unwanted)
    try:
        yield
    except Cancelled:
        pass
    finally:
        _unwanted.reset(token)


def cancellation_point() -> None:
    """Mark a place where long work can be given up. Outside of `cancelled_if`, nothing happens."""
    if _unwanted.get()():
        raise Cancelled
