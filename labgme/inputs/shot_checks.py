"""Stored numbers that cannot have been measured."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labgme._types import Complexes
from labgme.errors import InputError

#: Shots that suffice to spot a fault: noise never keeps a value this long, nor agrees this long with another file.
PROBE_SHOTS = 32
_PROBE_STEP = PROBE_SHOTS // 2  # shots between probes, so that any constant stretch of 48 shots is found
#: Shots on either side of a border between blocks that are checked together, to find a bad stretch across it.
SEAM_SHOTS = 2 * PROBE_SHOTS
#: Whole ADC counts are zero now and then. A stretch is refused if noise gives it less often than this per shot.
_CHANCE = 1e-15


def check_shots(shots: Complexes, start: int, blanks: Collection[float], role: str) -> None:
    """Refuse shots that were never written or hold one quadrature. `start` is the number of the first.

    `blanks` are the values that an unwritten number of this file has.
    """
    numbers = shots.view(shots.real.dtype)
    if not np.isfinite(numbers).all():
        row, mode = np.argwhere(~np.isfinite(shots))[0]
        raise InputError(_unwritten(f"shot {start + row}, mode {mode} is {shots[row, mode]}", start + row))
    if len(shots) >= PROBE_SHOTS and not shots[:PROBE_SHOTS].imag.any() and not shots.imag.any() and shots.real.any():
        raise InputError("is real-valued, since every imaginary part is zero: record both quadratures")
    for blank in blanks:
        for row, place in _blank_stretches(numbers == numbers.dtype.type(blank)):
            raise InputError(_unwritten(f"from shot {start + row} on, {place} {blank:g}", start + row))
    for row, column in _constant_stretches(numbers):
        found = f"mode {column // 2}: the {role} shots are all equal in {'IQ'[column % 2]} near shot {start + row}"
        raise InputError(_unwritten(found, max(0, start + row - _PROBE_STEP)))


def _unwritten(found: str, row: int) -> str:
    remedy = f"select the shots that were taken, as in FILE:NAME[:{row}]" if row else "check that channel"
    return f"{found}, as if never written: {remedy}"


def _blank_stretches(is_blank: NDArray[np.bool_]) -> Iterator[tuple[int, str]]:
    """The first row of stretches that are blank in all modes, or in one, and too long to be chance."""
    if not is_blank.any():
        return
    in_mode = is_blank[:, 0::2] & is_blank[:, 1::2]
    if not in_mode.any():
        return
    places = [(is_blank, in_mode.all(axis=1), "all modes are")]
    places += [(is_blank[:, 2 * m : 2 * m + 2], rows, f"mode {m} is") for m, rows in enumerate(in_mode.T)]
    for numbers, is_blank_row, place in places:
        rows, width = np.flatnonzero(is_blank_row), numbers.shape[1]
        if not len(rows):
            continue
        # How often a number is blank in the other rows, erring towards more often.
        share = (np.count_nonzero(numbers) - len(rows) * width + 1) / ((len(numbers) - len(rows)) * width + 2)
        length = min(PROBE_SHOTS, math.ceil(math.log(_CHANCE) / (width * math.log(share))))
        ends = rows[length - 1 :]
        starts = rows[: len(ends)]
        for row in starts[ends - starts == length - 1][:1]:
            yield int(row), place


def _constant_stretches(numbers: NDArray[Any]) -> Iterator[tuple[int, int]]:
    """(row, column) where a quadrature keeps any one value for `PROBE_SHOTS` shots."""
    probes, columns = np.nonzero(numbers[:-PROBE_SHOTS:_PROBE_STEP] == numbers[PROBE_SHOTS::_PROBE_STEP])
    rows = probes * _PROBE_STEP
    for later in range(1, PROBE_SHOTS):
        if not len(rows):
            return
        stays = numbers[rows + later, columns] == numbers[rows, columns]
        rows, columns = rows[stays], columns[stays]
    yield from zip(rows.tolist(), columns.tolist(), strict=True)
