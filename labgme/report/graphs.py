"""The figures that draw the graph: with its measured values, and as the entanglement map."""

import math
from collections.abc import Sequence

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from labgme._types import Floats, Json
from labgme.proof.results import EntangledBlock
from labgme.report.layout import positions
from labgme.report.plotting import FAINT, INK, MUTED, POINTS, RED, RESOLVED, columns_of, value_name
from labgme.report.series import Series
from labgme.theory.target import Target

#: From a light to a dark blue, which also reads in grey. The lightest part of Matplotlib's scale would vanish on white.
_CONCURRENCES = ListedColormap(colormaps["Blues"](np.linspace(0.3, 1, 256)))
#: The shading of the largest blocks, and of the smaller ones.
_DEEPEST, _OTHER_BLOCKS = "#f9cf8b", "#e7ebef"
#: A vertex gets its number if it is so many points wide.
_LEAST_FOR_NUMBER = 9


def graph_of_values(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    """Vertices in the colour of their generator's value, and edges in that of their term."""
    target = series.target
    values, errors = columns_of(rows, "stabilizer_value", "stderr")
    scale = ScalarMappable(Normalize(0, 1), colormaps["viridis"].with_extremes(bad=FAINT))
    colours = scale.to_rgba(np.ma.masked_array(values, ~(errors < RESOLVED)))
    points, diameter = _laid_out(axes, target, 0.62)
    width = max(diameter / 5 * min(1, math.sqrt(2 * target.modes / len(target.edges))), 0.4)
    lines = list(points[np.array(target.edges)])
    axes.add_collection(LineCollection(lines, colors=colours[target.modes :], linewidths=width, zorder=1))
    _vertices(axes, points, diameter, colours[: target.modes], "white")
    _colour_bar(axes, scale, value_name(series))


def entanglement_map(axes: Axes, series: Series, rows: Sequence[Json]) -> None:
    """Certified edges in the colour of their concurrence, the others dotted, and the largest blocks shaded."""
    target = series.target
    sizes, concurrences = columns_of(rows, "block_modes", "concurrence")
    points, diameter = _laid_out(axes, target, 0.48)
    lines, certified = points[np.array(target.edges)], sizes > 0
    shaded = _apart(series.view.blocks)
    for block in shaded:
        inside = lines[np.isin(target.edges, block.modes).all(axis=1)]
        colour = _DEEPEST if len(block.modes) == len(shaded[0].modes) else _OTHER_BLOCKS
        axes.add_collection(
            LineCollection(list(inside), colors=colour, linewidths=1.7 * diameter, capstyle="round", zorder=0)
        )
        for cell in nx.cycle_basis(target.graph.subgraph(block.modes)):
            if len(cell) <= 4:  # The inside of a large ring is no part of it.
                axes.fill(*points[cell].T, color=colour, zorder=0)
    scale = ScalarMappable(Normalize(0, max(math.ceil(5 * concurrences.max()) / 5, 0.2)), _CONCURRENCES)
    width, colours = max(diameter / 3, 1), scale.to_rgba(concurrences[certified])
    axes.add_collection(LineCollection(list(lines[certified]), colors=colours, linewidths=width, zorder=1))
    # An open edge stands out only once most are certified. Before that it is no sign of a fault.
    dotted: Json = {"color": RED if certified.mean() > 1 / 2 else MUTED, "linewidth": 1.1, "linestyle": (0, (1, 1))}
    axes.add_collection(LineCollection(list(lines[~certified]), zorder=1, **dotted))
    _vertices(axes, points, diameter, np.ones((target.modes, 4)), MUTED)
    _colour_bar(axes, scale, "concurrence, at least")
    keys = [Line2D([], [], label="not certified", **dotted)] * (not certified.all())
    others = sorted({len(block.modes) for block in shaded} - {len(shaded[0].modes)}) if shaded else []
    if shaded:
        keys.append(Line2D([], [], color=_DEEPEST, linewidth=7, label=f"GME of {len(shaded[0].modes)} modes"))
    if others:
        span = f"{others[0]}–{others[-1]}" if others[1:] else others[0]
        keys.append(Line2D([], [], color=_OTHER_BLOCKS, linewidth=7, label=f"of {span}"))
    tight = {"handlelength": 1.4, "handletextpad": 0.7, "columnspacing": 1.2, "borderpad": 0}
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize=7, **tight)


def _apart(blocks: Sequence[EntangledBlock]) -> list[EntangledBlock]:
    """The largest blocks of more than an edge that share no mode. Overlapping ones would merge in the drawing."""
    kept: list[EntangledBlock] = []
    for block in blocks:
        if len(block.modes) > 2 and all(set(block.modes).isdisjoint(other.modes) for other in kept):
            kept.append(block)
    return kept


def _laid_out(axes: Axes, target: Target, filled: float) -> tuple[Floats, float]:
    """Fit the axes to the graph. Returns its points, and the diameter that fills this share of the gap between two."""
    from scipy.spatial import KDTree

    points = positions(target)
    gap = max(float(np.quantile(KDTree(points).query(points, k=[2])[0], 0.1)), 1e-3)
    low, high = points.min(axis=0) - 0.45 * gap, points.max(axis=0) + 0.45 * gap
    room = 0.8 * np.array(axes.figure.bbox.size) / axes.figure.dpi * 72  # in printer's points, beside the colour bar
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    return points, float(np.clip(filled * gap * min(room / (high - low)), 2.5, 52 * filled))


def _vertices(axes: Axes, points: Floats, diameter: float, colours: Floats, outline: str) -> None:
    x, y = points.T
    axes.scatter(x, y, diameter**2, colours, edgecolors=outline, linewidths=diameter / 18, zorder=2)
    for vertex in range(len(points) if diameter >= _LEAST_FOR_NUMBER else 0):
        colour = INK if colours[vertex, :3] @ (0.3, 0.6, 0.1) > 0.5 else "white"
        size = min(0.55 * diameter, 11)
        axes.text(x[vertex], y[vertex], str(vertex), ha="center", va="center_baseline", color=colour, fontsize=size)


def _colour_bar(axes: Axes, scale: ScalarMappable, name: str) -> None:
    bar = axes.figure.colorbar(scale, ax=axes, shrink=0.8, aspect=28, panchor=False)
    bar.set_label(name, color=INK, fontsize=POINTS)
    bar.ax.tick_params(length=0, labelcolor=INK, labelsize=POINTS)
    bar.ax.spines[:].set_visible(False)
