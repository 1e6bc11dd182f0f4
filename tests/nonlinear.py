"""An amplifier whose phase or gain follows the power, as shots and as exact moments. It shares no code with labgme's.

A first stage sees the noise `first`, and a second adds the rest of `noise`. Both are <h h†>.
"""

from functools import cache, lru_cache
from itertools import product
from math import comb, factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.laguerre import laggauss

from labgme.calibration.fit import calibrate
from labgme.moments.layout import FACTORS
from tests.calibration.states import qubit
from tests.husimi import gaussian
from tests.long_emulated import LongEmulator, _applied, _by_mode

#: For each of `FACTORS`, a product conj(z)^p z^q. Those of x and y make up the real ones, and likewise further on.
_POWERS = ((0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (1, 2), (2, 1), (2, 2))


class Amplifier(NamedTuple):
    """Modes turn by `cross_phase` per noise power in any mode, and grow by `cross_gain` per that in the one before."""

    noise: float
    cross_phase: float = 0.0
    cross_gain: float = 0.0
    compression: float = 0.0
    first: float | None = None

    def __call__(self, shots, rng):
        """From shots at an efficiency of 1."""
        first = self.first or self.noise
        shots = shots.astype(np.complex64) + (gaussian(*shots.shape, first - 1, rng) if first > 1 else 0)
        load = (shots.real**2 + shots.imag**2) / np.float32(first) - 1
        if self.cross_phase:
            angle = np.float32(self.cross_phase) * load.sum(axis=1, keepdims=True)
            shots *= np.cos(angle) + np.complex64(1j) * np.sin(angle)
        shots[:, 1:] *= 1 + np.float32(self.cross_gain) * load[:, :-1]
        if self.compression:
            shots *= 1 - np.float32(self.compression) * (load - 1)
        return shots + gaussian(*shots.shape, self.noise - first, rng) if self.first else shots

    def behind(self, source):
        """A source of `tests.faulty` at an efficiency of 1, through this amplifier."""
        return lambda count, rng: [self(shots, rng) for shots in source(count, rng)]

    def calibrated(self, modes, shots, seed=0, preparation_error=0.0):
        rng = np.random.default_rng(seed)
        states = (self(light, rng) for light in _calibration_light(modes, shots, seed))
        return calibrate(*states, preparation_error=preparation_error)

    def moments(self, layout, kets, dephasing=0.0):
        """The exact mean of a layout's moments, for the even mixture of some kets of at most one photon per mode.

        Each mode has a Z error with the chance `dephasing`.
        """
        first, (modes, codes) = self.first or self.noise, layout.factors
        by_mode = np.array([(codes * (modes == mode)).sum(axis=1) for mode in range(layout.modes)])
        p, q = np.array(_POWERS).T[:, by_mode]
        winding, next_degree = (q - p).sum(axis=0), np.vstack([(p + q)[1:], 0 * p[:1]])
        table = np.array([[self._operators(turns, degree) for degree in range(5)] for turns in range(-8, 9)])
        table, total = table * (1 - 2 * dephasing * (1 - np.eye(2))), 0
        for ket in kets:
            images = np.tile(np.asarray(ket, complex), (len(codes), 1))
            for mode in range(layout.modes):
                operators = table[winding + 8, next_degree[mode], by_mode[mode]]
                images = (operators[:, None] @ images.reshape(len(codes), 2**mode, 2, -1)).reshape(len(codes), -1)
            total += images @ np.conj(ket) / np.vdot(ket, ket) / len(kets)
        to_real = _by_mode(layout, [_to_real() @ _with_noise(self.noise - first)] * layout.modes)
        return _applied(list(to_real), total).real

    def emulator(self, layout):
        """Its sums scatter as those of a linear amplifier do."""
        return LongEmulator(layout, 1 / self.noise, vacuum=self.moments(layout, [np.eye(2**layout.modes)[0]]))

    @cache  # noqa: B019 - there are few amplifiers
    def _operators(self, turns, next_degree):
        """For each of `_POWERS`, the operator on 0 and 1 photons whose mean it has, times what its power does."""
        first, (power, weights) = self.first or self.noise, laggauss(60)
        load = power - 1
        weights = weights * np.exp(1j * turns * self.cross_phase * load) * (1 + self.cross_gain * load) ** next_degree
        operators = np.zeros((len(_POWERS), 2, 2), complex)
        for at, (p, q) in enumerate(_POWERS):
            own = weights * (1 - self.compression * (load - 1)) ** (p + q)
            if p == q:
                operators[at] = np.diag([own @ (first * power) ** p, own @ ((first * power) ** p * (1 + load / first))])
            elif abs(p - q) == 1:
                operators[at, int(p > q), int(q > p)] = own @ (first * power) ** max(p, q) / first
        return operators


@cache
def _to_real():
    z = np.add.outer(np.arange(-2, 3), 1j * np.arange(-2, 3)).ravel()
    letters = {"x": z.real, "y": z.imag, "n": abs(z) ** 2}
    real = np.array([np.prod([z**0, *(letters[letter] for letter in factor)], axis=0) for factor in FACTORS])
    return (real @ np.linalg.pinv(np.array([z.conj() ** p * z**q for p, q in _POWERS]))).round(9)


def _with_noise(power):
    table = np.zeros((len(_POWERS),) * 2)
    for (at, (p, q)), k in product(enumerate(_POWERS), range(3)):
        if k <= min(p, q):
            table[at, _POWERS.index((p - k, q - k))] = comb(p, k) * comb(q, k) * factorial(k) * power**k
    return table


@lru_cache(maxsize=1)
def _calibration_light(modes, shots, seed):
    rng, shape = np.random.default_rng([seed, 1]), (shots, 1)
    states = ((1.0, 0.0), (0.5, 0.5), (0.0, 0.0))
    return [np.hstack([qubit(rng, shape, *state).astype(np.complex64) for _ in range(modes)]) for state in states]


def graph_ket(target, *, without=None, photons=0.5, phases=0.0):
    """A target's gates, but for that of the edge `without`, on so many photons and at these phases in each mode."""
    counts = np.indices([2] * target.modes).reshape(target.modes, -1)
    signs = (-1.0) ** sum(counts[i] * counts[j] for i, j in target.edges if (i, j) != without)
    full = np.broadcast_to(photons, target.modes)[:, None]
    sizes = np.sqrt(np.where(counts, full, 1 - full)).prod(axis=0)
    return signs * sizes * np.exp(1j * np.broadcast_to(phases, target.modes) @ counts)


def gate_missing(target, edge, sign=1):
    """On a path, a biseparable ket of fidelity 1/2: a quarter turn on both sides stands in for the missing gate."""
    return graph_ket(target, without=edge, phases=sign * np.pi / 2 * np.isin(np.arange(target.modes), edge))
