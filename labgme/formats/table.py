"""Rows and columns of text, whatever separates them and whatever stands above them."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from labgme.errors import InputError
from labgme.formats.text import COMMENT, folded, quoted, trimmed

MAX_TITLE_LINES = 200  # the search for a table's start ends here, so that a file without one is refused soon
MAX_CELLS = 2**24  # every cell becomes a Python string, so this bounds the memory

#: The names that a column may have, once `folded`.
NAMES = {
    "pauli": {
        *("pauli", "paulis", "paulistring", "tag", "label", "term", "operator", "operators"),
        *("observable", "observables", "stabilizer", "stabilizers"),
    },
    "value": {
        *("value", "values", "mean", "means", "estimate", "ev", "evs", "expval", "expvals"),
        *("expectation", "expectationvalue", "expectationvalues"),
    },
    "stderr": {
        *("stderr", "stderror", "standarderror", "sem", "se", "error", "err", "uncertainty"),
        *("std", "stds", "stdev", "stddev", "sd", "sigma", "stderrs", "errors"),
    },
    "setting": {"setting", "settings", "basis", "bases", "measurement"},
    "bitstring": {"bitstring", "bits", "outcome"},
    "count": {"count", "counts"},
}
#: Column names that suggest error bars. Ignoring such a column would overstate a result.
LIKE_ERRORS = re.compile(r"err|std|sigma|σ|±|\+/|unc|^var|dev(?!ice)|^ci\d*$|^sys|delta", re.IGNORECASE)
#: Per cent at the end of a folded name, as in `value (%)`, `value in %` and `value_pct`.
_PER_CENT = re.compile(r"[(\[/]?(?:in)?(?:%|percent|percentage|pct)[)\]]?$")
_SEPARATORS = "\t;,| "
_UNIT_AFTER_SPACE = re.compile(r" (?=[(\[]?%)")  # such a space separates no cells
_COMMENT = re.compile(rf"^\s*{COMMENT}")
_MAX_HEADER = 2**20  # characters of a line that are tried as a header, since each separator splits it anew


class Row(NamedTuple):
    """Trimmed cells, and where they stand, such as `line 3`."""

    place: str
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """A header and rows of the same length, and the rows that stood above the header."""

    header: list[str]
    rows: list[Row]
    titles: Sequence[Row] = ()

    def column(self, role: str) -> int | None:
        """The column that has one of the names of `role`."""
        found = [at for at, name in enumerate(self.header) if _without_unit(name) in NAMES[role]]
        if len(found) > 1:
            first, second = (quoted(self.header[at]) for at in found[:2])
            raise InputError(f"the columns {first} and {second} could both be {role!r}: keep one")
        return found[0] if found else None


def is_per_cent(name: str) -> bool:
    """Whether a column's name, or its cell in a row of units, says that its numbers are per cent."""
    return bool(_PER_CENT.search(folded(name)))


def _without_unit(name: str) -> str:
    return _PER_CENT.sub("", folded(name))


def has_columns(names: Sequence[str], *roles: str) -> bool:
    """Whether there is a name for each of `roles`."""
    present = {_without_unit(name) for name in names}
    return all(present & NAMES[role] for role in roles)


def find_table(
    text: str, is_header: Callable[[list[str]], bool], *, implied: list[str] | None = None, max_rows: int = MAX_CELLS
) -> Table | None:
    """The table under the first row that `is_header` accepts. That row also tells what the separator is.

    With `implied`, that is the header, and the accepted row is the first of the data.
    """
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    found = [
        (at, separator, first.cells)
        for at, line in enumerate(lines[:MAX_TITLE_LINES])
        for separator in _SEPARATORS
        if (first := _alone(line, separator)) and is_header(first.cells)
    ]
    if not found:
        return None
    # A title or a comment may hold the same words as the header, so those are the last resort.
    likeliest = min(found, key=lambda one: (bool(_COMMENT.match(lines[one[0]][1])), one[1] == " "))
    at, separator, cells = found[0] if implied else likeliest
    header = implied or cells
    if len(lines) - at - 1 > (limit := min(max_rows, MAX_CELLS // len(header))):
        raise InputError(f"has more than the limit of {limit:,} rows: check that it is the right file")
    rows = _rows([line for line in lines[at if implied else at + 1 :] if not _COMMENT.match(line[1])], separator)
    titles = [Row(f"line {number}", [title.strip()]) for number, title in lines[:at] if not _COMMENT.match(title)]
    return Table(header, [_fitted(row, header, separator) for row in rows if row.cells != header], titles)


def _alone(line: tuple[int, str], separator: str) -> Row | None:
    """The line as a row, if it can be a header. NumPy writes a header as a comment."""
    number, text = line
    try:
        return next(_rows([(number, _COMMENT.sub("", text[:_MAX_HEADER]))], separator), None)
    except InputError:
        return None


def _rows(lines: list[tuple[int, str]], separator: str) -> Iterator[Row]:
    """The rows that hold anything, without their empty last cells."""
    texts = (_UNIT_AFTER_SPACE.sub("", " ".join(line.split())) if separator == " " else line for _, line in lines)
    reader = csv.reader((line + "\n" for line in texts), delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for written in reader:
            if reader.line_num > start + 1 and sum(line.count('"') for _, line in lines[start : reader.line_num]) % 2:
                raise InputError(f"line {lines[start][0]} opens a quote that swallows the rows after it: close it")
            cells = [trimmed(cell) for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            is_rule = separator == "|" and not "".join(cells).strip("-:")
            if cells and not is_rule:
                yield Row(f"line {lines[start][0]}", cells)
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {lines[start][0]} cannot be split into cells ({error}): check its quotes") from None


def _fitted(row: Row, header: list[str], separator: str) -> Row:
    if len(row.cells) > len(header):
        remedy = "use decimal points, or separate with semicolons" if separator == "," else "remove the extra ones"
        raise InputError(
            f"{row.place} has {len(row.cells)} cells under the header {quoted(separator.join(header))}: "
            f"name every column in a header; {remedy}"
        )
    return Row(row.place, row.cells + [""] * (len(header) - len(row.cells)))
