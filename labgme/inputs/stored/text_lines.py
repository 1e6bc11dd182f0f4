"""One line of a table of shots: what separates its cells, and the numbers in them."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from labgme.formats.text import COMMENT, plain_signs, trimmed

#: Empty lines and rows, comments, and Markdown's fences and rules. \x1a ends a file on old Windows programs.
_NO_ROW = re.compile(rf"[\s\ufeff\x1a]*(?:{COMMENT}|```|[\s,;]*$|\|[\s|:-]*$)")
_WORD = re.compile(r"[a-df-ik-z]", re.IGNORECASE)  # e and j belong to numbers
#: The imaginary unit of MATLAB, LabVIEW, Julia and Mathematica. Python's is j.
_IMAGINARY_UNIT = re.compile(r"(?<=[0-9.]) ?\*?(?:im|i|I|J)\b")
#: The sign between a real and an imaginary part, as in `1 + 2j`, `1 +2j` and `1+-2j`.
_LOOSE_SIGN = re.compile(r"(?<=[0-9.]) ?(?:\+(?=-))?([+-]) ?(?=[0-9.,]+(?:[eE][+-]?[0-9]+)?j)")
_DECIMAL_COMMAS = re.compile(r"\s*[+-]?[0-9]+,[0-9eE+-]+(?:\s+[+-]?[0-9]+(?:,[0-9eE+-]+)?)+\s*")


class RowForm(NamedTuple):
    """How a row is written."""

    #: What separates the cells; None stands for spaces.
    delimiter: str | None
    #: For each cell, whether it is a number. A time stamp, say, is none.
    is_number: tuple[bool, ...]
    is_complex: bool


def is_row(line: str) -> bool:
    """Whether a line holds any cells."""
    return not _NO_ROW.match(line)


def cells_of(line: str, delimiter: str | None) -> list[str]:
    """The trimmed cells of a line."""
    return [trimmed(cell).strip('"') for cell in _without_borders(line, delimiter).split(delimiter)]


def form_of(line: str) -> RowForm | None:
    """The form of a row of numbers. A title or a header has none, but a row with a faulty cell is still a row."""
    delimiter = next((mark for mark in "\t;|," if mark in line), None)
    if delimiter == "," and _DECIMAL_COMMAS.fullmatch(line):
        delimiter = None
    line = _with_python_units(plain_signs(line), delimiter)
    cells = cells_of(line, delimiter)
    filled = [cell for cell in cells if cell]
    if filled == [str(number) for number in range(len(filled))]:  # pandas' header for columns without names
        return None
    if not is_row(line) or 2 * sum(bool(_WORD.search(cell)) for cell in filled) >= len(filled):
        return None
    is_number = tuple(is_row(cell) and numbers_in([cell], delimiter, np.dtype(complex)) is not None for cell in cells)
    is_complex = any("j" in cell for cell, counts in zip(cells, is_number, strict=True) if counts)
    return RowForm(delimiter, is_number, is_complex) if any(is_number) else None


def numbers_in(
    lines: list[str], delimiter: str | None, dtype: np.dtype[Any], text_columns: tuple[int, ...] = ()
) -> NDArray[Any] | None:
    """The numbers of `lines`, or None. Commas are decimal ones where they do not separate the cells."""
    text = plain_signs("\n".join(_without_borders(line, delimiter) for line in lines)).replace('="', '"')
    text = text if delimiter == "," else text.replace(",", ".")
    text = _with_python_units(text, delimiter) if dtype.kind == "c" else text
    skipped: dict[int | str, Any] = dict.fromkeys(text_columns, lambda _: np.nan)
    try:
        return np.loadtxt(
            text.split("\n"), dtype, comments=None, delimiter=delimiter, converters=skipped, quotechar='"', ndmin=2
        )
    except ValueError:
        return None


def _without_borders(line: str, delimiter: str | None) -> str:
    """A Markdown table also has a bar before its first cell and after its last."""
    return line.strip().strip("|") if delimiter == "|" else line.rstrip("\n\x1a")


def _with_python_units(text: str, delimiter: str | None) -> str:
    """Complex numbers as Python writes them. Between spaces, `1j -2j` is two numbers, and so is `1 -2j`."""
    text = _IMAGINARY_UNIT.sub("j", text)
    if delimiter is None:
        return _LOOSE_SIGN.sub(lambda sign: sign[0] if sign[0] in (" +", " -") else sign[1], text)
    return _LOOSE_SIGN.sub(r"\1", text)
