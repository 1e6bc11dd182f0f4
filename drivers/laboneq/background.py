"""Run repetitions on a thread of their own, since `session.run` does not return until a repetition is over."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any

from labgme.drivers.laboneq.attempts import Attempt, Attempts


class Background:
    """Takes `attempts` one at a time, and closes them, all on one thread. A lab's objects may be bound to it.

    The thread is a daemon, which an executor's is not, so that a hung device cannot keep the process alive.
    """

    def __init__(self, attempts: Attempts) -> None:
        self._attempts = attempts
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        threading.Thread(target=self._work, name="labgme-laboneq", daemon=True).start()

    def start(self) -> None:
        """Begin the next repetition."""
        self._running: Future[Attempt | None] = self._submit(self._attempts.take)

    def ends_within(self, seconds: float) -> bool:
        """Wait for the repetition for at most so long, and return whether it is over."""
        return bool(wait([self._running], seconds).done)

    def result(self) -> Attempt | None:
        """Wait for the repetition, and return it or raise its error. None stands for the iterable's end."""
        return self._running.result()

    def close(self) -> None:
        """Wait for a repetition that is still running, since LabOne Q cannot abort it, and close the iterable."""
        closed = self._submit(self._attempts.close)
        self._jobs.put(None)
        closed.result()

    def _submit(self, job: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs.put((job, future))
        return future

    def _work(self) -> None:
        for job, future in iter(self._jobs.get, None):
            try:
                future.set_result(job())
            except BaseException as error:  # Even `sys.exit` in a lab's generator must reach the thread that waits.
                future.set_exception(error)
