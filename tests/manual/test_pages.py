"""The manual's links lead somewhere, its options exist, and it leaves out no setting, key or public name."""

import doctest
import re
import tomllib
from dataclasses import fields

import pytest

import labgme
from labgme.cli.app import command
from labgme.design.settings import AnalysisSettings
from labgme.evaluation.verdict import Evaluation
from labgme.runner.settings import RecordSettings
from labgme.streaming import wire
from labgme.streaming.acquisition import Budget
from labgme.streaming.link import StreamSettings
from labgme.theory import bounds, frames, sdp
from tests.data import ROOT
from tests.manual import reference
from tests.manual.pages import KINDS, PAGES, examples, text
from tests.manual.quoted_plans import TOLERANCE, in_the_manual, quoted_plans


def test_the_examples_in_docstrings():
    results = [doctest.testmod(module) for module in (bounds, frames, sdp)]
    assert all(result.attempted and not result.failed for result in results)


def test_the_python_reference_is_that_of_the_docstrings_and_has_every_public_name():
    assert text("api.md") == reference.reference(), "run python -m tests.manual.reference"
    assert set(labgme.__all__) - set(re.findall(r"(?m)^### (\w+)$", text("api.md"))) == {"__version__"}


@pytest.mark.parametrize("page", PAGES)
def test_every_example_is_of_a_kind_that_the_tests_know(page):
    assert {example.kind for example in examples(page)} <= set(KINDS)


def commands_in(group, name="labgme"):
    yield name, {option for parameter in group.params for option in parameter.opts}
    for own_name, one in getattr(group, "commands", {}).items():
        yield from commands_in(one, f"{name} {own_name}")


@pytest.mark.parametrize("page", PAGES)
def test_every_command_and_option_that_the_prose_names_exists(page):
    commands = dict(commands_in(command))
    for code in re.findall(r"`([^`]+)`", re.sub(r"(?s)```.*?```", "", text(page))):
        name = re.match(r"labgme( runs)?( [a-z]+)?(?= |$)", " ".join(code.split()))
        known = commands[name[0]] if name else set().union(*commands.values())
        assert set(re.findall(r"(?<![\w-])--[a-z-]+", code)) <= known, code


def test_the_readme_leads_to_every_page():
    assert set(re.findall(r"\(docs/([\w-]+\.md)\)", text("README.md"))) == set(PAGES) - {"README.md"}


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
        ("runs.md", [AnalysisSettings, Budget, RecordSettings]),
        ("api.md", [labgme.Status, Evaluation]),
        ("streaming.md", [StreamSettings, wire.Frame, wire.Request, wire.Hello, wire.Reply, wire.Ending]),
    ],
)
def test_every_key_is_documented(page, kinds):
    keys = {key for kind in kinds for key in getattr(kind, "model_fields", None) or (f.name for f in fields(kind))}
    assert not keys - set(re.findall(r"`(\w+)`", text(page)))
