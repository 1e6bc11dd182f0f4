"""`labgme run --trial` on the stand-ins, whose emitter and timing are known."""

import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import zhinst.toolkit

from labgme.drivers.zurich import analyser
from tests.instruments.rig import KINDS, config, server_for, session_on


@pytest.fixture
def trial(cli, monkeypatch):
    def take(server, kind, *options):
        monkeypatch.setattr(zhinst.toolkit, "Session", lambda *_, **__: session_on(server))
        Path("run.toml").write_text(config(kind).read_text().replace("[source]\n", "[source]\nblock = 2048\n"))
        before = server.settings()
        outcome = cli("run", "run.toml", "--trial", *options)
        assert (server.running, server.settings()) == ([], before)
        assert [path.name for path in Path().iterdir()] == ["run.toml"]
        return outcome

    return take


@pytest.mark.parametrize("kind", KINDS)
def test_trial_measures_the_emitter(trial, kind):
    outcome = trial(server_for(kind), kind, "--json")
    assert (outcome.status, outcome.json["shots"], outcome.json["problems"]) == (0, 5 * 2048, [])
    truth = {"photons": 0.5, "efficiency": 0.9, "mean_field": 0, "ellipticity": 0, "memory": 0}
    assert len(outcome.json["modes"]) == 4
    for figures in outcome.json["modes"]:
        for name, value in truth.items():
            assert abs(figures[name]["value"] - value) < 4 * figures[name]["stderr"] < 0.1


def test_duty_cycle_leaves_out_the_transfer_and_is_not_lowered_by_the_last_blocks_wait(trial, monkeypatch):
    """Blocks take 100 ms and their transfer 300 ms, and each is held back for 200 ms."""
    monkeypatch.setattr(analyser, "MEMORY", 0.2)
    server = server_for("shfqc", running_total=37)
    server.trigger_rate, server.transfer = 20480, 0.3
    report = trial(server, "shfqc", "--json").json
    assert report["duty_cycle"] == pytest.approx(0.25, rel=0.05)
    assert report["trigger_rate"] == pytest.approx(20480, rel=0.05)
    assert report["device"] == {"shows_progress": True, "overrange_counter": "a running total"}


@pytest.mark.parametrize(
    ("distort", "words"),
    [
        (lambda values: values / 2, "quieter than quantum noise"),
        (lambda values: values * 2, "more than one photon"),
        (lambda values: values + 0.2 * values.real, "are not alike"),
        (lambda values: values + 0.3 * np.roll(values, 1), "consecutive shots is correlated"),
    ],
)
def test_trial_names_a_flaw_of_the_chain(trial, distort, words):
    server = server_for("shfqc")
    integrate = server.emitter.integrate
    server.emitter.integrate = lambda *window: distort(integrate(*window))
    outcome = trial(server, "shfqc")
    assert outcome.status == 3
    assert any(words in line and "modes 0, 1, 2, 3" in line for line in outcome.out.splitlines())


def test_trial_names_a_mode_that_its_window_misses_and_a_dropped_block(trial):
    server = server_for("shfqc")
    server.emitter.photons[2], server.faults = server.emitter.photons[2]._replace(frequency=-50e6), {1: "holdoff"}
    dropped, missed = trial(server, "shfqc", "--json").json["problems"]
    assert dropped == "1 block(s) were dropped as holdoff."
    assert missed.startswith("In modes 2, there are next to no photons")


def test_trial_that_fails_still_reports(trial):
    server = server_for("shfqc")
    server.faults = dict.fromkeys(range(1, 9), "stale")
    outcome = trial(server, "shfqc")
    assert "2,048 shots in 1 blocks" in outcome.out
    assert (outcome.status, "old timestamp" in outcome.err) == (1, True)


def test_ctrl_c_ends_a_trial_that_waits_for_triggers(trial):
    server = server_for("shfqc")
    server.faults, start = {0: "silent"}, server._start
    server._start = lambda path: (start(path), threading.Timer(0, signal.raise_signal, [signal.SIGINT]).start())
    assert trial(server, "shfqc", "--json").json["problems"] == ["No shots came."]


def test_trial_is_not_a_run_to_resume(trial):
    assert trial(server_for("shfqc"), "shfqc", "--resume", "last").refused("--trial")
