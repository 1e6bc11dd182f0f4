"""The options that choose among the recorded runs."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from labgme.design.goals import BlockGoal
from labgme.errors import InputError

if TYPE_CHECKING:
    from labgme.records.store import Filter

Verdict = Literal["gme", "certified", "undecided", "withheld", "unfinished"]

Sample = Annotated[str | None, Option("--sample", help="Only runs on this sample.")]
Operator = Annotated[str | None, Option("--operator", help="Only this operator's runs.")]
GraphName = Annotated[str | None, Option("--graph", help="Only runs with this graph name, such as path:4.")]
Tags = Annotated[list[str] | None, Option("--tag", help="Only runs with this KEY or KEY=VALUE; may be repeated.")]
Since = Annotated[str | None, Option("--since", help="Only runs started from this local date or time on.")]
Until = Annotated[str | None, Option("--until", help="Only runs started up to this local date or time.")]
WithVerdict = Annotated[Verdict | None, Option("--verdict", case_sensitive=False, help="Only runs with this verdict.")]
Limit = Annotated[int | None, Option("--limit", min=1, max=10**9, help="Only the newest so many.")]
WithGoal = Annotated[str | None, Option("--goal", help="Only runs that certify depth:N, localizable:N or inseparable.")]


def filter_of(given: Mapping[str, Any]) -> Filter:
    """The filter that a command's arguments ask for."""
    from labgme.records.store import Filter

    tags = (text.partition("=") for text in given["tags"] or ())
    return Filter(
        **{name: given[name] for name in ("sample", "operator", "graph", "verdict", "limit")},
        tags=tuple((key, value if equals else None) for key, equals, value in tags),
        since=_moment("--since", given["since"], whole_day=False),
        before=_moment("--until", given["until"], whole_day=True),
        goal=None if given["goal"] is None else BlockGoal.parse(given["goal"]),
    )


def _moment(option: str, text: str | None, *, whole_day: bool) -> datetime | None:
    """An ISO date or time, local unless it names a zone. With `whole_day`, a bare date means that day's end."""
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
        bare = len(text) <= len(date.min.isoformat())
        return (moment + timedelta(days=1) if whole_day and bare else moment).astimezone()
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{option} {text!a} is not a date: write it as 2026-03-31 or 2026-03-31T14:00") from None
