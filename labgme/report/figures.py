"""The figures of a run. They leave pyplot alone, and hold no text that a user wrote."""

import io
import math
import textwrap
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from labgme._types import Floats, Json
from labgme.report.layout import positions
from labgme.report.series import Series

_INK, _MUTED, _FAINT = "#1c2733", "#5d6b7a", "#d5dbe2"
_BLUE, _ORANGE, _GREEN, _RED = "#2563a8", "#c96a12", "#17794a", "#b3261e"
_RESOLVED = 0.5  # A value with a larger standard error is mostly noise, and would set the scale for all others.
_DRAWING = threading.Lock()  # Matplotlib's font and layout caches are shared between figures.

# Sizes in inches. A column of Physical Review is 3 3/8 inches wide, or 8.6 cm.
_WHOLE_PAGE, _HALF_PAGE, _THIRD_PAGE, _COLUMN = (10.2, 1.8), (4.9, 2.7), (3.2, 2.25), (3.375, 2.6)
_POINTS = 8  # the size of the lettering
_TICKS_PER_INCH = 5  # as many 7-point labels, turned on end, as fit with a gap between them
_CAPTION_LETTERS = 58  # per line: what fits the width of `_COLUMN` in 7-point letters
#: Journals refuse the Type 3 fonts of Matplotlib's default; 42 is TrueType. A tight box would change the width.
_FOR_PRINT: dict[Any, Any] = {"pdf.fonttype": 42, "savefig.bbox": "standard", "savefig.dpi": 600}


def draw(series: Series, name: str, form: str, *, caption: str = "") -> bytes:
    """One of `series.names` as `svg`, `png` or `pdf`: for the page, or with a caption for a paper's column."""
    paint, size = _FIGURES[name]
    if name == "photons" and "stabilizers" not in series.names:
        size = _WHOLE_PAGE  # It has a row to itself.
    file = io.BytesIO()
    with _DRAWING, rc_context(_FOR_PRINT) if caption else nullcontext():
        figure = Figure(_COLUMN if caption else size, layout="constrained", facecolor="white")
        axes = figure.add_subplot(facecolor="white")
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(_MUTED)
        axes.tick_params(color=_MUTED, labelcolor=_INK, labelsize=_POINTS)
        paint(axes, series, series.rows(name))
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set(color=_INK, fontsize=_POINTS)
        if caption:
            lines = textwrap.fill(caption, _CAPTION_LETTERS, max_lines=2)
            figure.suptitle(lines, color=_RED if series.view.failed else _MUTED, fontsize=7, parse_math=False)
        figure.savefig(file, format=form)
    return file.getvalue()


def _graph(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    from scipy.spatial import KDTree

    target, points = series.target, positions(series.target)
    values, errors = _columns(rows, "stabilizer_value", "stderr")
    scale = ScalarMappable(Normalize(0, 1), colormaps["viridis"].with_extremes(bad=_FAINT))
    colours = scale.to_rgba(np.ma.masked_array(values, ~(errors < _RESOLVED)))
    gap = max(float(np.quantile(KDTree(points).query(points, k=[2])[0], 0.1)), 1e-3)
    low, high = points.min(axis=0) - 0.45 * gap, points.max(axis=0) + 0.45 * gap
    room = 0.8 * np.array(axes.figure.bbox.size) / axes.figure.dpi * 72  # in printer's points, beside the colour bar
    diameter = float(np.clip(0.62 * gap * min(room / (high - low)), 2.5, 32))
    width = max(diameter / 5 * min(1, math.sqrt(2 * target.modes / len(target.edges))), 0.4)
    lines = list(points[np.array(target.edges)])
    axes.add_collection(LineCollection(lines, colors=colours[target.modes :], linewidths=width, zorder=1))
    x, y = points.T
    axes.scatter(x, y, diameter**2, colours[: target.modes], edgecolors="white", linewidths=diameter / 18, zorder=2)
    for vertex in range(target.modes if diameter >= 11 else 0):
        colour = _INK if colours[vertex, :3] @ (0.3, 0.6, 0.1) > 0.5 else "white"
        size = min(0.5 * diameter, 11)
        axes.text(x[vertex], y[vertex], str(vertex), ha="center", va="center_baseline", color=colour, fontsize=size)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    bar = axes.figure.colorbar(scale, ax=axes, shrink=0.8, aspect=28, panchor=False)
    bar.set_label(_value_name(series), color=_INK, fontsize=_POINTS)
    bar.ax.tick_params(length=0, labelcolor=_INK, labelsize=_POINTS)
    bar.ax.spines[:].set_visible(False)


def _terms(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    modes = series.target.modes
    kinds = [(slice(modes), _BLUE, "o", "generators"), (slice(modes, None), _ORANGE, "s", "edges")]
    _stabilizer_values(axes, series, rows, kinds)


def _stabilizers(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    sharpest = [row for row in rows[: _most_ticks(axes)] if row["stderr"] < _RESOLVED]
    _stabilizer_values(axes, series, sharpest, [(slice(None), _GREEN, "D", "")])


def _stabilizer_values(
    axes: Axes, series: Series, rows: Sequence[Json], kinds: Sequence[tuple[slice, str, str, str]]
) -> None:
    """Plot the values with error bars. Each of `kinds` is (slice of the rows, colour, marker, name in the legend)."""
    values, errors = _columns(rows, "stabilizer_value", "stderr")
    if not (resolved := errors < _RESOLVED).any():
        _placeholder(axes, "no value is resolved yet")
        return
    place = np.arange(len(rows))
    for part, colour, marker, name in kinds:
        if len(shown := place[part][resolved[part]]):
            _error_bars(axes, shown, values[shown], errors[shown], len(rows), color=colour, marker=marker, label=name)
    if len(noisy := place[errors >= _RESOLVED]):
        floor = min((values - errors)[resolved].min(), 0)
        axes.plot(noisy, np.full(len(noisy), floor), "x", color=_MUTED, ms=3, mew=0.6, label=f"error > {_RESOLVED}")
    axes.axhline(1, color=_MUTED, linewidth=0.8, linestyle="--")
    step = math.ceil(len(rows) / _most_ticks(axes))
    if step == 1 and max(len(row["pauli"]) for row in rows) <= 16:
        names = ["−" * (row["sign"] < 0) + row["pauli"] for row in rows]
    else:
        names = ["S" + row["vertices"].replace(" ", ",") for row in rows[::step]]
    axes.set_xticks(place[::step], names, fontsize=7)
    if len(names) * max(map(len, names)) > 2 * _most_ticks(axes):
        axes.tick_params(axis="x", labelrotation=90)
    _finish(axes, _value_name(series), 0, 1)
    if len(kinds) > 1:
        tight = {"handletextpad": 0, "columnspacing": 0.6, "borderpad": 0, "borderaxespad": 0.2}
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=7, **tight)


def _photons(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    modes, photons, errors = _columns(rows, "mode", "photons", "stderr")
    if not np.isfinite(photons + errors).all():
        _placeholder(axes, "no values yet")
        return
    _error_bars(axes, modes, photons, errors, len(rows), color=_BLUE, marker="o")
    _level(axes, 0.5, "ideal")  # Each mode of a connected graph state is maximally mixed, in any frame.
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel="mode", xlim=(-0.6, len(rows) - 0.4))
    _finish(axes, "photons", 0, 0.6)


def _margin(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    if not rows:
        _placeholder(axes, "no witness yet")
        return
    resolved = max(_RESOLVED, 2 * rows[-1]["stderr"])
    shots, margin, error = _columns([row for row in rows if row["stderr"] <= resolved], "shots", "margin", "stderr")
    axes.fill_between(shots, margin - error, margin + error, color=_BLUE, alpha=0.16, linewidth=0)
    _curve(axes, series, shots, margin, _BLUE)
    _level(axes, 0, "separable bound", across=0.55)  # The early shots' wide band is on the left.
    _finish(axes, "margin", 0, 1)


def _evidence(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    if not rows:
        _placeholder(axes, "no evidence yet")
        return
    shots, evidence = _columns(rows, "shots", "evidence")
    _curve(axes, series, shots, evidence, _BLUE)
    _level(axes, 1, "threshold")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _finish(axes, "evidence", 0, 1)


def _k(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    if not rows or (status := series.view.status) is None:
        _placeholder(axes, "withheld" if series.view.failed else "no k is certified")
        return
    shots, k = _columns(rows, "shots", "certified_k")
    _curve(axes, series, shots, k, _GREEN, drawstyle="steps-post")
    if not status.partition:
        _level(axes, status.target_k, "goal")
    ticks = MaxNLocator(5, integer=True).tick_values(2, max(k.max(), 3))
    levels = [int(level) for level in ticks if 2 + k.max() / 12 < level <= k.max()]
    axes.set_yticks([2, *levels], ["GME", *map(str, levels)])
    _finish(axes, "certified k", 2, max(status.target_k, 3))
    axes.invert_yaxis()


def _columns(rows: Sequence[Json], *names: str) -> list[Floats]:
    return [np.array([row[name] for row in rows], float) for name in names]


def _value_name(series: Series) -> str:
    status = series.view.status
    return "value at learned phases" if status and status.aligned_terms else "stabilizer value"


def _most_ticks(axes: Axes) -> int:
    return int(_TICKS_PER_INCH * axes.figure.bbox.width / axes.figure.dpi)


def _error_bars(axes: Axes, x: ArrayLike, y: Floats, errors: Floats, among: int, **style: Any) -> None:
    """Points that get smaller the more of them the figure has."""
    size = float(np.clip(30 / math.sqrt(among) - 1, 1.5, 4.5))
    axes.vlines(x, y - errors, y + errors, style["color"], linewidth=size / 4, alpha=0.6)
    axes.plot(x, y, linestyle="none", markersize=size, **style)


def _curve(axes: Axes, series: Series, shots: Floats, y: Floats, colour: str, drawstyle: str = "default") -> None:
    colour = _MUTED if series.view.failed else colour
    axes.plot(shots, y, "o-", color=colour, lw=1.4, markersize=4, markevery=[len(y) - 1], drawstyle=drawstyle)
    axes.set(xlim=(0, 1.04 * series.history()[-1].shots), xlabel="signal shots")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter(usetex=False, useMathText=False))


def _level(axes: Axes, y: float, name: str, across: float = 0) -> None:
    axes.axhline(y, color=_MUTED, linewidth=0.8, linestyle="--")
    place = ("axes fraction", "data")
    axes.annotate(name, (across, y), (4, 3), xycoords=place, textcoords="offset points", color=_MUTED, fontsize=7)


def _finish(axes: Axes, name: str, low: float, high: float) -> None:
    """Name the y axis, and let it span `low`, `high` and all that is drawn."""
    low, high = min(low, axes.dataLim.ymin), max(high, axes.dataLim.ymax)
    spare = 0.09 * (high - low)  # room for a level's name
    axes.set(ylim=(low - spare, high + spare), ylabel=name)
    axes.grid(axis="y", color=_FAINT, linewidth=0.5)


def _placeholder(axes: Axes, words: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", color=_MUTED, fontsize=10)


#: By name: what paints the figure, and its size on the page.
_FIGURES: Mapping[str, tuple[Callable[[Axes, Series, Sequence[Json]], None], tuple[float, float]]] = {
    "graph": (_graph, _HALF_PAGE),
    "terms": (_terms, _HALF_PAGE),
    "stabilizers": (_stabilizers, _HALF_PAGE),
    "photons": (_photons, _HALF_PAGE),
    "margin": (_margin, _THIRD_PAGE),
    "evidence": (_evidence, _THIRD_PAGE),
    "k": (_k, _THIRD_PAGE),
}
