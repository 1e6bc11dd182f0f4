"""Ask for one repetition after another, and tell what the firmware has spoilt from what ends the run."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

from labgme.errors import RunFault
from labgme.shots import BadBlock

#: LabOne Q's error for what a device's firmware has reported begins so. Each further line is one report.
_FIRMWARE_HEADING = "Error(s) happened on device(s)"


class Attempt(NamedTuple):
    """One repetition, not yet screened."""

    #: What the iterable gave. After a `report`, it is whatever results the session has kept, or None.
    item: Any
    #: What the firmware has reported, which spoils the repetition.
    report: BadBlock | None = None
    #: Whether the session has run something else since the item, which was therefore not watched as it was taken.
    taken_earlier: bool = False


class Attempts:
    """The items of an iterable, which `session` takes if it is not None. Use it on one thread only."""

    def __init__(self, items: Iterable[Any], session: Any) -> None:
        self._items = items
        self._session = session
        self._last_report: BadBlock | None = None

    @cached_property
    def _iterator(self) -> Iterator[Any]:
        return iter(self._items)

    def take(self) -> Attempt | None:
        """Run the next repetition. Returns None at the iterable's end."""
        try:
            item = next(self._iterator)
        except StopIteration:
            if self._last_report:
                raise RunFault(
                    f"the source ended on LabOne Q's error: {self._last_report}. A generator cannot go on after an "
                    "error; labgme.LabOneQ(session, experiment) drops only that repetition"
                ) from None
            return None
        except Exception as error:
            self._last_report = _firmware_report(error)
            if self._last_report is None:
                raise
            return Attempt(getattr(self._session, "results", None), self._last_report)
        self._last_report = None
        return Attempt(item, taken_earlier=self._session is not None and item is not self._session.results)

    def close(self) -> None:
        """Close a generator, which runs its `finally`."""
        if close := getattr(self._iterator, "close", None):
            close()


def _firmware_report(error: Exception) -> BadBlock | None:
    """The spoilt repetition that an error of `session.run` stands for, or None if it is of another kind."""
    heading, _, reports = str(error).partition("\n")
    if not heading.startswith(_FIRMWARE_HEADING):
        return None
    reports = "; ".join(reports.splitlines())
    if re.search("hold.?off", reports, re.IGNORECASE):
        return BadBlock("holdoff", f"{reports}; leave more time between acquisitions")
    return BadBlock("failed", reports)
