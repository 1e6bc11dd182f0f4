"""The figures of a run. They leave pyplot alone, and hold no text that a user wrote."""

import io
import math
import textwrap
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from labgme._types import Floats, Json
from labgme.report.graphs import entanglement_map, graph_of_values
from labgme.report.plotting import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    POINTS,
    RED,
    RESOLVED,
    columns_of,
    curve,
    finish,
    mark_level,
    placeholder,
    value_name,
)
from labgme.report.series import Series
from labgme.wording.blocks import best_by_length

_DRAWING = threading.Lock()  # Matplotlib's font and layout caches are shared between figures.

# Sizes in inches. A column of Physical Review is 3 3/8 inches wide, or 8.6 cm.
_WHOLE_PAGE, _HALF_PAGE, _THIRD_PAGE, _COLUMN = (10.2, 1.8), (4.9, 2.7), (3.2, 2.25), (3.375, 2.6)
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
        axes.spines[["left", "bottom"]].set_color(MUTED)
        axes.tick_params(color=MUTED, labelcolor=INK, labelsize=POINTS)
        paint(axes, series, series.rows(name))
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set(color=INK, fontsize=POINTS)
        if caption:
            lines = textwrap.fill(caption, _CAPTION_LETTERS, max_lines=2)
            figure.suptitle(lines, color=RED if series.view.failed else MUTED, fontsize=7, parse_math=False)
        figure.savefig(file, format=form)
    return file.getvalue()


def _terms(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    modes = series.target.modes
    kinds = [(slice(modes), BLUE, "o", "generators"), (slice(modes, None), ORANGE, "s", "edges")]
    _stabilizer_values(axes, series, rows, kinds)


def _stabilizers(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    sharpest = [row for row in rows[: _most_ticks(axes)] if row["stderr"] < RESOLVED]
    _stabilizer_values(axes, series, sharpest, [(slice(None), GREEN, "D", "")])


def _stabilizer_values(
    axes: Axes, series: Series, rows: Sequence[Json], kinds: Sequence[tuple[slice, str, str, str]]
) -> None:
    """Plot the values with error bars. Each of `kinds` is (slice of the rows, colour, marker, name in the legend)."""
    values, errors = columns_of(rows, "stabilizer_value", "stderr")
    if not (resolved := errors < RESOLVED).any():
        placeholder(axes, "no value is resolved yet")
        return
    place = np.arange(len(rows))
    for part, colour, marker, name in kinds:
        if len(shown := place[part][resolved[part]]):
            _error_bars(axes, shown, values[shown], errors[shown], len(rows), color=colour, marker=marker, label=name)
    if len(noisy := place[errors >= RESOLVED]):
        floor = min((values - errors)[resolved].min(), 0)
        axes.plot(noisy, np.full(len(noisy), floor), "x", color=MUTED, ms=3, mew=0.6, label=f"error > {RESOLVED}")
    axes.axhline(1, color=MUTED, linewidth=0.8, linestyle="--")
    step = math.ceil(len(rows) / _most_ticks(axes))
    if step == 1 and max(len(row["pauli"]) for row in rows) <= 16:
        names = ["−" * (row["sign"] < 0) + row["pauli"] for row in rows]
    else:
        names = ["S" + row["vertices"].replace(" ", ",") for row in rows[::step]]
    axes.set_xticks(place[::step], names, fontsize=7)
    if len(names) * max(map(len, names)) > 2 * _most_ticks(axes):
        axes.tick_params(axis="x", labelrotation=90)
    finish(axes, value_name(series), 0, 1)
    if len(kinds) > 1:
        tight = {"handletextpad": 0, "columnspacing": 0.6, "borderpad": 0, "borderaxespad": 0.2}
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=7, **tight)


def _photons(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    modes, photons, errors = columns_of(rows, "mode", "photons", "stderr")
    if not np.isfinite(photons + errors).all():
        placeholder(axes, "no values yet")
        return
    _error_bars(axes, modes, photons, errors, len(rows), color=BLUE, marker="o")
    mark_level(axes, 0.5, "ideal")  # Each mode of a connected graph state is maximally mixed, in any frame.
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel="mode", xlim=(-0.6, len(rows) - 0.4))
    finish(axes, "photons", 0, 0.6)


def _margin(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    if not rows:
        placeholder(axes, "no witness yet")
        return
    resolved = max(RESOLVED, 2 * rows[-1]["stderr"])
    shots, margin, error = columns_of([row for row in rows if row["stderr"] <= resolved], "shots", "margin", "stderr")
    axes.fill_between(shots, margin - error, margin + error, color=BLUE, alpha=0.16, linewidth=0)
    curve(axes, series, shots, margin, BLUE)
    mark_level(axes, 0, "separable bound", across=0.55)  # The early shots' wide band is on the left.
    finish(axes, "margin", 0, 1)


def _evidence(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    if not rows:
        placeholder(axes, "no evidence yet")
        return
    shots, evidence = columns_of(rows, "shots", "evidence")
    curve(axes, series, shots, evidence, BLUE)
    mark_level(axes, 1, "threshold")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    finish(axes, "evidence", 0, 1)


def _k(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    if not rows or (status := series.view.status) is None:
        placeholder(axes, "withheld" if series.view.failed else "no k is certified")
        return
    shots, k = columns_of(rows, "shots", "certified_k")
    curve(axes, series, shots, k, GREEN, drawstyle="steps-post")
    if not (status.partition or status.goal):
        mark_level(axes, status.target_k, "goal")
    ticks = MaxNLocator(5, integer=True).tick_values(2, max(k.max(), 3))
    levels = [int(level) for level in ticks if 2 + k.max() / 12 < level <= k.max()]
    axes.set_yticks([2, *levels], ["GME", *map(str, levels)])
    finish(axes, "certified k", 2, max(status.target_k, 3))
    axes.invert_yaxis()


def _depth(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    if not rows:
        placeholder(axes, "withheld" if series.view.failed else "no depth is certified")
        return
    shots, depth = columns_of(rows, "shots", "depth")
    curve(axes, series, shots, depth, GREEN, drawstyle="steps-post")
    goal = series.view.block_goal
    if goal and goal.kind == "depth":
        mark_level(axes, goal.modes, "goal")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    finish(axes, "certified depth", 1, goal.modes if goal and goal.kind == "depth" else 3)


def _localizable(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    if not rows:
        placeholder(axes, "withheld" if series.view.failed else "no concurrence is certified")
        return
    lengths, concurrences = columns_of(rows, "length", "concurrence")
    best = best_by_length(series.view.localizable)
    axes.plot(lengths, concurrences, "_", color=BLUE, alpha=0.35, markersize=7, label="each block")
    axes.plot(list(best), list(best.values()), "o-", color=BLUE, linewidth=1.4, markersize=4, label="the best")
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    axes.set(xlabel="length (modes in the block)", xlim=(1.5, max(*best, 3) + 0.5))
    finish(axes, "localizable concurrence, at least", 0, 0.2)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, fontsize=7, loc="upper right")


def _most_ticks(axes: Axes) -> int:
    return int(_TICKS_PER_INCH * axes.figure.bbox.width / axes.figure.dpi)


def _error_bars(axes: Axes, x: ArrayLike, y: Floats, errors: Floats, among: int, **style: Any) -> None:
    """Points that get smaller the more of them the figure has."""
    size = float(np.clip(30 / math.sqrt(among) - 1, 1.5, 4.5))
    axes.vlines(x, y - errors, y + errors, style["color"], linewidth=size / 4, alpha=0.6)
    axes.plot(x, y, linestyle="none", markersize=size, **style)


#: By name: what paints the figure, and its size on the page.
_FIGURES: Mapping[str, tuple[Callable[[Axes, Series, Sequence[Json]], None], tuple[float, float]]] = {
    "map": (entanglement_map, _HALF_PAGE),
    "localizable": (_localizable, _HALF_PAGE),
    "graph": (graph_of_values, _HALF_PAGE),
    "terms": (_terms, _HALF_PAGE),
    "stabilizers": (_stabilizers, _HALF_PAGE),
    "photons": (_photons, _HALF_PAGE),
    "margin": (_margin, _THIRD_PAGE),
    "evidence": (_evidence, _THIRD_PAGE),
    "k": (_k, _THIRD_PAGE),
    "depth": (_depth, _THIRD_PAGE),
}
