"""Records in the terminal. All text goes through `printable`, so none of it is a control sequence."""

from collections.abc import Iterable, Iterator, Sequence

from rich.console import Group, RenderableType
from rich.styled import Styled
from rich.table import Column, Table
from rich.text import Text

from labgme.records.facts import is_simulated, particulars, setup, warnings_of
from labgme.records.record import Record, Summary
from labgme.report.tables import TONES, budget_table, grid, term_table
from labgme.wording import readings
from labgme.wording.status import Status
from labgme.wording.view import View
from labgme.wording.words import at_least, bounds_words, ending_of, local_time, printable

_ONE_LINE_WIDTH = 110  # columns; a run with a typical sample's name needs about that many
_MOST_STABILIZERS = 24  # The others are mostly noise one by one; `--json` and the report have them.


def runs_table(summaries: Iterable[Summary], width: int) -> Table:
    """A line for each run, or two where the screen is too narrow for one."""
    narrow = width < _ONE_LINE_WIDTH

    def laid_out(cells: Sequence[RenderableType]) -> Sequence[RenderableType]:
        return [Group(*cells[at : at + 2]) for at in range(0, len(cells), 2)] if narrow else cells

    headings = laid_out(("run", "started", "graph", "sample", "verdict", "ending", "shots"))
    table = Table(*(Column(heading, overflow="fold") for heading in headings), box=None, pad_edge=False)
    table.columns[0].no_wrap, table.columns[-1].justify = True, "right"
    for run in summaries:
        names = map(printable, (run.run_id, local_time(run.started_at), run.graph, run.sample or ""))
        table.add_row(*laid_out([*names, _verdict(run), printable(ending_of(run.stop_reason)), f"{run.shots:.3g}"]))
    return table


def run_view(record: Record, width: int) -> Group:
    """All of a record that a person reads. Values stand side by side as far as `width` allows."""
    summary, status = record.summary, record.status
    view = View(status, record.stop_reason)
    facts = [("Shots", f"{summary.shots:,}" + ", simulated" * is_simulated(record.header.source))]
    if summary.fidelity_bound:
        facts.append(("Fidelity", f"at least {at_least(summary.fidelity_bound)}"))
    if status:
        facts += [("Alpha", f"{status.alpha:g}"), ("Bounds", bounds_words(status.bound_method))]
    sections = [
        ("Warnings", grid((warning,) for warning in warnings_of(record))),
        ("Entanglement map", grid(view.map_lines(record.header.target["edges"]).items())),
        *(_sections(view, status, width) if status else ()),
        ("Set-up", grid(setup(record))),
    ]
    parts: list[RenderableType] = [Styled(printable(f"Verdict: {view.verdict}"), TONES[view.tone])]
    parts += [printable(view.explanation), *filter(None, [view.one_photon_note]), "", grid(facts + particulars(record))]
    for title, table in sections:
        if table.rows:
            parts += ["", Styled(printable(title), "bold"), table]
    return Group(*parts)


def _sections(view: View, status: Status, width: int) -> Iterator[tuple[str, Table]]:
    sharpest = readings.rows_of(readings.sharpest_stabilizers(status, _MOST_STABILIZERS))
    yield "Photons", term_table(readings.photon_rows(status), width)
    yield readings.terms_title(status), term_table(readings.term_rows(status), width)
    yield readings.stabilizers_title(status, len(sharpest)), term_table(sharpest, width)
    yield readings.budget_title(status), budget_table(view.budget)
    yield "The certificate", grid((row.effect, row.detail) for row in view.budget if row.detail)
    yield "Checks", grid((check.name, check.state, check.detail) for check in status.checks)
    yield "Assumptions", grid((assumption,) for assumption in status.assumptions)


def verification_view(
    run: str, summary: Summary | None, problems: Sequence[str], unchecked: Sequence[str], warnings: Sequence[str]
) -> Text:
    """The outcome of `runs verify`; `summary` is None if there are problems."""
    if summary is None:
        lines = "".join(f"\n  {printable(problem)}" for problem in problems)
        return Text.assemble((f"FAILED: {printable(run)} does not verify.", "bold red"), lines)
    claims = summary.certified_k is not None or summary.certified_partition is not None
    return Text.assemble(
        f"The record of run {summary.run_id} is intact and consistent. Verdict: ",
        _verdict(summary),
        ", recomputed from the stored moment sums." if claims else ". It certifies nothing.",
        f"\nThese parts are unchecked: {'; '.join(unchecked)}.",
        "\nThe digest, a checksum, shows accidental or careless changes. It is not a signature.",
        *((f"\nwarning: {warning}", "yellow") for warning in warnings),
    )


def _verdict(summary: Summary) -> Text:
    claims = summary.certified_k is not None or summary.certified_partition is not None
    tone = "bad" if summary.stop_reason == "assumption_failed" else "good" if claims else "open"
    return Text(printable(summary.verdict), TONES[tone])
