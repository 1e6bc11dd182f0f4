"""Records for other programs: an overview as JSON, and CSV in which users' text stays text."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, asdict, fields

from labgme._types import Json
from labgme.records.facts import warnings_of
from labgme.records.record import Record, Summary
from labgme.wording.view import View
from labgme.wording.words import printable


def overview(record: Record) -> Json:
    """A record without its state, and with its status folded in. The summary's claims override the status's."""
    document = {key: value for key, value in record.document.items() if key not in ("format", "status", "state")}
    status: Json = record.document["status"] or {"terms": {}}
    view = View(record.status, record.stop_reason)
    return (
        {key: value for key, value in status.items() if key != "partition_certified"}
        | document
        | asdict(record.summary)
        | {"blocks": [asdict(block) for block in view.blocks], "localizable": [asdict(one) for one in view.localizable]}
        | {"trace": _trace(record), "warnings": warnings_of(record)}
    )


def runs_csv(records: Iterable[Record]) -> str:
    """A row for each run. Tags are one JSON object."""
    rows = (
        asdict(summary) | {"tags": json.dumps(summary.tags, ensure_ascii=False), "verdict": summary.verdict}
        for summary in (record.summary for record in records)
    )
    # New columns come last, so that a program which counts columns keeps working.
    first, later = (
        [item.name for item in fields(Summary) if (item.default is MISSING) == old] for old in (True, False)
    )
    return csv_text([*first, "verdict", *later], rows)


def terms_csv(records: Iterable[Record]) -> str:
    """A row for each term of each run."""
    rows = (
        {"run_id": record.run_id, "pauli": label, **term}
        for record in records
        for label, term in (record.document["status"] or {"terms": {}})["terms"].items()
    )
    return csv_text(["run_id", "pauli", "value", "stderr"], rows)


def trace_csv(records: Iterable[Record]) -> str:
    """A row for each point of each run's trace."""
    rows = ({"run_id": record.run_id, **point} for record in records for point in _trace(record))
    return csv_text(["run_id", "shots", "certified_k", "evidence", "margin", "margin_stderr", "depth"], rows)


def _trace(record: Record) -> list[Json]:
    """The run's trace. If a failed assumption withdrew the certificate, the earlier points lose their claims too."""
    withdrawn = {} if record.summary.certified_k else {"certified_k": None, "depth": 1}
    return [{"depth": None} | point | withdrawn for point in record.document["trace"]]


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """A table with an empty cell for whatever is unknown."""
    text = io.StringIO()
    # With quotes around all text, a spreadsheet that splits at semicolons cannot start a cell inside a name.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    text.write(",".join(columns) + "\n")
    writer.writerows([_cell(row[column]) for column in columns] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    """A value for CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if not isinstance(value, str):
        return None if isinstance(value, float) and math.isnan(value) else value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text
