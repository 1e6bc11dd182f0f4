"""Every number of a record is recomputed by `verify`, or named as unchecked, and no tuning can reject a record."""

import copy
import json
from functools import cache
from pathlib import Path

import pytest

import labgme
from labgme.analysis.stored import state_of
from labgme.certifier import status_of
from labgme.proof.evidence import Mixture
from labgme.records import save
from labgme.records.record import Record
from labgme.records.store import Store
from labgme.records.verification import verify
from labgme.status.audit import audit
from tests.analyses import started
from tests.emulated import Emulator, graph_state
from tests.heterodyne import feed, noisy


@cache
def _certifier():
    certifier = labgme.Certifier("path:3", gain_uncertainty=0.01)
    assert feed(certifier, noisy("path:3", 0.05, 0.8), 0.8, 0, chain=lambda shots: 1j * shots).aligned_terms
    return certifier


@pytest.fixture
def document():
    return Store(None).get(save(_certifier())).document


def numbers_in(data, path):
    """The path to each number. Of a long run of like items, only the first and the last are taken."""
    if isinstance(data, dict | list):
        keys = list(data) if isinstance(data, dict) else list(range(len(data)))
        alike = isinstance(data, list) or path[-1] in ("terms", "stabilizers", "aligned_terms", "weights")
        for key in dict.fromkeys(keys[:1] + keys[-1:]) if alike else keys:
            yield from numbers_in(data[key], (*path, key))
    elif isinstance(data, int | float) and not isinstance(data, bool):
        yield path


def edited(document, path, change):
    document = holder = copy.deepcopy(document)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = change(holder[path[-1]])
    return Record.sealed(document)


@pytest.mark.long
def test_no_number_that_a_view_shows_can_be_edited_unnoticed(document):
    last = len(document["trace"]) - 1
    paths = [
        *numbers_in(document["status"], ("status",)),
        *numbers_in(document["settings"], ("settings",)),
        *numbers_in(document["trace"][last], ("trace", last)),
        *numbers_in(document["state"]["witnesses"], ("state", "witnesses")),
        *[("shots",), ("certified_k",), ("fidelity_bound",)],
    ]
    assert len(paths) > 60
    assert verify(Record(document)).problems == []
    for path in paths:
        found = verify(edited(document, path, lambda x: x + 1 if isinstance(x, int) else 0.9 * x + 1e-5), search=False)
        assert found.problems or (path[1] == "shots_left" and "shots_left" in found.unchecked), path


@pytest.mark.parametrize(
    ("path", "name"),
    [
        (("status", "assumptions", 1), "assumptions"),
        (("status", "systematics", 0, "detail"), "systematics.detail"),
        (("status", "checks", 2, "detail"), "checks.detail"),
    ],
)
def test_other_wording_is_no_fault_but_is_named(document, path, name, cli):
    Path("c.json").write_text(json.dumps(edited(document, path, lambda _: "at most 99 %").document))
    assert name not in verify(Record(document)).unchecked
    assert name in cli("runs", "verify", "c.json", "--json").json["unchecked"]
    assert name in cli("runs", "verify", "c.json").out


def test_import_stores_no_verdict_that_fails_and_loses_no_other(document, cli):
    forged = edited(document | {"run_id": "b" * 14}, ("status", "systematics", 0, "share"), lambda _: 0.001)
    Path("both.json").write_text(json.dumps([forged.document, document]))
    outcome = cli("runs", "import", "both.json", "--db", "other.sqlite", "--json")
    assert (outcome.status, [result["stored"] for result in outcome.json]) == (1, [False, True])
    assert [run["run_id"] for run in cli("runs", "list", "--db", "other.sqlite", "--json").json] == [document["run_id"]]


def test_a_verdict_that_the_budget_held_back_cannot_be_written_in():
    start = started("path:2", gain=0.92, second_photons="assumed")
    *_, end = Emulator(start.design.layout, graph_state(start.design.target, 2 / 3), 1.0).run(start, 0, 1e7)
    assert (end.progress.evidence > 1, end.certified_k) == (True, None)
    forged = labgme.Certifier.from_state(state_of(end) | {"granted": [0]})
    assert audit(forged.state(), forged.status.to_json()).problems == [
        "the checks or the error budget do not allow GME"
    ]
    assert audit(state_of(end), status_of(end).to_json()).problems == []


def test_other_tuning_and_a_better_search_reject_no_record(document, monkeypatch):
    monkeypatch.setattr("labgme.analysis.analysis.MIXTURE", Mixture((0.5,), (1.0,), (0.5, 0.5)))
    monkeypatch.setattr("labgme.search.phases._CONVINCING", 1e9)
    monkeypatch.setattr("labgme.search.fidelity._TYPICAL_MARGIN", 0.1)
    monkeypatch.setattr("labgme.search.posterior._PER_FACTOR", 0.2)
    assert verify(Record(document))[::2] == ([], [])
    monkeypatch.setattr("labgme.status.audit.lowest_value", lambda witness: 0.9 * witness.bound)
    found = verify(Record(document))
    assert (found.problems, len(found.warnings), "by 10.00%" in found.warnings[0]) == ([], 1, True)
