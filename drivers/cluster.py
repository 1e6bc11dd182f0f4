"""Recorded shots, reduced in parallel on a Dask cluster."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any, Self

from labgme._types import Json
from labgme.drivers.files import FileSource
from labgme.errors import InputError, RunFault
from labgme.moments.blocks import checked_block
from labgme.moments.layout import Layout
from labgme.moments.reduction import Reduced, reduce_block, units_of
from labgme.moments.sums import Units
from labgme.shots import Source

_CONNECT_SECONDS = 10  # a wrong scheduler address should fail soon, and not hang
_WORKER_SECONDS = 20.0  # for a first worker to join, or a lost one to be restarted
_AHEAD_PER_THREAD = 3  # blocks queued per worker thread, so that none idles while results are taken in order


class ClusterSource(Source[Reduced]):
    """A file source whose blocks are read and summed by Dask workers. The sums come back in recorded order.

    A block's sums depend only on its shots and its place, so the result is that of reading the files locally.
    """

    live = False

    def __init__(self, files: FileSource, layout: Layout, scheduler: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError('--scheduler needs Dask: pip install ".[cluster]" in the labgme checkout') from error
        super().__init__()
        self._distributed, self._files, self._layout, self._scheduler = distributed, files, layout, scheduler

    @property
    def warnings(self) -> list[str]:
        return self._files.warnings

    def check(self) -> Json:
        """Describe the files."""
        return self._files.check() | {"scheduler": self._scheduler}

    def __enter__(self) -> Self:
        try:
            self._client = self._distributed.Client(self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunFault(f"no Dask scheduler answers at {self._scheduler}: start one, or drop --scheduler") from error
        return self

    def __exit__(self, *error: object) -> None:
        self._client.close()

    def blocks(self, start: int = 0) -> Iterator[Reduced]:
        """The reduced blocks from number `start` on."""
        units = units_of(checked_block(*self._files.read(0), self._layout.modes))
        ahead = _AHEAD_PER_THREAD * max(2, sum(self._client.nthreads().values()))
        running: deque[Any] = deque()
        for index in range(start, len(self._files)):
            while len(running) < ahead and (later := index + len(running)) < len(self._files):
                running.append(self._client.submit(_reduce, self._files, later, self._layout, units, pure=False))
            if (reduced := self._result(running.popleft())) is None:
                return
            yield reduced

    def _result(self, future: Any) -> Reduced | None:
        workers_seen = time.monotonic()
        while not self._interrupted.is_set():
            try:
                reduced: Reduced = future.result(timeout=0.5)
                return reduced
            except TimeoutError:
                if self._client.nthreads():
                    workers_seen = time.monotonic()
            if time.monotonic() - workers_seen > _WORKER_SECONDS:
                raise RunFault(
                    f"the Dask cluster at {self._scheduler} has had no workers for {_WORKER_SECONDS:g} s: "
                    "start one, or drop --scheduler"
                )
        return None


def _reduce(files: FileSource, index: int, layout: Layout, units: Units) -> Reduced:
    before = files.shots_before(index)
    try:
        return reduce_block(checked_block(*files.read(index), layout.modes), layout, units, before, threads=1)
    except InputError as error:
        raise InputError(f"in the block after {before[0]:,} shots, {error}") from error
