"""What every command that runs has in common: the view, the closing summary and the exit status."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack

from rich.console import Console

from labgme._types import Edge, Json
from labgme.cli.narration import telling
from labgme.cli.output import console, print_advice, print_json
from labgme.cli.view import RunView, summary_lines, value_tables
from labgme.errors import InputError, RunFault
from labgme.report.tables import TONES, budget_table
from labgme.runner.audience import Observer
from labgme.runner.journal import Outcome
from labgme.runner.reach import goal_warnings
from labgme.runner.settings import RunSettings
from labgme.runner.web import live_pages
from labgme.wording.readings import is_only_reported
from labgme.wording.view import View
from labgme.wording.words import at_least, printable

#: A way to run, such as `run_here`, which is given the observers.
Role = Callable[[list[Observer]], Outcome]

_NOTABLE_SHARE = 0.01  # of the margin: a measured effect below it is left to the record
_VALUE_LINES = 11  # of a terminal: the verdict and the warnings matter more, and the record has all values
_BUDGET_LEGEND = "An effect of the size under 'voids at' could explain the whole result."
_ENDINGS = {
    "certified": "the goal is certified",
    "budget": "the budget is spent",
    "exhausted": "there are no more shots",
    "assumption_failed": "an assumption failed",
    "interrupted": "it was interrupted",
    "fault": "of a fault",
}


def record_options(db: str | None, sample: str | None, operator: str | None, tags: Sequence[str] | None) -> Json:
    """The `[record]` table that the command line gives."""
    pairs = (tag.partition("=") for tag in tags or ())
    return {"db": db, "sample": sample, "operator": operator, "tags": {name: value for name, _, value in pairs}}


def conduct(settings: RunSettings, role: Role, *, web: bool, as_json: bool, total: int | None = None) -> int:
    """Call `role` with the live views as observers. Report, and return the exit status."""
    with telling():
        warnings = goal_warnings(settings)
    for warning in warnings:
        print_advice(console(stderr=as_json), f"warning: {warning}", "yellow")
    with ExitStack() as serving:
        pages = serving.enter_context(live_pages(settings, wanted=web))
        with RunView(console(stderr=as_json), f"labgme  {settings.target.name}", total, settings.target.edges) as view:
            outcome = role([view, *pages])
        try:
            return report(outcome, settings.target.edges, as_json=as_json)
        finally:
            with telling("waiting for the live page to show the end"):
                serving.close()


def report(outcome: Outcome, edges: Sequence[Edge] = (), *, as_json: bool) -> int:
    """Print an outcome, and return its exit status or raise its fault."""
    if outcome.bad_input:
        raise InputError("; ".join(dict.fromkeys([outcome.detail, *outcome.faults])))
    if as_json:
        print_json(outcome.to_json())
    else:
        _print_summary(outcome, edges)
    if outcome.faults:
        raise RunFault("; ".join(outcome.faults))
    return 0 if outcome.status.stop_reason == "certified" else 3


def _print_summary(outcome: Outcome, edges: Sequence[Edge]) -> None:
    status, screen = outcome.status, console()
    view = View(status, outcome.stop_reason)
    if status.shots:
        _print_values(screen, view, outcome, edges)
    headline = f"No certificate: {view.verdict}"
    if view.claims_something:
        headline = f"Certified: {view.verdict}, at alpha = {status.alpha:g}"
    screen.print(f"{headline}, after {status.shots:,} shots.", style=TONES[view.tone])
    if view.shortfall:
        screen.print(view.shortfall, style=TONES[view.tone])
    if view.one_photon:
        screen.print(view.one_photon_note)
    if status.fidelity_bound and not view.failed:
        screen.print(f"The fidelity is at least {at_least(status.fidelity_bound)}.")
    by_another = outcome.stop_reason == "interrupted" and printable(outcome.detail)
    screen.print(f"The run ended because {by_another or _ENDINGS[outcome.stop_reason]}.")
    for warning in status.warnings:
        if warning not in outcome.faults:
            print_advice(screen, f"warning: {printable(warning)}", "yellow")
    if outcome.show_command:
        screen.print(f"Its record, with the assumptions:\n  {outcome.show_command}", soft_wrap=True)


def _print_values(screen: Console, view: View, outcome: Outcome, edges: Sequence[Edge]) -> None:
    lines = summary_lines(view, edges)
    width, height = (
        (screen.width, max(_VALUE_LINES - len(view.map_lines(edges)), 0)) if screen.is_terminal else (0, None)
    )
    for part in value_tables(outcome.status, width, height):
        screen.print(part)
    for name, line in lines.items():
        screen.print(f"{name.capitalize()}: {line}")
    rows = zip(view.budget, outcome.status.systematics, strict=True)
    charged = ((row, entry) for row, entry in rows if not is_only_reported(entry))
    notable = [row for row, entry in charged if entry.origin != "measured" or (entry.share or 0) >= _NOTABLE_SHARE]
    if view.budget_is_certified and notable:
        screen.print(budget_table(notable))
        screen.print(_BUDGET_LEGEND, style="dim")
    screen.print()
