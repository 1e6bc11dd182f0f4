"""The tutorial works as printed, and shows what the commands say."""

import csv
import re
import shlex
from pathlib import Path

import pytest

from tests.data import ROOT

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text("utf-8")


def steps():
    """Each command's arguments, with the lines of output that are quoted below it."""
    for block in re.findall(r"(?s)```console\n(.*?)```", TUTORIAL):
        for step in block.split("$ labgme ")[1:]:
            command, *quoted = step.splitlines()
            yield shlex.split(command), quoted


def shows(output, quoted):
    """Whether the quoted lines occur in order. `...` stands for anything, and lines may be wrapped anywhere."""
    pieces = (" ".join(piece.split()) for line in quoted for piece in line.split("..."))
    return re.search(".*?".join(map(re.escape, pieces)), " ".join(output.split())) is not None


def test_the_tutorial(cli):
    Path("run.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", TUTORIAL)[1], "utf-8")
    for arguments, quoted in steps():
        outcome = cli(*arguments)
        undecided = any(line.startswith("No certificate") for line in quoted)
        assert outcome.status == (3 if undecided else 0), outcome.err
        assert shows(outcome.out, quoted), outcome.out

    (data,) = Path("figures").glob("*-photons.csv")
    rows = csv.DictReader(data.read_text("utf-8-sig").splitlines())
    assert [float(row["photons"]) for row in rows] == pytest.approx([0.5, 0, 0.5], abs=0.08)
