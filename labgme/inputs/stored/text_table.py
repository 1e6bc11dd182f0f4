"""Tables of shots in text files, with one line per row. They are read in pieces, whatever their size."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from labgme.errors import InputError
from labgme.formats.table import MAX_TITLE_LINES
from labgme.formats.text import HEAD_BYTES, encoding_of, quoted, trimmed
from labgme.inputs.shot_names import paired
from labgme.inputs.stored.array import CUT_OFF, Box, Contents, OpenFiles, Reader, StoredArray, slices
from labgme.inputs.stored.cells import Cells
from labgme.inputs.stored.text_lines import RowForm, cells_of, form_of, is_row, numbers_in
from labgme.inputs.stored.units import column_units
from labgme.inputs.stored.views import columns_of

_LONGEST_LINE = 2**20  # characters: a file with a longer line at its start is no table, and is not read further
#: Rows per page. The place of each page in the file is kept, so that reading can start near any row.
_PAGE = 2**12
#: So many rows of numbers in a row, all of one width, show where the titles have ended.
_ROWS_TO_JUDGE = 4


class _HeadLine(NamedTuple):
    """A line near the start of the file. `form` is None unless it looks like a row of numbers."""

    position: int
    text: str
    form: RowForm | None


@dataclass(frozen=True, eq=False, kw_only=True)
class _TextTable(StoredArray):
    path: Path
    encoding: str
    #: What separates the cells; None stands for spaces.
    delimiter: str | None
    #: The columns without a number in the first row, such as a time stamp. They read as NaN.
    text_columns: tuple[int, ...]
    #: The lines above the first row. They stand again among the rows where several files were joined.
    titles: frozenset[str]
    #: Where the rows of each page begin in the file.
    pages: tuple[int, ...]

    def cells(self, box: Box) -> Cells:
        return Cells((os.path.realpath(self.path), 0), box)

    def open(self, files: OpenFiles) -> Reader:
        file = files.enter_context(_opened(self.path, self.encoding))

        def read_page(page: int, box: Box) -> NDArray[Any]:
            first, rows = page * _PAGE, box[0]
            wanted = rows[len(range(rows.start, first, rows.step)) : len(range(rows.start, first + _PAGE, rows.step))]
            if not wanted:
                return np.empty((0, len(box[1])), self.dtype)
            file.seek(self.pages[page])
            lines = list(islice(_rows(file, self.titles), wanted[0] - first, wanted[-1] - first + 1, wanted.step))
            if len(lines) < len(wanted):
                raise InputError(CUT_OFF)
            return self._numbers(lines, wanted)[:, slices(box)[1]]

        return lambda box: np.concatenate(
            [read_page(page, box) for page in range(box[0][0] // _PAGE, box[0][-1] // _PAGE + 1)]
        )

    def _numbers(self, lines: list[str], rows: range) -> NDArray[Any]:
        numbers = numbers_in(lines, self.delimiter, self.dtype, self.text_columns)
        if numbers is not None and numbers.shape == (len(lines), self.shape[1]):
            return numbers
        if len(lines) == 1:
            line = quoted(lines[0].strip())
            raise InputError(f"row {rows[0]} is {line}, not {self.shape[1]} numbers: correct it, or leave it out")
        return np.concatenate([self._numbers([line], rows[at:]) for at, line in enumerate(lines)])


def text_contents(path: Path) -> Contents | None:
    """The table under an empty name, and its columns by the lines above it. None if the file is no such table."""
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(HEAD_BYTES))
    with _opened(path, encoding) as file:
        head = _head(file)
        if (start := _first_row(head)) is None:
            return None
        titles = [trimmed(line.text) for line in head[:start]]
        repeatable = frozenset(title for title in titles if any(map(str.isalpha, title)))  # No shot looks like these.
        file.seek(head[start].position)
        pages, rows = _pages(file, repeatable)
    forms = [line.form for line in head[start:] if line.form]
    width = len(forms[0].is_number)
    title_cells = [_cells_in(title, forms[0]) for title in titles]
    table = _TextTable(
        shape=(rows, width),
        table_units=column_units(title_cells, width),
        dtype=np.dtype(complex if any(form.is_complex for form in forms) else float),
        path=path,
        encoding=encoding,
        delimiter=forms[0].delimiter,
        text_columns=tuple(column for column, is_number in enumerate(forms[0].is_number) if not is_number),
        titles=repeatable,
        pages=pages,
    )
    contents: Contents = {"": table}
    # The header need not be the last title, since a row of units may follow it. One that names I and Q comes first.
    headers = [_as_names(cells) for cells in reversed(title_cells)]
    for names in sorted(headers, key=lambda names: len(paired(names)) == len(names)):
        contents |= {name: column for name, column in columns_of(table, names).items() if name not in contents}
    return contents


def _opened(path: Path, encoding: str) -> TextIO:
    return path.open(encoding=encoding, errors="replace")  # Every kind of line end is read as \n.


def _rows(file: TextIO, titles: frozenset[str]) -> Iterator[str]:
    """The rows from here on. Only `readline` leaves the file able to tell its position."""
    return (line for line in iter(file.readline, "") if is_row(line) and trimmed(line) not in titles)


def _head(file: TextIO) -> list[_HeadLine]:
    """The lines that are not empty, up to the first few rows of one width. Nothing if the file is not text."""
    head: list[_HeadLine] = []
    for _ in range(MAX_TITLE_LINES + _ROWS_TO_JUDGE):
        position, text = file.tell(), file.readline(_LONGEST_LINE)
        if "\0" in text or len(text) == _LONGEST_LINE:
            return []
        if trimmed(text):
            head.append(_HeadLine(position, text, form_of(text)))
        widths = [len(line.form.is_number) if line.form else 0 for line in head[-_ROWS_TO_JUDGE:]]
        if not text or (len(widths) == _ROWS_TO_JUDGE and all(widths) and len(set(widths)) == 1):
            break
    return head


def _first_row(head: list[_HeadLine]) -> int | None:
    """A title may consist of numbers too. It is known by another width than the table's, and by a header below it."""
    widths = {at: len(line.form.is_number) for at, line in enumerate(head) if line.form}
    if not widths:
        return None
    [(width, _)] = Counter(reversed(widths.values())).most_common(1)
    start = min(at for at in widths if widths[at] == width)
    while start - 1 in widths:  # With no header between, a row of another width is a faulty row, to be refused.
        start -= 1
    return start


def _pages(file: TextIO, titles: frozenset[str]) -> tuple[tuple[int, ...], int]:
    """The position of each page from here on, and the number of rows."""
    pages: list[int] = []
    rows = 0
    while rows == len(pages) * _PAGE:
        pages.append(file.tell())
        rows += sum(1 for _ in islice(_rows(file, titles), _PAGE))
    return tuple(pages), rows


def _cells_in(title: str, row: RowForm) -> list[str]:
    """NumPy and MATLAB write a header as a comment. A separator at the end of the rows need not stand in it."""
    cells = cells_of(title.lstrip("#%"), row.delimiter)
    lacks_last_separator = len(cells) == len(row.is_number) - 1 and not row.is_number[-1]
    return [*cells, ""] if lacks_last_separator else cells


def _as_names(cells: list[str]) -> list[str]:
    return [cell or f"column {number}" for number, cell in enumerate(cells)]
