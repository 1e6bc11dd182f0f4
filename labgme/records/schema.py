"""The table of runs, and how a record becomes a row and a row a record."""

import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any

from sqlalchemy import BigInteger, Column, Double, Integer, LargeBinary, MetaData, Table, Text

from labgme._types import Json
from labgme.records.record import FORMAT, Damaged, Record, Summary

#: The Alembic revisions, oldest first. They are listed so that opening a current database need not load Alembic.
REVISIONS = ("0001",)
#: The prefix lets labgme share a database with other software, such as QCoDeS with its own table of runs.
VERSION_TABLE = "labgme_alembic_version"

metadata = MetaData()

# The large columns come last, so that SQLite reads a summary without walking through them.
runs = Table(
    "labgme_runs",
    metadata,
    Column("run_id", Text, primary_key=True),
    Column("version", Integer, nullable=False),
    Column("sequence", BigInteger, nullable=False),
    Column("digest", Text, nullable=False),
    Column("started_at", Text, nullable=False, index=True),
    Column("updated_at", Text, nullable=False),
    Column("host", Text, nullable=False),
    Column("sample", Text),
    Column("operator", Text),
    Column("tags", Text, nullable=False),
    Column("graph", Text, nullable=False),
    Column("shots", BigInteger, nullable=False),
    Column("certified_k", Integer),
    Column("certified_partition", Text),
    Column("fidelity_bound", Double),
    Column("stop_reason", Text),
    Column("software", Text, nullable=False),
    *(
        Column(name, Text, nullable=False)
        for name in ("legs", "ending", "target", "settings", "source", "instruments", "calibration", "status")
    ),
    Column("trace", LargeBinary, nullable=False),
    Column("state", LargeBinary, nullable=False),
)

SUMMARY_COLUMNS = [runs.c[item.name] for item in fields(Summary) if item.name in runs.c]

# JSON is kept as text, since PostgreSQL's own type would reorder keys and respell numbers.
_JSON: Mapping[str, Any] = {
    **dict.fromkeys(("tags", "target", "settings", "source"), dict),
    **dict.fromkeys(("legs", "instruments"), list),
    **dict.fromkeys(("ending", "calibration", "status"), dict | None),
}
_COMPRESSED = {"trace", "state"}


def row_of(record: Record) -> Json:
    """The value of every column."""
    return {name: _encoded(name, record.document[name]) for name in runs.c.keys()}  # noqa: SIM118 - not a dict


def decoded(row: Mapping[Any, Any]) -> Json:
    """The part of a document that the columns in `row` hold."""
    data = {}
    for name, value in row.items():
        try:
            data[str(name)] = _decoded(name, value)
        except (ValueError, TypeError, zlib.error):
            raise Damaged(f"run {row['run_id']!a} was altered: its {name} is unreadable; restore a backup") from None
    return data


def summary_of(row: Mapping[Any, Any]) -> Summary:
    """From the `SUMMARY_COLUMNS` and the status. An unreadable status leaves out only the claims that it holds."""
    data = decoded({name: value for name, value in row.items() if name != "status"})
    with suppress(Damaged):
        data |= decoded({name: row[name] for name in ("run_id", "status")})
    return Summary.of(data)


def record_of(row: Mapping[Any, Any]) -> Record:
    """The record of a whole row."""
    return Record({"format": FORMAT} | decoded(row))


def _encoded(name: str, value: object) -> object:
    if name in _COMPRESSED:
        return zlib.compress(json.dumps(value, separators=(",", ":")).encode(), 1)
    return json.dumps(value) if name in _JSON else value


def _decoded(name: str, value: Any) -> object:
    if name in _COMPRESSED:
        return json.loads(zlib.decompress(value))
    kind = _JSON.get(name, runs.c[name].type.python_type | None)
    content = json.loads(value) if name in _JSON else value
    if not isinstance(content, kind):
        raise TypeError("SQLite lets any column hold any type")
    return content
