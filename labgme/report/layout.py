"""Where the vertices of a graph are drawn."""

import math
from functools import lru_cache

import networkx as nx
import numpy as np

from labgme._types import Floats, Ints
from labgme.theory.graphs import edges_of
from labgme.theory.target import Target

_LONGEST_ROW = 8  # a longer path is folded into rows, so that its vertices stay large enough to read
_LARGEST_FOR_STRESS = 200  # Kamada and Kawai's method takes a time quadratic in the number of vertices at each step.


@lru_cache(maxsize=8)
def positions(target: Target) -> Floats:
    """A point for each vertex, with the drawing's long axis level."""
    graph, modes = target.graph, target.modes
    degrees = dict(graph.degree)
    if max(degrees.values()) <= 2:
        order = list(nx.dfs_preorder_nodes(graph, min(degrees, key=degrees.__getitem__)))
        points = _ring(modes) if len(target.edges) == modes else _folded_line(modes)
        return points[np.argsort(order)]
    rows = max(graph[0])
    if modes % rows == 0 and target.edges == edges_of(f"grid:{modes // rows}x{rows}"):
        column, row = np.divmod(np.arange(modes), rows)
        return np.column_stack([column, -row * max(1, modes / rows**2 / 4)]).astype(float)
    if len(target.edges) > modes * modes / 3:
        return _ring(modes)
    found = nx.kamada_kawai_layout(graph) if modes <= _LARGEST_FOR_STRESS else nx.spectral_layout(graph)
    return _levelled(np.array([found[vertex] for vertex in range(modes)]), np.array(target.edges))


def _ring(modes: int) -> Floats:
    """A circle, or for many modes a closed meander, on which the vertices have more room."""
    if modes <= 24:
        angles = 2 * np.pi * np.arange(modes) / modes
        return np.column_stack([np.sin(angles), np.cos(angles)])
    rows = 2 * round(math.sqrt(modes / 6))
    lengths = [len(part) for part in np.array_split(np.arange(modes - rows), rows)]
    meander = [
        (x, -row)
        for row, length in enumerate(lengths)
        for x in np.linspace(1, lengths[0], length)[:: -1 if row % 2 else 1]
    ]
    return np.array([*meander, *((0, -row) for row in reversed(range(rows)))], float)


def _folded_line(modes: int) -> Floats:
    width = modes if modes <= _LONGEST_ROW else math.ceil(math.sqrt(1.7 * modes))
    row, place = np.divmod(np.arange(modes), width)
    return np.column_stack([np.where(row % 2, width - 1 - place, place), -row]).astype(float)


def _levelled(points: Floats, edges: Ints) -> Floats:
    """Turn a lattice so that its edges follow the axes, and anything else so that it lies flat."""
    plane = (points - points.mean(axis=0)) @ [1, 1j]
    steps = plane[edges[:, 0]] - plane[edges[:, 1]]
    squareness = np.exp(4j * np.angle(steps)).mean()
    plane *= np.exp(-1j * (np.angle(squareness) / 4 if abs(squareness) > 0.7 else np.angle((plane**2).sum()) / 2))
    x, y = (plane.real, plane.imag) if np.ptp(plane.real) >= 0.99 * np.ptp(plane.imag) else (plane.imag, plane.real)
    return np.column_stack([x if x[0] <= 0 else -x, y if y[0] >= 0 else -y])
