"""Heterodyne shots of a density matrix, straight from the definition. It shares no code with labgme, and is slow.

A shot is a draw from the Husimi function <α|ρ|α>, plus thermal noise. Qubit 0 is the highest bit of an index.
"""

import numpy as np


def _normal(shape, power, rng):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) * np.sqrt(power / 2)


def added_noise(count, modes, efficiency, correlation, rng):
    """The share `correlation` of its power is common to all modes."""
    power = 1 / efficiency - 1
    return _normal((count, modes), power * (1 - correlation), rng) + _normal((count, 1), power * correlation, rng)


def reference_shots(modes, count, efficiency, rng, correlation=0.0):
    return _normal((count, modes), 1, rng) + added_noise(count, modes, efficiency, correlation, rng)


def mixed_qubits(shape, rng):
    """The Husimi function of 0 or 1 photons with equal chance. A photon adds one more exponential number to |α|²."""
    z = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / np.float32(2**0.5)
    more = rng.standard_exponential(shape, np.float32) * (rng.random(shape, np.float32) < 0.5)
    return z * np.sqrt(1 + more / abs(z) ** 2)


def signal_shots(rho, count, efficiency, rng, correlation=0.0):
    """By rejection from the Husimi function of the maximally mixed state."""
    modes, kept, largest = len(rho).bit_length() - 1, [], np.linalg.eigvalsh(rho)[-1]
    while sum(map(len, kept)) < count:
        alpha = mixed_qubits((modes, 2**13), rng)
        kets = np.ones((1, 2**13), np.complex64)  # a coherent state's amplitudes on 0 and 1 photons per mode
        for z in alpha[::-1]:
            kets = np.concatenate([kets, kets * z])
        overlap = (kets.conj() * (rho.astype(np.complex64) @ kets)).real.sum(axis=0)
        kept.append(alpha.T[rng.random(2**13) * largest * (1 + abs(alpha) ** 2).prod(axis=0) < overlap])
    return np.concatenate(kept)[:count] + added_noise(count, modes, efficiency, correlation, rng)
