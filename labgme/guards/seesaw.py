"""Climb to the product states of up to two photons per mode that give a sum of terms its largest value.

A block of m modes has 3^m amplitudes. Given the other blocks of a partition, the value is a quadratic form in them,
and all blocks go uphill on their forms at once. Partitions with the same block sizes climb side by side, each from
many starts, so arrays are shaped (partitions, starts, ...).
"""

from collections.abc import Sequence
from functools import cache, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from labgme._types import Floats, Partition
from labgme.proof.two_photons import PAULIS, pairs_of

Kets: TypeAlias = NDArray[np.complex64]
_Reals: TypeAlias = NDArray[np.floating[Any]]

_PAULIS = PAULIS.astype(np.complex64)
#: A step keeps this share of the one before, which carries the climb along narrow ridges.
_MOMENTUM = 0.8
#: The step length grows slowly while the value rises, and is halved after a step that overshot.
_LONGER, _SHORTER = 1.1, 0.5
#: A bright mode starts with this many times the amplitude on two photons, and pays no price for so many steps.
_BRIGHTNESS, _FREE_STEPS = 3.0, 5
#: High prices make a climb slow. It has settled once, of the starts this near the best, none gains this much in so many
#: steps. Both are shares of the sum of the coefficients. The last number only ends a climb that goes on for ever.
_NEAR_THE_BEST, _SETTLED_GAIN, _SETTLING_STEPS, _MOST_STEPS = 0.01, 2e-5, 4, 400


class SeeSaw:
    """Product states over partitions whose blocks have the same sizes, in rising order."""

    def __init__(self, partitions: Sequence[Partition], bright: Floats, rng: np.random.Generator) -> None:
        """`bright` is shaped (starts, modes), with a 1 where a start is to seek its optimum at two photons."""
        self._orders = np.array([[mode for block in partition for mode in block] for partition in partitions])
        self._sizes = [len(block) for block in partitions[0]]
        self._blocks = np.split(self._orders, np.cumsum(self._sizes)[:-1], axis=1)
        self._bright, starts = bright, len(bright)
        self._kets = [_random_kets(bright[:, modes].transpose(1, 0, 2), rng) for modes in self._blocks]
        #: The value that each start has reached.
        self.values: Floats = np.zeros((len(partitions), starts))

    def climb(self, coefficients: Floats, prices: Floats, steps: int, *, settle: bool = False) -> None:
        """Raise the value of `coefficients`, one per string of `PAULIS`, less `prices` times each mode's <a†²a²>.

        With `settle`, the climb goes on beyond `steps` until the best values no longer rise.
        """
        scale = float(abs(coefficients).sum())
        operators = self._operators(coefficients / scale)
        if self._bright.any():
            self._climb(operators, prices * (1 - self._bright) / scale, _FREE_STEPS, settle=False)
        self.values = scale * self._climb(operators, prices[None] / scale, steps, settle=settle)

    def _climb(self, operators: list[Kets], prices: Floats, steps: int, *, settle: bool) -> Floats:
        """`prices` has a row for each start, or one for all. Returns the values that are reached."""
        by_block = (prices[:, modes].transpose(1, 0, 2) for modes in self._blocks)
        costs = [(own @ pairs_of(own.shape[2]).T).astype("f4") for own in by_block]
        velocities = [np.zeros_like(kets) for kets in self._kets]
        length, last = np.ones(self.values.shape, np.float32), np.full(self.values.shape, -np.inf)
        highest = [last]
        for step in range(_MOST_STEPS):
            value, slopes = self._slopes(operators, costs)
            highest.append(np.maximum(highest[-1], value))
            if step >= steps and not (settle and _still_rising(value, highest[-1] - highest[-1 - _SETTLING_STEPS])):
                break
            rose, last = value >= last, value
            length *= np.where(rose, _LONGER, _SHORTER)
            for at, (slope, cost) in enumerate(zip(slopes, costs, strict=True)):
                velocities[at] *= _MOMENTUM * rose[..., None]
                # Costly amplitudes move less, so that a high price does not slow the others.
                velocities[at] += length[..., None] * slope / (1 + cost)
                self._kets[at] = _normalised(self._kets[at] + velocities[at])
        return value

    def state(self, partition: int, start: int) -> tuple[Floats, Floats]:
        """One start's value of every string of `PAULIS`, and its <a†²a²> per mode."""
        kets, back = [kets[partition, start] for kets in self._kets], np.argsort(self._orders[partition])
        strings = reduce(np.multiply.outer, map(_string_values, kets, self._sizes))
        pairs = np.concatenate([abs(ket) ** 2 @ pairs_of(size) for ket, size in zip(kets, self._sizes, strict=True)])
        return strings.transpose(back), pairs[back]

    def _operators(self, coefficients: Floats) -> list[Kets]:
        """Per block, matrices side by side. A small block has one for each string of `PAULIS`. For each product of
        those strings, the last block has the operator that multiplies it in the witness."""
        small, last = self._sizes[:-1], self._sizes[-1]
        rows = np.array([coefficients.transpose(order).reshape(-1, 4**last) for order in self._orders])
        return [*map(_all_strings, small), _matrices(rows, last)]

    def _slopes(self, operators: list[Kets], costs: list[NDArray[np.float32]]) -> tuple[Floats, list[Kets]]:
        """Each start's value, and the direction in which each of its kets raises it."""
        shape = self.values.shape
        images = [
            (kets @ matrices).view(np.float32).reshape(*shape, -1, 2 * kets.shape[2])
            for kets, matrices in zip(self._kets, operators, strict=True)
        ]
        *small, last = (
            (image @ kets.view(np.float32)[..., None])[..., 0] for image, kets in zip(images, self._kets, strict=True)
        )
        factors = [_contracted(last, small, own) for own in range(len(small))] + [reduce(_outer, small)]
        value, slopes = (factors[-1] * last).sum(axis=2, dtype=float), []
        for kets, image, factor, cost in zip(self._kets, images, factors, costs, strict=True):
            slope = (factor[:, :, None] @ image)[:, :, 0].view(np.complex64) - cost * kets
            slopes.append(slope - (kets.conj() * slope).real.sum(axis=2, keepdims=True) * kets)
            value -= (cost * abs(kets) ** 2).sum(axis=2)
        return value, slopes


def _still_rising(values: Floats, gains: Floats) -> bool:
    return bool((gains[values > values.max() - _NEAR_THE_BEST] > _SETTLED_GAIN).any())


def _random_kets(bright: Floats, rng: np.random.Generator) -> Kets:
    """Random starts, in which second photons range from absent to as likely as no photon, but for bright modes."""
    partitions, starts, modes = bright.shape
    damping = rng.random((partitions, starts, 1)) ** ((1 - bright) @ pairs_of(modes).T)
    damping *= _BRIGHTNESS ** (bright @ pairs_of(modes).T / 2)
    real, imaginary = rng.standard_normal((2, partitions, starts, 3**modes))
    return _normalised(((real + 1j * imaginary) * damping).astype(np.complex64))


def _normalised(kets: Kets) -> Kets:
    return np.asarray(kets * np.vecdot(kets, kets).real[..., None] ** -0.5)


def _outer(left: _Reals, right: _Reals) -> _Reals:
    return (left[..., None] * right[:, :, None]).reshape(*left.shape[:2], -1)


def _contracted(last: _Reals, small: list[_Reals], own: int) -> _Reals:
    """What multiplies each string of one small block."""
    for values in small[:own]:
        last = (values[:, :, None] @ last.reshape(*values.shape, -1))[:, :, 0]
    for values in small[:own:-1]:
        last = (last.reshape(*values.shape[:2], -1, values.shape[2]) @ values[..., None])[..., 0]
    return last


@cache
def _all_strings(modes: int) -> Kets:
    return _matrices(np.eye(4**modes)[None], modes)


def _matrices(rows: Floats, modes: int) -> Kets:
    """From coefficients shaped (partitions, matrices, strings), what a ket is multiplied by from the right."""
    tensor = rows.astype(np.complex64).reshape(*rows.shape[:2], *[4] * modes)
    for _ in range(modes):
        tensor = np.tensordot(tensor, _PAULIS, (2, 0))
    bras, kets = range(2, 2 + 2 * modes, 2), range(3, 2 + 2 * modes, 2)
    return tensor.transpose(0, *kets, 1, *bras).reshape(len(rows), 3**modes, -1)


def _string_values(ket: Kets, modes: int) -> Floats:
    """The value of every string of `PAULIS` in one block, shaped (4,) * modes."""
    by_mode = np.arange(2 * modes).reshape(2, -1).T.ravel()  # puts each mode's bra and ket index side by side
    density = np.multiply.outer(ket.conj(), ket).reshape([3] * 2 * modes).transpose(by_mode)
    for _ in range(modes):
        density = density.reshape(9, -1).T @ _PAULIS.reshape(4, 9).T
    return density.real.astype(float).reshape([4] * modes)
