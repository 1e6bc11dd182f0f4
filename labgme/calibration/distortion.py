"""Compression and I/Q imbalance, from how the reference departs from round Gaussian noise."""

from typing import NamedTuple

import numpy as np

from labgme._types import Floats
from labgme.calibration.moments import GroupedEstimate, StateMoments, ellipticity, estimate, field_of, kurtosis

#: At an efficiency of 0.25, this much compression lowers <a†²a²> by 0.05, which is more than an emitter has.
_NOTABLE_COMPRESSION = 0.001
#: With this much compression, classical light can look entangled. A calibration warns if it cannot exclude it.
_GROSS_COMPRESSION = 0.01
#: This much I/Q imbalance changes a term by up to 1 % for each X or Y in it.
_NOTABLE_IMBALANCE = 0.01


class Distortion(NamedTuple):
    """The chain's distortion per mode, as `Calibration` defines it. `axis` is the weaker quadrature's raw angle."""

    compression: GroupedEstimate
    imbalance: GroupedEstimate
    axis: Floats

    @classmethod
    def of(cls, vacuum: StateMoments) -> "Distortion":
        """The distortion that the reference shots show."""
        # |ellipticity| has no derivative at 0. Its projection on the measured direction has one, and so an error.
        angle = np.angle(-ellipticity(vacuum.means))
        imbalance = estimate(lambda means: (-ellipticity(means) * np.exp(-1j * angle)).real / 2, vacuum)
        return cls(estimate(_compression, vacuum), imbalance, angle / 2)

    def findings(self, sigmas: float) -> list[str]:
        """The distortions that are large enough to matter, and `sigmas` standard errors from 0."""
        compression, imbalance = self.compression, self.imbalance
        least = np.maximum(sigmas * compression.stderr, _NOTABLE_COMPRESSION)
        compressed, heavy_tailed = compression.value > least, compression.value < -least
        unequal = imbalance.value > np.maximum(sigmas * imbalance.stderr, _NOTABLE_IMBALANCE)
        return [
            *(
                f"mode {mode}: the chain compresses by {_shown(compression, mode)}, which can make classical light "
                "look entangled: lower the amplifiers' gain or the input level"
                for mode in np.flatnonzero(compressed)
            ),
            *(
                f"mode {mode}: the noise has heavier tails than a Gaussian, which can hide compression: "
                "look for glitches or an unsteady gain"
                for mode in np.flatnonzero(heavy_tailed)
            ),
            *(
                f"mode {mode}: I and Q are off by {_shown(imbalance, mode)}, in gain or in noise: "
                "check the mixer, and that the amplifier preserves phase"
                for mode in np.flatnonzero(unequal)
            ),
        ]

    def doubts(self, photon: StateMoments, vacuum: StateMoments, sigmas: float) -> list[str]:
        """Warnings for the modes in which the reference shows no compression, though there may be some."""
        value, stderr = self.compression
        unseen = value <= np.maximum(sigmas * stderr, _NOTABLE_COMPRESSION)
        pairs = estimate(lambda signal, reference: field_of(signal, reference).pairs, photon, vacuum)
        return [
            *(
                f"mode {mode}: the reference cannot exclude a compression of {_GROSS_COMPRESSION:.0%}: take more shots"
                for mode in np.flatnonzero(unseen & (value + sigmas * stderr >= _GROSS_COMPRESSION))
            ),
            *(
                f"mode {mode}: the photon's <a†²a²> is negative, which no state's is: "
                "look for compression, or a reference that is noisier than the signal"
                for mode in np.flatnonzero(unseen & (pairs.value < -sigmas * pairs.stderr))
            ),
        ]


def _compression(reference: Floats) -> Floats:
    """A compression s gives Gaussian noise the kurtosis 2 / (1 + 2s)², up to terms in s³.

    An ellipticity ρ multiplies that by 1 + |ρ|²/2.
    """
    if_round = kurtosis(reference) / (1 + abs(ellipticity(reference)) ** 2 / 2)
    return np.asarray((np.sqrt(2 / if_round) - 1) / 2)


def _shown(share: GroupedEstimate, mode: np.intp) -> str:
    return f"{share.value[mode]:.2%} ± {share.stderr[mode]:.2%}"
