"""Heterodyne shots of a chain of steps, and of the vacuum, as a receiver records them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from labgme._types import Complexes, Floats
from labgme.errors import InputError
from labgme.simulation.chain import Operation, Step
from labgme.simulation.channels import then

if TYPE_CHECKING:
    from labgme.simulation._kernel import SamplingSteps, Scratch

Shots: TypeAlias = NDArray[np.complex64]

# Beyond this many entries per Kraus operator, the jumps of a fused step cost more than the fusion saves.
_MAX_FUSED = 60


@dataclass(frozen=True, eq=False)
class Receiver:
    """The detection chain: raw shot = sqrt(gain) exp(i phase) (a + h†) + offset, with <h h†> = 1 / efficiency.

    `gain`, `phases`, `drift` (radians per shot) and `offset` are one number or one per mode. `correlation` is the
    share of the added noise power, 1 / efficiency - 1, that all modes of a shot have in common. `ChainSettings`
    has checked the correlation and the number of values.
    """

    efficiency: float
    correlation: float = 0.0
    gain: ArrayLike = 1.0
    phases: ArrayLike = 0.0
    drift: ArrayLike = 0.0
    offset: ArrayLike = 0.0

    def __post_init__(self) -> None:
        if not 1e-6 <= self.efficiency <= 1:
            raise InputError(f"efficiency {self.efficiency} is out of range: give a number from 1e-6 to 1")

    @property
    def own_efficiency(self) -> float:
        """The efficiency that a mode would have without the common noise."""
        return 1 / (1 + (1 - self.correlation) * (1 / self.efficiency - 1))

    @property
    def common_noise(self) -> float:
        """The amplitude of the common noise, in units of a mode's own."""
        return math.sqrt(self.correlation * (1 / self.efficiency - 1) * self.own_efficiency)

    def per_mode(self, modes: int) -> Floats:
        """Checked rows of amplitude, phase, drift, and the real and imaginary offset."""
        given = {name: np.asarray(getattr(self, name)) for name in ("gain", "phases", "drift", "offset")}
        for name, values in given.items():
            if not (abs(values) <= 1e30).all():
                raise InputError(f"{name} = {values.tolist()} is out of range: give real numbers below 1e30")
        gain, phases, drift, offset = (np.broadcast_to(values, modes) for values in given.values())
        if (least := gain.min()) < 1e-30:
            raise InputError(f"gain {least:g} is out of range: give a positive power gain, from 1e-30 to 1e30")
        return np.column_stack([np.sqrt(gain / self.own_efficiency), phases, drift, offset.real, offset.imag])


class Sampler:
    """Draws shots of the photons that `steps` emit. Threads may share one."""

    def __init__(self, steps: Sequence[Step], unitaries: Complexes | None, white_noise: float) -> None:
        steps = _fused(steps)
        self._modes = sum(step.mode is not None for step in steps)
        self._rows = max(step.operation.rows for step in steps)
        self._program = _program(steps, unitaries, white_noise)

    def signal(self, count: int, receiver: Receiver, rng: np.random.Generator) -> Shots:
        """`count` shots of the state, shaped (count, modes)."""
        from labgme.simulation._kernel import sample_signal

        chain, out = receiver.per_mode(self._modes), _room(count, self._modes)
        efficiency, common = np.float32(receiver.own_efficiency), np.float32(receiver.common_noise)
        sample_signal(self._program, _scratch(self._rows, rng), efficiency, common, chain, out.view(np.float32))
        return out

    def reference(self, count: int, receiver: Receiver, rng: np.random.Generator) -> Shots:
        """`count` shots with vacuum in every mode."""
        from labgme.simulation._kernel import sample_vacuum

        chain, out = receiver.per_mode(self._modes), _room(count, self._modes)
        sample_vacuum(_scratch(1, rng), np.float32(receiver.common_noise), chain, out.view(np.float32))
        return out


def _room(count: int, modes: int) -> Shots:
    if not isinstance(count, Integral) or count < 0:
        raise InputError(f"cannot draw {count!r} shots: give a whole number, 0 or more")
    return np.empty((count, modes), np.complex64)


def _scratch(rows: int, rng: np.random.Generator) -> Scratch:
    from labgme.simulation._kernel import LANES, WORK, Scratch, seeded_streams

    bits = _aligned(6 * LANES).view(np.uint64)
    width = 2 * LANES + 16  # a spare cache line keeps the rows of one lane in different cache sets
    kets = _aligned(2 * rows * width).reshape(2, rows, width)
    streams = _aligned(2 * LANES).view(np.uint64)
    streams[:] = seeded_streams(rng)
    return Scratch(streams, bits, bits.view(np.int32), _aligned(WORK), kets)


def _aligned(size: int) -> NDArray[np.float32]:
    """Zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size]


def _fused(steps: Sequence[Step]) -> list[Step]:
    """Merge small steps that emit nothing into the next one."""
    merged = cache(_merged)
    fused = [steps[0]]
    for step in steps[1:]:
        last = fused[-1].operation
        if last.emits or step.operation.rows * last.kraus.shape[1] > _MAX_FUSED:
            fused.append(step)
        else:
            fused[-1] = Step(merged(last, step.operation), step.mode)
    return fused


def _merged(first: Operation, second: Operation) -> Operation:
    kraus = then(first.dense[:, 0], second.dense.reshape(second.operators, second.rows, -1))
    return Operation(csr_array(kraus.reshape(-1, kraus.shape[2])), len(kraus), second.emits)


def _program(steps: Sequence[Step], unitaries: Complexes | None, white_noise: float) -> SamplingSteps:
    """Pack the steps' matrices, each distinct one once."""
    from labgme.simulation._kernel import SamplingSteps

    firsts: dict[Operation, int] = {}
    operators: list[Floats] = []
    for operation in dict.fromkeys(step.operation for step in steps):
        firsts[operation] = len(operators)
        operators += _entries(operation)
    entries = np.concatenate(operators)
    table = [(firsts[one], one.operators, one.rows, -1 if mode is None else mode) for one, mode in steps]
    return SamplingSteps(
        np.array(table, np.int64),
        np.cumsum([0, *map(len, operators)]).astype(np.uint32),
        np.ascontiguousarray(entries[:, :2], np.uint32),
        np.ascontiguousarray(entries[:, 2:], np.float32),
        np.ascontiguousarray(np.empty((0, 2, 2)) if unitaries is None else unitaries, np.complex64),
        float(white_noise),
    )


def _entries(operation: Operation) -> list[Floats]:
    """Each Kraus operator as rows of (row, column, weight, whether the row goes on), padded as `SamplingSteps` says."""
    kraus, height = operation.kraus, operation.rows
    counts = np.diff(kraus.indptr)
    own = counts[:height]
    padded = np.repeat(np.arange(height), np.where(own == 0, 2, own % 2))
    rows = np.concatenate([np.repeat(np.arange(len(counts)), counts), padded])
    columns, weights = (np.pad(part, (0, len(padded))) for part in (kraus.indices, kraus.data))
    order = np.argsort(rows, kind="stable")
    rows = rows[order]
    entries = np.column_stack([rows % height, columns[order], weights[order], np.diff(rows, append=-1) == 0])
    return np.split(entries, np.cumsum(np.bincount(rows // height, minlength=operation.operators))[:-1])
