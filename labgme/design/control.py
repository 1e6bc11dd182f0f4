"""What a calibration shows of the chain as a control experiment.

Its states are products of at most one photon per mode. So whatever they show between modes, or below zero in <a†²a²>,
is the chain's doing. docs/proofs.md derives the formulas here.
"""

from dataclasses import dataclass

import numpy as np

from labgme._types import Floats, Ints
from labgme.proof.limits import OFFSETTING_SIGMAS

#: A gain that sags by a share k lowers the signal's noise by 2k photons, and so a single photon's <a†²a²> by 8k.
PAIRS_PER_SAG = 8


@dataclass(frozen=True, eq=False)
class Control:
    """The measurements that a run charges. Each array has the values first, and then their standard errors."""

    #: <h h†> per mode during the calibration.
    noise: Floats
    #: Shaped (2, modes, modes): by how much a mode turns, and grows, per noise power in the mode of the last index.
    cross_phase: Floats
    cross_gain: Floats
    #: Shaped (2, modes): what the chain adds to a single photon's <a†²a²>, at the most.
    photon_pairs: Floats
    #: Whether the gain shows any sign of following the power. Only then is a negative `photon_pairs` charged.
    nonlinear: bool
    #: One row for each pair of modes that are shown to mix: the two modes, Re and Im of <a_i† a_j>, and their error.
    crosstalk: Floats

    @property
    def mixing_pairs(self) -> Ints:
        """The modes of `crosstalk`, shaped (pairs, 2)."""
        return self.crosstalk[:, :2].astype(np.int64)


def sure_size(measured: Floats) -> Floats:
    """What exceeds the errors. It serves where sizes are added up by their moduli, as errors then would be too."""
    values, errors = measured
    return np.asarray((abs(values) - OFFSETTING_SIGMAS * errors).clip(0))


def shift_per_cross_phase(noise: Floats) -> Floats:
    """A cross-phase of 1 gives the superposition this imaginary part of cov(a_j, n_i) / <a_j>, for each mode i."""
    return noise + 1 - 1 / (4 * noise)


def shift_per_cross_gain(noise: Floats) -> Floats:
    """The same for the real part, at a cross-gain of 1 from i to j and from j to i."""
    return 3 * noise + 1 - 3 / (4 * noise)


def turn_with_driver(noise: Floats) -> Floats:
    """A cross-phase of 1 also turns mode j by this angle in a term that has Z on mode i, and by half for X or Y."""
    return 2 - 1 / noise
