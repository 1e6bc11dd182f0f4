"""Where the tests' data lies."""

import csv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAPER_STATES = Path(__file__).parent / "paper-states"
EXPECTED = {row["state"]: row for row in csv.DictReader((PAPER_STATES / "expected.csv").read_text().splitlines())}


def shared(name):
    """A file of the reference folder beside the checkout. The test is skipped without it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent; it is not part of the project")
    return path
