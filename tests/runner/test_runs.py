"""Whole runs through the commands."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

import labgme
from labgme.cli.view import RunView
from labgme.drivers.simulator import SimulatorSettings
from labgme.runner.settings import RunSettings
from tests.data import ROOT
from tests.heterodyne import classical, noisy, vacuum
from tests.runs import stored, write_config

KEYS = {"run_id", "certified_k", "stop_reason", "shots", "terms", "fidelity_bound", "warnings"}


def test_the_demo_certifies_stops_and_is_recorded(cli):
    demo = cli("demo", "--seed", 1, "--json")
    assert (demo.status, demo.json["certified_k"], demo.json["stop_reason"]) == (0, 2, "certified")
    assert set(demo.json) >= KEYS
    assert demo.json["efficiency"] == pytest.approx([0.25] * 4, rel=0.02)
    [listed] = cli("runs", "list", "--json").json
    assert (listed["run_id"], listed["certified_k"], listed["stop_reason"]) == (demo.json["run_id"], 2, "certified")
    assert cli("runs", "verify", listed["run_id"]).status == 0


def test_piped_output_is_plain_lines(cli):
    result = cli("run", write_config())
    assert (result.status, result.err) == (0, "")
    assert "\x1b" not in result.out
    assert "Certified: GME, at alpha = 0.001" in result.out


def test_a_run_ends_on_the_block_and_with_the_numbers_of_the_embedded_certifier():
    outcome, certifier = (
        labgme.run(write_config(source={"block": 20_000, "efficiency": 0.5})),
        labgme.Certifier("path:3"),
    )
    source = SimulatorSettings(efficiency=0.5, white_noise=0.1, seed=1, block=20_000).build(certifier.target)
    next(block for block in source.blocks() if certifier.update(*block).should_stop)
    assert outcome.status == certifier.status
    assert stored(outcome.run_id).state["sums"] == certifier.state()["sums"]


@pytest.mark.parametrize(
    ("budget", "shots"), [({"shots": 10_000}, [12_288]), ({"seconds": 0.3}, range(0, 10**9, 4096))]
)
def test_a_spent_budget_is_recorded_and_exits_3(cli, budget, shots):
    result = cli("run", write_config(source={"white_noise": 0.9}, budget=budget), "--json")
    assert (result.status, result.json["stop_reason"], result.json["certified_k"]) == (3, "budget", None)
    assert stored(result.json["run_id"]).status.shots == result.json["shots"] in shots


def test_a_resumed_run_ends_as_an_uninterrupted_one(cli):
    whole = cli("run", write_config(source={"efficiency": 0.5}), "--json").json
    part = cli("run", write_config(source={"efficiency": 0.5}, budget={"shots": 20_000}), "--json").json
    assert cli("run", write_config(source={"efficiency": 0.6}), "--resume", part["run_id"]).refused("source.efficiency")
    config = write_config(source={"efficiency": 0.5})
    assert cli("run", config, "--alpha", 0.1, "--resume", part["run_id"]).refused("another alpha")
    resumed = cli("run", config, "--resume", part["run_id"], "--json").json
    assert resumed == whole | {"run_id": part["run_id"]}


def test_a_record_from_before_a_setting_existed_resumes_at_its_default_only(cli, monkeypatch):
    to_json = RunSettings.to_json

    def without_correlation(settings):
        tables = to_json(settings)
        del tables["source"]["correlation"]
        return tables

    with monkeypatch.context() as earlier:
        earlier.setattr(RunSettings, "to_json", without_correlation)
        run_id = labgme.run(write_config(budget={"shots": 1})).run_id
    assert cli("run", write_config(source={"correlation": 0.5}), "--resume", run_id).refused("source.correlation")
    assert cli("run", write_config(), "--resume", run_id).status == 0


def test_a_failing_observer_ends_the_run_with_its_record():
    outcome = labgme.run(write_config(source={"white_noise": 0.9}), progress=lambda status: 1 / 0)
    assert (outcome.stop_reason, "ZeroDivisionError" in outcome.detail) == ("fault", True)
    assert stored(outcome.run_id).stop_reason == "fault"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"analysis": {"alhpa": 0.1}}, ["analysis.alhpa", "did you mean 'alpha'"]),
        ({"analyses": {"alpha": 0.1}}, ["analyses"]),
        ({"source": {"kind": "scope"}}, ["source.kind", "simulator"]),
        ({"source": {"efficiency": 2}}, ["source.efficiency"]),
        ({"target": {"graph": None}}, ["graph or stabilizers"]),
        ({"target": {"graph": "nowhere.edges"}}, ["unknown graph"]),
        ({"analysis": {"calibration": "none.json"}}, ["none.json"]),
        ({"analysis": {"gain": [1, 2]}}, ["2 numbers for 3 modes"]),
        ({"stream": {"keys": "none.keys"}}, ["labgme keys"]),
        ({"budget": {"shots": -1}}, ["budget.shots"]),
    ],
)
def test_bad_settings_get_one_line(cli, changes, words):
    assert cli("run", write_config(**changes), "--check").refused(*words)


def test_the_check_of_the_shipped_settings_records_nothing(cli):
    result = cli("run", ROOT / "config/simulated.toml", "--check", "--json")
    assert (result.status, result.json["source"]["model"], list(Path().iterdir())) == (0, "emitter", [])
    assert {"1", "n0y1y2n3", "x3n3"} < set(result.json["moment_names"])


def files(draw, count=400_000, efficiency=0.8, modes=3):
    rng = np.random.default_rng(1)
    np.save("signal.npy", 5e-5 * draw(count, rng))
    np.save("reference.npy", 5e-5 * vacuum(count // 2, modes, efficiency, rng))
    return (
        "certify",
        "--graph",
        f"path:{modes}",
        "--signal",
        "signal.npy",
        "--reference",
        "reference.npy",
        "--gain",
        2.5e-9,
    )


def test_recorded_shots_stop_early_or_are_read_to_the_end(cli):
    command = files(noisy("path:3", 0.1, 0.8))
    early, whole = cli(*command, "--json"), cli(*command, "--no-stop", "--json")
    assert (early.status, early.json["stop_reason"], early.json["certified_k"]) == (0, "certified", 2)
    assert (whole.status, whole.json["stop_reason"], whole.json["certified_k"]) == (0, "exhausted", 2)
    assert early.json["shots"] < 100_000 < whole.json["shots"] == 400_000
    assert 0.7 < whole.json["fidelity_bound"] < 0.9125


def test_recorded_shots_that_fall_short_or_break_an_assumption_exit_3(cli):
    short = cli(*files(noisy("path:3", 0.9, 0.8), 20_000), "--json")
    assert (short.status, short.json["stop_reason"], short.json["certified_k"]) == (3, "exhausted", None)
    impostor = cli(*files(classical([-1, 1, -1], 0.48, 0.8)), "--json")
    assert (impostor.status, impostor.json["stop_reason"], impostor.json["certified_k"]) == (
        3,
        "assumption_failed",
        None,
    )


def test_a_bad_shot_in_mid_file_is_one_line_and_the_rest_is_recorded(cli):
    command = files(noisy("path:3", 0.9, 0.8))
    np.load("signal.npy", mmap_mode="r+")[390_000, 1] = np.nan
    assert cli(*command).refused("signal.npy", "shot 390000, mode 1")
    [listed] = cli("runs", "list", "--json").json
    assert (listed["stop_reason"], 300_000 < listed["shots"] <= 390_000) == ("fault", True)
    assert cli(*command[:5]).refused("--reference")
    assert cli(*command, "--gain", "much").refused("--gain")


def test_the_terminal_view_shows_the_run_and_keeps_text_as_text():
    certifier, rng = labgme.Certifier("path:3"), np.random.default_rng(2)
    screen = Console(file=io.StringIO(), force_terminal=True, width=80, height=24, color_system=None, _environ={})
    with RunView(screen, "[red]title") as view:
        for _ in range(2):
            view(certifier.update(noisy("path:3", 0.1, 0.4)(9000, rng), vacuum(9000, 3, 0.4, rng)), (), None)
    shown = screen.file.getvalue()
    assert all(
        word in shown for word in ("[red]title", "18,000", "/s", "Z0X1Z2", "±", "for GME", "best so far", "time left")
    )


@pytest.mark.parametrize("arguments", [["--help"], ["runs", "list"]], ids=" ".join)
def test_light_commands_import_nothing_heavy(cli, arguments):
    cli("run", write_config())
    command = [sys.executable, "-X", "importtime", "-m", "labgme", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "typer" in imported
    assert not imported & {"numba", "cvxpy", "zhinst"}
