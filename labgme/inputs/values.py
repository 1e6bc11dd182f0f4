"""Pauli values from a table of values or of counts."""

import re
from dataclasses import dataclass
from decimal import Decimal

from labgme.errors import InputError
from labgme.formats.table import LIKE_ERRORS, Row, Table, find_table, has_columns, is_per_cent
from labgme.formats.text import COMMENT, PathLike, folded, is_json, located, number_in, parse_json, quoted, read_text
from labgme.inputs.counts import BitOrder, Job, are_counts, jobs_of_table, pooled_outcomes
from labgme.inputs.json_tables import table_in
from labgme.inputs.labels import is_label, refuse_repeats, signed_labels
from labgme.inputs.order import better_order_of_counts, better_order_of_labels, check_label_order
from labgme.inputs.outcomes import Outcomes, term_tallies
from labgme.inputs.scope import other_measurement
from labgme.theory.group import Group
from labgme.theory.numbering import inward, outward
from labgme.theory.target import Target

MAX_MEGABYTES = 128  # the file is read whole, so this bounds the memory
MAX_VALUES = 100_000  # bounds the time to read and judge a table; all Pauli strings of 8 qubits still fit

_PLUS_MINUS = re.compile(r"±|\+/?-")
_NOT_ERRORS = {"index", "level0", "unnamed:0", "id", "row", "weight", "vertices", "ideal", "shots", "note", "comment"}


@dataclass(frozen=True)
class ValueTable:
    """Expectation values of the lab's operators, by canonical label in the target's own numbers."""

    values: dict[str, float]
    #: Standard errors, for every value or for none.
    stderrs: dict[str, float] | None = None
    #: The most decimal places written in any value; None for counts.
    decimals: int | None = None
    #: For counts, the number of shots behind each value.
    shots: dict[str, int] | None = None
    #: What was left out or reinterpreted, for the user to see.
    notes: tuple[str, ...] = ()
    #: For counts, the joint outcomes of each setting. `values` then holds the generators and edge terms among them.
    outcomes: tuple[Outcomes, ...] = ()
    #: Advice, if the data fit the target far better with the qubits in the other order.
    other_order: str | None = None
    #: The decimals that the user says the values were rounded to.
    stated_decimals: int | None = None


def read_values(
    path: PathLike,
    target: Target,
    *,
    qiskit_order: bool = False,
    bit_order: BitOrder | None = None,
    select: str | None = None,
) -> ValueTable:
    """Read values or bitstring counts from CSV, TSV or JSON.

    With `qiskit_order`, qubit 0 is the last letter of a dense label and the last bit of a bitstring.
    `bit_order` says where it stands in a bitstring, whatever the labels do.
    `select` picks a branch of nested JSON, such as `drop/1.0`.
    """
    notes: list[str] = []
    with located(path):
        table = _table(read_text(path, megabytes=MAX_MEGABYTES), select, notes)
        if not isinstance(table, Table):
            return from_counts(table, target, notes, qiskit_order=qiskit_order, bit_order=bit_order)
        if not table.rows:
            raise InputError("has a header but no rows: check that it was saved completely")
        for place, [title] in table.titles:
            if _is_data(re.split(r"[\s,;|]+", title)):
                raise InputError(f"{place} holds data above the header: move it down, or start it with #")
        if are_counts(table.header):
            return from_counts(jobs_of_table(table), target, notes, qiskit_order=qiskit_order, bit_order=bit_order)
        if bit_order:
            raise InputError("holds values and no bitstrings: leave out --bit-order; --qiskit-order turns the labels")
        return _from_values(table, target, qiskit_order, notes)


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and is_label(cells[0]) and bool(re.match(r"[-+.(]*\d|nan", cells[1]))


def _table(text: str, select: str | None, notes: list[str]) -> Table | list[Job]:
    if is_json(text):
        return table_in(parse_json(text), select, notes, text)
    if select:
        raise InputError("is not JSON, so it has no branches: leave out --select")
    if table := find_table(text, are_counts):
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
        other_measurement(text)
        or f"has no header that names its columns, and starts {quoted(text.strip().partition(chr(10))[0])}: "
        "write pauli,value or pauli,value,stderr or setting,bitstring,count above the rows"
    )


def from_counts(
    jobs: list[Job], target: Target, notes: list[str], *, qiskit_order: bool = False, bit_order: BitOrder | None = None
) -> ValueTable:
    """The jobs' outcomes, pooled by setting, and the values that they give the target's terms."""
    outcomes = pooled_outcomes(jobs, target, notes, qiskit_order=qiskit_order, bit_order=bit_order)
    other_order = better_order_of_counts(outcomes, target, qiskit_order, bit_order)
    group = Group(target)
    useful = tuple(one for one in outcomes if group.measured_by(one.setting))
    if not useful:
        example = outward(target.terms[0].label, target)
        raise InputError(f"no setting measures a stabilizer such as {example}: {other_order or 'check the graph'}")
    if len(useful) < len(outcomes):
        notes.append(f"{len(outcomes) - len(useful)} of the settings hold no stabilizer of the graph, and are not used")
    tallies = {outward(label, target): tally for label, tally in term_tallies(useful, target).items()}
    return ValueTable(
        values={label: tally.value for label, tally in tallies.items()},
        stderrs={label: tally.stderr for label, tally in tallies.items()},
        shots={label: tally.shots for label, tally in tallies.items()},
        notes=tuple(notes),
        outcomes=useful,
        other_order=other_order,
    )


def _from_values(table: Table, target: Target, qiskit_order: bool, notes: list[str]) -> ValueTable:
    if len(table.rows) > MAX_VALUES:
        raise InputError(f"has more than the limit of {MAX_VALUES:,} values: keep those near the graph's terms")
    pauli, value, stderr = (table.column(role) for role in ("pauli", "value", "stderr"))
    if pauli is None or value is None:
        raise InputError("needs the columns pauli and value: name them")
    table = _with_per_cent_signs(table, pauli, value, stderr)
    written = [(row.place, row.cells[pauli]) for row in table.rows]
    labels = signed_labels(written, target, qiskit_order=qiskit_order, notes=notes)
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
    decimals = max(0, *(-int(number.as_tuple().exponent) for number in values.values()))
    floats = {label: float(number) for label, number in values.items()}
    other_order = None
    if not any(re.search(r"\d", text) for _, text in written):
        by_vertex = {inward(label, target): number for label, number in floats.items()}
        check_label_order(by_vertex, target, qiskit_order)
        other_order = better_order_of_labels(by_vertex, target, qiskit_order)
        if folded(table.header[value]) == "evs" and not qiskit_order:
            notes.append("the labels are read with qubit 0 first; if they are Qiskit's, add --qiskit-order")
    return ValueTable(floats, stderrs, decimals, None, tuple(notes), other_order=other_order)


def _with_per_cent_signs(table: Table, pauli: int, value: int, stderr: int | None) -> Table:
    """The table with a % in every cell whose header or row of units says so, and without that row."""
    units, rows = table.header, table.rows
    if len(rows) > 1 and not is_label(rows[0].cells[pauli]) and is_per_cent(rows[0].cells[value]):
        units, rows = [f"{name} {unit}" for name, unit in zip(units, rows[0].cells, strict=True)], rows[1:]
    marked = [column for column in (value, stderr) if column is not None and is_per_cent(units[column])]
    if marked == [value] and stderr is not None and any(row.cells[stderr][-1:] not in ("", "%") for row in rows):
        raise InputError(
            f"the values are per cent, but the column {quoted(table.header[stderr])} does not say whether it is too: "
            "add (%) to its name, or give both as plain numbers"
        )

    def with_signs(row: Row) -> Row:
        cells = [_as_per_cent(cell) if cell and column in marked else cell for column, cell in enumerate(row.cells)]
        return Row(row.place, cells)

    return Table(table.header, list(map(with_signs, rows)), table.titles)


def _as_per_cent(cell: str) -> str:
    """A cell with a % after its value and after its error, as in `91.7% ± 0.4%`."""
    numbers = _PLUS_MINUS.split(cell.replace("%", ""), maxsplit=1)
    return "±".join(f"{number.strip()}%" if number.strip() else "" for number in numbers)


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
    if both := re.fullmatch(r"\((.*(?:±|\+/?-).*)\) ?%", text):
        text = _as_per_cent(both[1])
    if bracketed := re.fullmatch(r"([-+\d.,]+) ?\((\d{1,9})\) ?(%?)", text):
        number = _number(bracketed[1] + bracketed[3], "value")
        errors.append(Decimal(bracketed[2]).scaleb(int(number.as_tuple().exponent)))
    else:
        text, *rest = _PLUS_MINUS.split(text, maxsplit=1)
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
        if has_numbers and folded(name) not in _NOT_ERRORS and (not has_errors or LIKE_ERRORS.search(name)):
            raise InputError(
                f"column {quoted(name) if name else at + 1} may hold errors: "
                "put the whole standard error in one column named stderr, and remove other columns of numbers"
            )
        notes.append(f"column {quoted(name) if name else at + 1} is not used")
    return notes
