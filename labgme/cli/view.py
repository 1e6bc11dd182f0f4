"""A run on the screen: a live table in a terminal, and plain lines in a pipe."""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple, Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.styled import Styled
from rich.table import Column, Table

from labgme._activity import NOTICEABLE_SECONDS
from labgme._types import Edge
from labgme.analysis.trace import Progress
from labgme.cli.narration import COMPILING, narrating
from labgme.report.tables import columns_for, term_table
from labgme.wording import readings
from labgme.wording.status import Status
from labgme.wording.view import View
from labgme.wording.words import printable, with_error

_LINE_SECONDS = 5.0  # between progress lines in a pipe, so that a long run does not flood its log
_NO_BLOCK = "waiting for the first block"
_STABILIZER_LINES = 3  # The further stabilizers are many, and mostly noise one by one.
_FEWEST_VALUE_LINES = 3  # with less room than a title and two rows, the values are left out


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    for unit, size, least in (("years", 31557600, 2), ("days", 86400, 2), ("h", 3600, 1.5), ("min", 60, 1.5)):
        if seconds >= least * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.2g} s"


def summary_lines(view: View, edges: Sequence[Edge]) -> dict[str, str]:
    """The entanglement map, the photons and the error budget in a few lines, once they are known."""
    assert view.status is not None
    lines = view.map_lines(edges)
    lines |= {"photons": readings.photons_line(view.status), "error budget": readings.budget_line(view.status)}
    if lines["error budget"] and view.budget_is_certified and view.certified_k != 2 and view.status.systematics_of:
        lines["error budget"] += f", for {view.status.systematics_of}"
    return {name: line for name, line in lines.items() if line}


def value_tables(status: Status, width: int, height: int | None) -> list[RenderableType]:
    """The terms, and the sharpest further stabilizers if they too fit in `height` lines."""
    further = readings.rows_of(readings.sharpest_stabilizers(status))
    further = further[: _STABILIZER_LINES * columns_for(further[:12], width)]
    parts: list[RenderableType] = []
    # The further stabilizers are left out if the stated phases are wrong, which spoils their values.
    if further and not status.aligned_terms and (height is None or height >= 2 * (_STABILIZER_LINES + 1)):
        table = term_table(further, width, _STABILIZER_LINES)
        parts = [Styled(readings.stabilizers_title(status, len(further)), "dim"), table]
        height = height and height - 1 - table.row_count
    terms = term_table(readings.term_rows(status), width, height and height - 1)
    return [Styled(readings.terms_title(status), "dim"), terms, *parts]


class _Fact(NamedTuple):
    """A line of the progress. In a terminal, a `share` is drawn as a bar."""

    name: str
    text: str
    share: float | None = None
    style: str = ""


class RunView:
    """Shows a run's progress on the screen. `total` is the number of signal shots, if the source has an end."""

    def __init__(self, screen: Console, title: str, total: int | None = None, edges: Sequence[Edge] = ()) -> None:
        self._screen, self._title, self._total, self._edges = screen, title, total, edges
        self._live = Live(console=screen, transient=True) if screen.is_terminal else None
        self._status: Status | None = None
        self._recent: deque[tuple[float, int]] = deque(maxlen=50)
        self._printed: tuple[float, str] = (-math.inf, "")
        self._said: set[str] = set()
        self._began = time.monotonic()
        #: The waits that have been named since the last line of progress.
        self._named: set[str] = set()
        #: The slow work that is going on.
        self._activity: str | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self._live:
                self._live.update(self._frame())
                stack.enter_context(self._live).refresh()
            stack.enter_context(narrating(self._note_activity))
            self._close = stack.pop_all().close
        return self

    def __exit__(self, *error: object) -> None:
        self._close()

    def __call__(self, status: Status, _trace: Sequence[Progress], reason: str | None) -> None:
        now = time.monotonic()
        if reason is not None:
            return
        if not status.shots:
            if not self._live and now - self._began > NOTICEABLE_SECONDS:
                self._say_once(_NO_BLOCK)
            return
        if not self._recent or status.shots != self._recent[-1][1]:
            self._recent.append((now, status.shots))
        self._status = status
        if self._live:
            self._live.update(self._frame())
        elif now - self._printed[0] >= _LINE_SECONDS or View(status).verdict != self._printed[1]:
            self._printed, self._named = (now, View(status).verdict), set()
            self._say(", ".join(f"{fact.name} {fact.text}" for fact in self._facts(status)))
            for warning in status.warnings:
                self._say_once(f"warning: {warning}")

    def _note_activity(self, words: str | None) -> None:
        self._activity = words
        if self._live:
            self._live.update(self._frame())
        elif words == COMPILING:
            self._say_once(words)
        elif words and words not in self._named:
            self._named.add(words)
            self._say(words)

    def _say(self, line: str) -> None:
        with suppress(OSError):  # a closed pipe must not end the run
            print(f"{printable(line)}\n", end="", file=self._screen.file, flush=True)  # Two threads print here.

    def _say_once(self, line: str) -> None:
        """Print a line unless an earlier one began alike. Only the start is compared, since later figures change."""
        if (start := line[:33]) not in self._said:
            self._said.add(start)
            self._say(line)

    def _facts(self, status: Status) -> Iterator[_Fact]:
        (first, before), (last, shots) = self._recent[0], self._recent[-1]
        rate = (shots - before) / (last - first) if last > first else 0
        view = View(status)
        of_total = f" of {self._total:,}" if self._total else ""
        yield _Fact("shots", f"{status.shots:,}{of_total}", status.shots / self._total if self._total else None)
        yield _Fact("rate", f"{rate:,.0f}/s" if rate else "-")
        yield _Fact(
            "evidence", f"{max(status.evidence, 0):.0%} for {status.goal or view.goal}", min(max(status.evidence, 0), 1)
        )
        yield _Fact("margin", with_error(status.margin))
        yield _Fact("best so far", view.verdict, style="bold")
        if view.one_photon:
            yield _Fact("if one photon", f"{view.one_photon} (the paper's assumption)")
        if status.shots_left and rate:
            yield _Fact("time left", f"about {duration(status.shots_left / rate)}")

    def _frame(self) -> RenderableType:
        """The whole screen. The warnings come before the values, which get the lines that are left."""
        heading = Table.grid(padding=(0, 3))
        activity = self._activity or ("Ctrl-C stops and records" if self._status else _NO_BLOCK)
        heading.add_row(self._text(self._title, "bold"), self._text(activity, "dim"))
        if (status := self._status) is None:
            return heading
        warnings = (self._text(warning, "yellow") for warning in status.warnings)
        top = Group(heading, self._fact_table(status), *warnings, "")
        left = self._screen.height - 1 - len(self._screen.render_lines(top))
        return Group(top, *(value_tables(status, self._screen.width, left) if left >= _FEWEST_VALUE_LINES else ()))

    def _text(self, text: str, style: str) -> RenderableType:
        return self._screen.render_str(printable(text), style=style, markup=False, emoji=False)

    def _fact_table(self, status: Status) -> Table:
        summaries = (_Fact(name, line) for name, line in summary_lines(View(status), self._edges).items())
        table = Table.grid(Column(style="dim", no_wrap=True), Column(overflow="fold"), padding=(0, 2))
        for name, text, share, style in (*self._facts(status), *summaries):
            cell = Table.grid(Column(overflow="fold", min_width=16), padding=(0, 2))
            bar = [] if share is None else [ProgressBar(1, share, width=24)]
            cell.add_row(text, *bar, style=style)
            table.add_row(name, cell)
        return table
