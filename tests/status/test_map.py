"""Runs that certify blocks: their goals, their error budget, their stored state, and what they advise."""

import copy
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labgme
from labgme import InputError, Target
from labgme.analysis.mapping import review_of
from labgme.analysis.stored import restored, state_of, with_goal
from labgme.certifier import status_of
from labgme.moments.codec import pack_array, unpack_array
from labgme.moments.sums import MomentSums
from labgme.proof.blocks import PlacedBlock
from labgme.proof.check import Check
from labgme.proof.verdict import least_violations
from labgme.search.patches import Form, wager_of
from labgme.search.saved import Found
from labgme.status.audit import audit
from labgme.status.audit_blocks import EARLIER_BLOCKS
from tests import plain_shots
from tests.analyses import objections, started
from tests.emulated import exact_moments, graph_state
from tests.long_emulated import LongEmulator, dephased

#: The shortest path that gets no witnesses on its whole group.
PATH = Target.of("path:15")


@cache
def emulator(layout, gain=1.0):
    return LongEmulator(layout, 1, gain)


def run(start, values=0.9, without=(), shots=1e7, seed=0, gain=1.0, growth=3, first=2**15):
    source = emulator(start.design.layout, gain)
    return source.run(start, source.means(dephased(start.design.target, values, without)), seed, shots, growth, first)


@cache
def stopped(goal, without=(), shots=1e7):
    # In small batches, the tree passes before all of its edges do on their own.
    batches = {"growth": 1.3, "first": 4096} if goal == "inseparable" and not without else {}
    for analysis in run(started(PATH, goal=goal, second_photons="assumed"), without=without, shots=shots, **batches):
        if analysis.goal_met:
            break
    return analysis


def stored(analysis):
    return json.loads(json.dumps(state_of(analysis)))


def test_the_emulator_has_the_moments_and_the_scatter_of_real_shots():
    layout, rng = started("path:3").design.layout, np.random.default_rng(0)
    source, target = LongEmulator(layout, 0.5), Target.of("path:3")
    means = source.means(dephased(target, 1))
    assert means == pytest.approx(exact_moments(layout, graph_state(target), 2), abs=1e-9)
    groups = np.vstack([source.sums(means, 32, rng).reference for _ in range(100)])
    z = plain_shots.reference_shots(3, 200_000, 0.5, rng)
    real = np.array([abs(z[:, 0]) ** 2 * z[:, 1].real, abs(z[:, 0]) ** 2 * z[:, 1].real * abs(z[:, 2]) ** 2])
    emulated = groups[:, [layout.names.index(name) for name in ("n0x1", "n0x1n2")]].T
    assert np.cov(emulated) == pytest.approx(np.cov(real), rel=0.12)


@pytest.mark.long
@pytest.mark.parametrize("goal", ["depth:6", "localizable:6", "inseparable"])
def test_each_goal_stops_a_run_whose_state_verifies_and_goes_on(goal):
    analysis = stopped(goal)
    status = status_of(analysis)
    assert (status.stop_reason, status.goal, status.evidence >= 1, status.shots_left) == ("certified", goal, True, 0)
    longest = max((len(block.modes) for block in status.localizable), default=0)
    assert {"depth:6": status.depth >= 6, "localizable:6": longest >= 6, "inseparable": status.inseparable}[goal]
    assert status.systematics_of.startswith("the block ")
    assert bool(status.stabilizers) == (goal != "inseparable")
    # Each generator has a Z error in 5 % of the shots, so the true 2F - 1 is known.
    assert all(0 < block.concurrence < 2 * 0.95 ** len(block.modes) - 1 for block in status.localizable)
    again = restored(stored(analysis))
    assert status_of(again) == status == labgme.Status.from_json(json.loads(json.dumps(status.to_json())))
    assert set(objections(stored(analysis), status.to_json())) <= {EARLIER_BLOCKS}
    assert status_of(next(run(again, seed=1, shots=1e9))) == status_of(next(run(analysis, seed=1, shots=1e9)))


def test_no_block_lies_across_a_missing_gate_and_the_goal_is_said_to_be_out_of_reach():
    status = status_of(stopped("inseparable", without=((6, 7),), shots=2e6), ended=True)
    assert not any({6, 7} <= set(block.modes) for block in (*status.blocks, *status.localizable))
    assert {mode for block in status.blocks for mode in block.modes} == set(range(15)) - {6, 7}
    assert (status.inseparable, status.stop_reason, status.shots_left, status.depth >= 5) == (False, None, None, True)
    assert all(words in status.warnings[0] for words in ("edge 6-7", "out of reach", "beyond the certified 7"))
    assert not any("more" in warning and "shots" in warning for warning in status.warnings)
    # The error budget is that of what was certified.
    assert status.margin.value < 0
    assert status.systematics_of == f"the block {status.blocks[0].modes[0]}-{status.blocks[0].modes[-1]}"
    assert all(entry.share is not None for entry in status.systematics)


@pytest.mark.long
def test_gme_of_a_long_chain_is_unlikely_from_the_first_batch_and_a_depth_is_suggested():
    start = started("path:20", second_photons="assumed")
    source = LongEmulator(start.design.layout, 0.1)
    status = status_of(
        next(source.run(start, source.means(dephased(start.design.target, 0.85)), 0, 1, first=4096)), ended=True
    )
    [warning] = status.warnings
    assert all(
        words in warning for words in ("a typical emitter misses it", "best goal within reach looks to be depth:")
    )
    assert status.shots_left is None


def test_a_run_goes_on_to_a_stronger_goal_with_the_same_shares_and_evidence():
    first = stopped("depth:6")
    second = restored(with_goal(stored(first), {"goal": "depth:9"}))
    assert (second.goal_met, second.certified.depth, second.design.tested) == (
        False,
        first.certified.depth,
        first.design.tested,
    )
    assert second.survey.charter.thresholds == pytest.approx(first.survey.charter.thresholds, rel=1e-12)
    end = next(analysis for analysis in run(second, seed=1, shots=1e10) if analysis.goal_met)
    assert end.certified.depth >= 9
    assert audit(stored(end), status_of(end).to_json(), search=False).problems == []


def test_the_wagers_and_the_weight_of_a_batch_do_not_depend_on_the_tested_shots():
    start = started(PATH, goal="depth:6", second_photons="assumed")
    sources = [LongEmulator(start.design.layout, efficiency) for efficiency in (1, 0.3)]
    one, other = (
        source.sums(source.means(dephased(PATH, values)), 2**20, np.random.default_rng(0))
        for source, values in zip(sources, (0.95, 0.6), strict=True)
    )
    head = np.arange(32)[:, None] < 4
    spliced = MomentSums(
        one.units, np.where(head, one.signal, other.signal), np.where(head, one.reference, other.reference)
    )
    surveys = [start.advanced(sums).survey for sums in (one, spliced, other)]
    form = surveys[0].charter.tests[np.argmax(surveys[0].charter.sizes == 6)].form
    wagers = [(survey.book.wagers[form].witness.weights, survey.book.wagers[form].stake) for survey in surveys]
    assert wagers[0] == wagers[1] != wagers[2]
    assert surveys[0].sums.first[:, 0].tolist() == surveys[1].sums.first[:, 0].tolist()
    assert surveys[0].sums.shots == 2**20 * 28 / 32


def test_the_concurrences_of_a_status_are_at_each_tests_share_of_alpha_and_after_the_budget():
    analysis = stopped("depth:6")
    survey, best = analysis.survey, {}
    tests = np.array([grant.test for grant in survey.grants if not grant.in_tree])
    thresholds = [-np.log(0.9 * 1e-3 * survey.charter.tests[at].share) for at in tests]
    limits = least_violations(survey, tests, np.array(thresholds), review_of(survey, tests, analysis.budget, ()))
    for at, concurrence in zip(tests, survey.book.concurrences(tests, limits), strict=True):
        modes = tuple(sorted(survey.charter.tests[at].block.modes))
        best[modes] = max(best.get(modes, 0), concurrence)
    shown = {block.modes: block.concurrence for block in status_of(analysis).localizable}
    at_their_grants = dict.fromkeys(best, 0)
    for block, grant in zip(survey.blocks, survey.grants, strict=True):
        at_their_grants[tuple(sorted(block))] = max(at_their_grants.get(tuple(sorted(block)), 0), grant.concurrence)
    assert shown.keys() == best.keys()
    assert all(best[modes] - 0.01 < shown[modes] for modes in best)
    assert all(shown[modes] <= max(best[modes] + 1e-3, at_their_grants[modes]) for modes in best)


def test_a_guard_from_a_file_is_searched_again(monkeypatch):
    design = started("path:3").design
    form = Form.of(design, PlacedBlock(design.target, (0, 1)))._replace(level=0.123)
    honest = wager_of(form, 4.0).witness
    forged = replace(honest, guard=replace(honest.guard, prices=(0.0,) * 3))
    monkeypatch.setattr("labgme.search.patches._plain", lambda *_: honest)
    monkeypatch.setattr("labgme.search.patches.group_witness", lambda *_, **__: Found(forged))
    assert wager_of(form._replace(level=0.124), 4.0) is None


def test_blocks_are_certified_at_wrong_phases():
    start = started(PATH, goal="depth:6", second_photons="assumed", phases=np.linspace(1, 9, 15))
    status = status_of([*run(start, shots=1.5e6, growth=1, first=2**17)][-1])
    assert (status.stop_reason, bool(status.aligned_terms)) == ("certified", True)
    assert 0.7 < max(block.concurrence for block in status.localizable) < 2 * 0.95**2 - 1


def test_a_check_in_doubt_holds_blocks_back_and_a_failed_one_withdraws_them(monkeypatch):
    start = started(PATH, goal="depth:6", second_photons="assumed")
    with monkeypatch.context() as patch:
        patch.setattr("labgme.analysis.analysis.shot_checks", lambda total: [Check("doubt", "pending", "of this")])
        *_, held = run(start, shots=5e5)
        assert (held.certified.depth, held.progress.evidence > 1) == (1, True)
        assert "the certificate waits: of this" in status_of(held).warnings[0]
    status = status_of(replace(stopped("depth:6"), failures=(Check("doubt", "failed", ""),)))
    assert (status.depth, status.blocks, status.localizable, status.inseparable) == (1, (), (), False)


def test_the_gains_interval_lowers_the_concurrence_as_a_loss_would():
    def edge(**settings):
        *_, end = run(
            started("path:2", second_photons="assumed", **settings), values=1, shots=1e7, growth=1, first=2**18
        )
        return status_of(end).localizable[0].concurrence

    # A loss of 1 - r takes X Z to r^(3/2), and Y Y to r. The limit lies some standard errors of 0.001 below.
    assert edge(gain_uncertainty=0.1) == pytest.approx((2 * 1.1**-1.5 + 1 / 1.1 - 1) / 2, abs=0.01)
    assert edge() == pytest.approx(1, abs=0.01)


def test_a_gain_that_is_too_low_on_one_block_is_charged_though_the_other_modes_hide_it():
    """Over all modes the photon number is below one half, and no single mode is 10 % high."""
    gains = (1.08,) * 5 + (0.9,) * 10
    *_, end = run(started(PATH, goal="depth:4", second_photons="assumed"), shots=1e6, gain=gains)
    survey, budget = end.survey, end.tested_budget
    [at, *_] = [at for at in survey.book.placed.tolist() if survey.charter.tests[at].block.modes == (0, 1, 2, 3)]
    relative = survey.book.relative(at)
    own = budget.on(survey.charter.patches(np.array([at]))[0])
    assert budget.effects(0)[0].bias(relative)[0] == 0
    assert own.effects(0)[0].sizes[0] == pytest.approx(np.log(1.08) * (np.arange(15) < 5), abs=0.005)
    # Many tests at once get what each would get alone.
    review = review_of(survey, survey.book.placed, budget, ())
    alone = (
        np.array([own.bias(frame, relative) for frame in (0, 1)])
        * (survey.totals.n[:, 0, at] * survey.book.bounds[at])[:, None]
    )
    row = survey.book.placed.tolist().index(at)
    assert pytest.approx(alone) == np.array([review.charge[:, 0, row], review.error[:, 0, row]]).T
    assert alone[0, 0] > 0.2 * survey.totals.x[0, 0, at]


def scaled(data, key, factor):
    data[key] = pack_array(factor * unpack_array(data[key]))


def granting_more(survey):
    survey["grants"].append(survey["grants"][0] | {"test": len(survey["tests"]) - 1})


def with_a_higher_concurrence(survey):
    survey["grants"][-1]["concurrence"] += 0.01


@pytest.mark.parametrize(
    "forge",
    [
        granting_more,
        with_a_higher_concurrence,
        lambda survey: scaled(survey["grants"][0], "x", 0.1),
        lambda survey: scaled(survey["grants"][0], "x", 1e4),
        lambda survey: scaled(survey, "first", 1.01),
        lambda survey: scaled(survey, "second", 0.1),
        lambda survey: survey.update(tree_share=0.5),
        lambda survey: survey["blocks"][0].reverse(),
        lambda survey: survey["wagers"][0]["proof"][0].update(kind="stabilizers", share=-1),
    ],
)
def test_a_forged_map_does_not_verify(forge):
    analysis = stopped("depth:6")
    state = stored(analysis)
    forge(state["survey"])
    try:
        status = status_of(restored(copy.deepcopy(state))).to_json()
    except InputError:
        status = status_of(analysis).to_json()
    assert audit(state, status, search=False).problems


def test_a_part_of_the_tree_or_more_alpha_does_not_verify():
    state, status = stored(stopped("inseparable")), status_of(stopped("inseparable")).to_json()
    assert any(grant["in_tree"] for grant in state["survey"]["grants"])
    assert "share" in audit(state | {"whole_share": 1.5}, status).problems[0]
    state["survey"]["grants"] = [grant for grant in state["survey"]["grants"] if grant["in_tree"]][:1]
    assert "claims more" in audit(state, status).problems[0]


@pytest.mark.parametrize(
    "change",
    [{"depth": 12}, {"inseparable": None}, {"blocks": [{"modes": [0, 1]}]}, {"localizable": []}, {"goal": None}],
)
def test_a_status_with_other_claims_does_not_verify(change):
    analysis = stopped("depth:6")
    [problem] = audit(stored(analysis), status_of(analysis).to_json() | change, search=False).problems
    assert problem.startswith(*change)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"goal": "depth"}, "no goal"),
        ({"goal": "depth:1"}, "no goal"),
        ({"goal": "gme"}, "target_k"),
        ({"goal": "inseparable:3"}, "no goal"),
        ({"goal": "depth:5"}, "exceeds the 4 modes"),
        ({"goal": "depth:3", "target_k": 3}, "both goal and target_k"),
        ({"goal": "depth:3", "partition": "0/1,2,3"}, "both goal and partition"),
    ],
)
def test_a_goal_that_cannot_be_meant_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        labgme.Certifier("path:4", **settings)


def test_a_goal_may_be_written_loosely():
    assert labgme.Certifier("path:4", goal=" Depth : 03").status.goal == "depth:3"
