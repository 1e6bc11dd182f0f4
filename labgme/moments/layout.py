"""Which moments a set of terms needs, and their names.

A mode's value z = x + iy has the factors x, y and n = x² + y². A term needs every product of at most one factor
per mode of its support: x or y where it is transverse, and also n where it holds Z. Every mode also has the
products up to n², which the multi-photon check needs.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from labgme._types import Ints
from labgme.errors import InputError
from labgme.theory.target import Term

#: What one mode can contribute to a moment. A code is an index into this table.
FACTORS = ("", "x", "y", "n", "xx", "xy", "xn", "yn", "nn")
DEGREES = tuple(len(factor) + factor.count("n") for factor in FACTORS)
MAX_MOMENTS = 120_000  # a frame holds 2 × 32 float64 sums of each, and must fit a message of 64 MiB

#: Pairs (mode, code), ascending, without code 0.
Monomial: TypeAlias = tuple[tuple[int, int], ...]
#: Pairs (mode, size): all products that take one of the first `size` codes from each mode.
Cell: TypeAlias = tuple[tuple[int, int], ...]
Keys: TypeAlias = NDArray[np.uint64]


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

    @cached_property
    def factors(self) -> tuple[Ints, Ints]:
        """The modes and the codes of each column's factors, shaped (columns, most factors). Code 0 fills the rows."""
        table = np.zeros((len(self.monomials), max(map(len, self.monomials)), 2), np.int64)
        for row, monomial in zip(table[1:], self.monomials[1:], strict=True):
            row[: len(monomial)] = monomial
        return table[..., 0], table[..., 1]

    @cached_property
    def keys(self) -> Keys:
        """A random number per mode and code. Their sums name products, so that arrays of those can be looked up."""
        keys = np.random.default_rng(0).integers(2**64, size=(self.modes, len(FACTORS)), dtype=np.uint64)
        keys[:, 0] = 0
        return keys

    @cached_property
    def _sorted_keys(self) -> tuple[Keys, Ints]:
        keys = self.keys[self.factors].sum(axis=1)
        return np.sort(keys), np.argsort(keys)

    def columns(self, keys: Keys) -> Ints:
        """The columns of the products with these sums of `keys`, or -1 where the layout has none."""
        known, columns = self._sorted_keys
        at = np.searchsorted(known, keys).clip(max=len(known) - 1)
        return np.where(known[at] == keys, columns[at], -1)


@lru_cache(maxsize=16)
def _shared(modes: int, cells: tuple[Cell, ...]) -> Layout:
    """Equal layouts are one object, so that their tables are built once."""
    return Layout(modes, cells)
