"""Blocks that a lab's FPGA or GPU has already averaged.

Errors come from the scatter between the groups, so the groups must be independent and of one size. An average cannot
be split, and so whole blocks are dealt to the groups until a round of them is full, and only then counted.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from labgme._fingerprints import fingerprint_of
from labgme._types import Complexes, Floats, Ints
from labgme.errors import InputError
from labgme.moments.layout import Layout
from labgme.moments.powers import MissingMoment, conversion_for
from labgme.moments.reduction import Reduced
from labgme.moments.sums import GROUPS, MomentSums, Units
from labgme.moments.tally import Tally
from labgme.proof.limits import LEAST_SCATTER
from labgme.shots import Moments

#: Every group counts for as many shots as the smallest, so a round goes on until that has this share of the mean.
_EVEN_ENOUGH = 0.9
#: Relative room for the rounding of a lab's sums, in relations that hold exactly.
_ROUNDING = 1e-3


@dataclass(frozen=True)
class _Singles:
    """One block's shots, shaped (2, 1), and its <S> and variance, shaped (2, modes): signal first, then reference."""

    shots: Ints
    mean: Complexes
    variance: Floats
    #: Of the block's signal and of its reference.
    fingerprints: tuple[bytes, ...]


@dataclass(frozen=True)
class Round:
    """The blocks that wait for their round to fill."""

    blocks: tuple[_Singles, ...] = ()
    #: Per group: the shots of signal and reference, and the sums of the needed moments, shaped (moments, 2).
    shots: tuple[Ints, ...] = (np.zeros(2, np.int64),) * GROUPS
    sums: tuple[Complexes, ...] = (np.zeros(2, complex),) * GROUPS
    #: The shots that earlier rounds lost by being uneven.
    uncounted: int = 0


class _Index(NamedTuple):
    """Where things are in a lab's list of moments followed by its conjugates."""

    powers: Ints
    needed: Ints
    #: Shaped (3, modes): <S>, <S†S> and <S†²S²>.
    singles: Ints
    self_conjugate: Ints


class Averages:
    """Adds averaged blocks to a tally, in rounds. `paper` gives the layout of `witness="paper"`, for a hint."""

    def __init__(self, tally: Tally, paper: Callable[[], Layout] | None = None) -> None:
        self.tally, self._paper = tally, paper
        self.round = Round()
        self._index: _Index | None = None

    def copy(self) -> Averages:
        """An intake, with a tally of its own, that goes on from here. What the two share never changes."""
        twin = copy(self)
        twin.tally = copy(self.tally)
        return twin

    @property
    def waiting_shots(self) -> int:
        """The signal shots of the round that is not full yet."""
        return int(sum(signal for signal, _ in self.round.shots))

    @property
    def warnings(self) -> list[str]:
        """Which shots are not in the total."""
        if not (self.round.blocks or self.round.uncounted):
            return []
        waiting = (
            f"The last {len(self.round.blocks)} averaged blocks, with {self.waiting_shots:,} shots, are not counted: "
            f"errors need rounds of at least {GROUPS} blocks."
        )
        uneven = f"Averaged blocks of unequal length count for {self.round.uncounted:,} fewer shots than they hold."
        return [words for words, applies in ((waiting, self.round.blocks), (uneven, self.round.uncounted)) if applies]

    def forget_round(self) -> None:
        """Leave out the blocks of the round that is not full yet."""
        self.round = Round(uncounted=self.round.uncounted)

    def add(self, block: Moments) -> list[MomentSums]:
        """Take the next block, and return the tally's totals if it completes a round. A refusal changes no total."""
        index = self._indexed(block.powers)
        given = np.stack([block.signal, block.reference], axis=1)
        both = np.concatenate([given, given.conj()])
        needed, singles = both[index.needed], _singles(block, both, index)
        if not self.round.blocks:
            self._require_precision(needed, singles)
        shots, sums = np.array(self.round.shots), list(self.round.sums)
        group = int(shots[:, 0].argmin())
        shots[group] += singles.shots[:, 0]
        sums[group] = sums[group] + needed * singles.shots.T
        self.round = replace(self.round, blocks=(*self.round.blocks, singles), shots=tuple(shots), sums=tuple(sums))
        return self._count_round() if shots[:, 0].min() >= _EVEN_ENOUGH * shots[:, 0].mean() else []

    def _count_round(self) -> list[MomentSums]:
        full, self.round = self.round, Round(uncounted=self.round.uncounted)
        columns = zip(*((one.shots, one.mean, one.variance) for one in full.blocks), strict=True)
        shots, mean, variance = map(np.array, columns)
        fingerprints = tuple(fingerprint for one in full.blocks for fingerprint in one.fingerprints)
        if len(set(fingerprints)) == len(fingerprints):  # Plain copies are for the tally to report.
            _require_independence(shots, mean, variance)
        centre, spread = mean.mean(axis=(0, 1)), np.sqrt(variance.mean(axis=(0, 1)))
        total, least = self.tally.total, np.min(full.shots, axis=0)
        units = total.units if total else Units.fitted(np.array([centre - spread, centre + spread]))
        means = np.concatenate([sums / count for sums, count in zip(full.sums, full.shots, strict=True)], axis=1)
        real = conversion_for(self.tally.layout).real_moments(means, units).T.copy()
        sums = MomentSums(units, real[0::2] * least[0], real[1::2] * least[1])
        self.round = Round(uncounted=full.uncounted + int(shots[:, 0].sum()) - sums.shots)
        return self.tally.add(Reduced((sums,), fingerprints))

    def _indexed(self, powers: Ints) -> _Index:
        if self._index and (powers is self._index.powers or np.array_equal(powers, self._index.powers)):
            return self._index
        modes = self.tally.layout.modes
        if powers.shape[1] != modes:
            raise InputError(f"the moments are of {powers.shape[1]} modes, not {modes}: use labgme.needed_moments")
        try:
            needed = conversion_for(self.tally.layout).locate(powers)
        except MissingMoment as missing:
            raise InputError(f"the moment {missing} is missing: {self._remedy(powers)}") from None
        both = np.concatenate([powers, powers[..., ::-1]])
        alone = np.flatnonzero(both.any(axis=2).sum(axis=1) == 1)
        singles = [
            [alone[(both[alone, mode] == power).all(axis=1)][0] for mode in range(modes)]
            for power in ((0, 1), (1, 1), (2, 2))
        ]
        self_conjugate = np.flatnonzero((powers[..., 0] == powers[..., 1]).all(axis=1))
        self._index = _Index(powers, needed, np.array(singles), self_conjugate)
        return self._index

    def _remedy(self, powers: Ints) -> str:
        remedy = "average all that labgme.needed_moments lists for the same graph and settings"
        try:
            if self._paper:
                conversion_for(self._paper()).locate(powers)
                return f'these moments are enough only for witness="paper", so set that, or {remedy}'
        except MissingMoment:
            pass
        return remedy

    def _require_precision(self, needed: Complexes, singles: _Singles) -> None:
        """Taking out an offset cancels digits, and high powers of small raw values underflow."""
        kind = np.finfo(np.float32 if (needed.astype(np.complex64) == needed).all() else np.float64)
        errors = float(kind.eps) / 2 * abs(needed) + float(kind.tiny)
        # In these units x and y have unit variance, so a column's shot noise is about 1 / sqrt(shots), or more.
        units = Units(tuple(singles.mean[1].tolist()), tuple(np.sqrt(singles.variance[1] / 2).tolist()))
        worst = conversion_for(self.tally.layout).error_bound(errors, units).max(axis=0)
        if not (worst * np.sqrt(singles.shots[:, 0]) <= 1).all():
            raise InputError(
                f"as {kind.dtype} the moments are rounded by more than their shot noise: before averaging, subtract "
                "a fixed offset and scale the values to about 1, or keep more digits"
            )


def _singles(block: Moments, both: Complexes, index: _Index) -> _Singles:
    """The block's single-mode moments, if it keeps to what holds for the averages of any shots."""
    positive = both[index.self_conjugate]
    if (abs(positive.imag) > _ROUNDING * positive.real).any():
        raise InputError("a moment such as <S†S> is not real and positive: give the values in the order of `powers`")
    mean, power, square = both[index.singles].transpose(0, 2, 1)
    if (square.real < (1 - _ROUNDING) * power.real**2).any():
        raise InputError("<S†²S²> is below <S†S>²: give averages and not sums, of values scaled to about 1")
    variance = power.real - abs(mean) ** 2
    if (dead := np.flatnonzero((variance <= 0).any(axis=0))).size:
        raise InputError(f"mode {dead[0]} shows no noise: average the powers of single shots, less a fixed offset")
    shots = np.array([[block.shots], [block.reference_shots]])
    return _Singles(shots, mean, variance, tuple(map(fingerprint_of, both[index.needed].T)))


def _require_independence(shots: Ints, mean: Complexes, variance: Floats) -> None:
    """Running averages hardly scatter, so they would give errors that are far too small. Axis 0 is the blocks."""
    noise = variance / shots
    scatter = (abs(np.diff(mean, axis=0)) ** 2 / (noise[1:] + noise[:-1])).mean(axis=(0, 2))
    if scatter.min() < LEAST_SCATTER:
        raise InputError(
            f"the last {len(shots)} blocks scatter far less than their shots must, so none of them counts: "
            "start each average afresh, and give its true number of shots"
        )
