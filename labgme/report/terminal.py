"""Records in the terminal. All text goes through `printable` and into `Text`, so none of it is markup or control."""

from collections.abc import Iterable, Sequence

from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from labgme.records.facts import particulars, setup, warnings_of
from labgme.records.record import Record, Summary, verdict_of
from labgme.status.words import at_least, ending_of, local_time, printable, term_rows


def runs_table(summaries: Iterable[Summary]) -> Table:
    """A line for each run."""
    whole = [Column(name, no_wrap=True) for name in ("run", "started")]
    rest = [Column(name, overflow="fold") for name in ("graph", "sample", "verdict", "ending")]
    table = Table(*whole, *rest, Column("shots", justify="right", overflow="fold"), box=None, pad_edge=False)
    for run in summaries:
        names = (run.run_id, local_time(run.started_at), run.graph, run.sample or "")
        table.add_row(*map(_text, names), _verdict(run), _text(ending_of(run.stop_reason)), f"{run.shots:.3g}")
    return table


def run_view(record: Record) -> Group:
    """All of a record that a person reads."""
    summary, status = record.summary, record.status
    facts = [("Shots", f"{summary.shots:,}")]
    if summary.fidelity_bound is not None:
        facts.append(("Fidelity", f"at least {at_least(summary.fidelity_bound)}"))
    sections: dict[str, Sequence[Sequence[str]]] = {"Warnings": [(warning,) for warning in warnings_of(record)]}
    if status:
        facts += [("Alpha", f"{status.alpha:g}"), ("Bounds", status.bound_method)]
        sections |= {
            "Terms": term_rows(status),
            "Checks": [(check.name, check.state, check.detail) for check in status.checks],
            "Assumptions": [(assumption,) for assumption in status.assumptions],
        }
    parts: list[RenderableType] = [Text.assemble("Verdict: ", _verdict(summary)), _grid(facts + particulars(record))]
    for title, rows in (sections | {"Set-up": setup(record)}).items():
        if rows:
            parts += [Text(f"\n{title}", "bold"), _grid(rows)]
    return Group(*parts)


def verification_view(run: str, summary: Summary | None, problems: Sequence[str]) -> Text:
    """The outcome of `runs verify`; `summary` is None if there are problems."""
    if summary is None:
        lines = "".join(f"\n  {printable(problem)}" for problem in problems)
        return Text.assemble((f"FAILED: {printable(run)} does not verify.", "bold red"), lines)
    claims = summary.certified_k is not None or summary.certified_partition is not None
    return Text.assemble(
        f"The record of run {summary.run_id} is intact and consistent. Verdict: ",
        _verdict(summary),
        ", recomputed from the stored moment sums." if claims else ". It certifies nothing.",
        "\nThe digest shows accidental or careless changes. It is not a signature.",
    )


def _verdict(summary: Summary) -> Text:
    words = verdict_of(summary)
    return _text(words, {"withheld": "bold red", "undecided": "yellow"}.get(words, "bold green"))


def _grid(rows: Iterable[Sequence[str]]) -> Table:
    grid = Table.grid(padding=(0, 2))
    for row in rows:
        grid.add_row(*map(_text, row))
    for column in grid.columns:
        column.overflow = "fold"
    return grid


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)
