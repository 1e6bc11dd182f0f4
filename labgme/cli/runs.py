"""`labgme runs`: the lab's database."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

from labgme.cli import run_filters as only
from labgme.cli.narration import telling
from labgme.cli.options import AsJson, Database
from labgme.cli.output import console, print_json
from labgme.errors import InputError
from labgme.formats.atomic import write_atomically

if TYPE_CHECKING:
    from labgme.records.record import Record

app = Typer(help="List, show, recheck, report and export the recorded runs.")


Format = Literal["json", "csv"]
Rows = Literal["runs", "terms", "trace"]

_RUN_HELP = "A run's id or its first letters, `last`, or an exported JSON file."
_VERIFIED = ("certified_k", "certified_partition", "stop_reason", "depth", "inseparable", "localizable_modes")

Run = Annotated[str, Argument(metavar="RUN", help=_RUN_HELP)]


@app.command("list")
def list_runs(
    sample: only.Sample = None,
    operator: only.Operator = None,
    graph: only.GraphName = None,
    tags: only.Tags = None,
    since: only.Since = None,
    until: only.Until = None,
    verdict: only.WithVerdict = None,
    goal: only.WithGoal = None,
    limit: only.Limit = None,
    db: Database = None,
    as_json: AsJson = False,
) -> None:
    """List runs, newest first."""
    from labgme.records.reading import Archive
    from labgme.report.terminal import runs_table

    wanted = only.filter_of(locals())
    with telling("searching the database"):
        archive = Archive(db)
        found = archive.find(wanted)
    _warn(archive.warnings)
    if as_json:
        print_json([asdict(summary) for summary in found])
    else:
        screen = console()
        nothing = f"No matching runs in {archive.store.location.name}."
        screen.print(runs_table(found, screen.width) if found else nothing)


@app.command()
def show(run: Run, db: Database = None, as_json: AsJson = False) -> None:
    """Show one run: its verdict, values, error budget, checks and settings."""
    from labgme.records.export import overview
    from labgme.report.terminal import run_view

    record = _load(run, db).checked()
    if as_json:
        print_json(overview(record))
    else:
        screen = console()
        screen.print(run_view(record, screen.width if screen.is_terminal else 0))


@app.command()
def verify(run: Run, db: Database = None, as_json: AsJson = False) -> int:
    """Check that a record is unchanged, and recompute its verdict. Exit with 1 if that fails."""
    from labgme.records import verification
    from labgme.records.record import Damaged
    from labgme.report.terminal import verification_view
    from labgme.status.audit import Audit

    try:
        record = _load(run, db)
        with telling("recomputing the record's numbers"):
            found = verification.verify(record)
    except Damaged as error:
        found = Audit([str(error)], [], [])
    summary = None if found.problems else record.summary
    if as_json:
        claims = {key: getattr(summary, key, None) for key in _VERIFIED}
        print_json({"run_id": summary.run_id if summary else run, "verified": bool(summary)} | claims | found._asdict())
    else:
        console().print(verification_view(run, summary, *found))
    return 1 if found.problems else 0


@app.command()
def report(
    run: Run,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The page to write. The default is RUN_ID.html.")
    ] = None,
    figures: Annotated[Path | None, Option("--figures", help="A folder for the figures and their data.")] = None,
    db: Database = None,
    as_json: AsJson = False,
) -> None:
    """Write a run's report as one self-contained HTML page."""
    from labgme.report.page import data_files, figure_files, render_record
    from labgme.wording.words import printable

    record = _load(run, db).checked()
    page = output or Path(f"{record.run_id}.html")
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is an HTML page, not {page.name!a}: end --output in .html, or use --figures")
    with telling("drawing the report and its figures" if figures else "drawing the report"):
        _write(page, render_record(record, _verify_command(run, record, db)).encode())
        written: dict[str, list[str]] = {"figures": [], "data": []}
        if figures:
            for kind, files in (("figures", figure_files(record)), ("data", data_files(record))):
                written[kind] = [str(_write(figures / f"{record.run_id}-{name}", content)) for name, content in files]
    if as_json:
        print_json({"run_id": record.run_id, "report": str(page), **written})
        return
    console().print(f"Wrote {printable(page)}", soft_wrap=True)
    if figures:
        where = printable(figures / f"{record.run_id}-*")
        console().print(f"Wrote {len(written['data'])} figures as PNG, PDF, SVG and CSV: {where}", soft_wrap=True)


@app.command()
def export(
    run: Annotated[
        str | None, Argument(metavar="[RUN]", help=f"{_RUN_HELP} Without it, all runs that match the filters.")
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file to write. Without it, the text is printed.")
    ] = None,
    form: Annotated[
        Format | None,
        Option("--format", case_sensitive=False, help="By default, CSV if --output ends in .csv, and otherwise JSON."),
    ] = None,
    rows: Annotated[Rows | None, Option("--rows", help="What each row of a CSV table is. The default is runs.")] = None,
    sample: only.Sample = None,
    operator: only.Operator = None,
    graph: only.GraphName = None,
    tags: only.Tags = None,
    since: only.Since = None,
    until: only.Until = None,
    verdict: only.WithVerdict = None,
    goal: only.WithGoal = None,
    limit: only.Limit = None,
    db: Database = None,
    as_json: AsJson = False,
) -> None:
    """Export records as JSON, or tables as CSV. `verify` accepts the JSON without the database."""
    from labgme.records.export import runs_csv, terms_csv, trace_csv
    from labgme.records.reading import Archive
    from labgme.records.store import Filter

    wanted = only.filter_of(locals())
    as_csv = form == "csv" if form else bool(rows or (output and output.suffix.lower() == ".csv"))
    if (rows and not as_csv) or (as_csv and as_json and not output):
        raise InputError("the options ask for both CSV and JSON: leave out --json, --format or --rows")
    if run is None:
        archive = Archive(db)
        found = archive.find(wanted)
        _warn(archive.warnings)
        records: Iterable[Record] = (archive.get(summary.run_id) for summary in found)
    elif wanted == Filter():
        records = [_load(run, db)]
    else:
        raise InputError("both a run and filters were given: leave out one or the other")
    if as_csv:
        table = {"runs": runs_csv, "terms": terms_csv, "trace": trace_csv}[rows or "runs"]
        text = table(record.checked() for record in records)
    else:
        documents = [record.document for record in records]
        text = json.dumps(documents if run is None else documents[0], indent=1, default=repr) + "\n"
    if output is None:
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))  # Data is not spelled out.
        return
    _write(output, text.encode("utf-8-sig" if as_csv else "utf-8"))  # Excel needs the mark to recognise UTF-8.
    if as_json:
        print_json({"file": str(output)})


@app.command("import")
def import_runs(
    files: Annotated[list[Path], Argument(exists=True, dir_okay=False, help="Exported or waiting JSON records.")],
    db: Database = None,
    as_json: AsJson = False,
) -> int:
    """Put records from files into the database. Exit with 1 if one fails `verify`; that one is not stored."""
    from labgme.records import verification
    from labgme.records.files import read_records
    from labgme.records.store import Store
    from labgme.wording.words import printable

    records = [record.checked() for file in files for record in read_records(file)]
    store, results = Store(db), []
    for record in records:
        with telling(f"checking and storing run {record.run_id}"):
            problems = verification.verify(record, search=False).problems
            stored = not problems and store.put(record)
        results.append({"run_id": record.run_id, "stored": stored, "problems": problems})
        if not as_json:
            fine = "stored" if stored else "was there already"
            console().print(record.run_id, f"is NOT stored: {printable(problems[0])}" if problems else fine)
    if as_json:
        print_json(results)
    return 1 if any(result["problems"] for result in results) else 0


def _load(run: str, db: str | None) -> Record:
    """The record in the file `run`, for which no database is opened, or else that of the run id."""
    from labgme.records.files import read_record
    from labgme.records.reading import Archive

    if os.path.isfile(run):  # noqa: PTH113 - Path.is_file raises on an overlong name
        return read_record(Path(run))
    if set(run) & set("./\\"):
        raise InputError(f"there is no file {run!a}: give a run id, or a file written by `labgme runs export`")
    with telling("reading the record"):
        archive = Archive(db)
        record = archive.get(run)
    _warn(archive.warnings)
    return record


def _verify_command(run: str, record: Record, db: str | None) -> str:
    """The command that finds the record where it was just found."""
    from labgme.records.urls import Location, quoted

    if os.path.isfile(run):  # noqa: PTH113 - as in `_load`
        return f"labgme runs verify {quoted(run)}"
    return Location.of(db).command(f"verify {record.run_id}")


def _warn(warnings: list[str]) -> None:
    from labgme.wording.words import printable

    for warning in warnings:
        print("labgme: warning:", printable(warning), file=sys.stderr)


def _write(path: Path, content: bytes) -> Path:
    from labgme.records.files import holds_database

    if holds_database(path):
        raise InputError(f"{path} is a database, and would be overwritten: choose another name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path} ({getattr(error, 'strerror', error)}): choose another name") from None
    return path
