"""The gate sequences with which up to three transmons emit a graph state (arXiv:2504.21076, appendix).

- A path or grid has a source per row. The last column comes first, and column 0 leaves by a swap.
- A ring's two sources start opposite vertex 0 and go round on either side. Source 1 ends on vertex 0, and source 2 on
  its lower neighbour.
- In a tree, source 2 emits the branches from the last to the first, and source 1 holds the root.

During an idle, e decays to g and f decays to e, and then each level dephases.

With `published`, odd rings and trees follow the paper's simulation where it departs from this model:

- In an odd ring, source 2 waits for the extra photon with the coherence times of source 1.
- In a tree, source 2 has the coherence times of source 1 except during CZ gates and swaps. It also idles for
  `emit_wait` in the middle of each branch's second emission, and source 1 idles after each CZ gate, not around it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import reduce

import numpy as np
from scipy.sparse import csr_array

from labgme._types import Floats
from labgme.simulation import channels
from labgme.simulation.chain import Operation, Step
from labgme.simulation.parameters import EmitterParameters
from labgme.simulation.shapes import GraphShape


def emitter_steps(shape: GraphShape, parameters: EmitterParameters) -> list[Step]:
    """The steps that emit `shape`."""
    circuit = _Circuit(shape, parameters)
    {"grid": _grid, "ring": _ring, "tree": _tree}[shape.kind](circuit, len(shape.vertices))
    return circuit.steps


def _grid(circuit: _Circuit, photons: int) -> None:
    rows = range(circuit.sources)
    for top in reversed(range(0, photons, circuit.sources)):
        circuit.hadamard(*rows)
        for row in rows[:-1]:
            circuit.cz(row, around=rows)
        for row in reversed(rows):
            if top:
                circuit.emit(row, top + row)
            else:
                circuit.swap(row, row)


def _ring(circuit: _Circuit, photons: int) -> None:
    parameters = circuit.parameters
    circuit.hadamard(0, 1)
    circuit.cz(0, around=(0, 1))
    if photons % 2:
        circuit.idle(1, parameters.emission_time + parameters.gate_time, like=0 if parameters.published else 1)
    for photon in range(photons - 1, 1, -1):
        circuit.emit(photon % 2, photon)
        circuit.hadamard(photon % 2)
    circuit.cz(0, around=(0, 1))
    circuit.swap(1, 1)
    circuit.swap(0, 0)


def _tree(circuit: _Circuit, photons: int) -> None:
    parameters = circuit.parameters
    published = parameters.published
    like = 0 if published else 1
    circuit.hadamard(0)
    for leaf in range(photons - 1, 0, -3):
        circuit.hadamard(1, like=like)
        circuit.emit(1, leaf, like=like)
        circuit.hadamard(1, like=like)
        circuit.idle(0, parameters.emission_time + 2 * parameters.gate_time)
        circuit.cz(0, around=(1,) if published else (0, 1))
        if published:
            circuit.idle(0, parameters.cz_time)
        circuit.emit(1, leaf - 1, like=like, pause=parameters.emit_wait if published else 0.0)
        circuit.hadamard(1, like=like)
        circuit.idle(0, parameters.emission_time + parameters.gate_time)
        circuit.swap(1, leaf - 2, last=leaf == 3)
    circuit.swap(0, 0)


class _Circuit:
    """Collects gates, and fuses all that a source does between two emissions or CZ gates into one step.

    A gate of duration t acts at once, between two idles of t/2. `like` names another source whose T1 and T2 apply.
    """

    def __init__(self, shape: GraphShape, parameters: EmitterParameters) -> None:
        self.parameters = parameters
        self.sources = shape.sources
        self.steps: list[Step] = []
        self._vertices = shape.vertices
        # A source joins the memory with its first step, and leaves it with its last.
        self._levels = [1] * shape.sources
        self._waiting: list[list[Hashable]] = [["start"] for _ in self._levels]
        self._fused: dict[Hashable, Operation] = {}
        self._channels: dict[Hashable, Floats] = {
            "start": channels.START,
            "hadamard": channels.HADAMARD,
            "flip": channels.FLIP_EF,
            "emission": channels.emission(parameters.emit_leakage),
            "cz": channels.controlled_z(parameters.cz_leakage),
            "swap": channels.SWAP,
            "last swap": channels.LAST_SWAP,
        }

    def idle(self, source: int, time: float, like: int | None = None) -> None:
        key = (source if like is None else like, time)
        if key not in self._channels:
            self._channels[key] = channels.idle(self.parameters.sources[key[0]], time / self.parameters.coherence_scale)
        self._waiting[source].append(key)

    def hadamard(self, *sources: int, like: int | None = None) -> None:
        for source in sources:
            self._gate(source, "hadamard", self.parameters.gate_time, like)

    def emit(self, source: int, photon: int, like: int | None = None, pause: float = 0.0) -> None:
        self._gate(source, "flip", self.parameters.gate_time, like)
        self.idle(source, pause, like)
        self._gate(source, "emission", self.parameters.emit_time, like, photon)
        self.idle(source, self.parameters.emit_wait, like)

    def swap(self, source: int, photon: int, last: bool = True) -> None:
        self._gate(source, "last swap" if last else "swap", self.parameters.sources[source].swap_time, None, photon)

    def cz(self, first: int, around: Sequence[int]) -> None:
        """A CZ gate between `first` and the next source, while the sources `around` idle."""
        for source in around:
            self.idle(source, self.parameters.cz_time / 2)
        self._flush(first)
        self._flush(first + 1)
        self._add(("cz",), first, first + 2, None)
        for source in around:
            self.idle(source, self.parameters.cz_time / 2)

    def _gate(self, source: int, name: str, time: float, like: int | None, photon: int | None = None) -> None:
        self.idle(source, time / 2, like)
        self._waiting[source].append(name)
        if photon is not None:
            self._flush(source, self._vertices[photon])
        self.idle(source, time / 2, like)

    def _flush(self, source: int, mode: int | None = None) -> None:
        names, self._waiting[source] = tuple(self._waiting[source]), []
        if names:
            self._add(names, source, source + 1, mode)
            self._levels[source] = 1 if names[-1] == "last swap" else 3

    def _add(self, names: tuple[Hashable, ...], begin: int, end: int, mode: int | None) -> None:
        """Append the channels `names` on the sources from `begin` to `end`, as a step on the whole memory."""
        before, after = math.prod(self._levels[:begin]), math.prod(self._levels[end:])
        key = (names, before, after)
        if key not in self._fused:
            local = reduce(channels.then, [self._channels[name] for name in names])
            blocks = local.reshape(len(local) * (1 if mode is None else 2), -1, local.shape[2])
            whole = np.kron(np.kron(np.eye(before)[None], blocks), np.eye(after)[None])
            self._fused[key] = Operation(csr_array(whole.reshape(-1, whole.shape[2])), len(local), mode is not None)
        self.steps.append(Step(self._fused[key], mode))
