"""Take a source's blocks on a thread of their own, so that the source does not wait while earlier ones are summed."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from typing import TypeAlias

from labgme.errors import RunFault
from labgme.moments.reduction import Reduced
from labgme.shots import Block, Moments, Source

AnyBlock: TypeAlias = Block | Moments | Reduced
BlockSource: TypeAlias = Source[AnyBlock]

#: A live source may get ahead of the summing by this much memory, which is seconds of shots, or by so many blocks.
#: If the computer is too slow for it all the time, no queue would help.
_MOST_BYTES, _MOST_BLOCKS = 2**28, 256
#: A live source's blocks are looked for this often. A thread that is woken for each would take the source's core just
#: as that is about to ask for the next.
_LOOK_SECONDS = 0.005


class Reader:
    """The blocks of a source from number `start` on. Beyond so many signal `shots`, they are taken only on demand.

    All are taken on one thread, since a lab's objects may be bound to the thread that made them. That thread is a
    daemon, so that a hung source cannot keep the process alive.
    """

    def __init__(self, source: BlockSource, start: int, shots: float = math.inf) -> None:
        #: The most seconds that a block has taken.
        self.longest = 0.0
        #: Whether the source has ended and cleaned up, and what went wrong as it did.
        self.ended = threading.Event()
        self.cleanup_error: Exception | None = None
        #: What went wrong as the source took the block that would follow those in the queue.
        self.error: Exception | None = None
        self._source, self._shots_wanted = source, shots
        self._queue: deque[AnyBlock] = deque()
        self._changed = threading.Condition()
        self._demanded = self._stopping = self._draining = self._sealed = False
        threading.Thread(target=self._work, args=(start,), name="labgme-source", daemon=True).start()

    @property
    def drained(self) -> bool:
        """Whether no block is left, and none will come."""
        return self.ended.is_set() and not self._queue

    def take(self, seconds: float = 0.0) -> AnyBlock | None:
        """The next block, or None if there is none yet. It waits so many `seconds` at most."""
        with self._changed:
            self._demanded = not self._queue
            self._changed.notify_all()
            patience = min(seconds, _LOOK_SECONDS) if self._source.live else seconds
            self._changed.wait_for(lambda: self._queue or self.ended.is_set(), patience)
            self._changed.notify_all()
            return self._queue.popleft() if self._queue else None

    def stop(self, *, drain: bool) -> None:
        """Interrupt the source. With `drain`, a live one is read to its end, since it may hold complete blocks back."""
        self._source.interrupt()
        with self._changed:
            self._stopping = True
            self._draining = drain and self._source.live
            self._changed.notify_all()

    def seal(self) -> None:
        """Refuse every further block. Call this before anything about the experiment is changed."""
        with self._changed:
            self._sealed = True

    def _work(self, start: int) -> None:
        blocks = self._blocks(start)
        self.error = _error_of(lambda: self._read(blocks))
        self.cleanup_error = _error_of(blocks.close)
        with self._changed:
            self.ended.set()
            self._changed.notify_all()

    def _blocks(self, start: int) -> Generator[AnyBlock, None, None]:
        yield from self._source.blocks(start)

    def _read(self, blocks: Generator[AnyBlock, None, None]) -> None:
        while self._await_room():
            began = time.monotonic()
            if (block := next(blocks, None)) is None:
                return
            self.longest = max(self.longest, time.monotonic() - began)
            self._add(block)

    def _add(self, block: AnyBlock) -> None:
        with self._changed:
            if self._sealed:
                self._source.dropped["still being taken at the switch-off"] += 1
                return
            self._queue.append(block)
            self._shots_wanted -= _signal_shots(block)
            self._demanded = False
            if not self._source.live:
                self._changed.notify_all()

    def _await_room(self) -> bool:
        """Wait until another block is wanted, and return False if none ever will be."""
        with self._changed:
            self._changed.wait_for(lambda: self._stopping or self._demanded or self._may_read_ahead())
            return not self._stopping or (self._draining and self._shots_wanted > 0 and not self._sealed)

    def _may_read_ahead(self) -> bool:
        if self._shots_wanted <= 0 or not self._queue:
            return self._shots_wanted > 0
        newest = self._queue[-1]
        if isinstance(newest, Reduced) or not self._source.live:
            return False
        block_bytes = newest.signal.nbytes + newest.reference.nbytes
        return len(self._queue) < min(_MOST_BLOCKS, _MOST_BYTES / block_bytes)


def _signal_shots(block: AnyBlock) -> int:
    return sum(piece.shots for piece in block.pieces) if isinstance(block, Reduced) else block.shots


def _error_of(job: Callable[[], object]) -> Exception | None:
    try:
        job()
    except Exception as error:
        return error
    except BaseException as error:  # such as `sys.exit` in a lab's generator
        return RunFault(f"the source raised {error!r}")
    return None
