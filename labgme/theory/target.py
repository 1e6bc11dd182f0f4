"""The state that an experiment aims at, and the stabilizer terms that are measured on it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from labgme._types import Edge, Floats, Json
from labgme.errors import InputError
from labgme.theory.graphs import GraphLike, checked_edges, edges_of
from labgme.theory.pauli import label_of

Axis: TypeAlias = tuple[float, float, float]
Rotation: TypeAlias = tuple[Axis, Axis, Axis]

_IDENTITY: Rotation = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@dataclass(frozen=True)
class Term:
    """The product of the generators S_i of some vertices, as the lab measures it.

    Attributes:
        vertices: The vertices whose generators are multiplied, ascending.
        label: The operator, such as `Z0X1Z2`. In a Clifford frame it is the lab's Pauli string. In any other frame
            it keeps the graph's letters, which then stand for the rotated axes.
        sign: +1 or -1. The stabilizer is `sign` times the operator `label`, so this is that operator's ideal value.
        axes: A pair (mode, (x, y, z)) for each mode that the term acts on. The stabilizer, with its sign, is the
            product of `x X + y Y + z Z` over those modes, in the lab's Pauli operators.
    """

    vertices: tuple[int, ...]
    label: str
    sign: int
    axes: tuple[tuple[int, Axis], ...]

    @property
    def weight(self) -> int:
        """The number of modes that the term acts on."""
        return len(self.axes)


@dataclass(frozen=True)
class Target:
    """The state that an experiment aims at: a connected graph state, with a rotation on each mode.

    Build one with `Target.of`, which checks the graph.

    Attributes:
        edges: The sorted pairs (i, j) with i < j, on the vertices 0 to n - 1.
        frame: A 3x3 rotation for each mode, or None for the plain graph state. Row a of `frame[i]` is the lab's
            Bloch vector that plays the graph's X, Y or Z (a = 0, 1, 2) on mode i.
        name: What messages and records call the target, such as `path:4`. Equality ignores it.
        own_numbers: The user's numbers of the vertices, ascending, or None if they are 0 to n - 1. Only `evaluate`
            takes a graph with other numbers, such as a chip's. Equality ignores them.
    """

    edges: tuple[Edge, ...]
    frame: tuple[Rotation, ...] | None = None
    name: str = field(default="graph", compare=False)
    own_numbers: tuple[int, ...] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, graph: GraphLike | Target) -> Target:
        """The graph state of a graph, which must be connected and have the vertices 0 to n - 1.

        Args:
            graph: A name such as `path:4`, an edge-list file or a `networkx.Graph`. A `Target` is returned as it is.
        """
        if isinstance(graph, Target):
            return graph
        return cls(edges_of(graph), name="graph" if isinstance(graph, nx.Graph) else str(graph))

    def with_frame(self, rotations: ArrayLike) -> Target:
        """The same graph in another frame, which replaces the present one.

        Args:
            rotations: Proper rotations shaped (modes, 3, 3), with rows as in `frame`.
        """
        frame = np.asarray(rotations, float)
        if frame.shape != (self.modes, 3, 3):
            raise InputError(f"a frame needs {self.modes} rotations of shape (3, 3), not shape {frame.shape}")
        if not np.allclose(frame @ frame.transpose(0, 2, 1), np.eye(3), 0, 1e-9) or (np.linalg.det(frame) < 0).any():
            raise InputError("a frame must be a proper rotation on every mode: orthogonal, with determinant 1")
        frame = np.where(abs(frame - frame.round()) < 1e-12, frame.round(), frame) + 0.0
        rows = tuple((tuple(x), tuple(y), tuple(z)) for x, y, z in frame.tolist())
        return replace(self, frame=None if set(rows) == {_IDENTITY} else rows)

    @cached_property
    def modes(self) -> int:
        """The number of vertices; vertex i is column i of a block of shots."""
        return max(j for _, j in self.edges) + 1

    @property
    def numbers(self) -> Sequence[int]:
        """What the user calls each vertex."""
        return self.own_numbers or range(self.modes)

    @cached_property
    def graph(self) -> nx.Graph[int]:
        """The graph, frozen."""
        graph: nx.Graph[int] = nx.empty_graph(self.modes)
        graph.add_edges_from(self.edges)
        nx.freeze(graph)
        return graph

    @cached_property
    def is_clifford(self) -> bool:
        """Whether every term is a Pauli string in the lab's frame."""
        return self.frame is None or bool(np.isin(self.frame, (-1, 0, 1)).all())

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The generators in the order of the vertices, then the products in the order of `edges`."""
        return tuple(self.stabilizer(vertices) for vertices in (*((i,) for i in range(self.modes)), *self.edges))

    def stabilizer(self, vertices: Iterable[int]) -> Term:
        """The product of some generators S_i, as a `Term`.

        Args:
            vertices: The vertices i, each once and in any order.
        """
        vertices = tuple(sorted(vertices))
        inside, around = set(vertices), set[int]()
        for vertex in vertices:
            around ^= set(self.graph[vertex])
        letters = dict.fromkeys(inside, "X") | dict.fromkeys(around, "Z") | dict.fromkeys(inside & around, "Y")
        # Moving every Z behind every X gives a minus for each inner edge, and each pair of XZ = -iY gives one more.
        inner_edges = sum(len(inside.intersection(self.graph[vertex])) for vertex in vertices) // 2
        sign = -1 if (inner_edges + len(inside & around) // 2) % 2 else 1
        frame = self.frame or (_IDENTITY,) * self.modes
        axes = tuple((mode, frame[mode]["XYZ".index(letter)]) for mode, letter in sorted(letters.items()))
        if self.is_clifford:
            letters = {mode: "XYZ"[[abs(part) for part in axis].index(1)] for mode, axis in axes}
        label_sign = sign * round(math.prod(sum(axis) for _, axis in axes)) if self.is_clifford else sign
        if sign < 0:
            mode, (x, y, z) = axes[0]
            axes = ((mode, (0.0 - x, 0.0 - y, 0.0 - z)), *axes[1:])
        return Term(vertices, label_of(letters), label_sign, axes)

    def to_json(self) -> Json:
        """Plain data that `from_json` reads back."""
        frame = None if self.frame is None else np.array(self.frame).tolist()
        return {"name": self.name, "edges": [list(edge) for edge in self.edges], "frame": frame}

    @classmethod
    def from_json(cls, data: Json) -> Target:
        """The target that was saved, checked again.

        Args:
            data: What `to_json` returned, with the keys `name`, `edges` and `frame`.
        """
        target = cls(checked_edges(data["edges"]), name=str(data["name"]))
        return target if data["frame"] is None else target.with_frame(data["frame"])


def rotations_of(target: Target) -> Floats:
    """The target's frame as an array shaped (modes, 3, 3), also when it has none."""
    return np.tile(np.eye(3), (target.modes, 1, 1)) if target.frame is None else np.array(target.frame)
