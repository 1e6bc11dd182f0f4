"""Finding a table of values or counts in a JSON document."""

from collections.abc import Iterator
from typing import Any

from labgme._types import Json
from labgme.errors import InputError
from labgme.formats.table import NAMES, Row, Table, has_columns
from labgme.formats.text import folded, quoted, trimmed
from labgme.inputs.labels import is_label

MAX_DEPTH = 8
MAX_COLUMNS = 100

_COUNTS = ["setting", "bitstring", "count"]
# labgme's own output maps labels to these numbers too.
_NOT_VALUES = {"weights", "sdp_bounds"}


def _is_header(names: list[str]) -> bool:
    """Whether these are the columns of a table of values or of counts."""
    return has_columns(names, "pauli", "value") or has_columns(names, *_COUNTS)


def table_in(document: Any, select: str | None) -> Table:
    """The only table in `document`, or in its branch `select`, such as `drop/1.0`."""
    steps = [step for step in (select or "").split("/") if step]
    for step in steps:
        branches = _branches(document)
        if step not in branches:
            raise InputError(f"has no branch {quoted(step)}: select one of {_listed(list(branches))}")
        document = branches[step]
    found = dict(_tables(document, steps))
    if not found:
        raise InputError(
            'holds no table: write {"Z0X1Z2": [value, stderr], ...} or {"XZXZ": {"0110": count, ...}, ...}'
        )
    if len(found) > 1:
        raise InputError(f"holds {len(found)} tables: choose with --select one of {_listed(list(found))}")
    return found.popitem()[1]


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:12])) + (", ..." if names[12:] else "") or "none"


def _branches(node: Any) -> Json:
    if isinstance(node, list):
        return {str(index): item for index, item in enumerate(node)}
    return node if isinstance(node, dict) else {}


def _tables(node: Any, steps: list[str]) -> Iterator[tuple[str, Table]]:
    if records := _records(node):
        yield "/".join(steps), _table(records)
    elif len(steps) < MAX_DEPTH:
        for key, branch in _branches(node).items():
            if isinstance(branch, dict | list) and key not in _NOT_VALUES:
                yield from _tables(branch, [*steps, key])


def _records(node: Any) -> list[Json]:
    """The rows of `node` as objects, if it has one of the layouts of a table."""
    if isinstance(node, list) and node:
        if all(isinstance(item, list) and item and is_label(str(item[0])) for item in node):
            return [record for label, *entry in node for record in _entry(label, entry)]
        if all(isinstance(item, dict) for item in node):
            if _is_header(list(node[0])):
                return node
            if has_columns(list(node[0]), "setting", "count"):
                return [row for job in node for row in _outcomes(_member(job, "setting"), _member(job, "count"))]
    if not isinstance(node, dict):
        return []
    if _is_header(list(node)) and all(isinstance(column, dict | list) for column in node.values()):
        columns = {name: _branches(column) for name, column in node.items()}
        keys = dict.fromkeys(key for column in columns.values() for key in column)
        return [{name: column.get(key) for name, column in columns.items()} for key in keys]
    if 2 * sum(map(is_label, node)) > len(node):
        return [record for label, entry in node.items() for record in _entry(label, entry)]
    return []


def _member(record: Json, role: str) -> Any:
    return next((value for name, value in record.items() if folded(name) in NAMES[role]), None)


def _entry(label: str, entry: Any) -> list[Json]:
    """What a label maps to: a value, [value, stderr], an object of named numbers, or counts."""
    if isinstance(entry, dict):
        return [{"pauli": label} | entry] if has_columns(list(entry), "value") else _outcomes(label, entry)
    numbers = entry if isinstance(entry, list) else [entry]
    if len(numbers) > 2:
        raise InputError(f"{quoted(label)} has {len(numbers)} numbers: give a value, or [value, stderr]")
    return [dict(zip(("pauli", "value", "stderr"), (label, *(numbers or [None])), strict=False))]


def _outcomes(setting: Any, counts: Any) -> list[Json]:
    if not isinstance(counts, dict) or not counts:
        raise InputError(f'{quoted(setting)} has neither a value nor counts: write {{"0110": count, ...}}')
    return [dict(zip(_COUNTS, (setting, *outcome), strict=True)) for outcome in counts.items()]


def _table(records: list[Json]) -> Table:
    header = list(dict.fromkeys(name for record in records for name in record))
    if len(header) > MAX_COLUMNS:
        raise InputError(f"the entries have more than {MAX_COLUMNS} different keys: give them all the same ones")
    if has_columns(header, "value") and has_columns(header, "count", "bitstring"):
        raise InputError('some entries have a "value" and others do not: give all values, or all counts')
    cells = ([record.get(name) for name in header] for record in records)
    texts = (["" if cell is None else trimmed(str(cell)) for cell in row] for row in cells)
    return Table(header, [Row(f"entry {number}", row) for number, row in enumerate(texts, 1)])
