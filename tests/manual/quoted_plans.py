"""The tables of forecasts in the README and the manual, each with the `labgme plan` command that it stands beside."""

import re
import shlex

from tests.data import ROOT

#: The figures have two digits, and the searches behind them end a little differently on other processors.
TOLERANCE = 0.12


def quoted_plans(page):
    """`{options: shots}` for each cell. It is None where the goal is out of reach."""
    text, quoted = (ROOT / page).read_text("utf-8"), {}
    for header, rows in re.findall(r"(?m)^\| Options \|(.*)\|\n.*\n((?:\|.*\n)+)", text):
        command = re.findall(r"`labgme (plan[^`]*)`", text[: text.index(rows)])[-1]
        columns = ["".join(re.findall("`(.*)`", cell)) for cell in header.split("|")]
        for row in rows.splitlines():
            options, *cells = (cell.strip("` ") for cell in row.strip("|").split("|"))
            for column, cell in zip(columns, cells, strict=True):
                quoted[*shlex.split(f"{command} {options} {column}")] = None if cell == "never" else float(cell)
    return quoted


def in_the_manual():
    return quoted_plans("docs/statistics.md") | quoted_plans("docs/planning.md") | quoted_plans("docs/large-states.md")
