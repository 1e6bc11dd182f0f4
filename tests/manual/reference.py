"""Writes docs/api.md from the docstrings: `python -m tests.manual.reference`."""

import inspect
import re
import textwrap
from functools import cached_property

import labgme
import labgme.records
from labgme.calibration.file import Calibration
from labgme.calibration.fit import calibrate
from tests.data import ROOT

PAGE = ROOT / "docs" / "api.md"
OPENING = """\
# Python reference

This page lists labgme's functions and classes. Python's `help` shows the same texts. For examples, see
[your own loop](runs.md#in-your-own-loop) and [your own source](sources.md). The [glossary](glossary.md) explains the
words. The [simulator](simulation.md#from-python) and the [theory](theory.md#the-functions-of-labgmetheory) have
functions of their own.
"""
SECTIONS = {
    "Certify in your own loop": "Certifier Status save",
    "Let labgme run the experiment": "run Outcome acquire Ending LabOneQ",
    "Give averaged moments": "needed_moments Moments",
    "Calibrate your chain": "calibrate Calibration",
    "Forecast a run": "plan Plan Forecast Rung Improvement",
    "Certify a table of values": "evaluate Evaluation Value",
    "The parts of a status": "Estimate Check Systematic EntangledBlock LocalizableBlock OnePhoton Progress",
    "The target state": "Target Term",
    "Errors": "InputError RunFault",
}
#: What is not imported from `labgme` itself.
ELSEWHERE = {
    "save": labgme.records,
    "calibrate": inspect.getmodule(calibrate),
    "Calibration": inspect.getmodule(Calibration),
}
#: The classes that users call. They only receive the others.
CALLED = ("Certifier", "LabOneQ", "Moments")
_HEADINGS = {"Args": "Arguments", "Attributes": "Attributes"}


def _signature(name, function):
    """Without the types, which the descriptions give in words."""
    parameters = [one.replace(annotation=one.empty) for one in inspect.signature(function).parameters.values()]
    shown = inspect.Signature([one for one in parameters if one.name != "self"])
    return "```text\n" + textwrap.fill(f"{name}{shown}", 100, subsequent_indent="    ") + "\n```"


def _wrapped(words, indent=""):
    """Markdown would take <a†a> for a tag."""
    typeset = re.sub(r"<([^<>]*†[^<>]*)>", r"⟨\1⟩", " ".join(words.split()))
    return textwrap.fill(typeset, 120, subsequent_indent=indent, break_on_hyphens=False)


def _paragraphs(thing):
    for paragraph in inspect.getdoc(thing).split("\n\n"):
        heading, _, rest = paragraph.partition(":\n")
        if heading in _HEADINGS:
            entries = re.findall(r"(?m)^    (\w+): (.*(?:\n {8}.*)*)", rest)
            yield f"{_HEADINGS[heading]}:"
            yield "\n".join(_wrapped(f"- `{name}`: {words}", "  ") for name, words in entries)
        else:
            yield _wrapped(paragraph)


def _members(kind):
    """The methods and properties that labgme gives a class. Those of `Model` are only for labgme."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("labgme") and base.__name__ != "Model"]
    found = {name: value for base in reversed(own) for name, value in vars(base).items() if not name.startswith("_")}
    for name, value in found.items():
        if isinstance(value, property | cached_property):
            yield f"#### {kind.__name__}.{name}"
        elif inspect.isfunction(value) or isinstance(value, classmethod):
            yield f"#### {kind.__name__}.{name}"
            yield _signature(name, getattr(kind, name))
        else:
            continue
        yield from _paragraphs(getattr(kind, name))


def _entry(name):
    module = ELSEWHERE.get(name, labgme)
    thing, full_name = getattr(module, name), f"{module.__name__}.{name}"
    yield f"### {name}"
    yield _signature(full_name, thing) if inspect.isfunction(thing) or name in CALLED else f"`{full_name}`"
    yield from _paragraphs(thing)
    if inspect.isclass(thing):
        yield from _members(thing)


def reference():
    parts = [OPENING.strip()]
    for title, names in SECTIONS.items():
        parts += [f"## {title}", *(part for name in names.split() for part in _entry(name))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
