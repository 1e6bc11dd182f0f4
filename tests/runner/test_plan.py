import numpy as np
import pytest

import labgme
from tests.data import EXPECTED, PAPER_STATES
from tests.heterodyne import feed, noisy


@pytest.mark.parametrize(("witness", "share"), [("best", 0), ("paper", 0), ("best", 0.05)])
def test_the_plan_is_the_median_of_real_runs(witness, share):
    values = {term.label: 0.8 for term in labgme.Target.of("path:4").terms}
    planned = getattr(labgme.plan("path:4", 0.7, values, gain_uncertainty=share), witness).shots
    runs = (labgme.Certifier("path:4", witness=witness, gain_uncertainty=share) for _ in range(15))
    shots = [
        feed(run, noisy("path:4", 0.2, 0.7), 0.7, seed, block=8192, blocks=400).shots for seed, run in enumerate(runs)
    ]
    assert 1 / 1.5 < np.median(shots) / planned < 1.5


def test_the_best_witness_saves_a_factor_of_20_on_a_path_of_7(cli):
    best, paper = (
        cli("plan", "--graph", "path:7", "--efficiency", 0.25, "--witness", w, "--json").json for w in ("best", "paper")
    )
    assert best["certified_k"] == paper["certified_k"] == 2
    assert paper["shots"] > 20 * best["shots"]
    assert best["hours"] == pytest.approx(2 * best["shots"] / 1e6 / 3600)


@pytest.mark.parametrize("state", ["path12", "ladder6", "tree10"])
def test_a_table_gives_what_is_within_reach(cli, state):
    files = "--graph", PAPER_STATES / f"{state}.edges", "--values", PAPER_STATES / f"{state}.csv"
    plan = cli("plan", *files, "--efficiency", 0.3, "--json").json
    assert (plan["certified_k"], plan["paper"]["certified_k"]) == (
        int(EXPECTED[state]["reachable_k"]),
        int(EXPECTED[state]["paper_k"]),
    )
    assert (plan["shots"] is None) == (plan["certified_k"] > 2)


def test_an_uncertain_gain_costs_shots_and_bad_numbers_are_refused(cli):
    exact, uncertain = (labgme.plan("path:5", 0.3, gain_uncertainty=share).best.shots for share in (0, 0.02))
    assert 1.2 * exact < uncertain < 2.5 * exact
    assert "gain's interval takes up to 25% off" in labgme.plan("path:8", 0.3, gain_uncertainty=0.1).warnings[0]
    assert "out of reach" in cli("plan", "--graph", "path:4", "--efficiency", 0.3, "--white-noise", 0.9).out
    assert cli("plan", "--graph", "path:4", "--efficiency", 30).refused("efficiency")
