"""Count the blocks that a driver drops, and end the run when they are too many."""

import logging
from collections import Counter
from typing import NamedTuple

from labgme.errors import RunFault
from labgme.shots import BadBlock

_log = logging.getLogger(__name__)

#: Causes that depend on the shots' values. Dropping such blocks selects data, so it is allowed only while it is rare.
_SELECTIVE = ("clipped", "slipped")
_GOOD_BLOCKS_PER_SELECTION = 100  # beyond `max_failures`, one such failure is allowed for this many good blocks


class Dropped(NamedTuple):
    """One failure, and the number of blocks that it has cost."""

    reason: BadBlock
    blocks: int = 1


class Drops:
    """The blocks of `instrument` that a run has dropped and kept. `dropped` is the source's own count, by cause."""

    def __init__(self, instrument: str, dropped: Counter[str], max_failures: int) -> None:
        self._instrument = instrument
        self._dropped = dropped
        self._max_failures = max_failures
        self._good = 0
        #: How often blocks were dropped for one of the `_SELECTIVE` causes. One overrange can cost several.
        self._selections = 0
        self.failures_in_a_row = 0

    @property
    def warnings(self) -> list[str]:
        """What the record should say about drops that select data."""
        return [
            f"{self._dropped[cause]} {cause} block(s) were dropped beside {self._good} good ones. That depends on the "
            "shots' values, and milder cases may have passed unseen."
            for cause in _SELECTIVE
            if self._dropped[cause]
        ]

    def keep(self) -> None:
        """Count a good block."""
        self._good += 1
        self.failures_in_a_row = 0

    def drop(self, dropped: Dropped) -> None:
        """Count a failure, and raise `RunFault` if that is one too many."""
        bad = dropped.reason
        self._dropped[bad.cause] += dropped.blocks
        self._selections += bad.cause in _SELECTIVE
        self.failures_in_a_row += 1
        _log.info("%s: dropped %d %s block(s): %s", self._instrument, dropped.blocks, bad.cause, bad)
        last = f"the last as {bad.cause}: {bad}"
        if self.failures_in_a_row >= self._max_failures:
            raise RunFault(f"{self._instrument} failed {self.failures_in_a_row} blocks in a row, {last}")
        if self._selections >= self._max_failures + self._good // _GOOD_BLOCKS_PER_SELECTION:
            selected = sum(self._dropped[cause] for cause in _SELECTIVE)
            raise RunFault(
                f"{self._instrument} clipped or slipped in {selected} blocks beside {self._good} good ones, {last}"
            )
