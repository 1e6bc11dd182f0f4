"""A run on the screen: a live table in a terminal, and plain lines in a pipe."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from labgme.status.status import Progress, Status
from labgme.status.words import term_rows, verdict_words, with_error
from labgme.theory.partitions import format_partition

_LINE_SECONDS = 5.0
_TERM_WIDTH = 36


def goal_words(status: Status) -> str:
    """What the run is to certify."""
    if status.partition:
        return f"inseparable across {format_partition(status.partition)}"
    return verdict_words(status.target_k)


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    for unit, size, least in (("years", 31557600, 2), ("days", 86400, 2), ("h", 3600, 1.5), ("min", 60, 1.5)):
        if seconds >= least * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.2g} s"


def term_table(terms: Sequence[tuple[str, str]], width: int) -> Table:
    """Labels and values, in as many columns as fit."""
    across = max(1, min(width // _TERM_WIDTH, math.ceil(len(terms) / 8)))
    down = math.ceil(len(terms) / across)
    table = Table.grid(padding=(0, 2))
    for _ in range(across):
        table.add_column(style="cyan")
        table.add_column(justify="right")
    for row in range(down):
        table.add_row(*(Text(cell) for term in terms[row::down] for cell in term))
    return table


class RunView:
    """An observer of a run. `total` is the number of signal shots, if the source has an end."""

    def __init__(self, screen: Console, title: str, total: int | None = None) -> None:
        self._screen, self._title, self._total = screen, title, total
        self._live = Live(Text(f"{title}: starting"), console=screen, transient=True) if screen.is_terminal else None
        self._recent: deque[tuple[float, int]] = deque(maxlen=50)
        self._printed: tuple[float, int | None] = (-math.inf, None)
        self._warned: set[str] = set()

    def __enter__(self) -> Self:
        if self._live:
            self._live.start(refresh=True)
        return self

    def __exit__(self, *error: object) -> None:
        if self._live:
            self._live.stop()

    def __call__(self, status: Status, _trace: Sequence[Progress], reason: str | None) -> None:
        now = time.monotonic()
        if reason is not None or not status.shots:
            return
        if not self._recent or status.shots != self._recent[-1][1]:
            self._recent.append((now, status.shots))
        if self._live:
            self._live.update(self._table(status))
        elif now - self._printed[0] >= _LINE_SECONDS or status.certified_k != self._printed[1]:
            self._printed = now, status.certified_k
            fresh = [warning for warning in status.warnings if warning[:24] not in self._warned]
            self._warned.update(warning[:24] for warning in fresh)
            lines = [", ".join(f"{name} {text}" for name, text in self._facts(status).items())]
            with suppress(OSError):  # a closed pipe must not end the run
                print(
                    *lines, *(f"warning: {warning}" for warning in fresh), sep="\n", file=self._screen.file, flush=True
                )

    def _facts(self, status: Status) -> dict[str, str]:
        (first, before), (last, shots) = self._recent[0], self._recent[-1]
        rate = (shots - before) / (last - first) if last > first else 0
        facts = {"shots": f"{status.shots:,}" + (f" of {self._total:,}" if self._total else "")}
        facts["rate"] = f"{rate:,.0f}/s" if rate else "-"
        facts["evidence"] = f"{max(status.evidence, 0):.0%} for {goal_words(status)}"
        facts["margin"] = with_error(status.margin)
        facts["best so far"] = verdict_words(status.certified_k)
        if status.shots_left and rate:
            facts["time left"] = f"about {duration(status.shots_left / rate)}"
        return facts

    def _table(self, status: Status) -> RenderableType:
        shares = {"evidence": min(max(status.evidence, 0), 1)}
        shares |= {"shots": status.shots / self._total} if self._total else {}
        facts = Table.grid(padding=(0, 2))
        for name, text in self._facts(status).items():
            bar = ProgressBar(1, shares[name], width=24) if name in shares else ""
            facts.add_row(Text(name, "dim"), Text(text, "bold" if name == "best so far" else ""), bar)
        terms = term_rows(status)
        room = max(self._screen.height - 12 - 2 * len(status.warnings), 4) * max(self._screen.width // _TERM_WIDTH, 1)
        shown = terms if len(terms) <= room else [*terms[: room - 1], (f"and {len(terms) - room + 1} more", "")]
        warnings = (Text(warning, "yellow") for warning in status.warnings)
        heading = Text.assemble((self._title, "bold"), ("   Ctrl-C stops and records", "dim"))
        return Group(heading, facts, "", term_table(shown, self._screen.width), *warnings)
