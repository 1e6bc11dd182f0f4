"""The manual's examples run, its links lead somewhere, and its tables leave out no setting or key."""

import doctest
import re
import shlex
import tomllib
from dataclasses import fields

import pytest

import labgme
from labgme.design.settings import AnalysisSettings
from labgme.drivers.simulator import SimulatorSettings
from labgme.evaluation.verdict import Evaluation
from labgme.runner.settings import RecordSettings
from labgme.streaming import wire
from labgme.streaming.acquisition import Budget
from labgme.streaming.link import StreamSettings
from labgme.theory import bounds, frames, sdp
from tests.data import ROOT
from tests.quoted_plans import TOLERANCE, in_the_manual, quoted_plans

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def text(page):
    return PAGES[page].read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", text(page))


def test_python_examples():
    pages = (str(PAGES[page]) for page in ("theory.md", "evaluate.md"))
    results = [doctest.testfile(page, module_relative=False, encoding="utf-8") for page in pages]
    results += [doctest.testmod(module) for module in (bounds, frames, sdp)]
    assert all(result.attempted and not result.failed for result in results)


@pytest.mark.parametrize("page", ["README.md", "runs.md"])
def test_the_loop_certifies(page):
    source = SimulatorSettings(efficiency=0.8, gain=2.5e-9, seed=1).build(labgme.Target.of("path:4"))
    names = {"my_acquisition": source.blocks}
    exec(blocks(page, "python")[0], names)
    assert names["status"].certified_k == 2


@pytest.mark.parametrize("example", blocks("theory.md", "console"))
def test_commands(cli, example):
    command, *shown = example.removeprefix("$ labgme ").splitlines()
    assert [line.rstrip() for line in cli(*shlex.split(command)).out.splitlines()] == shown


def test_the_readme_quotes_the_manuals_forecasts_which_are_those_of_plan(cli):
    """The other forecasts take minutes, and are compared by the benchmark `shots_to_stop manual`."""
    quoted = quoted_plans("README.md")
    assert quoted.items() <= in_the_manual().items()
    arguments = ("plan", "--efficiency", "0.25", "--graph", "path:4", "--gain-uncertainty", "0.03")
    assert cli(*arguments, "--json").json["shots"] == pytest.approx(quoted[arguments], rel=TOLERANCE)


@pytest.mark.parametrize("config", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.name)
def test_commented_systematics_are_valid(config):
    example = re.search(r"(?m)^# \[analysis.systematics\]\n(# .*\n)+", config.read_text("utf-8"))[0]
    analysis = tomllib.loads(re.sub(r"(?m)^# ", "", example))["analysis"]
    assert AnalysisSettings.parse(analysis).systematics.compression == 0.001


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
        linked = PAGES[page].parent / (file or page)
        assert linked.is_file()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    ("page", "kinds"),
    [
        ("runs.md", [AnalysisSettings, Budget, RecordSettings, labgme.Status]),
        ("evaluate.md", [Evaluation]),
        ("streaming.md", [StreamSettings, wire.Frame, wire.Request, wire.Hello, wire.Reply, wire.Ending]),
    ],
)
def test_every_key_is_documented(page, kinds):
    keys = {key for kind in kinds for key in getattr(kind, "model_fields", None) or (f.name for f in fields(kind))}
    assert not keys - set(re.findall(r"`(\w+)`", text(page)))
