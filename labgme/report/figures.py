"""The figures of a run. They leave pyplot alone, and hold no text that a user wrote."""

import io
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from labgme._types import Floats
from labgme.report.layout import positions
from labgme.status.status import Progress
from labgme.status.view import View
from labgme.theory.target import Target

_INK, _MUTED, _FAINT = "#1c2733", "#5d6b7a", "#d5dbe2"
_BLUE, _ORANGE, _GREEN, _RED = "#2563a8", "#c96a12", "#17794a", "#b3261e"
_RESOLVED = 0.5  # A term with a larger standard error is drawn grey, since its colour would be noise.
_DRAWING = threading.Lock()  # Matplotlib's font and layout caches are shared between figures.


@dataclass(frozen=True)
class Plots:
    """What the figures are drawn from."""

    target: Target
    view: View
    trace: Sequence[Progress]

    def draw(self, name: str, form: str, *, caption: str = "") -> bytes:
        """One of `FIGURES` as `svg`, `png` or `pdf`."""
        paint, size = FIGURES[name]
        file = io.BytesIO()
        with _DRAWING:
            figure = Figure(size, layout="constrained", facecolor="white")
            axes = figure.add_subplot(facecolor="white")
            axes.spines[["top", "right"]].set_visible(False)
            axes.spines[["left", "bottom"]].set_color(_FAINT)
            axes.tick_params(color=_FAINT, labelcolor=_MUTED, labelsize=9)
            paint(axes, self)
            for label in (axes.xaxis.label, axes.yaxis.label):
                label.set(color=_MUTED, fontsize=9)
            if caption:
                figure.suptitle(caption, color=_RED if self.view.failed else _MUTED, fontsize=8, parse_math=False)
            figure.savefig(file, format=form, dpi=200)
        return file.getvalue()

    def stabilizers(self) -> tuple[Floats, Floats]:
        """Values, signed so that the ideal is +1, and standard errors, in term order; NaN where unmeasured."""
        known = self.view.status.terms if self.view.status else {}
        pairs = [
            (term.sign * known[term.label].value, known[term.label].stderr) if term.label in known else (np.nan, np.nan)
            for term in self.target.terms
        ]
        values, errors = np.array(pairs).T
        return values, errors

    def history(self) -> list[Progress]:
        """The trace, carried on to the status."""
        points, now = [point for point in self.trace if point.shots > 0], self.view.status
        if points and now and now.shots > points[-1].shots:
            points.append(Progress(now.shots, now.certified_k, now.evidence, now.margin))
        return points


def _graph(axes: Axes, plots: Plots) -> None:
    from scipy.spatial import KDTree

    target, points = plots.target, positions(plots.target)
    values, errors = plots.stabilizers()
    scale = ScalarMappable(Normalize(0, 1), colormaps["viridis"].with_extremes(bad=_FAINT))
    colours = scale.to_rgba(np.ma.masked_array(values, ~(errors < _RESOLVED)))
    gap = max(float(np.quantile(KDTree(points).query(points, k=[2])[0], 0.1)), 1e-3)
    low, high = points.min(axis=0) - 0.45 * gap, points.max(axis=0) + 0.45 * gap
    diameter = float(np.clip(0.62 * gap * min((330, 230) / (high - low)), 2.5, 38))  # in printer's points
    width = max(diameter / 5 * min(1, math.sqrt(2 * target.modes / len(target.edges))), 0.4)
    lines = list(points[np.array(target.edges)])
    axes.add_collection(LineCollection(lines, colors=colours[target.modes :], linewidths=width, zorder=1))
    x, y = points.T
    axes.scatter(x, y, diameter**2, colours[: target.modes], edgecolors="white", linewidths=diameter / 18, zorder=2)
    for vertex in range(target.modes if diameter >= 11 else 0):
        colour = _INK if colours[vertex, :3] @ (0.3, 0.6, 0.1) > 0.5 else "white"
        size = min(0.45 * diameter, 12)
        axes.text(x[vertex], y[vertex], str(vertex), ha="center", va="center_baseline", color=colour, fontsize=size)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    bar = axes.figure.colorbar(scale, ax=axes, shrink=0.8, aspect=28, panchor=False)
    bar.set_label("stabilizer value", color=_MUTED, fontsize=9)
    bar.ax.tick_params(length=0, labelcolor=_MUTED, labelsize=9)
    bar.ax.spines[:].set_visible(False)


def _terms(axes: Axes, plots: Plots) -> None:
    terms, modes = plots.target.terms, plots.target.modes
    values, errors = plots.stabilizers()
    if not np.isfinite(values).any():
        _placeholder(axes, "no values yet")
        return
    place, size = np.arange(len(terms)), float(np.clip(45 / math.sqrt(len(terms)) - 1, 2, 6))
    for part, colour, marker, name in (
        (slice(modes), _BLUE, "o", "generators"),
        (slice(modes, None), _ORANGE, "s", "edge products"),
    ):
        if np.isfinite(values[part]).any():
            axes.vlines(place[part], (values - errors)[part], (values + errors)[part], colour, lw=size / 4, alpha=0.6)
            axes.plot(place[part], values[part], marker, color=colour, markersize=size, label=name)
    axes.axhline(1, color=_MUTED, linewidth=0.8, linestyle="--")
    low, high = max(np.nanmin(values - errors), -1.5), min(np.nanmax(values + errors), 2)
    axes.set(xlim=(-0.6, len(terms) - 0.4), ylim=(min(low, 0.05) - 0.05, max(high, 1) + 0.08))
    shown = terms[:: math.ceil(len(terms) / 26)]
    if len(shown) == len(terms) and max(len(term.label) for term in terms) <= 14:
        names = ["−" * (term.sign < 0) + term.label for term in terms]
    else:
        names = [" ".join(f"S{vertex}" for vertex in term.vertices) for term in shown]
    axes.set_xticks(place[:: math.ceil(len(terms) / 26)], names, fontsize=8)
    if sum(map(len, names)) > 48:
        axes.tick_params(axis="x", labelrotation=90)
    axes.set_ylabel("stabilizer value")
    axes.grid(axis="y", color=_FAINT, linewidth=0.5)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False, fontsize=9, labelcolor=_MUTED)


def _margin(axes: Axes, plots: Plots) -> None:
    points = [point for point in plots.history() if math.isfinite(point.margin.value + point.margin.stderr)]
    if not points:
        _placeholder(axes, "no witness yet")
        return
    shots, margin, error = np.array([(point.shots, point.margin.value, point.margin.stderr) for point in points]).T
    axes.fill_between(shots, margin - error, margin + error, color=_BLUE, alpha=0.16, linewidth=0)
    _curve(axes, shots, margin, _MUTED if plots.view.failed else _BLUE)
    _level(axes, 0, "separable bound", across=0.6)
    axes.set(ylim=(min(margin[-1] - 2 * error[-1], 0) - 0.2, max(margin[-1] + 2 * error[-1], 1) + 0.05))
    _against_shots(axes, plots, "margin")


def _evidence(axes: Axes, plots: Plots) -> None:
    if not (points := [point for point in plots.history() if math.isfinite(point.evidence)]):
        _placeholder(axes, "no evidence yet")
        return
    shots, evidence = np.array([(point.shots, point.evidence) for point in points]).T
    _curve(axes, shots, evidence, _MUTED if plots.view.failed else _BLUE)
    _level(axes, 1, "threshold")
    axes.set_ylim(max(min(evidence.min(), 0), -1) - 0.05, max(evidence.max(), 1.1) * 1.05)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _against_shots(axes, plots, "evidence")


def _k(axes: Axes, plots: Plots) -> None:
    points = [point for point in plots.history() if point.certified_k]
    if plots.view.certified_k is None or plots.view.status is None or not points:
        _placeholder(axes, "withheld" if plots.view.failed else "no k is certified")
        return
    shots, k = np.array([(point.shots, point.certified_k) for point in points]).T
    _curve(axes, shots, k, _GREEN, drawstyle="steps-post")
    _level(axes, plots.view.status.target_k, "goal")
    axes.set_ylim(max(k.max(), plots.view.status.target_k) + 0.6, 1.6 - 0.06 * k.max())
    ticks = MaxNLocator(5, integer=True).tick_values(2, max(k.max(), 3))
    levels = [int(level) for level in ticks if 2 + k.max() / 12 < level <= k.max()]
    axes.set_yticks([2, *levels], ["GME", *map(str, levels)])
    _against_shots(axes, plots, "certified k")


def _curve(axes: Axes, x: Floats, y: Floats, colour: str, drawstyle: str = "default") -> None:
    axes.plot(x, y, "o-", color=colour, linewidth=1.8, markersize=5, markevery=[len(x) - 1], drawstyle=drawstyle)


def _level(axes: Axes, y: float, name: str, across: float = 0) -> None:
    axes.axhline(y, color=_MUTED, linewidth=0.8, linestyle="--")
    place = ("axes fraction", "data")
    axes.annotate(name, (across, y), (4, 3), xycoords=place, textcoords="offset points", color=_MUTED, fontsize=8)


def _against_shots(axes: Axes, plots: Plots, name: str) -> None:
    axes.set(xlim=(0, 1.04 * plots.history()[-1].shots), xlabel="signal shots", ylabel=name)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(usetex=False, useMathText=False))
    axes.grid(axis="y", color=_FAINT, linewidth=0.5)


def _placeholder(axes: Axes, words: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", color=_MUTED, fontsize=11)


#: By name: what paints the figure, and its size in inches.
FIGURES: Mapping[str, tuple[Callable[[Axes, Plots], None], tuple[float, float]]] = {
    "graph": (_graph, (5.6, 3.4)),
    "terms": (_terms, (5.6, 3.4)),
    "margin": (_margin, (3.7, 2.6)),
    "evidence": (_evidence, (3.7, 2.6)),
    "k": (_k, (3.7, 2.6)),
}
