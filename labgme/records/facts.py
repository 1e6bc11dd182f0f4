"""The particulars of a record as labelled lines, for `runs show` and the report."""

import json
from collections.abc import Iterator

from labgme._types import Json
from labgme.records.record import Record
from labgme.wording.words import ending_of, printable

_MOST_ROWS = 3  # A larger table of all pairs of modes would fill the screen.


def is_simulated(source: Json) -> bool:
    """Whether a source, as it describes itself, measures nothing."""
    return source.get("kind") == "simulator" or bool(source.get("emulated"))


def particulars(record: Record) -> list[tuple[str, str]]:
    """Who ran what, when, and how it ended."""
    summary, ending = record.summary, record.ending or {}
    seconds, dropped = ending.get("seconds"), ending.get("dropped") or {}
    lines = [
        ("Run", summary.run_id),
        ("Graph", summary.graph),
        ("Sample", summary.sample),
        ("Operator", summary.operator),
        ("Tags", ", ".join(f"{key}={value}" for key, value in summary.tags.items())),
        ("Source", record.header.source.get("kind")),
        ("Started", f"{summary.started_at[:19].replace('T', ' ')} UTC on {record.legs[0]['host']}"),
        ("Last written", f"{summary.updated_at[:19].replace('T', ' ')} UTC"),
        ("Resumed", ", ".join(f"{leg['started_at'][:19].replace('T', ' ')} UTC" for leg in record.legs[1:])),
        ("Ending", ": ".join(filter(None, [ending_of(summary.stop_reason), ending.get("detail")]))),
        ("Since resuming" if record.legs[1:] else "Duration", None if seconds is None else f"{seconds:,.1f} s"),
        ("Dropped blocks", ", ".join(f"{count} ({cause})" for cause, count in dropped.items())),
        *(
            ("Output", f"{output['name']}: {'off' if output['off'] else 'NOT CONFIRMED OFF'} ({output.get('detail')})")
            for output in ending.get("switched_off") or ()
        ),
        ("Software", f"labgme {summary.software}"),
        ("Digest", record.document["digest"]),
    ]
    return [(name, printable(text)) for name, text in lines if text]


def setup(record: Record) -> list[tuple[str, str]]:
    """The settings, source, calibration and instruments under dotted names."""
    parts = ("settings", "source", "calibration", "instruments")
    return [line for part in parts for line in _flattened(part, record.document[part])]


def warnings_of(record: Record) -> list[str]:
    """The warnings of the analysis and of the run, each once."""
    warnings = [*(record.status.warnings if record.status else ()), *((record.ending or {}).get("warnings") or ())]
    return [printable(warning) for warning in dict.fromkeys(warnings)]


def _flattened(name: str, value: object, levels: int = 3) -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict) and levels:
        for key, item in value.items():
            yield from _flattened(f"{name}.{key}", item, levels - 1)
    elif (
        isinstance(value, list)
        and len(value) > _MOST_ROWS
        and all(isinstance(row, list) and len(row) == len(value) for row in value)
    ):
        yield printable(name), f"{len(value)} by {len(value)} numbers, which the JSON record holds"
    elif value is not None:
        yield printable(name), printable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
