"""Moment sums: the immutable value that travels from the shots to the verdict."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labgme._types import Complexes, Floats
from labgme.errors import InputError

#: Sums are kept for this many disjoint groups of shots. The scatter between the groups gives the errors of any
#: stretch of a run, however many frames were missed within it.
GROUPS = 32


@dataclass(frozen=True)
class Units:
    """Moments are those of (raw value - offset) / scale, per mode, which keeps their powers within float32."""

    offset: tuple[complex, ...]
    scale: tuple[float, ...]

    @classmethod
    def fitted(cls, sample: Complexes) -> Units:
        """Units near the mean and the spread of finite shots, rounded so that float32 holds them exactly."""
        shots = sample.astype(np.complex128)
        spread = shots.std(axis=0)
        if (dead := np.flatnonzero((shots == shots[0]).all(axis=0) | ~np.isfinite(spread) | (spread < 1e-30))).size:
            raise InputError(f"mode {dead[0]} shows no noise: check that its channel is connected and not averaged")
        scale = 2.0 ** np.round(np.log2(spread))
        offset = np.round(4 * shots.mean(axis=0) / scale) * scale / 4
        return cls(tuple(offset.tolist()), tuple(scale.tolist()))


@dataclass(frozen=True)
class SetAside:
    """What is not in the sums. Shots count signal and reference together."""

    #: Single shots far beyond the noise, and those among them that a heavy tail of the noise might still give.
    glitches: int = 0
    near_glitches: int = 0
    #: Shots in stretches whose power jumped, or whose signal was weaker than its reference.
    jumped: int = 0
    slipped: int = 0
    #: The blocks that held such stretches.
    blocks: int = 0

    def __add__(self, other: SetAside) -> SetAside:
        return SetAside(*(count + vars(other)[name] for name, count in vars(self).items()))

    def __sub__(self, other: SetAside) -> SetAside:
        return SetAside(*(count - vars(other)[name] for name, count in vars(self).items()))


@dataclass(frozen=True, eq=False)
class MomentSums:
    """Sums over shots, shaped (groups, moments). They add, so batching, resuming and merging are one operation."""

    units: Units
    signal: Floats
    reference: Floats
    #: How many blocks were copies of earlier ones.
    repeats: int = 0
    set_aside: SetAside = SetAside()

    def __post_init__(self) -> None:
        self.signal.flags.writeable = self.reference.flags.writeable = False

    @cached_property
    def shots(self) -> int:
        """The number of signal shots."""
        return int(self.signal[:, 0].sum())

    @cached_property
    def reference_shots(self) -> int:
        """The number of reference shots."""
        return int(self.reference[:, 0].sum())

    def __add__(self, other: MomentSums) -> MomentSums:
        self._match(other)
        counts = self.repeats + other.repeats, self.set_aside + other.set_aside
        return MomentSums(self.units, self.signal + other.signal, self.reference + other.reference, *counts)

    def __sub__(self, other: MomentSums) -> MomentSums:
        self._match(other)
        counts = self.repeats - other.repeats, self.set_aside - other.set_aside
        return MomentSums(self.units, self.signal - other.signal, self.reference - other.reference, *counts)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, MomentSums)
            and (self.units, self.repeats, self.set_aside) == (other.units, other.repeats, other.set_aside)
            and np.array_equal(self.signal, other.signal)
            and np.array_equal(self.reference, other.reference)
        )

    def groups(self, which: slice) -> MomentSums:
        """The sums of some of the groups."""
        return MomentSums(self.units, self.signal[which], self.reference[which])

    def _match(self, other: MomentSums) -> None:
        if self.units != other.units or self.signal.shape != other.signal.shape:
            raise InputError("these moment sums have different units or columns, so they cannot be combined")
