"""A dense search for the most that biseparable or classical light gives <sum_a w_a s_a - price sum_i a†²a²>.

It shares no code with labgme, and reads only a target's edges and frame. `weights` is {vertex set a: w_a}, and s_a is
the product of those vertices' generators, with each Pauli letter read as X = a + a†, Y = i(a† - a) or Z = 1 - 2a†a.
A search finds a lower bound on the maximum, and proves no upper one.
"""

from functools import reduce
from heapq import nlargest
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

_MAX_SWEEPS = 300
#: A search ends when a sweep gains less than this.
_SETTLED = 1e-10
#: Every start goes on until a sweep gains less than this share, and only the best few go on until they are settled.
_ROUGH, _FINALISTS = 3e-4, 6


class Product(NamedTuple):
    """`factors` is [(modes, ket), (modes, ket)], as `tests.faulty.mixture` takes it."""

    value: float
    factors: list


class Coherent(NamedTuple):
    """`amplitudes` is a row for `tests.faulty.classical`."""

    value: float
    amplitudes: np.ndarray


def _letters(photons):
    """1, X, Y and Z up to this photon number."""
    a, one = np.diag(np.sqrt(np.arange(1, photons + 1)), 1), np.eye(photons + 1)
    return np.array([one, a + a.T, 1j * (a.T - a), one - 2 * a.T @ a])


def _expanded(target, weights):
    """Each weighted stabilizer as a number, and the parts of the lab's 1, X, Y and Z on each mode."""
    one, x, _, z = paulis = _letters(1)
    edges = {frozenset(edge) for edge in target.edges}
    numbers, parts = np.array(list(weights.values()), complex), np.zeros((len(weights), target.modes, 4))
    for term, vertices in enumerate(weights):
        for mode in range(target.modes):
            factors = [x if v == mode else z if frozenset((v, mode)) in edges else one for v in vertices]
            overlaps = np.einsum("lij,ji->l", paulis, reduce(np.matmul, factors, one)) / 2
            letter = abs(overlaps).argmax()
            numbers[term] *= overlaps[letter]
            if letter and target.frame is not None:
                parts[term, mode, 1:] = target.frame[mode][letter - 1]
            else:
                parts[term, mode, letter] = 1
    return numbers.real, parts


def operator(target, weights, price=0.0, photons=1):
    """The dense matrix for up to `photons` per mode, with mode 0 as the leading digit."""
    counts = np.indices([photons + 1] * target.modes).reshape(target.modes, -1)
    total = np.diag(-np.broadcast_to(price, target.modes) @ (counts * (counts - 1))).astype(complex)
    for weight, parts in zip(*_expanded(target, weights), strict=True):
        term = weight
        for factor in np.tensordot(parts, _letters(photons), 1)[::-1]:
            term = np.kron(factor, term)
        total += term
    return total


def best_product(target, weights, price=0.0, photons=1, *, sides=None, starts=8, seed=0):
    """The best product across any split, or across one of `sides`, each the modes on one side of a split."""
    modes, rng = range(target.modes), np.random.default_rng(seed)
    if sides is None:
        sides = [(0, *others) for size in modes[:-1] for others in combinations(modes[1:], size)]
    tensor = operator(target, weights, price, photons).reshape([photons + 1] * (2 * len(modes)))

    def coupling(small, large):
        axes = [mode + shift for part in (small, large) for shift in (0, len(modes)) for mode in part]
        return tensor.transpose(axes).reshape((photons + 1) ** (2 * len(small)), -1)

    rough = []
    for side in sides:
        split = sorted([tuple(sorted(side)), tuple(mode for mode in modes if mode not in side)], key=len)
        matrix, kets = coupling(*split), rng.standard_normal((starts, (photons + 1) ** len(split[0]), 2)) @ [1, 1j]
        rough += [_see_saw(matrix, split, ket, _ROUGH) for ket in kets]
    settled = []
    for _, ((small, ket), (large, _)) in nlargest(_FINALISTS, rough, key=lambda product: product.value):
        settled.append(_see_saw(coupling(small, large), (small, large), ket, 0))
    return max(settled, key=lambda product: product.value)


def _see_saw(coupling, split, left, tolerance):
    """Give each side in turn its best ket. `coupling` is indexed by (left row and column, right row and column)."""
    value = -np.inf
    for _ in range(_MAX_SWEEPS):
        _, right = _top(np.outer(left.conj(), left).ravel() @ coupling)
        last, (value, left) = value, _top(coupling @ np.outer(right.conj(), right).ravel())
        if value - last < _SETTLED + tolerance * abs(value):
            break
    return Product(value, list(zip(split, (left, right), strict=True)))


def _top(flat):
    """The greatest eigenvalue of a flattened matrix, and its ket."""
    size = round(len(flat) ** 0.5)
    values, kets = eigh(flat.reshape(size, size), subset_by_index=(size - 1, size - 1), driver="evx")
    if not len(values):  # LAPACK can miss one of several equal eigenvalues
        values, kets = np.linalg.eigh(flat.reshape(size, size))
    return float(values[-1]), kets[:, -1]


def best_coherent(target, weights, price=0.0, photons=2.0, *, starts=256, seed=0):
    """The best product of coherent states with a mean of at most `photons` in each mode."""
    (numbers, parts), prices = _expanded(target, weights), np.broadcast_to(price, target.modes)
    rng, shape = np.random.default_rng(seed), (starts, target.modes)
    # Each start has its own brightness, since dim light and bright light have maxima of their own.
    amplitudes = np.sqrt(photons * rng.random((starts, 1)) ** 2 * rng.random(shape) ** 0.25)
    amplitudes = amplitudes * np.exp(2j * np.pi * rng.random(shape))
    factors = np.einsum("tml,lsm->mst", parts, _coherent_letters(amplitudes))
    values = np.full(starts, -np.inf)
    for _ in range(_MAX_SWEEPS):
        for mode in range(target.modes):
            _, x, y, z = ((numbers * np.delete(factors, mode, axis=0).prod(axis=0)) @ parts[:, mode]).T
            amplitudes[:, mode] = _best_radius(np.hypot(x, y), z, prices[mode], photons) * np.exp(1j * np.arctan2(y, x))
            factors[mode] = _coherent_letters(amplitudes[:, mode]).T @ parts[:, mode].T
        last, values = values, factors.prod(axis=0) @ numbers - abs(amplitudes) ** 4 @ prices
        if (values - last).max() < _SETTLED:
            break
    return Coherent(float(values.max()), amplitudes[values.argmax()])


def _coherent_letters(alpha):
    return np.array([np.ones(alpha.shape), 2 * alpha.real, 2 * alpha.imag, 1 - 2 * abs(alpha) ** 2])


def _best_radius(field, z, price, photons):
    """Maximise 2 field r - 2 z r² - price r⁴ by bisection: its slope starts at 0 or more and changes sign once."""
    radius, step = np.zeros(len(z)), np.sqrt(photons)
    for _ in range(44):
        step /= 2
        trial = radius + step
        radius = np.where(field - 2 * z * trial - 2 * price * trial**3 > 0, trial, radius)
    return radius
