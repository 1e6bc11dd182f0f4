"""A status as Jupyter shows it: plain HTML that is quick enough to redraw after every block."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from labgme.status.templates import fill
from labgme.status.view import View
from labgme.values.estimate import Estimate

if TYPE_CHECKING:
    from labgme.status.status import Status

_REACH = 1.2  # The bars span this much to either side of zero.
_MOST_TERMS_UNFOLDED = 24


def status_html(status: Status) -> str:
    """The verdict, the terms with error bars, and any check that has not passed."""
    return fill(
        "status/notebook.html",
        view=View(status),
        status=status,
        bars={label: _bar(term) for label, term in status.terms.items()},
        marks=[_percent(value) for value in (-1, 0, 1)],
        unfolded=len(status.terms) <= _MOST_TERMS_UNFOLDED,
    )


def _bar(term: Estimate) -> tuple[float, float, float] | None:
    if not math.isfinite(term.value + term.stderr):
        return None
    return _percent(term.value - term.stderr), _percent(term.value), _percent(term.value + term.stderr)


def _percent(value: float) -> float:
    return round(50 + 50 * min(max(value / _REACH, -1), 1), 1)
