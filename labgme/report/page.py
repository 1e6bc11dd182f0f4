"""The report: one HTML page that needs no other file, and its figures as files."""

from base64 import b64encode
from collections.abc import Iterator, Sequence

from labgme import __version__
from labgme.records import facts
from labgme.records.record import Record
from labgme.report.figures import FIGURES, Plots
from labgme.status.status import Progress, Status
from labgme.status.templates import fill
from labgme.status.view import View
from labgme.status.words import printable, term_rows
from labgme.theory.target import Target


def render(
    target: Target,
    status: Status | None,
    trace: Sequence[Progress] = (),
    stop_reason: str | None = None,
    *,
    live: bool = False,
) -> str:
    """The page of a status that need not be recorded. A `live` page fetches its successors from its server."""
    view = View(status, stop_reason or (status.stop_reason if status else None), live)
    return _page(Plots(target, view, trace), None)


def render_record(record: Record) -> str:
    """The page of a recorded run, with its particulars, witnesses and set-up."""
    return _page(_plots_of(record), record)


def figure_files(record: Record) -> Iterator[tuple[str, bytes]]:
    """The name and content of each figure as PNG and as PDF. A caption keeps the verdict with the figure."""
    plots = _plots_of(record)
    for name in FIGURES:
        for form in ("png", "pdf"):
            yield f"{name}.{form}", plots.draw(name, form, caption=f"run {record.run_id}: {plots.view.verdict}")


def _plots_of(record: Record) -> Plots:
    return Plots(Target.from_json(record.header.target), View(record.status, record.stop_reason), record.trace)


def _page(plots: Plots, record: Record | None) -> str:
    view, target = plots.view, plots.target
    software = record.summary.software if record else __version__
    warnings = (
        facts.warnings_of(record) if record else [printable(text) for text in getattr(view.status, "warnings", ())]
    )
    return fill(
        "report/page.html",
        view=view,
        status=view.status,
        terms=term_rows(view.status) if view.status else (),
        target=target,
        summary=record.summary if record else None,
        simulated=record is not None and record.header.source.get("kind") == "simulator",
        software=software,
        figures={name: b64encode(plots.draw(name, "svg")).decode() for name in FIGURES},
        methods=view.methods(target, software),
        warnings=warnings,
        witnesses=(record.state or {}).get("witnesses", ()) if record else (),
        particulars=facts.particulars(record) if record else (),
        setup=facts.setup(record) if record else (),
    )
