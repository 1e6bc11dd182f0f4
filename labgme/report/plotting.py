"""The colours, lettering and axes that all figures share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from labgme._types import Floats, Json
from labgme.report.series import Series

INK, MUTED, FAINT = "#1c2733", "#5d6b7a", "#d5dbe2"
BLUE, ORANGE, GREEN, RED = "#2563a8", "#c96a12", "#17794a", "#b3261e"
RESOLVED = 0.5  # A value with a larger standard error is mostly noise, and would set the scale for all others.
POINTS = 8  # the size of the lettering


def columns_of(rows: Sequence[Json], *names: str) -> list[Floats]:
    return [np.array([row[name] for row in rows], float) for name in names]


def value_name(series: Series) -> str:
    status = series.view.status
    return "value at learned phases" if status and status.aligned_terms else "stabilizer value"


def curve(axes: Axes, series: Series, shots: Floats, y: Floats, colour: str, drawstyle: str = "default") -> None:
    colour = MUTED if series.view.failed else colour
    axes.plot(shots, y, "o-", color=colour, lw=1.4, markersize=4, markevery=[len(y) - 1], drawstyle=drawstyle)
    axes.set(xlim=(0, 1.04 * series.history()[-1].shots), xlabel="signal shots")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter(usetex=False, useMathText=False))


def mark_level(axes: Axes, y: float, name: str, across: float = 0) -> None:
    axes.axhline(y, color=MUTED, linewidth=0.8, linestyle="--")
    place = ("axes fraction", "data")
    axes.annotate(name, (across, y), (4, 3), xycoords=place, textcoords="offset points", color=MUTED, fontsize=7)


def finish(axes: Axes, name: str, low: float, high: float) -> None:
    """Name the y axis, and let it span `low`, `high` and all that is drawn."""
    low, high = min(low, axes.dataLim.ymin), max(high, axes.dataLim.ymax)
    spare = 0.09 * (high - low)  # room for a level's name
    axes.set(ylim=(low - spare, high + spare), ylabel=name)
    axes.grid(axis="y", color=FAINT, linewidth=0.5)


def placeholder(axes: Axes, words: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", color=MUTED, fontsize=10)
