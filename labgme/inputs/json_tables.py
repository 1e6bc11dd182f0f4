"""Finding a table of values or counts in a JSON document."""

from collections.abc import Iterator
from typing import Any

from labgme._types import Json
from labgme.errors import InputError
from labgme.formats.table import LIKE_ERRORS, NAMES, Row, Table, has_columns
from labgme.formats.text import quoted, trimmed
from labgme.inputs.counts import Job, are_counts
from labgme.inputs.jobs import MAX_DEPTH, holds_counts, jobs_in, unwrapped
from labgme.inputs.labels import is_label
from labgme.inputs.scope import other_measurement

MAX_COLUMNS = 100  # every row gets a cell for every key, so entries with unlike keys could fill the memory

# A run's status keeps its values in two parts.
_OWN_TABLES = ("terms", "stabilizers")
# labgme's own output maps labels to these numbers too.
_NOT_VALUES = {"weights", "sdp_bounds", "joint_outcomes"}


def _is_header(names: list[str]) -> bool:
    """Whether these are the columns of a table of values or of counts."""
    return has_columns(names, "pauli", "value") or are_counts(names)


def table_in(document: Any, select: str | None, notes: list[str], text: str) -> Table | list[Job]:
    """The only table or set of jobs in `document`, or in its branch `select`. With none, its `text` may show why."""
    steps = [step for step in (select or "").split("/") if step]
    for step in steps:
        branches = _branches(unwrapped(document))
        if step not in branches:
            raise InputError(f"has no branch {quoted(step)}: select one of {_listed(list(branches))}")
        document = branches[step]
    found = dict(_tables(document, steps))
    if not found and holds_counts(document):
        raise InputError(
            'holds counts, but not the setting that they were measured in: write {"XZXZ": counts, ...}, '
            'or give each circuit the metadata {"setting": "XZXZ"}'
        )
    if not found:
        raise InputError(
            other_measurement(text)
            or 'holds no table: write {"Z0X1Z2": [value, stderr], ...} or {"XZXZ": {"0110": count, ...}, ...}'
        )
    if len(found) > 1:
        raise InputError(f"holds {len(found)} tables: choose with --select one of {_listed(list(found))}")
    table, beside = found.popitem()[1]
    if beside:
        notes.append(f"these keys are no Pauli labels or columns, and are not used: {_listed(beside)}")
    return table


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:12])) + (", ..." if names[12:] else "") or "none"


def _branches(node: Any) -> Json:
    if isinstance(node, list):
        return {str(index): item for index, item in enumerate(node)}
    return node if isinstance(node, dict) else {}


def _tables(node: Any, steps: list[str]) -> Iterator[tuple[str, tuple[Table | list[Job], list[str]]]]:
    """Each table's branch, with the table and the keys beside it that are no part of it."""
    node, beside = unwrapped(node), list[str]()
    if jobs := jobs_in(node, beside):
        yield "/".join(steps), (jobs, beside)
    elif records := _records(node, beside):
        if doubtful := [key for key in beside if LIKE_ERRORS.search(key)]:
            raise InputError(f"{quoted(doubtful[0])} may hold errors: give each value its own, as [value, stderr]")
        yield "/".join(steps), (_table(records), beside)
    elif len(steps) < MAX_DEPTH:
        for key, branch in _branches(node).items():
            if isinstance(branch, dict | list) and key not in _NOT_VALUES:
                yield from _tables(branch, [*steps, key])


def _records(node: Any, beside: list[str]) -> list[Json]:
    """The rows of `node` as objects, if it has one of the layouts of a table."""
    if isinstance(node, list) and node:
        if all(isinstance(item, list) and item and is_label(str(item[0])) for item in node):
            return [_entry(label, entry) for label, *entry in node]
        if all(isinstance(item, dict) for item in node) and _is_header(list(node[0])):
            return node
    if not isinstance(node, dict):
        return []
    if _is_header(list(node)):
        return _from_columns(node, beside)
    if all(isinstance(node.get(key), dict) for key in _OWN_TABLES):
        node = {label: entry for key in _OWN_TABLES for label, entry in node[key].items()}
    labels = [key for key in node if is_label(key)]
    # Metadata may outnumber the labels, but a key such as x alone is no sign of a table.
    if 2 * len(labels) > len(node) or any(len(label) > 1 and label.isupper() for label in labels):
        beside += [key for key in node if not is_label(key)]
        return [_entry(label, node[label]) for label in labels]
    return []


def _from_columns(node: Json, beside: list[str]) -> list[Json]:
    """The rows of named columns, as pandas and an estimator give them."""
    members = {name: _branches(unwrapped(member)) for name, member in node.items()}
    known = {name for name in node if any(has_columns([name], role) for role in NAMES)}
    keys = dict.fromkeys(key for name in node if name in known for key in members[name])
    if not keys or any(has_columns([name], "value") and any(map(is_label, members[name])) for name in node):
        return []  # values by label are no column, but a table of their own
    columns = {name: cells for name, cells in members.items() if cells.keys() & keys.keys()}
    beside += [name for name in node if name not in columns]
    return [{name: cells.get(key) for name, cells in columns.items()} for key in keys]


def _entry(label: str, entry: Any) -> Json:
    """What a label maps to: a value, [value, stderr], or an object of named numbers."""
    if isinstance(entry, dict):
        if not has_columns(list(entry), "value"):
            raise InputError(f'{quoted(label)} has neither a value nor counts: write a number or {{"0110": count}}')
        return {"pauli": label} | entry
    numbers = entry if isinstance(entry, list) else [entry]
    if len(numbers) > 2:
        raise InputError(f"{quoted(label)} has {len(numbers)} numbers: give a value, [value, stderr], or shots as bits")
    return dict(zip(("pauli", "value", "stderr"), (label, *(numbers or [None])), strict=False))


def _table(records: list[Json]) -> Table:
    header = list(dict.fromkeys(name for record in records for name in record))
    if len(header) > MAX_COLUMNS:
        raise InputError(f"the entries have more than {MAX_COLUMNS} different keys: give them all the same ones")
    if has_columns(header, "value") and has_columns(header, "count", "bitstring"):
        raise InputError('some entries have a "value" and others do not: give all values, or all counts')
    cells = ([record.get(name) for name in header] for record in records)
    texts = (["" if cell is None else trimmed(str(cell)) for cell in row] for row in cells)
    return Table(header, [Row(f"entry {number}", row) for number, row in enumerate(texts, 1)])
