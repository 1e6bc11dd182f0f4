"""Compile a layout into the list of steps that the kernel runs on each strip of shots.

A cell's moments are the products of two half-tables, so they are a small matrix product over the shots. The
program builds the rows of each half-table in a scratch area and multiplies them in tiles that fit the registers.
A row's slot is reused after its last step, which keeps the scratch area in the first-level cache.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from labgme._types import Ints
from labgme.moments.layout import FACTORS, Cell, Layout, Monomial, monomials_of

LOAD, MULTIPLY, TILE = range(3)
TILE_ROWS, TILE_COLUMNS = 3, 4  # 12 running sums and 4 operands fill 16 vector registers

#: The operation, its mode or tile number, and the rows that it touches.
_Step: TypeAlias = tuple[int, int, tuple[Monomial, ...]]


class KernelSteps(NamedTuple):
    """The kernel's program. A row of `steps` is (operation, its mode or tile, scratch slots...); slot 0 holds ones."""

    steps: Ints
    #: For each product of each tile, the moment's column, or -1 if another tile has it.
    columns: Ints
    slots: int


@lru_cache(maxsize=16)
def compile_layout(layout: Layout) -> KernelSteps:
    """The program that sums every moment of the layout once."""
    builder = _Builder(layout)
    for cell in layout.cells:
        if not any(other != cell and _within(cell, other) for other in layout.cells):
            builder.add_cell(cell)
    for mode in range(layout.modes):
        builder.load(mode)
    steps, slots = _assign_slots(builder.steps)
    return KernelSteps(steps, np.array(builder.columns, np.int64), slots)


def _within(cell: Cell, other: Cell) -> bool:
    if cell[0][0] < other[0][0] or cell[-1][0] > other[-1][0]:
        return False
    sizes = dict(other)
    return all(size <= sizes.get(mode, 0) for mode, size in cell)


def _times(left: Monomial, right: Monomial) -> Monomial | None:
    """The product of two rows, or None if it is no column of any layout."""
    if left and right and left[0][0] == right[0][0]:
        factor = FACTORS[left[0][1]] + FACTORS[right[0][1]]
        return ((left[0][0], FACTORS.index(factor)),) if factor in FACTORS else None
    return left + right


class _Builder:
    """Collects the steps of a program, so that each row is built once and each moment is summed once."""

    def __init__(self, layout: Layout) -> None:
        self.steps: list[_Step] = []
        self.columns: list[list[int]] = []
        self._wanted = {monomial: column for monomial, column in layout.index.items() if monomial}
        self._built: set[Monomial] = {()}

    def load(self, mode: int) -> None:
        """Read a mode's x, y and n, and sum the mode's own moments."""
        rows: list[Monomial] = [((mode, code),) for code in (1, 2, 3)]
        if rows[0] not in self._built:
            self._built.update(rows)
            self.steps.append((LOAD, mode, tuple(rows)))
            self._tile(rows, [(), *rows])

    def add_cell(self, cell: Cell) -> None:
        for mode, _ in cell:
            self.load(mode)
        left, right = monomials_of(cell[: len(cell) // 2]), monomials_of(cell[len(cell) // 2 :])
        missing = np.array([[a + b in self._wanted for b in right] for a in left])
        # Rows that miss the same products go together, so that whole tiles drop out.
        order = sorted(np.flatnonzero(missing.any(1)), key=lambda row: (~missing[row]).tobytes())
        for start in range(0, len(order), TILE_ROWS):
            rows = order[start : start + TILE_ROWS]
            others = np.flatnonzero(missing[rows].any(0))
            for first in range(0, len(others), TILE_COLUMNS):
                self._tile([left[i] for i in rows], [right[j] for j in others[first : first + TILE_COLUMNS]])

    def _tile(self, left: list[Monomial], right: list[Monomial]) -> None:
        left = left + left[:1] * (TILE_ROWS - len(left))
        right = right + right[:1] * (TILE_COLUMNS - len(right))
        for row in (*left, *right):
            self._build(row)
        self.steps.append((TILE, len(self.columns), (*left, *right)))
        self.columns.append([self._wanted.pop(_times(a, b) or (), -1) for a, b in product(left, right)])

    def _build(self, row: Monomial) -> None:
        if row not in self._built:
            self._build(row[:-1])
            self._built.add(row)
            self.steps.append((MULTIPLY, 0, (row, row[:-1], row[-1:])))


def _assign_slots(steps: list[_Step]) -> tuple[Ints, int]:
    last_use = {row: at for at, (_, _, rows) in enumerate(steps) for row in rows}
    slot_of: dict[Monomial, int] = {(): 0}
    free: list[int] = []
    slots = 1
    table = np.zeros((len(steps), 2 + TILE_ROWS + TILE_COLUMNS), np.int64)
    for at, (operation, number, rows) in enumerate(steps):
        for row in rows:
            if row not in slot_of:
                slot_of[row] = free.pop() if free else slots
                slots = max(slots, slot_of[row] + 1)
        table[at, : 2 + len(rows)] = (operation, number, *(slot_of[row] for row in rows))
        free.extend(slot_of[row] for row in dict.fromkeys(rows) if row and last_use[row] == at)
    return table, slots
