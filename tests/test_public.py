"""The public names: their types are exported, and `help` explains every parameter and field."""

import dataclasses
import inspect
import re
import tomllib
import typing

import pytest

import labgme
import labgme.records
from tests.data import ROOT

PUBLIC = [getattr(labgme, name) for name in labgme.__all__ if name != "__version__"] + [labgme.records.save]
CLASSES = [one for one in PUBLIC if inspect.isclass(one) and not issubclass(one, Exception)]
#: `LabOneQ` has the methods of every source, which only a run calls.
METHODS = [
    getattr(kind, name)
    for kind in CLASSES
    if kind is not labgme.LabOneQ
    for name, value in vars(kind).items()
    if not name.startswith("_") and (inspect.isfunction(value) or isinstance(value, classmethod))
]
FUNCTIONS = [*filter(inspect.isfunction, PUBLIC), *METHODS]


@pytest.mark.parametrize("thing", CLASSES + FUNCTIONS, ids=lambda thing: thing.__qualname__)
def test_help_explains_every_parameter_and_field(thing):
    names = set(inspect.signature(thing).parameters) - {"self"}
    explained = re.findall(r"(?m)^ +\**(\w+): \S|`(\w+)`", thing.__doc__)
    assert not names - {entry or (mention if thing in METHODS else "") for entry, mention in explained}


def classes_in(hint):
    if inspect.isclass(hint) and hint.__module__.startswith("labgme"):
        yield hint
    for argument in typing.get_args(hint):
        yield from classes_in(argument)


def test_every_type_that_a_public_function_returns_is_exported():
    returned = [(function.__annotations__["return"], function.__globals__) for function in FUNCTIONS]
    hints = [eval(hint, names) if isinstance(hint, str) else hint for hint, names in returned]
    hints += [
        hint for kind in CLASSES if dataclasses.is_dataclass(kind) for hint in typing.get_type_hints(kind).values()
    ]
    found = {kind for hint in hints for kind in classes_in(hint)}
    assert {labgme.Evaluation, labgme.Plan, labgme.Outcome, labgme.Estimate} <= found <= set(CLASSES)


def test_the_version_is_the_packages():
    assert labgme.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
