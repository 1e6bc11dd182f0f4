"""Heterodyne shots of single modes, drawn from the Husimi function."""

import numpy as np


def gaussian(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def qubit(rng, shape, occupation, coherence=0.0):
    """Q(z) is proportional to exp(-|z|²) (1 - n + n |z|² + 2 c Re z): a mixture of |0> and |1>, tilted by c."""
    z = np.sqrt(rng.gamma(1 + (rng.random(shape) < occupation))) * np.exp(2j * np.pi * rng.random(shape))
    tilt = 2 * coherence * z.real / (1 - occupation + occupation * abs(z) ** 2)
    return np.where(rng.uniform(-1, 1, shape) < tilt, z, -z)


def amplified(rng, shots, efficiency, gain=1.0, phases=0.0, offset=0.0):
    noisy = shots + np.sqrt(1 / np.asarray(efficiency) - 1) * gaussian(rng, shots.shape)
    return (np.sqrt(gain) * np.exp(1j * np.asarray(phases)) * noisy + offset).astype(np.complex64)


def three_states(rng, shape, efficiency, *, kept=1.0, **chain):
    """Photon, superposition and vacuum shots, where the share `kept` of each photon leaves the emitter."""
    states = qubit(rng, shape, kept), qubit(rng, shape, kept / 2, np.sqrt(kept) / 2), gaussian(rng, shape)
    return [amplified(rng, shots, efficiency, **chain) for shots in states]
