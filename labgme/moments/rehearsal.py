"""Made-up shots, with which a run compiles its loops and builds its tables before the instrument is armed."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from labgme._types import Complexes
from labgme.moments.layout import Layout
from labgme.moments.sums import MomentSums
from labgme.moments.tally import Tally
from labgme.proof.limits import LEAST_BATCH

#: The noise photons <h h†> of a typical chain, and the photons per mode of a graph state.
_NOISE, _PHOTONS = 4.0, 0.5


def rehearse_sums(layout: Layout, precisions: Iterable[type[np.complexfloating[Any, Any]]]) -> None:
    """Sum a made-up block in each of the precisions that a source may use."""
    for precision in precisions:
        made_up_sums(layout, precision)


def made_up_sums(layout: Layout, precision: type[np.complexfloating[Any, Any]] = np.complex64) -> MomentSums:
    """The sums of one small batch of thermal noise at a gain of 1. They are the same every time."""
    rng = np.random.default_rng(0)

    def noise(photons: float) -> Complexes:
        real, imaginary = rng.normal(scale=np.sqrt(photons / 2), size=(2, LEAST_BATCH, layout.modes))
        return np.asarray(real + 1j * imaginary, precision)

    tally = Tally(layout)
    return tally.add(tally.reduce(noise(_NOISE + _PHOTONS), noise(_NOISE)))[-1]
