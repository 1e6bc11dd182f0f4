"""What the batches so far say about the state and the noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labgme._types import Floats
from labgme.proof.evidence import LEARNED, STATED
from labgme.values.noise import NoiseShape
from labgme.values.products import turned_back
from labgme.values.readout import SINGLES, Batch, Readout
from labgme.values.running import Running


@dataclass(frozen=True)
class ChainSums:
    """What the error budget is read from."""

    #: The rows of a `NoiseShape`.
    noise: Running
    #: The weighted sums of `Batch.moments`, shaped (frames, moments). Column 0 holds the weights.
    moments: Floats

    @classmethod
    def of(cls, readout: Readout, batch: Batch, angles: Floats, weight: float) -> ChainSums:
        """One batch, which has this weight at the learned phases."""
        frames = batch.moments, weight * turned_back(readout.layout, batch.moments, angles)
        return cls(Running.of(batch.shots, batch.chain, matrix=False), batch.shots.sum() * np.array(frames))

    def mean_moments(self, frame: int) -> Floats:
        """The moments of a in one frame."""
        return np.asarray(self.moments[frame] / self.moments[frame, 0])

    def __add__(self, other: ChainSums) -> ChainSums:
        return ChainSums(self.noise + other.noise, self.moments + other.moments)


@dataclass(frozen=True, eq=False)
class Accumulated:
    """Everything that the next witnesses, stakes and phases may depend on."""

    #: The terms as the user sees them: at the stated gain and phases.
    shown: Running
    #: `Readout.tested` at the stated phases.
    stated: Running
    #: The same at the phases learned before each batch. Those improve, so later batches count more.
    learned: Running
    diagnostics: Running
    #: The reference shots per signal shot.
    reference_ratio: float
    #: None in the first version of the stored analysis, until a run goes on.
    chain: ChainSums | None
    #: The latest learned phases, and whether they fit better than the stated ones. The search sets both.
    angles: Floats
    misaligned: bool = False

    @classmethod
    def after(
        cls,
        before: Accumulated | None,
        readout: Readout,
        batch: Batch,
        tested: Floats,
        angles: Floats,
        reference_ratio: float,
    ) -> Accumulated:
        """`before` and one more batch, for which these phases had been learned. `tested` is its `Readout.tested`."""
        so_far = batch.shots.sum() / 2 + (before.stated.weight if before else 0)
        sums = {
            "shown": Running.of(batch.shots, batch.shown, matrix=True),
            "stated": Running.of(batch.shots, tested[STATED], matrix=True),
            "learned": Running.of(batch.shots, tested[LEARNED], matrix=True, weight=so_far),
            "diagnostics": Running.of(batch.shots, batch.diagnostics, matrix=False),
        }
        chain = ChainSums.of(readout, batch, angles, so_far)
        if before:
            sums = {name: fresh + getattr(before, name) for name, fresh in sums.items()}
            chain = chain + before.chain if before.chain else chain
        return cls(**sums, reference_ratio=reference_ratio, chain=chain, angles=angles, misaligned=False)

    @property
    def tested(self) -> Running:
        """The tested values at whichever phases fit better."""
        return self.learned if self.misaligned else self.stated

    @cached_property
    def noise_shape(self) -> tuple[NoiseShape, NoiseShape]:
        """What the reference shows of the chain, and its standard errors."""
        assert self.chain is not None
        rows, modes = self.chain.noise, len(self.angles)
        return NoiseShape.of(rows.mean, modes), NoiseShape.of(np.sqrt(rows.covariance), modes)

    def single(self, name: str) -> tuple[Floats, Floats]:
        """One of `SINGLES` per mode, at the stated gain, and its standard error."""
        return self._singles[name]

    @cached_property
    def _singles(self) -> dict[str, tuple[Floats, Floats]]:
        both = self.diagnostics.mean, np.sqrt(self.diagnostics.covariance) + 1e-12
        means, errors = (x[: len(SINGLES) * len(self.angles)].reshape(len(SINGLES), -1) for x in both)
        return dict(zip(SINGLES, zip(means, errors, strict=True), strict=True))

    @cached_property
    def noise(self) -> Floats:
        """<h h†> per mode, the inverse of the efficiency, within what models can take."""
        return self.single("noise")[0].clip(1, 1e6)
