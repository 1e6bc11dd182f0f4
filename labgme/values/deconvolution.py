"""Remove the amplifier's noise from moments.

With S = a + h† and noise that is independent of the signal, the moments of S are the binomial convolution of the
normally ordered moments of a with those of the vacuum reference (arXiv:2504.21076, on measuring Pauli observables
of microwave photons). The system is triangular by degree, so it is solved in one pass.
"""

from functools import cache, lru_cache
from itertools import product
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labgme._types import Floats, Ints, compiled
from labgme.errors import InputError
from labgme.moments.layout import FACTORS, Layout

_MAX_PRODUCTS = 40_000_000  # each takes 12 bytes, so this is half a gigabyte
_CHUNK = 2**16  # products that are listed at a time, which keeps the work in the cache


class _Convolution(NamedTuple):
    """S[column] = a[column] + the sum of factor * a[signal] * reference[noise] over the rows up to `ends[column]`."""

    ends: Ints
    signal: NDArray[np.int32]
    noise: NDArray[np.int32]
    factor: NDArray[np.float32]


def deconvolve(layout: Layout, signal: Floats, reference: Floats) -> Floats:
    """The moments of a from the mean moments of signal and reference, each shaped (moments, replicates)."""
    moments = np.array(signal, order="C")
    _subtract_noise(*_convolution(layout), moments, np.ascontiguousarray(reference), np.zeros(moments.shape[1]))
    return moments


def factorised(layout: Layout, reference: Floats) -> Floats:
    """The reference moments that independent noise would give: the products of each mode's own."""
    product_of_modes: Floats = reference[_single_mode_columns(layout)[0]]
    for columns in _single_mode_columns(layout)[1:]:
        product_of_modes *= reference[columns]
    return product_of_modes


@lru_cache(maxsize=8)
def _single_mode_columns(layout: Layout) -> Ints:
    return layout.columns(layout.keys[layout.factors]).T


@cache
def _one_mode() -> Floats:
    """`table[c, i, j]`: how often signal factor i times noise factor j occurs in factor c of their sum."""
    powers = list(product(range(3), repeat=2))  # (p, q) stands for conj(z)^p z^q
    binomial = np.zeros((len(powers),) * 3)
    for (i, (p, q)), (j, (r, s)) in product(enumerate(powers), repeat=2):
        if (p + r, q + s) in powers:
            binomial[powers.index((p + r, q + s)), i, j] = comb(p + r, p) * comb(q + s, q)
    # Both sets of nine functions span the same space, so values on a grid give the change of basis.
    z = np.add.outer(np.arange(-2, 3), 1j * np.arange(-2, 3)).ravel()
    letters = {"x": z.real, "y": z.imag, "n": abs(z) ** 2}
    real = np.array([np.prod([z**0, *(letters[letter] for letter in factor)], axis=0) for factor in FACTORS])
    forth = real @ np.linalg.pinv(np.array([z.conj() ** p * z**q for p, q in powers]))
    back = np.linalg.inv(forth)
    table: Floats = np.einsum("cd,dab,ai,bj->cij", forth, binomial, back, back, optimize=True).real.round(9)
    return table


@lru_cache(maxsize=4)
def _convolution(layout: Layout) -> _Convolution:
    modes, codes = layout.factors
    ways = np.count_nonzero(_one_mode(), axis=(1, 2))
    rows = ways[codes].prod(axis=1)
    if rows.sum() > _MAX_PRODUCTS:
        raise InputError("deconvolving these terms needs too much memory: lower max_weight (--max-weight)")
    chunks = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows.cumsum() // _CHUNK)) + 1)
    parts = [_products(layout, modes[chunk], codes[chunk]) for chunk in chunks]
    signal, noise, factor = (np.concatenate(column) for column in zip(*parts, strict=True))
    return _Convolution((rows - 1).cumsum(), signal, noise, factor)


def _products(
    layout: Layout, modes: Ints, codes: Ints
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]]:
    """Every way to share some columns' factors between signal and noise, but for the one without noise."""
    whole, in_signal, in_noise = np.nonzero(_one_mode())
    times, ways = _one_mode()[whole, in_signal, in_noise].astype(np.float32), np.bincount(whole)
    column, factor = np.arange(len(codes)), np.ones(len(codes), np.float32)
    signal = noise = np.zeros(len(codes), np.uint64)
    for place in reversed(range(codes.shape[1])):
        counts = ways[codes[column, place]]
        way = np.arange(counts.sum()) + np.repeat(ways.cumsum()[codes[column, place]] - counts.cumsum(), counts)
        column, factor = np.repeat(column, counts), np.repeat(factor, counts) * times[way]
        mode = modes[column, place]
        signal = np.repeat(signal, counts) + layout.keys[mode, in_signal[way]]
        noise = np.repeat(noise, counts) + layout.keys[mode, in_noise[way]]
    noisy = noise != 0
    return layout.columns(signal[noisy]).astype(np.int32), layout.columns(noise[noisy]).astype(np.int32), factor[noisy]


@compiled(fastmath=True)
def _subtract_noise(
    ends: Ints,
    signal: NDArray[np.int32],
    noise: NDArray[np.int32],
    factor: NDArray[np.float32],
    moments: Floats,
    reference: Floats,
    total: Floats,
) -> None:
    first = 0
    for column in range(len(ends)):
        if len(total) == 1:  # a plain sum is several times as fast as a vector of one
            alone = 0.0
            for row in range(first, ends[column]):
                alone += factor[row] * moments[np.uint32(signal[row]), 0] * reference[np.uint32(noise[row]), 0]
            total[0] = alone
        else:
            for row in range(first, ends[column]):
                a, h, times = np.uint32(signal[row]), np.uint32(noise[row]), np.float64(factor[row])
                for replicate in range(len(total)):
                    total[replicate] += times * moments[a, replicate] * reference[h, replicate]
        for replicate in range(len(total)):
            moments[column, replicate] -= total[replicate]
            total[replicate] = 0
        first = ends[column]
