"""Which moments a set of terms needs, and their names.

A mode's value z = x + iy has the factors x, y and n = x² + y². A term needs every product of at most one factor
per mode of its support: x or y where it is transverse, and also n where it holds Z. Every mode also has the
products up to n², which the multi-photon check needs.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import TypeAlias

import numpy as np

from labgme._types import Ints
from labgme.errors import InputError
from labgme.theory.target import Target, Term

#: What one mode can contribute to a moment. A code is an index into this table.
FACTORS = ("", "x", "y", "n", "xx", "xy", "xn", "yn", "nn")
DEGREES = tuple(len(factor) + factor.count("n") for factor in FACTORS)
MAX_MOMENTS = 120_000
MAX_WEIGHT = 8

#: Pairs (mode, code), ascending, without code 0.
Monomial: TypeAlias = tuple[tuple[int, int], ...]
#: Pairs (mode, size): all products that take one of the first `size` codes from each mode.
Cell: TypeAlias = tuple[tuple[int, int], ...]


def measured_terms(target: Target, max_weight: int | None) -> tuple[Term, ...]:
    """The terms that are estimated from shots."""
    terms = tuple(term for term in target.terms if max_weight is None or term.weight <= max_weight)
    if not terms:
        least = min(term.weight for term in target.terms)
        raise InputError(f"max_weight = {max_weight} leaves no term to measure: the lightest has weight {least}")
    heaviest = max(terms, key=lambda term: term.weight)
    if heaviest.weight > MAX_WEIGHT:
        raise InputError(
            f"term {heaviest.label:.60} acts on {heaviest.weight} modes, and heterodyne shots can give at most "
            f"{MAX_WEIGHT}: set max_weight (--max-weight) or choose a sparser graph"
        )
    return terms


def monomials_of(cell: Cell) -> list[Monomial]:
    """The products of a cell, with the last mode's code running fastest."""
    choices = [[(mode, code) for code in range(size)] for mode, size in cell]
    return [tuple(factor for factor in chosen if factor[1]) for chosen in product(*choices)]


def degree_of(monomial: Monomial) -> int:
    """The power of the amplitudes in a product."""
    return sum(DEGREES[code] for _, code in monomial)


def cell_of(term: Term) -> Cell:
    """The products that deconvolving a term needs, at any phase."""
    return tuple((mode, 4 if axis[2] else 3) for mode, axis in term.axes)


@dataclass(frozen=True)
class Layout:
    """The columns of a table of moment sums. Column 0 is the constant 1, so it counts the shots."""

    modes: int
    cells: tuple[Cell, ...]

    @staticmethod
    def of(modes: int, terms: Iterable[Term]) -> Layout:
        """The layout for these terms."""
        return _shared(modes, tuple(sorted({cell_of(term) for term in terms})))

    def __reduce__(self) -> tuple[object, ...]:
        return _shared, (self.modes, self.cells)  # a Dask worker builds the tables itself, once

    @cached_property
    def single_cells(self) -> tuple[Cell, ...]:
        """Each mode's own products."""
        return tuple(((mode, len(FACTORS)),) for mode in range(self.modes))

    @cached_property
    def monomials(self) -> tuple[Monomial, ...]:
        """The columns, by rising degree."""
        found: set[Monomial] = set()
        for cell in (*self.cells, *self.single_cells):
            found.update(monomials_of(cell))
            if len(found) > MAX_MOMENTS:
                raise InputError(f"the terms need more than {MAX_MOMENTS} moments: lower max_weight (--max-weight)")
        return tuple(sorted(found, key=lambda monomial: (degree_of(monomial), monomial)))

    @cached_property
    def index(self) -> dict[Monomial, int]:
        """The column of each product."""
        return {monomial: column for column, monomial in enumerate(self.monomials)}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The columns' names, such as `n0x1n2` and `x3n3`. The constant's is `1`."""
        return tuple(
            "".join(f"{letter}{mode}" for mode, code in monomial for letter in FACTORS[code]) or "1"
            for monomial in self.monomials
        )

    def columns(self, cell: Cell) -> Ints:
        """The columns of a cell's products, in the order of `monomials_of`."""
        size = math.prod(size for _, size in cell)
        return np.fromiter((self.index[monomial] for monomial in monomials_of(cell)), np.int64, size)


@lru_cache(maxsize=16)
def _shared(modes: int, cells: tuple[Cell, ...]) -> Layout:
    """Equal layouts are one object, so that their tables are built once."""
    return Layout(modes, cells)
