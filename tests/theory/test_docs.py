import doctest
import re
import shlex

import pytest

from labgme.theory import bounds, frames, sdp
from tests.data import ROOT

PAGE = ROOT / "docs" / "theory.md"


def test_python_examples():
    results = [doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")]
    results += [doctest.testmod(module) for module in (bounds, frames, sdp)]
    assert all(result.attempted and not result.failed for result in results)


@pytest.mark.parametrize("example", re.findall(r"(?s)```console\n\$ labgme (.*?)```", PAGE.read_text("utf-8")))
def test_commands(cli, example):
    command, *shown = example.splitlines()
    assert [line.rstrip() for line in cli(*shlex.split(command)).out.splitlines()] == shown
