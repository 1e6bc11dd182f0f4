"""Fast, exact draws from the Husimi function of a ket with up to two photons per mode, for `tests.faulty`.

Only the random numbers are labgme's. Modes are measured one after another, `LANES` shots at a time.
"""

import numpy as np
from numpy import float32

from labgme._types import compiled
from labgme.simulation._kernel import INNER, LANES, direction, fine_uniform, minus_log, refill, seeded_streams, uniform
from labgme.simulation.chain import product_steps
from labgme.simulation.sampler import Receiver, Sampler

_VACUUM = Sampler(product_steps((1.0, 0.0), 1), None, 0.0)
_ROOT_HALF = float32(0.5**0.5)
#: The first word of each random number that one mode of a shot needs. A row of `refill` holds two.
FIRST, ANGLE, SECOND, NUMBER, THIRD, QUARTER, HALF = range(0, 7 * LANES, LANES)
_ROWS = np.int64(4)
#: The cells of the table that speeds up `pick`.
_CELLS = 4096

# Once glibc has freed an array this large, it keeps freed blocks for reuse. That saves a page fault for every 4 kB
# drawn, which is half of a source's time.
np.empty(30 * 2**20, np.uint8)


def gaussian(count, modes, power, rng):
    """Complex normal numbers with this mean |z|²."""
    return _VACUUM.reference(count * modes, Receiver(1.0, gain=power), rng).reshape(count, modes)


def pick(weights, count, rng):
    """`count` independent indices, with chances in proportion to `weights`."""
    ends = np.cumsum(weights, dtype=float)
    ends /= ends[-1]
    indices = np.empty(count, np.int64)
    _look_up(ends, np.searchsorted(ends, np.arange(_CELLS) / _CELLS, "right"), rng.random(count), indices)
    return indices


@compiled(**INNER)
def _look_up(ends, first_in_cell, chances, indices):
    for shot in range(len(chances)):
        index = first_in_cell[int(chances[shot] * _CELLS)]
        while ends[index] <= chances[shot]:
            index += 1
        indices[shot] = index


def rows_by_index(indices, groups):
    """For each of the indices 0 to `groups` - 1, the rows that have it."""
    narrow = indices.astype(np.min_scalar_type(groups))  # NumPy sorts these in linear time
    return np.split(narrow.argsort(kind="stable"), np.bincount(indices, minlength=groups).cumsum()[:-1])


class Ket:
    """A pure state of `modes`, given by 2^m or 3^m Fock amplitudes in which the first mode is the leading digit."""

    def __init__(self, modes, amplitudes):
        self.modes, amplitudes = np.array(modes, np.int64), np.asarray(amplitudes, complex).ravel()
        self._levels = {2 ** len(modes): 2, 3 ** len(modes): 3}[len(amplitudes)]
        # The last axis is the lane. Real and imaginary parts lie apart, so that the loops over it are vectorised.
        parts = np.column_stack([amplitudes.real, amplitudes.imag]) / np.linalg.norm(amplitudes)
        self._ket = parts.astype(float32)[:, :, None].repeat(LANES, axis=2)

    def add_shots(self, shots, rows, rng):
        """Add an ideal heterodyne shot to this ket's modes in each of these rows."""
        kets, rhos = np.empty((2, *self._ket.shape), float32), np.zeros((2, 3, 3, 2, LANES), float32)
        bits, outcome = np.empty(_ROWS * LANES, np.uint64), np.empty(2 * LANES, float32)
        random = seeded_streams(rng), bits, bits.view(np.int32)
        _add_shots(self._ket, self._levels, self.modes, rows, shots, *random, *kets, *rhos, outcome)


@compiled(**INNER)
def _add_shots(whole, levels, modes, rows, shots, streams, bits, words, rest, other, first_rho, rho, outcome):
    _reduce(whole, levels, len(whole) // levels, first_rho)
    for start in range(0, len(rows), LANES):
        ket, size = whole, len(whole)
        for place, mode in enumerate(modes):
            size //= levels
            if place:
                _reduce(ket, levels, size, rho)
            refill(streams, bits, _ROWS)
            _measure(rho if place else first_rho, words, outcome)
            for i in range(min(LANES, len(rows) - start)):
                shots[rows[start + i], mode] += complex(outcome[i], outcome[LANES + i])
            if size > 1:
                _collapse(ket, levels, size, outcome, rest)
                ket, rest, other = rest, other, rest


@compiled(**INNER)
def _reduce(ket, levels, size, rho):
    """The upper triangle of the leading mode's density matrix, not normalised."""
    for m in range(levels):
        for n in range(m, levels):
            re, im = rho[m, n, 0], rho[m, n, 1]
            for i in range(LANES):
                re[i] = im[i] = 0
            for row in range(size):
                a, b = ket[m * size + row], ket[n * size + row]
                for i in range(LANES):
                    re[i] += a[0, i] * b[0, i] + a[1, i] * b[1, i]
                    im[i] += a[1, i] * b[0, i] - a[0, i] * b[1, i]


@compiled(**INNER)
def _measure(rho, words, outcome):
    """Draw β from exp(-|β|²) sum_mn rho_mn conj(β)^m β^n / sqrt(m! n!).

    Over the angle, that is a constant and two harmonics. The constant gives |β|², a gamma variate. A quarter turn
    changes the second harmonic's sign and a half turn the first's, so a biased coin for each makes the angle exact.
    """
    for i in range(LANES):
        p0, p1, p2 = rho[0, 0, 0, i], rho[1, 1, 0, i], rho[2, 2, 0, i]
        number = uniform(words[NUMBER + i]) * (p0 + p1 + p2)
        second, third = (
            fine_uniform(words[SECOND + i], words[NUMBER + i]),
            fine_uniform(words[THIRD + i], words[QUARTER + i]),
        )
        product = fine_uniform(words[FIRST + i], words[ANGLE + i])
        product *= (second if number < p1 + p2 else float32(1)) * (third if number < p2 else float32(1))
        power = minus_log(product)
        cos, sin = direction(words[ANGLE + i])
        x, y = np.sqrt(power) * cos, np.sqrt(power) * sin

        constant = p0 + power * (p1 + power * float32(0.5) * p2)
        even = float32(2) * _ROOT_HALF * (rho[0, 2, 0, i] * (x * x - y * y) - rho[0, 2, 1, i] * float32(2) * x * y)
        turn = (float32(2) * uniform(words[QUARTER + i]) - float32(1)) * constant > even
        x, y, even = (-y if turn else x), (x if turn else y), (-even if turn else even)
        slope_re = rho[0, 1, 0, i] + _ROOT_HALF * power * rho[1, 2, 0, i]
        slope_im = rho[0, 1, 1, i] + _ROOT_HALF * power * rho[1, 2, 1, i]
        flip = (uniform(words[HALF + i]) - float32(0.5)) * (constant + even) > slope_re * x - slope_im * y
        outcome[i], outcome[LANES + i] = (-x if flip else x), (-y if flip else y)


@compiled(**INNER)
def _collapse(ket, levels, size, outcome, rest):
    """What is left of the ket after its leading mode gave β: sum_n conj(β)^n ket_n / sqrt(n!)."""
    second = _ROOT_HALF if levels == 3 else float32(0)
    for row in range(size):
        zero, one, two, left = ket[row], ket[size + row], ket[(levels - 1) * size + row], rest[row]
        for i in range(LANES):
            x, y = outcome[i], outcome[LANES + i]
            re = one[0, i] + second * (x * two[0, i] + y * two[1, i])
            im = one[1, i] + second * (x * two[1, i] - y * two[0, i])
            left[0, i], left[1, i] = zero[0, i] + x * re + y * im, zero[1, i] + x * im - y * re
