"""What every command that runs has in common: the view, the closing summary and the exit status."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack

from rich.text import Text

from labgme._types import Json
from labgme.cli.output import console, print_json
from labgme.cli.view import RunView, goal_words, term_table
from labgme.errors import InputError, RunFault
from labgme.runner.journal import Observer, Outcome
from labgme.runner.settings import RunSettings
from labgme.status.words import at_least, term_rows, verdict_words

_ENDINGS = {
    "certified": "the target is certified",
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


def conduct(
    settings: RunSettings,
    role: Callable[[list[Observer]], Outcome],
    *,
    web: bool,
    as_json: bool,
    total: int | None = None,
) -> int:
    """Play a role with the views attached, report its outcome, and return the exit status."""
    with ExitStack() as stack:
        observers: list[Observer] = []
        if web:
            from labgme.runner.web import LivePage

            page = stack.enter_context(LivePage(settings.target))
            console(stderr=True).print(f"Live page: {page.url}")
            observers.append(page.show)
        with RunView(console(stderr=as_json), f"labgme  {settings.target.name}", total) as view:
            outcome = role([view, *observers])
        return report(outcome, as_json=as_json)


def report(outcome: Outcome, *, as_json: bool) -> int:
    """Print an outcome, and return its exit status or raise its fault."""
    if outcome.bad_input:
        raise InputError("; ".join(dict.fromkeys([outcome.detail, *outcome.faults])))
    if as_json:
        print_json(outcome.to_json())
    else:
        _print_summary(outcome)
    if outcome.faults:
        raise RunFault("; ".join(outcome.faults))
    return 0 if outcome.status.stop_reason == "certified" else 3


def _print_summary(outcome: Outcome) -> None:
    status, screen = outcome.status, console()
    met = status.stop_reason == "certified"
    if status.shots:
        screen.print(term_table(term_rows(status), screen.width if screen.is_terminal else 0))
    verdict = verdict_words(status.certified_k)
    if status.partition:
        verdict += f"; {'' if met else 'not shown to be '}{goal_words(status)}"
    claimed = status.certified_k is not None or status.partition_certified
    headline = f"Certified: {verdict}, at alpha = {status.alpha:g}" if claimed else "No certificate: undecided"
    screen.print(Text(f"{headline}, after {status.shots:,} shots.", "bold green" if met else "bold yellow"))
    if status.fidelity_bound:
        screen.print(f"The fidelity is at least {at_least(status.fidelity_bound)}.")
    by_another = outcome.stop_reason == "interrupted" and outcome.detail
    screen.print(f"The run ended because {by_another or _ENDINGS[outcome.stop_reason]}.")
    for warning in status.warnings:
        if warning not in outcome.faults:
            screen.print(Text(f"warning: {warning}", "yellow"), soft_wrap="`" in warning)  # a command stays whole
    if outcome.show_command:
        screen.print(f"Its record, with the assumptions: {outcome.show_command}", soft_wrap=True)
