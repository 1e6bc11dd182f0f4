"""Background threads that keep a slow disk and a slow, hung or absent database away from acquisition."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

_Item = TypeVar("_Item")


class BackgroundWriter(Generic[_Item]):
    """A thread that handles the latest item sent. It repeats a failure after `retry` seconds, a success after `repeat`.

    It is a daemon, so that a call that hangs cannot keep the process alive.
    """

    def __init__(self, handle: Callable[[_Item], object], *, retry: float, repeat: float | None = None) -> None:
        #: Why the latest attempt failed; None if it did not.
        self.error: Exception | None = None
        self._handle, self._retry, self._repeat = handle, retry, repeat
        self._changed = threading.Condition()
        self._item: _Item | None = None
        self._sent = self._attempted = 0
        self._stopped = False
        threading.Thread(target=self._work, name="labgme-records", daemon=True).start()

    def send(self, item: _Item) -> None:
        """Replace whatever has not been taken up yet."""
        with self._changed:
            self._item = item
            self._sent += 1
            self._changed.notify_all()

    def wait(self, seconds: float) -> bool:
        """Wait for an attempt at the latest item, and say whether it succeeded in time."""
        with self._changed:
            return self._changed.wait_for(lambda: self._attempted == self._sent, seconds) and self.error is None

    def stop(self) -> None:
        """Start no further attempt."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def _work(self) -> None:
        while True:
            with self._changed:
                pause = self._retry if self.error else self._repeat
                self._changed.wait_for(lambda: self._stopped or self._attempted < self._sent, pause)
                if self._stopped:
                    return
                item, number = self._item, self._sent
            failure = None
            try:
                if item is not None:
                    self._handle(item)
            except Exception as error:
                failure = error
            with self._changed:
                self.error, self._attempted = failure, number
                self._changed.notify_all()
