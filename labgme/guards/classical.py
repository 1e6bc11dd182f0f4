"""Search products of coherent states, whose mixtures are all classical light.

A mode of amplitude x + iy has X = 2x, Y = 2y, Z = 1 - 2n and <a†²a²> = n², with n = x² + y². Given the other modes,
the best amplitude has a closed form. Modes take it in turn, at first with some noise, which shakes off poor optima.
"""

import numpy as np
from numpy.typing import NDArray

from labgme._types import Complexes, Floats, Ints, compiled
from labgme.theory.termset import TermSet

#: A climb takes this many sweeps over the modes, which is enough to settle. The first few are noisy.
_SWEEPS, _NOISY_SWEEPS = 20, 6
#: Bright light pays only once its phases fit together. So for this many sweeps, some modes pay no price.
_FREE_SWEEPS = 9
#: Newton's method descends from the largest amplitude, and is then well within the guard's safety margin.
_NEWTON_STEPS = 8
#: Beyond this many modes, random starts miss the best optimum. So for a few generations, the best optima so far get a
#: kick in a few modes, and climb again.
_FEW_MODES, _GENERATIONS, _PARENTS, _KICKED_MODES = 6, 4, 8, 3
#: Parents are ranked at a price that is lower by this share, since the lowest optimum is often close to a bright one.
_DISCOUNT = 0.15


def coherent_points(
    terms: TermSet, weights: Floats, prices: Floats, most_photons: float, starts: int, rng: np.random.Generator
) -> Floats:
    """Points where `weights @ deficits + prices @ <a†²a²>` is low."""
    owners, modes, axes = terms.factors
    count = terms.target.modes
    # Arrays are shaped (starts, modes). In turn, a start has no, most or all of its modes free of charge.
    free = rng.random((starts, count)) < np.array([0, 0.7, 1, 1])[np.arange(starts) % 4, None]
    photons = np.where(free, most_photons, rng.random((starts, count)) / 2)
    amplitudes = np.sqrt(photons) * np.exp(2j * np.pi * rng.random((starts, count)))
    by_mode = np.argsort(modes, kind="stable")
    term_ends = np.searchsorted(owners, np.arange(len(terms) + 1))
    mode_ends = np.bincount(modes, None, count).cumsum()
    problem = most_photons, owners, modes, axes, term_ends, by_mode, mode_ends, weights, prices, rng

    def climbed(amplitudes: Complexes, free: NDArray[np.bool_], first_sweep: int) -> Floats:
        values = _climb(amplitudes, free, first_sweep, *problem)
        return np.hstack([1 - values, abs(amplitudes) ** 4])

    coefficients, points = np.concatenate([weights, prices]), climbed(amplitudes, free, 0)
    for _ in range(_GENERATIONS if count > _FEW_MODES else 0):
        parents = _parents(points @ coefficients, points[:, len(terms) :] @ prices)[np.arange(starts) % _PARENTS]
        kicked = rng.random((starts, count)) < _KICKED_MODES / max(count, 2 * _KICKED_MODES)
        kicks = np.sqrt(most_photons) * np.exp(2j * np.pi * rng.random((starts, count)))
        children = np.where(kicked, kicks * (rng.random((starts, count)) < 0.8), amplitudes[parents])
        fresh = climbed(children, abs(children) ** 2 > most_photons / 2, _NOISY_SWEEPS)
        amplitudes, points = np.vstack([amplitudes, children]), np.vstack([points, fresh])
    return points


@compiled()
def _climb(
    amplitudes: Complexes,
    free: NDArray[np.bool_],
    first_sweep: int,
    most_photons: float,
    owners: Ints,
    modes: Ints,
    axes: Floats,
    term_ends: Ints,
    by_mode: Ints,
    mode_ends: Ints,
    weights: Floats,
    prices: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Move the amplitudes of each start uphill, and return its terms."""
    factors, values = np.zeros(len(owners)), np.ones((len(amplitudes), len(weights)))
    for start in range(len(amplitudes)):
        for at in range(len(factors)):
            factors[at] = _factor(axes[at], amplitudes[start, modes[at]])
        for sweep in range(first_sweep, _SWEEPS):
            first = 0
            for mode in range(len(prices)):
                pull, along_z = 0j, 0.0
                for own in by_mode[first : mode_ends[mode]]:
                    others = weights[owners[own]]
                    for at in range(term_ends[owners[own]], term_ends[owners[own] + 1]):
                        others *= 1.0 if at == own else factors[at]
                    if sweep < _NOISY_SWEEPS:
                        others *= 1 + (1 - sweep / _NOISY_SWEEPS) * (4 * rng.random() - 2)
                    pull += others * complex(axes[own, 0], axes[own, 1])
                    along_z += others * axes[own, 2]
                direction = pull / abs(pull) if abs(pull) > 0 else 1 + 0j
                price = 0.0 if free[start, mode] and sweep < _FREE_SWEEPS else prices[mode]
                amplitudes[start, mode] = direction * _best_size(abs(pull), along_z, price, most_photons)
                for own in by_mode[first : mode_ends[mode]]:
                    factors[own] = _factor(axes[own], amplitudes[start, mode])
                first = mode_ends[mode]
        for at in range(len(factors)):
            values[start, owners[at]] *= factors[at]
    return values


@compiled()
def _factor(axis: Floats, amplitude: complex) -> float:
    x, y = amplitude.real, amplitude.imag
    return float(2 * (axis[0] * x + axis[1] * y) + axis[2] * (1 - 2 * (x * x + y * y)))


@compiled()
def _best_size(pull: float, along_z: float, price: float, most_photons: float) -> float:
    """The r that maximises 2 pull r - 2 along_z r² - price r⁴. Its slope is concave, so Newton descends to it."""
    size: float = np.sqrt(most_photons)
    for _ in range(_NEWTON_STEPS):
        slope = 2 * pull - 4 * along_z * size - 4 * price * size**3
        if slope >= 0:
            break
        size += slope / (4 * along_z + 12 * price * size**2)
    return size


def _parents(sums: Floats, charges: Floats) -> Ints:
    """The positions of the best different optima."""
    values = sums - _DISCOUNT * charges
    return np.resize(distinct_lowest(values, 1e-3 * abs(values).max()), _PARENTS)


def distinct_lowest(values: Floats, tolerance: float) -> Ints:
    """The positions of the values from the lowest up, with only one of any that are nearly equal."""
    order = np.argsort(values, kind="stable")
    return order[np.diff(values[order], prepend=-np.inf) > tolerance]
