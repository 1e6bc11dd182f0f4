import numpy as np
import pytest

import labgme
from labgme.calibration.file import Calibration
from tests.analyses import started
from tests.data import EXPECTED, PAPER_STATES, ROOT
from tests.emulated import Emulator, graph_state
from tests.heterodyne import feed, noisy
from tests.nonlinear import Amplifier, graph_ket

PATH = labgme.Target.of("path:4")


@pytest.mark.long
@pytest.mark.parametrize(
    "options", [{}, {"witness": "paper", "second_photons": "assumed", "gain_uncertainty": 0.02}], ids=str
)
def test_the_plan_is_the_median_of_real_runs(options):
    values = {term.label: 0.85 for term in labgme.Target.of("path:3").terms}
    stated = {name: value for name, value in options.items() if name != "witness"}
    planned = getattr(labgme.plan("path:3", 0.5, values, **stated), options.get("witness", "best")).shots
    runs = (labgme.Certifier("path:3", **options) for _ in range(15))
    shots = [feed(run, noisy("path:3", 0.15, 0.5), 0.5, seed, block=8192).shots for seed, run in enumerate(runs)]
    assert 1 / 1.5 < np.median(shots) / planned < 1.5


@pytest.mark.long
@pytest.mark.parametrize(("witness", "share"), [("best", 0), ("paper", 0), ("best", 0.05)])
def test_the_plan_is_the_median_of_emulated_runs_on_four_modes(witness, share):
    values = {term.label: 0.8 for term in PATH.terms}
    planned = getattr(labgme.plan(PATH, 0.25, values, gain_uncertainty=share), witness).shots
    start = started(PATH, witness=witness, gain_uncertainty=share)
    source = Emulator(start.design.layout, graph_state(PATH, 0.2), 0.25)
    runs = (source.run(start, seed, 1e10, growth=1.2) for seed in range(15))
    shots = [next(analysis.total.shots for analysis in run if analysis.goal_met) for run in runs]
    assert 1 / 1.5 < np.median(shots) / planned < 1.5


@pytest.mark.long
@pytest.mark.parametrize("state", ["path12", "ladder6", "tree10"])
def test_a_table_gives_what_is_within_reach(cli, state):
    files = "--graph", PAPER_STATES / f"{state}.edges", "--values", PAPER_STATES / f"{state}.csv"
    plan = cli("plan", *files, "--efficiency", 0.3, "--second-photons", "assumed", "--json").json
    assert (plan["certified_k"], plan["paper"]["certified_k"]) == (2, int(EXPECTED[state]["paper_k"]))
    assert plan["shots"] == plan["reachable_shots"] is not None


def test_the_best_witness_saves_a_factor_of_1000_on_a_path_of_7(cli):
    best, paper = (
        cli("plan", "--graph", "path:7", "--efficiency", 0.25, "--witness", w, "--json").json for w in ("best", "paper")
    )
    assert best["certified_k"] == paper["certified_k"] == 2
    assert paper["shots"] > 1000 * best["shots"]
    assert best["hours"] == pytest.approx(2 * best["shots"] / 1e6 / 3600)


@pytest.mark.long
@pytest.mark.parametrize(("state", "graph"), [("path8", "path:8"), ("tree7", "tree:2")])
def test_a_table_of_the_papers_terms_plans_about_as_the_whole_state(cli, state, graph):
    files = "--graph", PAPER_STATES / f"{state}.edges", "--values", PAPER_STATES / f"{state}.csv"
    plan = cli("plan", *files, "--efficiency", 0.3, "--json").json
    assert (plan["certified_k"], plan["paper"]["certified_k"]) == (2, int(EXPECTED[state]["paper_k"]))
    assert 1 / 2.5 < plan["shots"] / labgme.plan(graph, 0.3).best.shots < 2.5


def test_a_plan_takes_a_calibration_efficiencies_and_faults(cli):
    def shots(*options):
        return cli("plan", "--graph", "path:3", *options, "--json").json["shots"]

    clean = shots("--efficiency", 0.4)
    assert (
        clean
        == shots("--efficiency", "0.4,0.4,0.4")
        < shots("--efficiency", "0.4,0.2,0.4")
        < shots("--efficiency", 0.2)
    )
    assert shots("--efficiency", 0.4, "--second-photons", "assumed") < clean / 5
    for fault in ("compression=0.01", "imbalance=0.05", "second_photons=0.02", "noise_mismatch=0.01", "leakage=0.1"):
        assert 1.1 * clean < shots("--efficiency", 0.4, "--fault", fault) < 3 * clean
    assert cli("plan", "--graph", "path:3", "--efficiency", 0.4, "--fault", "compresion=0.1").refused("did you mean")
    assert cli("plan", "--graph", "path:3", "--efficiency", "0.4,0.3").refused("2 efficiencies")
    assert cli("plan", "--graph", "path:3").refused("efficiency is missing")
    for file in (ROOT / "tests" / "calibration").glob("version[12].json"):
        known = Calibration.load(file)
        graph, faults = f"path:{len(known.gain)}", {}
        if known.compression:
            faults = {"compression": max(np.mean(known.compression), 0), "imbalance": np.mean(known.imbalance)}
        by_hand = labgme.plan(graph, known.efficiency, gain_uncertainty=known.gain_uncertainty, faults=faults)
        assert cli("plan", "--graph", graph, "--calibration", file, "--json").json["shots"] == by_hand.best.shots


def test_an_uncertain_gain_costs_shots_and_bad_numbers_are_refused(cli):
    exact, uncertain = (labgme.plan("path:4", 0.3, gain_uncertainty=share).best.shots for share in (0, 0.02))
    assert 1.2 * exact < uncertain < 2.5 * exact
    assert "gain's interval lowers a term by up to 64%" in labgme.plan("path:4", 0.3, gain_uncertainty=0.4).warnings[0]
    assert "out of reach" in cli("plan", "--graph", "path:4", "--efficiency", 0.3, "--white-noise", 0.9).out
    assert cli("plan", "--graph", "path:4", "--efficiency", 30).refused("efficiency")


def test_the_plan_shows_the_assumption_of_one_photon_second_and_the_best_improvement(cli):
    def planned(efficiency=0.5, share=0.04, pairs=0.03, **settings):
        return labgme.plan("path:3", efficiency, gain_uncertainty=share, faults={"second_photons": pairs}, **settings)

    options = [
        "--graph",
        "path:3",
        "--efficiency",
        "0.5",
        "--gain-uncertainty",
        "0.04",
        "--fault",
        "second_photons=0.03",
    ]
    found, lines = cli("plan", *options, "--json").json, cli("plan", *options).out.splitlines()
    assert found["one_photon"]["shots"] == planned(second_photons="assumed").best.shots < found["shots"] / 3
    better = {"efficiency": planned(2 / 3), "second photons": planned(pairs=0.015), "gain": planned(share=0.02)}
    expected = sorted((plan.best.shots, name) for name, plan in better.items())
    assert [(one["shots"], one["name"]) for one in found["improvements"]] == expected
    assert [line[:15].strip() for line in lines[1:4]] == ["--witness best", "--witness paper", "if one photon"]
    assert f"saves most is {found['improvements'][0]['change']}" in lines[5]


@pytest.mark.long
def test_the_plan_charges_a_nonlinear_amplifier_as_a_calibrated_run_does():
    target, clean = labgme.Target.of("path:3"), labgme.plan("path:3", 0.5).best.shots
    for faults in ({"cross_phase": 0.04}, {"cross_gain": -0.01}, {"compression": 0.01, "first_stage_noise": 1.1}):
        assert 1.15 * clean < labgme.plan(target, 0.5, faults=faults).best.shots < 4 * clean
    amplifier = Amplifier(2.0, cross_phase=0.04)
    found = amplifier.calibrated(3, 400_000)
    values = {term.label: term.sign * 0.85 ** len(term.vertices) for term in started(target).design.tested.terms}
    planned = labgme.plan(target, None, values, calibration=found).best.shots
    start = started(target, found)
    source, means = (
        amplifier.emulator(start.design.layout),
        amplifier.moments(start.design.layout, [graph_ket(target)], 0.075),
    )
    runs = (source.run(start, means, seed, 1e8, growth=1.3, first=2**14) for seed in range(5))
    shots = [next(analysis.total.shots for analysis in run if analysis.goal_met) for run in runs]
    assert 1 / 2 < np.median(shots) / planned < 2
