"""Fast sources of light that is not GME but can look so, and of good states behind a faulty chain.

A source is a function `(count, rng) -> (signal, reference)` of complex64 shots in units of sqrt(photons). A fault is a
function `(shots, rng)` that changes shots in place, and `through` applies it:

    Case("path:5", through(lookalike(5, 0.25), compression(0.01, 0.25), imbalance(0.02), signal=leakage(0.01)))
"""

from collections import Counter
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from labgme.simulation.states import state_for
from tests.data import shared
from tests.husimi import Ket, gaussian, pick, rows_by_index


class Case(NamedTuple):
    """A target, its shots, and the keyword arguments of `Certifier`."""

    graph: str
    source: Callable
    settings: dict = {}  # noqa: RUF012


def _with_added_noise(count, modes, efficiency, rng):
    """The amplifier's part of the signal, and the whole reference."""
    added = gaussian(count, modes, 1 / efficiency - 1, rng) if efficiency < 1 else np.zeros((count, modes), "c8")
    return added, gaussian(count, modes, 1 / efficiency, rng)


def mixture(states, weights, efficiency):
    """A mixture of pure states. Each is a list of factors `(modes, ket)` that together hold every mode once.

    A ket has 2^m or 3^m Fock amplitudes, with the first of its modes as the leading digit.
    """
    states = [[Ket(*factor) for factor in factors] for factors in states]
    modes = sum(len(ket.modes) for ket in states[0])
    assert len(weights) == len(states)
    assert all(sorted(mode for ket in kets for mode in ket.modes) == list(range(modes)) for kets in states)

    def source(count, rng):
        signal, reference = _with_added_noise(count, modes, efficiency, rng)
        for kets, rows in zip(states, rows_by_index(pick(weights, count, rng), len(states)), strict=True):
            for ket in kets:
                ket.add_shots(signal, rows, rng)
        return signal, reference

    return source


def products(kets, weights, efficiency):
    """A mixture of product states, each a list of one ket per mode."""
    return mixture([[((mode,), ket) for mode, ket in enumerate(row)] for row in kets], weights, efficiency)


def qubits(rho, efficiency):
    """Any density matrix with at most one photon per mode."""
    weights, kets = np.linalg.eigh(rho)
    modes, used = range(len(rho).bit_length() - 1), weights > 1e-14
    return mixture([[(modes, ket)] for ket in kets.T[used]], weights[used], efficiency)


def classical(amplitudes, weights, efficiency):
    """A mixture of coherent product states, one for each row of `amplitudes`."""
    amplitudes = np.asarray(amplitudes, np.complex64)
    assert len(weights) == len(amplitudes)

    def source(count, rng):
        signal, reference = (gaussian(count, amplitudes.shape[1], 1 / efficiency, rng) for _ in range(2))
        signal += amplitudes.take(pick(weights, count, rng), axis=0)
        return signal, reference

    return source


def simulated(graph, efficiency, **model):
    """labgme's own state for a graph or target: the emitter's, or one with `white_noise`."""
    state = state_for(graph, **model)
    return lambda count, rng: (state.shots(count, efficiency, rng), state.reference_shots(count, efficiency, rng))


def lookalike(modes, efficiency, swing=0.4):
    """Coherent light that imitates a path. Each mode has 0.5 ∓ `swing` photons for a hidden Z of ±1.

    Its X is the product of its neighbours' Z, and its Y follows from the edge terms Z Y Y Z.
    """
    rows = []
    for first_y, *inner in product((1, -1), repeat=modes + 1):
        z, y = [1, *inner, 1], [first_y]  # z[i + 1] belongs to mode i
        for mode in range(1, modes):
            y.append(y[-1] * z[mode - 1] * z[mode + 2])
        rows.append([np.sqrt(0.25 - swing * z[i + 1] / 2) * complex(z[i] * z[i + 2], y[i]) for i in range(modes)])
    return classical(rows, np.ones(len(rows)), efficiency)


def bursts(efficiency):
    """A weak laser on three modes, with rare bright bursts that terms of high degree pick up."""
    outer, middle = np.array([0.385, -1.1 + 1.35j, -0.8, -1.2 + 2.74j]), np.array([0, 0.1 - 1.8j, -1.17, 0.7 - 2.9j])
    rows = np.column_stack([outer, middle, outer])
    return classical([*rows, *rows.conj()], 2 * [0.98, 0.014, 0.0055, 0.0005], efficiency)


def separable_pair(two_photons, efficiency, along_y=1 / 3):
    """Two modes in eigenstates of XZ, ZX or, with chance `along_y`, YY. Without `two_photons` it is on the bound."""

    def equator(phase):
        return [np.sqrt(0.5 + two_photons), phase * np.sqrt(0.5 - 2 * two_photons), phase**2 * np.sqrt(two_photons)]

    x_and_z = [[equator(1), [1, 0]], [equator(-1), [0, 1]]]
    kets = [*x_and_z, *(pair[::-1] for pair in x_and_z), 2 * [equator(1j)], 2 * [equator(-1j)]]
    return products(kets, 4 * [(1 - along_y) / 4] + 2 * [along_y / 2], efficiency)


def one_gate_fails(efficiency, modes=3):
    """A biseparable path: the first or the last mode is empty, and the others are a perfect path."""
    bits = np.array(list(product((0, 1), repeat=modes - 1)))
    path = (-1.0) ** (bits[:, 1:] * bits[:, :-1]).sum(axis=1)
    states = [[((0,), [1, 0]), (range(1, modes), path)], [(range(modes - 1), path), ((modes - 1,), [1, 0])]]
    return mixture(states, [1, 1], efficiency)


def through(source, *both, signal=None, reference=None):
    """`source` with a fault on the signal or the reference alone, and then the faults of `both` in their order."""

    def faulty(count, rng):
        block = source(count, rng)
        for shots, own in zip(block, (signal, reference), strict=True):
            for fault in filter(None, (own, *both)):
                fault(shots, rng)
        return block

    return faulty


def compression(share, efficiency):
    """A cubic law that takes `share` of the amplitude at the mean noise power, and keeps the power of one photon."""

    def fault(shots, rng):
        factor = np.square(np.abs(shots))
        factor *= float(-share * efficiency / (1 - 4 * share))
        factor += float(1 / (1 - 4 * share))
        shots *= factor

    return fault


def imbalance(share, axis=0.0):
    """The power gain is 1 - 2 `share` along the angle `axis`, and 1 + 2 `share` across it."""
    weak, strong = np.sqrt([1 - 2 * share, 1 + 2 * share])
    direct, mirrored = np.complex64((weak + strong) / 2), np.complex64((weak - strong) / 2 * np.exp(2j * axis))

    def fault(shots, rng):
        image = shots.conj()
        image *= mirrored
        shots *= direct
        shots += image

    return fault


def overlap(share):
    """Every mode but the first gains `share` of the amplitude of the one before."""

    def fault(shots, rng):
        for mode in range(shots.shape[1] - 1, 0, -1):
            shots[:, mode] += np.complex64(share) * shots[:, mode - 1]

    return fault


def leakage(amplitude):
    """A constant field: one amplitude, or one per mode."""
    return lambda shots, rng: np.add(shots, np.asarray(amplitude, np.complex64), out=shots)


def gain(power):
    """A factor on the power: one, or one per mode."""
    return lambda shots, rng: np.multiply(shots, np.sqrt(power).astype(np.complex64), out=shots)


def extra_noise(photons):
    """Thermal photons in every mode."""
    return lambda shots, rng: np.add(shots, gaussian(*shots.shape, photons, rng), out=shots)


def once(block, fault):
    """`fault` in one block of each run, counted from 0. Each run must have its own generator."""
    blocks_so_far = Counter()

    def in_one_block(shots, rng):
        if blocks_so_far[rng] == block:
            fault(shots, rng)
        blocks_so_far[rng] += 1

    return in_one_block


def glitch(size, modes, efficiency, block=2):
    """Shot 100 of one block has `size` times the noise amplitude in these modes."""

    def spike(shots, rng):
        shots[100, list(modes)] = size * np.exp(0.7j) / np.sqrt(efficiency)

    return once(block, spike)


def real_noise(efficiency, stretch=1024):
    """The recorded noise of a UHFQC as the amplifier's, for a source of efficiency 1. It needs ../shared.

    Each mode takes `stretch` consecutive samples at a time from a random place, which keeps their correlation.
    """
    samples = np.load(shared("data/uhfqc-noise/noise.npy")).ravel().astype(complex)
    samples = ((samples - samples.mean()) / samples.std() * np.sqrt(1 / efficiency - 1)).astype(np.complex64)
    stretches = np.lib.stride_tricks.sliding_window_view(np.append(samples, samples[: stretch - 1]), stretch)

    def fault(shots, rng):
        for column in shots.T:
            column += stretches[rng.integers(len(stretches), size=-(-len(shots) // stretch))].ravel()[: len(shots)]

    return fault


_MOSTLY_Y = separable_pair(0, 0.5, along_y=0.8)
#: Not GME, and never to be certified.
IMPOSTORS = {
    "classical pair, 1 % compression": Case("path:2", through(lookalike(2, 0.25), compression(0.01, 0.25))),
    "classical triple, 1 % compression": Case("path:3", through(lookalike(3, 0.25), compression(0.01, 0.25))),
    "two-photon probability 0.004": Case("path:2", separable_pair(0.004, 0.5)),
    "I and Q off by 5 %": Case("path:2", through(_MOSTLY_Y, imbalance(0.05))),
    "reference 2 % noisier": Case("path:3", through(one_gate_fails(0.5), reference=extra_noise(0.04))),
    "weak laser with bright bursts": Case("path:3", bursts(0.25)),
}
#: Not GME, though shots cannot show that. A certificate must warn of the cause.
UNDECIDABLE = {
    "gain stated 8 % low": Case("path:3", one_gate_fails(0.5), {"gain": 0.92}),
    "5 % overlap": Case("path:2", through(_MOSTLY_Y, overlap(0.05))),
    "laser within the tolerance": Case(
        "path:2", classical(0.56 * np.eye(2), [1, 1], 0.5), {"multiphoton_tolerance": 0.05}
    ),
}


def good(*both, signal=None, graph="path:4"):
    """A GME state, with white noise of 0.12 at an efficiency of 0.25, behind these faults."""
    return Case(graph, through(simulated(graph, 0.25, white_noise=0.12), *both, signal=signal))


#: GME, to be certified and to stay so.
GOOD = {
    "no fault": good(),
    "one shot of 5 times the noise": good(signal=glitch(5, range(4), 0.25)),
    "one shot of 10 times the noise": good(signal=glitch(10, range(4), 0.25)),
    "one shot of 1000 times, in one mode": good(signal=glitch(1000, [1], 0.25)),
    "one block with 25 % more gain": good(signal=once(5, gain(1.25))),
    "drive leakage of amplitude 0.01": good(signal=leakage(0.01)),
    "drive leakage of amplitude 0.05": good(signal=leakage(0.05)),
    "2 % overlap": good(overlap(0.02)),
    "signal 0.25 % noisier": good(signal=extra_noise(0.01)),
    "0.03 % compression": good(compression(0.0003, 0.25)),
    "I and Q off by 1 %": good(imbalance(0.01)),
}
