"""The real LabOne Q in emulation. Where a test needs shots, simulated ones replace the emulator's constants."""

import runpy
import socket
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import zhinst.core

import labgme
from tests.data import ROOT
from tests.heterodyne import noisy, vacuum
from tests.runs import stored

lq = pytest.importorskip("laboneq.simple", reason="the laboneq extra is not installed")

EXAMPLE = str(ROOT / "docs/examples/laboneq_run.py")
example = SimpleNamespace(**runpy.run_path(EXAMPLE))
SETTINGS = {"target": {"graph": "path:4"}, "analysis": {"gain": 1}}
SHARED = 4 * ["signal"] + 4 * ["reference"]


@pytest.fixture(autouse=True)
def _no_network(monkeypatch):
    reached = []

    def guarded(method):
        def call(own, address):
            if own.family != getattr(socket, "AF_UNIX", None) and address[0] not in ("127.0.0.1", "::1"):
                reached.append(address)
                raise OSError("beyond loopback")
            return method(own, address)

        return call

    for name in ("connect", "connect_ex", "bind"):
        monkeypatch.setattr(socket.socket, name, guarded(getattr(socket.socket, name)))
    monkeypatch.setattr(zhinst.core, "ziDAQServer", lambda *address, **_: reached.append(address))
    yield
    assert not reached


def session_with_shots(handles=SHARED, spoil=lambda number, results: None):
    """Column i of signal and reference goes to the i-th acquisition of `handles`."""
    session, rng, numbers = example.emulated_session(), np.random.default_rng(1), count()
    emulate = session.run

    def run(compiled):
        results = emulate(compiled)
        rows = results.acquired_results[handles[0]].data.size // handles.count(handles[0])
        shots = np.hstack([noisy("path:4", 0.05, 0.8)(rows, rng), vacuum(rows, 4, 0.8, rng)])
        for handle in set(handles):
            data = results.acquired_results[handle].data
            data[...] = shots[:, np.equal(handles, handle)].reshape(data.shape)
        spoil(next(numbers), results)
        return results

    session.run = run
    return session


def test_twelve_modes_run_to_their_budget_in_emulation():
    outcome = runpy.run_path(EXAMPLE, run_name="__main__")["outcome"]
    assert (outcome.stop_reason, outcome.status.shots, outcome.status.certified_k) == ("budget", 3 * 2**12, None)
    assert "nothing was measured" in outcome.status.warnings[-1]
    assert stored(outcome.run_id).header.source.items() >= {"kind": "laboneq", "emulated": True}.items()


@pytest.mark.parametrize("handles", [SHARED, ["a", "b", "b", "c", *"defg"]], ids=["shared", "several"])
def test_four_modes_are_certified_across_a_resume(handles, cli):
    names = {"signal": list(dict.fromkeys(handles[:4])), "reference": list(dict.fromkeys(handles[4:]))}
    source = labgme.LabOneQ(session_with_shots(handles), example.experiment(handles, shots=2048, steps=2), **names)
    part = labgme.run(SETTINGS | {"budget": {"shots": 1}}, source)
    assert (part.stop_reason, part.status.shots) == ("budget", 4096)
    whole = labgme.run(SETTINGS | {"budget": {"shots": 2e6}}, source, resume=part.run_id)
    assert (whole.run_id, whole.stop_reason, whole.status.certified_k) == (part.run_id, "certified", 2)
    assert cli("runs", "verify", whole.run_id).status == 0


def test_bad_blocks_are_dropped_whole_and_five_in_a_row_end_the_run():
    earlier = {}

    def spoil(number, results):
        signal, reference = (results.acquired_results[handle].data for handle in ("signal", "reference"))
        earlier.setdefault("mode", signal[1, :, 2].copy())
        if number == 1:
            signal[0, :, 2] = earlier["mode"]
        elif number == 2:
            reference[1] = reference[0]
        elif number == 3:
            signal[1, -1, 0] = np.nan
        elif number == 5:
            reference[0, 100:200, 3] = 0
        elif number > 6:
            results.execution_errors.append(([0], "real-time-loop", "Traceback\nHoldoff error\n"))

    source = labgme.LabOneQ(session_with_shots(spoil=spoil), example.experiment(SHARED, shots=256, steps=2))
    outcome = labgme.run(SETTINGS, source)
    assert (outcome.stop_reason, outcome.status.shots) == ("fault", 3 * 512)
    assert outcome.detail.endswith("the last as failed: Holdoff error")
    assert stored(outcome.run_id).ending["dropped"] == {"stale": 2, "short": 1, "invalid": 1, "failed": 5}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"handles": SHARED[1:]}, "signal handles acquire 3 values a shot, not 4"),
        ({"reference": "vacuum"}, "no handle 'vacuum': choose from .*'reference'"),
        ({"reference": "signal"}, "given twice"),
        ({"averaging": lq.AveragingMode.CYCLIC}, "SINGLE_SHOT"),
        ({"analysis": {}}, "need a gain"),
        ({"session": lq.Session(configure_logging=False)}, "not connected"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(changes, words):
    given = {"handles": SHARED, "reference": "reference", "averaging": lq.AveragingMode.SINGLE_SHOT} | changes
    experiment = example.experiment(given["handles"], shots=64, averaging=given["averaging"])
    source = labgme.LabOneQ(
        given.get("session") or example.emulated_session(), experiment, reference=given["reference"]
    )
    with pytest.raises(labgme.InputError, match=words):
        labgme.run(SETTINGS | {"analysis": given.get("analysis", {"gain": 1})}, source)
