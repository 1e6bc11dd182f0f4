"""Products of single-mode operators, as linear maps on the moments of a.

An operator is held as its coefficients on 1, x, y and n, so X = 2x, Y = 2y and Z = 1 - 2n.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from labgme._types import Floats, Ints
from labgme.moments.layout import Layout
from labgme.theory.termset import TermSet

IDENTITY = np.array([1.0, 0, 0, 0])


class Products(NamedTuple):
    """One product per row: `modes` is shaped (products, places) and `operators` (products, places, 4)."""

    modes: Ints
    operators: Floats

    @classmethod
    def of(cls, terms: TermSet) -> Products:
        """The terms. Places that a term does not need hold the identity, and the last place is always spare."""
        owners, modes, axes = terms.factors
        places = places_of(terms)
        table = np.zeros((len(terms), places.max() + 2), np.int64)
        operators = np.tile(IDENTITY, (*table.shape, 1))
        table[owners, places], operators[owners, places] = modes, axes[:, [2, 0, 1, 2]] * (1, 2, 2, -2)
        return cls(table, operators)

    def copies(self, rows: Ints) -> Products:
        """These rows, to be changed."""
        return Products(self.modes[rows], self.operators[rows])

    def matrix(self, layout: Layout) -> sparse.csr_array:
        """Shaped (products, moments). A moment that the layout lacks counts as 0."""
        rows, values = np.arange(len(self.modes)), np.ones(len(self.modes))
        keys = np.zeros(len(rows), np.uint64)
        for place in range(self.modes.shape[1]):
            earlier, codes = np.nonzero(self.operators[rows, place])
            rows = rows[earlier]
            keys = keys[earlier] + layout.keys[self.modes[rows, place], codes]
            values = values[earlier] * self.operators[rows, place, codes]
        columns = layout.columns(keys)
        known, shape = columns >= 0, (len(self.modes), len(layout.monomials))
        return sparse.csr_array((values[known], (rows[known], columns[known])), shape=shape)


def places_of(terms: TermSet) -> Ints:
    """The place of each of `terms.factors` within its term."""
    owners = terms.factors[0]
    return np.arange(len(owners)) - np.searchsorted(owners, owners)


def turned_back(layout: Layout, moments: Floats, angles: Floats) -> Floats:
    """The moments that terms are made of, with each mode's a replaced by a exp(-i angle)."""
    if not angles.any():
        return moments
    moments = moments.copy()
    for angle, (with_x, with_y) in zip(angles, _quadrature_columns(layout), strict=True):
        x, y, cos, sin = moments[with_x], moments[with_y], np.cos(angle), np.sin(angle)
        moments[with_x], moments[with_y] = cos * x + sin * y, cos * y - sin * x
    return moments


@lru_cache(maxsize=8)
def _quadrature_columns(layout: Layout) -> list[tuple[Ints, Ints]]:
    """Per mode: the columns with its x, and the same with its y instead."""
    modes, codes = layout.factors
    with_x, places = np.nonzero(codes == 1)
    mode = modes[with_x, places]
    with_y = layout.columns(layout.keys[modes, codes].sum(axis=1)[with_x] - layout.keys[mode, 1] + layout.keys[mode, 2])
    by_mode = np.split(np.argsort(mode, kind="stable"), np.bincount(mode).cumsum()[:-1])
    return [(with_x[own], with_y[own]) for own in by_mode]
