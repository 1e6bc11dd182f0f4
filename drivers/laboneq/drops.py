"""Count the repetitions that are dropped, and end the run at the limits of the native driver."""

import logging
import re
from collections import Counter

from labgme.errors import RunFault
from labgme.shots import BadBlock

_MAX_FAILURES = 5  # bad blocks in a row that end the run, as by default on a Zurich analyser
#: Causes that depend on the shots' values. Dropping such blocks selects data, so it is allowed only while it is rare.
_SELECTIVE = ("clipped", "slipped")
_GOOD_BLOCKS_PER_SELECTION = 100  # beyond `_MAX_FAILURES`, one such drop is allowed for this many good blocks
#: LabOne Q's error for what a device's firmware has reported begins so. Each further line is one report.
_FIRMWARE_HEADING = "Error(s) happened on device(s)"


def firmware_report(error: Exception) -> BadBlock | None:
    """The spoilt repetition that an error of `session.run` stands for, or None if it is of another kind."""
    heading, _, reports = str(error).partition("\n")
    if not heading.startswith(_FIRMWARE_HEADING):
        return None
    reports = "; ".join(reports.splitlines())
    if re.search("hold.?off", reports, re.IGNORECASE):
        return BadBlock("holdoff", f"{reports}; leave more time between acquisitions")
    return BadBlock("failed", reports)


class Drops:
    """The repetitions that a run has dropped and kept. `dropped` is the source's own count, by cause."""

    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped = dropped
        self._good = 0
        self._in_a_row = 0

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
        """Count a good repetition."""
        self._good += 1
        self._in_a_row = 0

    def drop(self, bad: BadBlock) -> None:
        """Count a bad repetition, and raise `RunFault` if that is one too many."""
        self._dropped[bad.cause] += 1
        self._in_a_row += 1
        logging.getLogger("labgme").info("LabOne Q: dropped a %s block: %s", bad.cause, bad)
        last = f"the last as {bad.cause}: {bad}"
        if self._in_a_row >= _MAX_FAILURES:
            raise RunFault(f"LabOne Q failed {self._in_a_row} blocks in a row, {last}")
        selected = sum(self._dropped[cause] for cause in _SELECTIVE)
        if selected >= _MAX_FAILURES + self._good // _GOOD_BLOCKS_PER_SELECTION:
            raise RunFault(f"LabOne Q clipped or slipped in {selected} blocks beside {self._good} good ones, {last}")
