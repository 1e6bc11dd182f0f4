"""Pauli values from a table of values or of counts."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal

from labgme.errors import InputError
from labgme.formats.table import Row, Table, find_table, has_columns
from labgme.formats.text import COMMENT, PathLike, folded, is_json, located, number_in, parse_json, quoted, read_text
from labgme.inputs.counts import pooled_counts
from labgme.inputs.json_tables import table_in
from labgme.inputs.labels import is_label, refuse_repeats, signed_labels
from labgme.theory.pauli import label_of, letters_of
from labgme.theory.target import Target

MAX_MEGABYTES = 128
MAX_VALUES = 100_000

_NOT_ERRORS = {"index", "level0", "unnamed:0", "id", "row", "weight", "vertices", "ideal", "shots", "note", "comment"}
_LIKE_ERRORS = re.compile(r"err|std|sigma|σ|±|\+/|unc|^var|dev|^ci\d*$|^sys|delta")


@dataclass(frozen=True)
class ValueTable:
    """Expectation values of the lab's operators, by canonical label."""

    values: dict[str, float]
    #: Standard errors, for every value or for none.
    stderrs: dict[str, float] | None = None
    #: The most decimal places written in any value; None for counts.
    decimals: int | None = None
    #: For counts, the number of shots behind each value.
    shots: dict[str, int] | None = None
    #: What was left out or reinterpreted, for the user to see.
    notes: tuple[str, ...] = ()


def read_values(path: PathLike, target: Target, *, qiskit_order: bool = False, select: str | None = None) -> ValueTable:
    """Read values or bitstring counts from CSV, TSV or JSON.

    With `qiskit_order`, qubit 0 is the last letter of a dense label and the last bit of a bitstring.
    `select` picks a branch of nested JSON, such as `drop/1.0`.
    """
    with located(path):
        table = _table(read_text(path, megabytes=MAX_MEGABYTES), select)
        if not table.rows:
            raise InputError("has a header but no rows: check that it was saved completely")
        for place, [title] in table.titles:
            if _is_data(re.split(r"[\s,;|]+", title)):
                raise InputError(f"{place} holds data above the header: move it down, or start it with #")
        read = _from_counts if _are_counts(table.header) else _from_values
        return read(table, target, qiskit_order)


def _are_counts(names: list[str]) -> bool:
    return has_columns(names, "setting", "bitstring", "count")


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and is_label(cells[0]) and bool(re.match(r"[-+.(]*\d|nan", cells[1]))


def _table(text: str, select: str | None) -> Table:
    if is_json(text):
        return table_in(parse_json(text), select)
    if select:
        raise InputError("is not JSON, so it has no branches: leave out --select")
    if table := find_table(text, _are_counts):
        return table
    if table := find_table(text, lambda names: has_columns(names, "pauli", "value"), max_rows=MAX_VALUES):
        return table
    # pandas leaves the index's column unnamed, and labels are often the index.
    if table := find_table(text, lambda names: not names[0] and has_columns(names, "value"), max_rows=MAX_VALUES):
        return Table(["pauli", *table.header[1:]], table.rows, table.titles)
    uncommented = re.sub(rf"(?m)^[ \t]*{COMMENT}.*", "", text)
    table = find_table(uncommented, _is_data, implied=["pauli", "value"], max_rows=MAX_VALUES)
    if table and not table.titles:
        return table
    raise InputError(
        f"has no header that names its columns, and starts {quoted(text.strip().partition(chr(10))[0])}: "
        "write pauli,value or pauli,value,stderr or setting,bitstring,count above the rows"
    )


def _from_counts(table: Table, target: Target, qiskit_order: bool) -> ValueTable:
    notes: list[str] = []
    values, stderrs, shots = {}, {}, {}
    for label, (plus, total) in pooled_counts(table, target, qiskit_order=qiskit_order, notes=notes).items():
        # Agresti and Coull's two added shots of each outcome keep the error of a unanimous result above zero.
        share = (plus + 2) / (total + 4)
        values[label], shots[label] = (2 * plus - total) / total, total
        stderrs[label] = 2 * math.sqrt(share * (1 - share) / total)
    return ValueTable(values, stderrs, None, shots, tuple(notes))


def _from_values(table: Table, target: Target, qiskit_order: bool) -> ValueTable:
    if len(table.rows) > MAX_VALUES:
        raise InputError(f"has more than the limit of {MAX_VALUES:,} values: keep those near the graph's terms")
    pauli, value, stderr = (table.column(role) for role in ("pauli", "value", "stderr"))
    if pauli is None or value is None:
        raise InputError("needs the columns pauli and value: name them")
    notes: list[str] = []
    written = [(row.place, row.cells[pauli]) for row in table.rows]
    labels = signed_labels(written, target.modes, qiskit_order=qiskit_order, notes=notes)
    refuse_repeats([row.place for row in table.rows], [label for _, label in labels])
    values, errors, places = {}, {}, {}
    for row, (sign, label) in zip(table.rows, labels, strict=True):
        with located(f"{row.place} ({label or 'identity'})"):
            number, error = _measurement(row, value, stderr)
            if label:
                values[label], errors[label], places[label] = sign * number, error, row.place
            elif abs(sign * number - 1) > 1e-6:
                raise InputError(f"the value must be 1, not {number}: normalise the values, or remove the row")
    if not values:
        raise InputError("holds only the identity: add the graph's terms")
    stderrs = _stderrs(errors, places, notes) if stderr is not None or any(errors.values()) else None
    notes += _unused_columns(table, {pauli, value, stderr}, has_errors=bool(stderrs))
    if not any(re.search(r"\d", text) for _, text in written):
        _check_order(set(values), target, qiskit_order)
    decimals = max(0, *(-int(number.as_tuple().exponent) for number in values.values()))
    floats = {label: float(number) for label, number in values.items()}
    return ValueTable(floats, stderrs, decimals, None, tuple(notes))


def _stderrs(errors: dict[str, Decimal | None], places: dict[str, str], notes: list[str]) -> dict[str, float] | None:
    """The errors of all values, or None if they are all blank or zero, as a simulation's are."""
    if not any(errors.values()):
        notes.append("no value has a stderr above 0")
        return None
    stderrs = {}
    for label, error in errors.items():
        if error is None:
            raise InputError(f"{places[label]}: {label} has no stderr, though others do: give one for all or for none")
        stderrs[label] = float(error)
    if exact := [label for label, error in stderrs.items() if not error]:
        notes.append(f"a stderr of 0 is taken as exact, in {exact[0]} and {len(exact) - 1} more; counts are safer")
    return stderrs


def _measurement(row: Row, value: int, stderr: int | None) -> tuple[Decimal, Decimal | None]:
    """The value and its error, which has a column of its own or is written as `0.91 ± 0.02` or `0.91(2)`."""
    text, errors = row.cells[value], []
    if bracketed := re.fullmatch(r"([-+\d.,]+) ?\((\d{1,9})\)", text):
        number = _number(bracketed[1], "value")
        errors.append(Decimal(bracketed[2]).scaleb(int(number.as_tuple().exponent)))
    else:
        text, *rest = re.split(r"±|\+/?-", text, maxsplit=1)
        number = _number(text, "value")
        errors += [_number(error, "stderr") for error in rest]
    if stderr is not None and (cell := row.cells[stderr]):
        if re.fullmatch(r"-?[01],\d{2,}", f"{text},{cell}") and stderr == value + 1:
            raise InputError(f"{text},{cell} looks like a decimal comma that split the value: use decimal points")
        if cell.endswith("%") and not text.endswith("%"):
            raise InputError(f"the stderr {quoted(cell)} may be relative or absolute: write it as a plain number")
        errors.append(_number(cell.removeprefix("±"), "stderr"))
    if len(errors) > 1:
        raise InputError("there is an error in the value's cell and one in the stderr column: keep one")
    if errors and errors[0] < 0:
        raise InputError(f"the stderr {errors[0]} is negative: give its size")
    return number, errors[0] if errors else None


def _number(text: str, role: str) -> Decimal:
    """A number, a percentage, or what Python prints for a NumPy float or a complex number that is real."""
    # Other brackets stay and are refused, since accountants write a negative number so.
    plain = re.sub(r"^np\.\w+\((.*)\)$|^\((.*j)\)$", r"\1\2", text.strip())
    plain = re.sub(r"[+-](?:0\.?0*(?:e\+00)?|[\d.]{1,30}e-(?:1\d|[2-9]\d))j$", "", plain)
    number = number_in(plain.removesuffix("%").rstrip())
    if number is None:
        shown = f"{quoted(text)} is not a finite real number" if text else "is missing"
        raise InputError(f"the {role} {shown}: correct it, or remove the row if it was not measured")
    return number.scaleb(-2) if plain.endswith("%") else number


def _unused_columns(table: Table, used: set[int | None], *, has_errors: bool) -> list[str]:
    """Notes on columns that are left out. Leaving out errors would overstate the result, so doubt is refused."""
    notes = []
    for at, name in enumerate(table.header):
        cells = [row.cells[at] for row in table.rows]
        is_index = not name and at == 0 and all(cell.isdigit() for cell in cells)
        if at in used or is_index or not any(cells):
            continue
        has_numbers = any(number_in(cell.strip("±%+/ ")) is not None for cell in cells)
        if has_numbers and folded(name) not in _NOT_ERRORS and (not has_errors or _LIKE_ERRORS.search(name.lower())):
            raise InputError(
                f"column {quoted(name) if name else at + 1} may hold errors: "
                "put the whole standard error in one column named stderr, and remove other columns of numbers"
            )
        notes.append(f"column {quoted(name) if name else at + 1} is not used")
    return notes


def _check_order(labels: set[str], target: Target, qiskit_order: bool) -> None:
    """Refuse dense labels that give all the generators only when read from the other end."""
    generators = {term.label for term in target.terms[: target.modes]}
    mirrored = {
        label_of({target.modes - 1 - mode: letter for mode, letter in letters_of(label).items()})
        for label in generators
    }
    if mirrored <= labels and not generators <= labels:
        remedy = "leave out" if qiskit_order else "add"
        raise InputError(f"the labels fit the graph only when read from the other end: {remedy} --qiskit-order")
