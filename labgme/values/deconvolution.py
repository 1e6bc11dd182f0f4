"""Remove the amplifier's noise from moments.

With S = a + h† and noise that is independent of the signal, the moments of S are the binomial convolution of the
normally ordered moments of a with those of the vacuum reference (arXiv:2504.21076, on measuring Pauli observables
of microwave photons). The system is triangular by degree, so it is solved in one pass.
"""

from __future__ import annotations

from functools import cache, lru_cache
from itertools import product
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labgme._types import Floats, compiled
from labgme.errors import InputError
from labgme.moments.layout import FACTORS, Cell, Layout

_MAX_PRODUCTS = 40_000_000


class _Convolution(NamedTuple):
    """S[whole] = a[whole] + the sum of factor * a[signal] * reference[noise] over its rows, sorted by `whole`."""

    whole: NDArray[np.int32]
    signal: NDArray[np.int32]
    noise: NDArray[np.int32]
    factor: NDArray[np.float32]


def deconvolve(layout: Layout, signal: Floats, reference: Floats) -> Floats:
    """The moments of a from the mean moments of signal and reference, each shaped (moments, replicates)."""
    moments = np.array(signal, order="C")
    _subtract_noise(*_convolution(layout), moments, np.ascontiguousarray(reference))
    return moments


def factorised(layout: Layout, reference: Floats) -> Floats:
    """The reference moments that independent noise would give: the products of each mode's own."""
    product_of_modes: Floats = reference[_single_mode_columns(layout)[0]]
    for columns in _single_mode_columns(layout)[1:]:
        product_of_modes *= reference[columns]
    return product_of_modes


@lru_cache(maxsize=8)
def _single_mode_columns(layout: Layout) -> NDArray[np.int32]:
    columns = np.zeros((max(map(len, layout.monomials)), len(layout.monomials)), np.int32)
    for column, monomial in enumerate(layout.monomials):
        columns[: len(monomial), column] = [layout.index[(factor,)] for factor in monomial]
    return columns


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


def _expand(cell: Cell) -> list[NDArray[np.int32]]:
    """Every product in a cell, as three positions in the cell and a whole-number factor."""
    rows = [np.zeros(1, np.int32)] * 3 + [np.ones(1, np.int32)]
    for _, size in cell:
        codes = np.nonzero(_one_mode()[:size])
        factors = np.multiply.outer(rows[3], _one_mode()[codes].astype(np.int32)).ravel()
        rows = [np.add.outer(row * size, code.astype(np.int32)).ravel() for row, code in zip(rows, codes, strict=False)]
        rows.append(factors)
    return rows


@lru_cache(maxsize=4)
def _convolution(layout: Layout) -> _Convolution:
    done = np.zeros(len(layout.monomials), bool)
    parts, size = [], 0
    for cell in (*layout.single_cells, *layout.cells):
        columns = layout.columns(cell).astype(np.int32)
        if done[columns].all():
            continue
        whole, signal, noise, factor = _expand(cell)
        keep = ~done[columns][whole] & (noise > 0)
        parts.append((columns[whole[keep]], columns[signal[keep]], columns[noise[keep]], factor[keep]))
        done[columns] = True
        if (size := size + len(parts[-1][0])) > _MAX_PRODUCTS:
            raise InputError("deconvolving these terms needs too much memory: lower max_weight (--max-weight)")
    whole, signal, noise, factor = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(whole, kind="stable")
    return _Convolution(whole[order], signal[order], noise[order], factor[order].astype(np.float32))


@compiled()
def _subtract_noise(
    whole: NDArray[np.int32],
    signal: NDArray[np.int32],
    noise: NDArray[np.int32],
    factor: NDArray[np.float32],
    moments: Floats,
    reference: Floats,
) -> None:
    total = np.zeros(moments.shape[1])
    for row in range(len(whole)):
        a, h, times = signal[row], noise[row], np.float64(factor[row])
        for replicate in range(len(total)):
            total[replicate] += times * moments[a, replicate] * reference[h, replicate]
        if row + 1 == len(whole) or whole[row + 1] != whole[row]:
            for replicate in range(len(total)):
                moments[whole[row], replicate] -= total[replicate]
                total[replicate] = 0
