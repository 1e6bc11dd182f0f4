"""Search products of coherent states, whose mixtures are all classical light.

A mode of amplitude x + iy has X = 2x, Y = 2y, Z = 1 - 2n and <a†²a²> = n², with n = x² + y². Given the other modes,
the best amplitude has a closed form. Modes take it in turn, at first with some noise, which shakes off poor optima.
"""

import math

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
    problem = most_photons, owners, modes, axes, term_ends, by_mode, mode_ends, weights, prices

    def climbed(amplitudes: Complexes, free: NDArray[np.bool_], first_sweep: int) -> Floats:
        noise = rng.random((starts, _NOISY_SWEEPS - first_sweep, len(owners)))
        quadratures, values = amplitudes.view(float).reshape(starts, count, 2), np.ones((starts, len(terms)))
        _climb(quadratures, free, first_sweep, noise, *problem, np.zeros(len(owners)), values)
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
    quadratures: Floats,
    free: NDArray[np.bool_],
    first_sweep: int,
    noise: Floats,
    most_photons: float,
    owners: Ints,
    modes: Ints,
    axes: Floats,
    term_ends: Ints,
    by_mode: Ints,
    mode_ends: Ints,
    weights: Floats,
    prices: Floats,
    factors: Floats,
    values: Floats,
) -> None:
    """Move the x and y of each start's modes uphill, and multiply its `values` by its terms' `factors`."""
    for start in range(len(quadratures)):
        for at in range(len(factors)):
            factors[at] = _factor(axes, at, quadratures[start, modes[at], 0], quadratures[start, modes[at], 1])
        for sweep in range(first_sweep, _SWEEPS):
            for mode in range(len(prices)):
                places = range(mode_ends[mode - 1] if mode else 0, mode_ends[mode])
                along_x = along_y = along_z = 0.0
                for place in places:
                    own = by_mode[place]
                    others = weights[owners[own]]
                    for at in range(term_ends[owners[own]], term_ends[owners[own] + 1]):
                        others *= 1.0 if at == own else factors[at]
                    if sweep < _NOISY_SWEEPS:
                        others *= 1 + (1 - sweep / _NOISY_SWEEPS) * (4 * noise[start, sweep, place] - 2)
                    along_x += others * axes[own, 0]
                    along_y += others * axes[own, 1]
                    along_z += others * axes[own, 2]
                pull = math.hypot(along_x, along_y)
                price = 0.0 if free[start, mode] and sweep < _FREE_SWEEPS else prices[mode]
                size = _best_size(pull, along_z, price, most_photons)
                x, y = (along_x / pull * size, along_y / pull * size) if pull > 0 else (size, 0.0)
                quadratures[start, mode, 0], quadratures[start, mode, 1] = x, y
                for place in places:
                    factors[by_mode[place]] = _factor(axes, by_mode[place], x, y)
        for at in range(len(factors)):
            values[start, owners[at]] *= factors[at]


@compiled(inner=True)
def _factor(axes: Floats, at: int, x: float, y: float) -> float:
    factor: float = 2 * (axes[at, 0] * x + axes[at, 1] * y) + axes[at, 2] * (1 - 2 * (x * x + y * y))
    return factor


@compiled(inner=True)
def _best_size(pull: float, along_z: float, price: float, most_photons: float) -> float:
    """The r that maximises 2 pull r - 2 along_z r² - price r⁴. Its slope is concave, so Newton descends to it."""
    size = math.sqrt(most_photons)
    for _ in range(_NEWTON_STEPS):
        slope = 2 * pull - 4 * along_z * size - 4 * price * (size * size * size)
        if slope >= 0:
            break
        size += slope / (4 * along_z + 12 * price * (size * size))
    return size


def _parents(sums: Floats, charges: Floats) -> Ints:
    """The positions of the best different optima."""
    values = sums - _DISCOUNT * charges
    return np.resize(distinct_lowest(values, 1e-3 * abs(values).max()), _PARENTS)


def distinct_lowest(values: Floats, tolerance: float) -> Ints:
    """The positions of the values from the lowest up, with only one of any that are nearly equal."""
    order = np.argsort(values, kind="stable")
    return order[np.diff(values[order], prepend=-np.inf) > tolerance]
