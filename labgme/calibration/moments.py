"""Single-mode moments up to the fourth order, some of pairs of modes, and the errors of what is computed from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from math import comb
from typing import NamedTuple

import numpy as np

from labgme._types import Complexes, Floats

#: The shots of a state are summed in this many stretches of time, whose scatter shows drift.
STRETCHES = 32

_FEATURES = 8  # the real numbers per shot and mode that `_features` gives


class Field(NamedTuple):
    """<a>, <a† a> and <a†² a²> of each mode, in units that still hold the gain and the phase."""

    amplitude: Complexes
    power: Floats
    pairs: Floats


class GroupedEstimate(NamedTuple):
    """A quantity and its standard error, per mode."""

    value: Floats
    stderr: Floats


@dataclass(frozen=True)
class StateMoments:
    """The moments of one state's shots z. The features are Re and Im of z, z² and z|z|², then |z|² and |z|⁴."""

    #: Shaped (modes, features).
    means: Floats
    #: The covariance of `means`, shaped (modes, features, features).
    covariance: Floats
    #: The means of each stretch, shaped (stretches, modes, features).
    stretches: Floats
    #: The means of z_j times Re z_i, times Im z_i and times |z_i|², shaped (3, stretches, j, i).
    joint: Complexes

    @classmethod
    def of(cls, pieces: Iterator[Complexes], per_stretch: int, centre: Complexes, scale: Floats) -> "StateMoments":
        """The moments of (shots - centre) / scale, where every stretch is `per_stretch` pieces."""
        sums, counts = np.zeros((STRETCHES, len(centre), _FEATURES)), np.zeros(STRETCHES)
        products = np.zeros((len(centre), _FEATURES, _FEATURES))
        joint = np.zeros((3, STRETCHES, len(centre), len(centre)), complex)
        for index, piece in enumerate(pieces):
            joint[:, index // per_stretch] += _joint_sums(((piece - centre) / scale).astype(np.complex64))
            counts[index // per_stretch] += len(piece)
            for mode, column in enumerate(piece.T):
                features = _features((column.astype(complex) - centre[mode]) / scale[mode])
                sums[index // per_stretch, mode] += features.sum(axis=1)
                products[mode] += features @ features.T
        shots = counts.sum()
        means = sums.sum(axis=0) / shots
        covariance = (products / shots - means[:, :, None] * means[:, None, :]) / (shots - 1)
        return cls(means, covariance, sums / counts[:, None, None], np.asarray(joint / counts[:, None, None], complex))


def _joint_sums(z: Complexes) -> Complexes:
    """Single precision is enough for one piece, and twice as fast."""
    parts = np.hstack([z.real, z.imag, z.real**2 + z.imag**2])
    real, imaginary = np.split(parts[:, : 2 * z.shape[1]].T @ parts, 2)
    return np.array(np.split(real + 1j * imaginary, 3, axis=1))


def _features(z: Complexes) -> Floats:
    x, y = z.real, z.imag
    power = x * x + y * y
    return np.array([x, y, x * x - y * y, 2 * x * y, x * power, y * power, power, power * power])


def _table(means: Floats) -> dict[tuple[int, int], Complexes]:
    """{(p, q): <conj(z)^p z^q>} for p, q up to 2."""
    parts = np.moveaxis(means, -1, 0).astype(complex)
    upper = {pair: parts[2 * at] + 1j * parts[2 * at + 1] for at, pair in enumerate([(0, 1), (0, 2), (1, 2)])}
    lower = {(q, p): moment.conj() for (p, q), moment in upper.items()}
    return upper | lower | {(0, 0): np.ones_like(parts[0]), (1, 1): parts[6], (2, 2): parts[7]}


def field_of(signal: Floats, reference: Floats) -> Field:
    """Undo <S†^p S^q> = sum_ij C(p, i) C(q, j) <a†^i a^j> <h^(p-i) h†^(q-j)>, with h's moments from the reference.

    This holds for any noise that is independent of the state, whatever its offset or distribution.
    """
    measured, noise = _table(signal), _table(reference)
    field: dict[tuple[int, int], Complexes] = {}
    for p, q in product(range(3), repeat=2):
        lower = [(i, j) for i, j in field if i <= p and j <= q]
        known = sum(comb(p, i) * comb(q, j) * field[i, j] * noise[p - i, q - j] for i, j in lower)
        field[p, q] = measured[p, q] - known
    return Field(field[0, 1], np.asarray(field[1, 1].real), np.asarray(field[2, 2].real))


def noise_power(reference: Floats) -> Floats:
    """The variance of the reference shots, gain <h h†>."""
    return reference[..., 6] - reference[..., 0] ** 2 - reference[..., 1] ** 2


def ellipticity(reference: Floats) -> Complexes:
    """<S²> / <|S|²> of the reference shots S less their mean. It is 0 for round noise."""
    table = _table(reference)
    return np.asarray((table[0, 2] - table[0, 1] ** 2) / noise_power(reference))


def kurtosis(reference: Floats) -> Floats:
    """<|S|⁴> / <|S|²>² of the reference shots S less their mean. It is 2 for round Gaussian noise."""
    table = _table(reference)
    shift = -table[0, 1]
    fourth = sum(
        comb(2, p) * comb(2, q) * moment * shift.conj() ** (2 - p) * shift ** (2 - q)
        for (p, q), moment in table.items()
    )
    return np.asarray(np.asarray(fourth).real / noise_power(reference) ** 2)


def estimate(quantity: Callable[..., Floats], *states: StateMoments) -> GroupedEstimate:
    """`quantity` of the states' means, with its first-order error. The states' shots are independent."""
    means = [state.means for state in states]
    steps = 1e-6 * np.eye(_FEATURES)[:, None, :]  # axes: (feature that is varied, mode, feature)
    variance = np.zeros(len(means[0]))
    for at, state in enumerate(states):
        up, down = (quantity(*means[:at], state.means + step, *means[at + 1 :]) for step in (steps, -steps))
        slopes = np.broadcast_to((up - down) / 2e-6, (_FEATURES, len(variance)))
        variance += np.einsum("im,mij,jm->m", slopes, state.covariance, slopes)
    return GroupedEstimate(quantity(*means), np.sqrt(variance.clip(0)))
