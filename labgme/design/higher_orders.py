"""How far cross-phase and cross-gain can move each tested value beyond their first order, in any state.

That does not depend on the shots. So the error budget charges it, and the search can avoid the terms that it burdens.
"""

from functools import lru_cache

import numpy as np

from labgme._types import Floats
from labgme.design.control import shift_per_cross_gain, shift_per_cross_phase, sure_size, turn_with_driver
from labgme.design.design import Design

#: The `curvatures` are taken where each factor n is shifted by this much, which is about what voids a certificate.
_TYPICAL_SHIFT = 0.15


def remainders(design: Design, noise: Floats) -> Floats:
    """For the measured or stated cross-phase and cross-gain; shaped (2, tested values). `noise` is the run's."""
    control, stated, modes = design.control, design.settings.systematics, design.target.modes
    if not (control or stated.cross_phase or stated.cross_gain):
        return np.zeros((2, len(design.tested) + modes))
    noise = control.noise if control else noise
    phase, gain = (control.cross_phase, control.cross_gain) if control else np.zeros((2, 2, modes, modes))
    sure_phase = np.maximum(sure_size(phase), stated.cross_phase or 0)
    sure_gain = np.maximum(sure_size(gain), stated.cross_gain or 0)
    rising_gain = np.maximum(sure_size(gain) * (gain[0] > 0), stated.cross_gain or 0)
    of_phase = higher_orders(design, noise, sure_phase, 0.0)
    of_gain = higher_orders(design, noise, sure_phase, sure_gain) - of_phase
    # A calibrated gain holds what a driver's single photon does, and a driver with a Z in the term does as much again.
    # A gain that goes with a stated bound may hold neither.
    of_gain += _amplified(design, rising_gain, design.along_z)
    of_gain += _amplified(design, stated.cross_gain or 0.0, design.along_z + design.transverse)
    return np.pad([of_phase, of_gain], ((0, 0), (0, len(noise))))


@lru_cache(maxsize=16)
def curvatures(design: Design, mean_noise: float) -> Floats:
    """The same per squared size, at a typical size."""
    noise = np.full(design.target.modes, mean_noise)
    phase = _TYPICAL_SHIFT / float(shift_per_cross_phase(noise)[0])
    gain = _TYPICAL_SHIFT / float(shift_per_cross_gain(noise)[0])
    of_phase = higher_orders(design, noise, phase, 0.0) / phase**2
    of_gain = (higher_orders(design, noise, 0.0, gain) + _amplified(design, gain, design.along_z)) / gain**2
    return np.pad([of_phase, of_gain], ((0, 0), (0, len(noise))))


def higher_orders(design: Design, noise: Floats, cross_phase: Floats | float, cross_gain: Floats | float) -> Floats:
    """The most that the orders beyond the first move each term, in any state. Sizes are shaped (victims, drivers).

    Each driver changes a term by an operator of some norm s. Several drivers together multiply those changes, and one
    driver that acts twice adds s² / 2 <h h†>.
    """
    if not (np.any(cross_phase) or np.any(cross_gain)):
        return np.zeros(len(design.tested))
    across, along, others = design.transverse, design.along_z, 1 - np.eye(len(noise))
    turns, growths = (
        others * cross_phase * shift_per_cross_phase(noise),
        others * cross_gain * shift_per_cross_gain(noise),
    )
    # X and Y change by the turn or the growth itself, and Z = 1 - 2n by up to four times the growth.
    on_victims = across @ np.hypot(turns, growths) + along @ (4 * growths)
    with_driver = turn_with_driver(noise) / shift_per_cross_phase(noise)
    norms = on_victims * (along * (2 + with_driver) + across * with_driver / 2)
    return np.asarray((1 + norms + norms**2 / (2 * noise)).prod(axis=1) - 1 - norms.sum(axis=1))


def _amplified(design: Design, cross_gain: Floats | float, drivers: Floats) -> Floats:
    """By what share a gain that rises with the power amplifies each term. `drivers` is shaped (terms, modes)."""
    growths = (1 - np.eye(design.target.modes)) * cross_gain
    return np.asarray(((design.transverse + 2 * design.along_z) @ growths * drivers).sum(axis=1))
