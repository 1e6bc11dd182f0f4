"""The report: one HTML page that needs no other file, and its figures as files."""

from base64 import b64encode
from collections.abc import Iterator, Sequence

from labgme import __version__
from labgme.analysis.trace import Progress
from labgme.proof.results import ranges_of
from labgme.records import facts
from labgme.records.export import csv_text
from labgme.records.record import Record
from labgme.report.figures import draw
from labgme.report.series import COLUMNS, Series
from labgme.theory.target import Target
from labgme.wording.blocks import block_rows
from labgme.wording.methods import methods_of
from labgme.wording.status import Status
from labgme.wording.templates import fill
from labgme.wording.view import View
from labgme.wording.words import bounds_words


def render(
    target: Target,
    status: Status | None,
    trace: Sequence[Progress] = (),
    stop_reason: str | None = None,
    *,
    live: bool = False,
    simulated: bool = False,
    command: str | None = None,
) -> str:
    """The page of a status that need not be recorded.

    A `live` page fetches its successors from its server, and then names the `command` that lists the records.
    """
    view = View(status, stop_reason or (status.stop_reason if status else None), live)
    return _page(Series(target, view, trace), None, simulated, command)


def render_record(record: Record, command: str | None = None) -> str:
    """The page of a recorded run, with its particulars, witnesses and set-up, and the `command` that verifies it."""
    command = command or f"labgme runs verify {record.run_id}"
    return _page(_series_of(record), record, facts.is_simulated(record.header.source), command)


def figure_files(record: Record) -> Iterator[tuple[str, bytes]]:
    """The name and content of each figure as PNG, PDF and SVG. A caption keeps the verdict with the figure."""
    series = _series_of(record)
    origin = "simulated run" if facts.is_simulated(record.header.source) else "run"
    for name in series.names:
        for form in ("png", "pdf", "svg"):
            yield f"{name}.{form}", draw(series, name, form, caption=f"{origin} {record.run_id}: {series.view.verdict}")


def data_files(record: Record) -> Iterator[tuple[str, bytes]]:
    """The name and content of each figure's data as CSV."""
    series = _series_of(record)
    for name in series.names:
        yield f"{name}.csv", csv_text(COLUMNS[name], series.rows(name)).encode()


def _series_of(record: Record) -> Series:
    return Series(Target.from_json(record.header.target), View(record.status, record.stop_reason), record.trace)


def _page(series: Series, record: Record | None, simulated: bool, command: str | None) -> str:
    view, target = series.view, series.target
    software = record.summary.software if record else __version__
    names = [name for name in series.names if name != "k" or "depth" not in series.names]  # They share one place.
    return fill(
        "report/page.html",
        view=view,
        status=view.status,
        target=target,
        summary=record.summary if record else None,
        simulated=simulated,
        command=command,
        software=software,
        figures={name: b64encode(draw(series, name, "svg")).decode() for name in names},
        ranges_of=ranges_of,
        bounds_words=bounds_words,
        block_rows=block_rows(view.blocks, view.localizable),
        methods=methods_of(view, target.modes, software),
        warnings=facts.warnings_of(record) if record else view.status.warnings if view.status else (),
        witnesses=(record.state or {}).get("witnesses", ()) if record else (),
        particulars=facts.particulars(record) if record else (),
        setup=facts.setup(record) if record else (),
    )
