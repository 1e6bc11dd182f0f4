"""The tables of the terminal. Cells are strings, for a console that takes none of them as markup."""

import math
from collections.abc import Iterable, Sequence

from rich.table import Column, Table

from labgme.wording.readings import BudgetRow
from labgme.wording.words import printable

TONES = {"good": "bold green", "open": "bold yellow", "bad": "bold red"}

_GAP = 2  # spaces between columns
_SPELLING = 2  # spare characters per value, since "±" may have to become "+/-"
_SHORT_COLUMN = 4  # So few rows are not worth spreading out.


def grid(rows: Iterable[Sequence[str]]) -> Table:
    """Rows without a heading, which fold where they are too wide."""
    table = Table.grid(padding=(0, _GAP))
    for row in rows:
        table.add_row(*map(printable, row))
    for column in table.columns:
        column.overflow = "fold"
    return table


def columns_for(terms: Sequence[tuple[str, str]], width: int) -> int:
    """How many labels with their values fit side by side."""
    widest = sum(max((len(term[part]) for term in terms), default=0) for part in (0, 1))
    return max(1, (width + _GAP) // (widest + _SPELLING + 2 * _GAP))


def term_table(terms: Sequence[tuple[str, str]], width: int, height: int | None = None) -> Table:
    """Labels and values, in as many columns as fit. What exceeds `height` lines is only counted."""
    across = max(1, min(columns_for(terms, width), math.ceil(len(terms) / min(height or _SHORT_COLUMN, _SHORT_COLUMN))))
    if height and len(terms) > across * height:
        shown = across * height - 1
        terms = [*terms[:shown], ("", f"{len(terms) - shown} more")]
    down = math.ceil(len(terms) / across)
    table = Table.grid(padding=(0, _GAP))
    for _ in range(across):
        table.add_column(style="cyan", overflow="fold")
        table.add_column(justify="right", overflow="fold")
    for row in range(down):
        table.add_row(*(printable(cell) for term in terms[row::down] for cell in term))
    return table


def budget_table(rows: Sequence[BudgetRow]) -> Table:
    """The error budget in figures, without the columns that are empty."""
    headings = {"effect": "effect", "size": "size", "origin": "", "share": "of the margin", "voids_at": "voids at"}
    filled = [key for key in headings if any(getattr(row, key) != "-" for row in rows)]
    columns = (
        Column(headings[key], justify="left" if key in ("effect", "origin") else "right", overflow="fold")
        for key in filled
    )
    table = Table(*columns, box=None, pad_edge=False, header_style="dim")
    for row in rows:
        table.add_row(*(printable(getattr(row, key)) for key in filled))
    return table
