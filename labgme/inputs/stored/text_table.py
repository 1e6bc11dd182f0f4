"""Tables of shots in text files, with one line per row."""

import codecs
import os
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labgme.errors import InputError
from labgme.formats.table import MAX_TITLE_LINES
from labgme.formats.text import COMMENT, quoted
from labgme.inputs.stored.array import CUT_OFF, Box, Contents, OpenFiles, Reader, StoredArray, slices
from labgme.inputs.stored.cells import Cells
from labgme.inputs.stored.views import columns_of

_LONGEST_LINE = 2**20  # bytes: a file with a longer line at its start is no table, and is not read further
#: Rows per page. The file offset of each page is kept, so that reading can start near any row.
_PAGE = 2**12
_NO_ROW = re.compile(rf"\s*(?:$|{COMMENT})".encode())
_WORD = re.compile(rb"[a-df-ik-z]", re.IGNORECASE)  # e and j belong to numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class _TextTable(StoredArray):
    path: Path
    #: What separates the cells; None stands for spaces.
    delimiter: str | None
    #: The columns without a number in the first row, such as a time stamp. They read as NaN.
    text_columns: tuple[int, ...]
    #: The file offset of the first row of each page.
    pages: tuple[int, ...]

    def cells(self, box: Box) -> Cells:
        return Cells((os.path.realpath(self.path), 0), box)

    def open(self, files: OpenFiles) -> Reader:
        file = files.enter_context(self.path.open("rb"))

        def read_page(page: int, box: Box) -> NDArray[Any]:
            first, rows = page * _PAGE, box[0]
            wanted = rows[len(range(rows.start, first, rows.step)) : len(range(rows.start, first + _PAGE, rows.step))]
            if not wanted:
                return np.empty((0, len(box[1])), self.dtype)
            file.seek(self.pages[page])
            lines = list(islice(filter(_is_row, file), wanted[0] - first, wanted[-1] - first + 1, wanted.step))
            if len(lines) < len(wanted):
                raise InputError(CUT_OFF)
            return self._numbers(lines, wanted)[:, slices(box)[1]]

        return lambda box: np.concatenate(
            [read_page(page, box) for page in range(box[0][0] // _PAGE, box[0][-1] // _PAGE + 1)]
        )

    def _numbers(self, lines: list[bytes], rows: range) -> NDArray[Any]:
        numbers = _parsed(lines, self.delimiter, self.dtype, self.text_columns)
        if numbers is not None and numbers.shape == (len(lines), self.shape[1]):
            return numbers
        if len(lines) == 1:
            line = quoted(lines[0].decode("utf-8", "replace").strip())
            raise InputError(f"row {rows[0]} is {line}, not {self.shape[1]} numbers: correct it, or leave it out")
        return np.concatenate([self._numbers([line], rows[at:]) for at, line in enumerate(lines)])


def _is_row(line: bytes) -> bool:
    return not _NO_ROW.match(line)


def _parsed(
    lines: list[bytes], delimiter: str | None, dtype: np.dtype[Any], text_columns: tuple[int, ...] = ()
) -> NDArray[Any] | None:
    """The numbers of `lines`, or None. Commas are decimal ones where they do not separate the cells."""
    text = [(line if delimiter == "," else line.replace(b",", b".")).decode("latin-1") for line in lines]
    skipped: dict[int | str, Any] = dict.fromkeys(text_columns, lambda _: np.nan)
    try:
        return np.loadtxt(text, dtype, comments=None, delimiter=delimiter, converters=skipped, quotechar='"', ndmin=2)
    except ValueError:
        return None


def _numeric_cells(line: bytes, delimiter: str | None) -> list[bool]:
    """Which cells of a row are numbers. A title or a header has none; a row with a fault is still a row."""
    cells = [cell.strip() for cell in line.split(delimiter.encode() if delimiter else None)]
    filled = [cell for cell in cells if cell]
    if filled == [b"%d" % number for number in range(len(filled))]:  # pandas' header for columns without names
        return []
    if 2 * sum(bool(_WORD.search(cell)) for cell in filled) >= len(filled):
        return []
    return [_is_row(cell) and _parsed([cell], delimiter, np.dtype(complex)) is not None for cell in cells]


def text_contents(path: Path) -> Contents | None:
    """The table under an empty name, and its columns by the line above it. None if the file is no such table."""
    with path.open("rb") as file:
        file.seek(len(codecs.BOM_UTF8) if file.read(3) == codecs.BOM_UTF8 else 0)
        header = b""
        for _ in range(MAX_TITLE_LINES):
            position, line = file.tell(), file.readline(_LONGEST_LINE)
            if b"\0" in line or len(line) == _LONGEST_LINE:
                return None
            delimiter = next((mark for mark in "\t;," if mark.encode() in line), None)
            if _is_row(line) and any(is_number := _numeric_cells(line, delimiter)):
                break
            header = line if line.strip() else header
        else:
            return None
        file.seek(position)
        pages, rows = [], 0
        for row in file:
            if _is_row(row):
                if rows % _PAGE == 0:
                    pages.append(position)
                rows += 1
            position += len(row)
    dtype = np.dtype(complex if b"j" in line else float)
    text_columns = tuple(column for column, found in enumerate(is_number) if not found)
    table = _TextTable(
        shape=(rows, len(is_number)),
        dtype=dtype,
        path=path,
        delimiter=delimiter,
        text_columns=text_columns,
        pages=tuple(pages),
    )
    titles = header.decode("utf-8", "replace").removeprefix("#").split(delimiter)
    names = [title.strip().strip('"') or f"column {number}" for number, title in enumerate(titles)]
    return {"": table, **columns_of(table, names)}
