"""A status as Jupyter shows it: plain HTML that is quick enough to redraw after every block."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from labgme.status import readings
from labgme.status.templates import fill
from labgme.status.view import View
from labgme.values.estimate import Estimate

if TYPE_CHECKING:
    from labgme.status.status import Status

_REACH = 1.2  # The bars span this much to either side of zero.
_MOST_TERMS_UNFOLDED = 24
_MOST_STABILIZERS = 24


def status_html(status: Status) -> str:
    """The verdict, the terms with error bars, the error budget, and any check that has not passed."""
    return fill(
        "status/notebook.html",
        view=View(status),
        status=status,
        bar_of=_bar,
        stabilizers=readings.sharpest_stabilizers(status, _MOST_STABILIZERS),
        marks=[_percent(value) for value in (-1, 0, 1)],
        unfolded=len(status.terms) <= _MOST_TERMS_UNFOLDED,
    )


def _bar(term: Estimate) -> tuple[float, float, float] | None:
    if not math.isfinite(term.value + term.stderr):
        return None
    return _percent(term.value - term.stderr), _percent(term.value), _percent(term.value + term.stderr)


def _percent(value: float) -> float:
    return round(50 + 50 * min(max(value / _REACH, -1), 1), 1)
