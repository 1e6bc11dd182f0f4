"""Those who watch a run: the terminal, the live page and the user's own function."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias, TypeVar

from labgme._types import Json
from labgme.analysis.trace import Progress
from labgme.status.findings import StopReason
from labgme.streaming.watchdog import TICK
from labgme.wording.status import Status

#: Called with the status and the trace as a run goes, and at its end with the reason too.
Observer: TypeAlias = Callable[[Status, Sequence[Progress], StopReason | None], object]

_Result = TypeVar("_Result")


class Audience:
    """Calls the observers on the thread that started the run, while the run itself goes on another.

    Plots and database connections are often bound to that thread. An observer that is slow, such as a paused terminal,
    misses some statuses and holds nothing up.
    """

    def __init__(self, observers: Sequence[Observer]) -> None:
        self._observers = observers
        #: The error of the observer that has failed. After that, none is called again.
        self.error: Exception | None = None
        self._news: tuple[Status, Sequence[Progress]] | None = None
        self._posted = threading.Event()

    @property
    def waiting(self) -> bool:
        """Whether anybody wants a newer status, having taken up the last."""
        return bool(self._observers) and self.error is None and self._news is None

    def introduce(self, source: Json) -> None:
        """Tell where the shots come from to those observers that have a method `note_source`."""
        for observer in self._observers:
            if hasattr(observer, "note_source"):
                observer.note_source(source)

    def post(self, status: Status, trace: Sequence[Progress]) -> None:
        """Have a status shown, and return at once."""
        self._news = status, trace
        self._posted.set()

    def attend(self, work: Callable[[], _Result], halt: threading.Event) -> _Result:
        """Show what is posted until `work` is done. If this thread is thrown out, `halt` ends the work first."""
        with ThreadPoolExecutor(1, "labgme-monitor") as pool:
            running = pool.submit(work)
            running.add_done_callback(lambda _: self._posted.set())
            try:
                while not running.done():
                    self._posted.wait(TICK)  # On Windows, only a wait that ends lets Python see Ctrl-C.
                    self._posted.clear()
                    if news := self._news:
                        self._news = None
                        self.tell(*news, None)
            except BaseException:
                halt.set()
                raise
        return running.result()

    def tell(self, status: Status, trace: Sequence[Progress], reason: StopReason | None) -> None:
        """Call the observers now."""
        try:
            for observer in self._observers if self.error is None else ():
                observer(status, trace, reason)
        except Exception as error:
            self.error = error
