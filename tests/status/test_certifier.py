"""Verdicts, guards and bad input."""

import json
import math
from functools import cache

import networkx as nx
import numpy as np
import pytest

import labgme
from labgme import Certifier, InputError
from labgme.drivers.simulator import SimulatorSettings
from labgme.moments.codec import pack_array, unpack_array
from labgme.moments.tally import Tally
from labgme.status.audit import audit
from tests.analyses import objections, started
from tests.benchmarks.false_certificates import CASES, false_results
from tests.heterodyne import broken, classical, feed, noisy, vacuum


def failed(status):
    return [check.name for check in status.checks if check.state == "failed"]


@pytest.mark.parametrize("options", [{}, {"witness": "paper"}, {"noise": "independent"}, {"max_weight": 3}], ids=str)
def test_a_good_state_is_certified(options):
    certifier = Certifier(nx.path_graph(4), gain=2.5e-9, **options)
    status = feed(certifier, noisy("path:4", 0.08, 0.6), 0.6, 1, chain=lambda shots: 5e-5 * shots + 1e-3)
    assert (status.certified_k, status.stop_reason, status.should_stop) == (2, "certified", True)
    # A gain error of 10 % could explain the smaller margin of the paper's witness.
    assert [warning[:26] for warning in status.warnings] == ["The gain is taken as exact"] * ("witness" in options)
    assert status.evidence >= 1
    assert 0 <= status.fidelity_bound < 0.925
    assert status.efficiency == pytest.approx([0.6] * 4, rel=0.03)
    assert len(status.terms) == (6 if "max_weight" in options else 7)
    assert objections(json.loads(json.dumps(certifier.state(), allow_nan=False)), status.to_json()) == []


@pytest.mark.long
@pytest.mark.parametrize("second_photons", ["charged", "assumed"])
def test_a_state_short_of_gme_gets_its_k_and_an_early_warning(second_photons):
    def draw(count, rng):
        return np.where(
            rng.random((count, 1)) < 0.9, broken("path:4", [1], 0.9)(count, rng), vacuum(count, 4, 0.9, rng)
        )

    status = feed(Certifier("path:4", second_photons=second_photons), draw, 0.9, 2, blocks=12)
    assert (status.certified_k, status.should_stop, status.shots_left) == (4, False, None)
    assert status.warnings[0].startswith("Mode 1 holds no light")
    assert status.warnings[0].endswith(
        "The goal looks out of reach. No depth beyond the certified 2 looks within reach."
    )
    assert feed(Certifier("path:4", target_k=4), draw, 0.9, 2).stop_reason == "certified"


@pytest.mark.long
def test_a_partition_is_a_goal_of_its_own():
    draw = broken("path:4", [3], 0.9)
    across = feed(Certifier("path:4", partition="0/1,2,3"), draw, 0.9, 3)
    assert (across.partition_certified, across.stop_reason) == (True, "certified")
    assert across.certified_k != 2
    assert not feed(Certifier("path:4", partition=[[0, 1, 2], [3]]), draw, 0.9, 3, blocks=6).should_stop
    # Without a price on second photons, this state lies exactly on the bound.
    separable = Certifier("path:4", partition=[[0, 1, 2], [3]], second_photons="assumed")
    assert not feed(separable, draw, 0.9, 3, blocks=12).should_stop


@pytest.mark.long
@pytest.mark.parametrize("graph", ["path:4", "complete:3", "ring:4"])
def test_unknown_phases_cost_only_shots(graph):
    modes = labgme.Target.of(graph).modes
    phases = np.random.default_rng(4).uniform(1, 5, modes)
    status = feed(Certifier(graph), noisy(graph, 0.05, 0.7), 0.7, 4, chain=lambda shots: shots * np.exp(1j * phases))
    assert status.certified_k == 2
    assert abs(np.angle(np.exp(1j * (status.phases - phases)))).max() < 0.5
    assert any("phases are off" in warning for warning in status.warnings)


@pytest.mark.long
@pytest.mark.parametrize(("second_photons", "white_noise"), [("charged", 0.2), ("assumed", 0.33)])
def test_drifting_phases_cost_only_shots(second_photons, white_noise):
    """The phases go round twice in the run, so no fixed guess would do."""
    rng, certifier, draw = (
        np.random.default_rng(5),
        Certifier("path:3", alpha=1e-15, second_photons=second_photons),
        noisy("path:3", white_noise, 0.8),
    )
    turn = np.array([1, -1, 0.5]) * 2 * np.pi / 300_000
    for start in range(0, 600_000, 4000):
        phases = 2 + np.outer(np.arange(start, start + 4000), turn)
        status = certifier.update(draw(4000, rng) * np.exp(1j * phases), vacuum(4000, 3, 0.8, rng))
    assert status.certified_k == 2
    assert abs(status.terms["X0Z1"].value) < 0.1 < 0.8 - white_noise < status.aligned_terms["X0Z1"].value
    assert status.warnings[0].startswith("The phases drift.")


@pytest.mark.long
@pytest.mark.parametrize("case", CASES[:8], ids=lambda case: case.name)
def test_states_on_the_bound_pass_the_test_no_more_often_than_alpha(case):
    passed, certified = false_results(case, range(12), alpha=0.2, blocks=10)
    assert certified <= passed <= 5  # more has a chance of 2 % at a rate of exactly alpha


def test_vacuum_gets_no_certificate():
    status = feed(Certifier("path:3"), classical([0, 0, 0], 0, 0.25), 0.25, 6, block=1000, blocks=200)
    assert (status.certified_k, status.stop_reason) == (None, None)


@pytest.mark.parametrize("efficiency", [0.25, 1.0])
@pytest.mark.parametrize(("second_photons", "seed"), [("charged", 0), ("charged", 1), ("charged", 2), ("assumed", 0)])
def test_bright_classical_light_ends_the_run(efficiency, second_photons, seed):
    certifier = Certifier(
        "path:3", second_photons=second_photons, witness="paper" if second_photons == "assumed" else "best"
    )
    status = feed(certifier, classical([-1, 1, -1], 0.48, efficiency), efficiency, seed, block=2**14, blocks=400)
    assert (status.stop_reason, status.certified_k, status.fidelity_bound) == ("assumption_failed", None, None)
    assert second_photons == "assumed" or {point.certified_k for point in certifier.trace} == {None}
    assert "more than one photon" in status.warnings[0] or "at most one photon" in status.warnings[0]


def test_a_weak_laser_pays_its_margin_for_its_second_photons():
    laser = classical([0.3 + 0.34j] * 2, 1, 1.0)
    status = feed(Certifier("path:2"), laser, 1.0, 0, block=2**18, blocks=4)
    assert sum(term.value for term in status.terms.values()) > 1.1
    assert (status.certified_k, status.evidence < 0.5) == (None, True)


def test_a_failure_withdraws_an_earlier_certificate():
    certifier = Certifier("path:3")
    assert feed(certifier, noisy("path:3", 0.05, 0.9), 0.9, 7).certified_k == 2
    status = feed(certifier, classical([1, 1, 1], 0.7, 0.9), 0.9, 8, blocks=3, stop=False)
    assert (status.certified_k, status.stop_reason) == (None, "assumption_failed")
    assert feed(certifier, noisy("path:3", 0.05, 0.9), 0.9, 9, blocks=3, stop=False).certified_k is None


def test_the_emitters_one_fuller_mode_is_not_taken_for_a_low_gain():
    source = SimulatorSettings(efficiency=1.0, seed=1, block=2**21).build(labgme.Target.of("path:4"))
    certifier = Certifier("path:4")
    status = certifier.update(*source.read(0))
    assert status.warnings == ()
    assert status.photons[1].value > 0.5 + 10 * status.photons[1].stderr
    assert (status.systematics[0].name, status.systematics[0].share) == ("gain", 0)


@pytest.mark.parametrize("stated", [0.96, [0.92, 1]], ids=str)
def test_a_slightly_low_gain_does_not_certify_a_state_on_the_bound(stated):
    status = feed(
        Certifier("path:2", gain=stated, second_photons="assumed"),
        noisy("path:2", 2 / 3, 1.0),
        1.0,
        10,
        block=2**19,
        blocks=8,
    )
    assert (status.evidence >= 1, status.certified_k) == (True, None)


@pytest.mark.parametrize("stated", [0.3, 0.5, 0.7, 0.85, [0.7, 1]], ids=str)
def test_too_low_a_gain_does_not_certify_a_separable_state(stated):
    """White noise of 0.7 leaves two modes separable, but at a low gain their terms look entangled."""
    status = feed(Certifier("path:2", gain=stated), noisy("path:2", 0.7, 0.5), 0.5, 10, blocks=30)
    assert sum(term.value for term in status.terms.values()) > 1.05
    assert status.certified_k is None
    assert any("gain" in warning for warning in status.warnings)


def test_the_verdict_holds_over_the_gains_interval():
    """A lossy state hides a low gain from every check, so only the stated interval protects it."""

    def lossy(count, rng):
        return np.sqrt(0.8) * noisy("path:2", 0.6, 1.0)(count, rng) + np.sqrt(0.2) * vacuum(count, 2, 1.0, rng)

    assert feed(Certifier("path:2", gain=0.82, second_photons="assumed"), lossy, 1.0, 11).certified_k == 2
    truth = feed(Certifier("path:2"), lossy, 1.0, 11, blocks=20)
    assert sum(term.value for term in truth.terms.values()) < 1
    for second_photons in ("charged", "assumed"):
        certifier = Certifier("path:2", gain=0.82, gain_uncertainty=0.22, second_photons=second_photons)
        assert feed(certifier, lossy, 1.0, 11, blocks=20).certified_k is None


def test_each_broken_assumption_is_named():
    good, rng = noisy("path:2", 0.7, 0.8), np.random.default_rng(12)
    assert "too high" in feed(Certifier("path:2", gain=2), good, 0.8, 12).warnings[0]
    assert "swapped" in Certifier("path:2").update(vacuum(50_000, 2, 0.8, rng), good(50_000, rng)).warnings[-1]

    def common_noise(shots):
        return shots + vacuum(len(shots), 1, 4, rng)

    assert failed(feed(Certifier("path:2", noise="independent"), good, 0.8, 12, chain=common_noise)) == [
        "independent noise"
    ]
    assert failed(feed(Certifier("path:2"), good, 0.8, 12, blocks=4, chain=common_noise)) == []
    certifier, reference = Certifier("path:2"), vacuum(1000, 2, 0.8, rng)
    certifier.update(good(1000, rng), reference)
    assert failed(certifier.update(good(1000, rng), reference)) == ["fresh shots"]


GOOD = vacuum(5000, 3, 0.5, np.random.default_rng(13))
LATE_NAN = np.concatenate([vacuum(50_000, 3, 0.5, np.random.default_rng(14)), [[0, np.nan, 0]]])


@pytest.mark.parametrize(
    ("signal", "reference", "words"),
    [
        (GOOD.real, GOOD, "real-valued"),
        (GOOD, None, "reference shots are missing"),
        (GOOD, GOOD[:0], "reference shots are empty"),
        (GOOD[:, :2], GOOD, r"not \(shots, 3\)"),
        (GOOD.T, GOOD, "transpose"),
        (GOOD[0], GOOD, "shape"),
        ([[1j, 2j, 3j], [1j]], GOOD, "ragged"),
        (np.ma.masked_greater(GOOD, 1), GOOD, "masked"),
        (LATE_NAN, GOOD, "signal shot 50000, mode 1, is not finite"),
        (GOOD, GOOD + np.array([0, 0, np.inf]), "reference shot 0, mode 2"),
        (GOOD * 1e15, GOOD, "vastly larger"),
    ],
)
def test_a_refused_block_changes_nothing(signal, reference, words):
    certifier = Certifier("path:3")
    feed(certifier, noisy("path:3", 0.5, 0.5), 0.5, 15, block=5000, blocks=1)
    before = certifier.state()
    with pytest.raises(InputError, match=words):
        certifier.update(signal, reference)
    assert certifier.state() == before
    assert certifier.update(GOOD[:2500], GOOD[2500:]).shots == 7500


@pytest.mark.parametrize(
    ("graph", "options", "words"),
    [
        (nx.Graph([(0, 1), (2, 3)]), {}, "disconnected"),
        ("blob:4", {}, "unknown graph"),
        ("path:3", {"gain": -1}, "positive power gain"),
        ("path:3", {"gain": math.nan}, "gain"),
        ("path:3", {"gain": [1, 2]}, "2 numbers for 3 modes"),
        ("path:3", {"alpha": 0}, "alpha"),
        ("path:3", {"target_k": 4}, "exceeds"),
        ("path:3", {"noise": "white"}, "joint"),
        ("path:3", {"partition": "0/1"}, "2"),
    ],
)
def test_bad_settings_are_named(graph, options, words):
    with pytest.raises(InputError, match=words):
        Certifier(graph, **options)


def test_the_first_few_shots_give_a_status_without_values():
    certifier = Certifier("path:3")
    for status in (certifier.status, certifier.update(GOOD[:1], GOOD[1:2])):
        assert status.to_json()["terms"]["Z0X1Z2"] == {"value": None, "stderr": None}
        assert objections(certifier.state(), certifier.status.to_json()) == []
    assert certifier.update(GOOD[2:500], GOOD[500:1000]).terms["Z0X1Z2"].stderr > 0


def test_one_huge_batch_of_a_strong_state_is_not_overbet():
    """That is what a monitor gets when it joins late."""
    rng, analysis = np.random.default_rng(19), started("path:2")
    tally = Tally(analysis.design.layout)
    tally.add(tally.reduce(noisy("path:2", 0.05, 1.0)(1_500_000, rng), vacuum(1_500_000, 2, 1.0, rng)))
    assert analysis.advanced(tally.total).certified_k == 2


@pytest.mark.parametrize(("share", "claimed"), [(0, 0.01), (0.01, 0.02), (0.02, 0)])
def test_the_audit_finds_another_gain_interval_and_an_altered_sdp_bound(share, claimed):
    certifier = Certifier("path:4", gain_uncertainty=share, max_weight=3)
    status, state = feed(certifier, noisy("path:4", 0.08, 0.6), 0.6, 1).to_json(), certifier.state()
    assert objections(state, status) == []
    status["sdp_bounds"]["Z0Y1Y2Z3"]["value"] += 0.01
    [problem] = audit(state, status).problems
    assert problem.startswith("sdp_bounds.Z0Y1Y2Z3.value is ")
    state["settings"]["gain_uncertainty"] = claimed
    assert "the batches were not tested at the stored gain_uncertainty" in audit(state, status).problems


def _cheapened(proofs):
    """Second photons at a tenth of their price, which the searches must find too low for the stored bound."""
    for proof in proofs:
        bound, *prices = proof[-1]["numbers"]
        proof[-1]["numbers"] = [bound, *(price / 10 for price in prices)]


@cache
def _undecided_run():
    certifier = Certifier("path:4")
    status = feed(certifier, broken("path:4", [1], 0.9), 0.9, 18, blocks=3)
    assert objections(certifier.state(), status.to_json()) == []
    return json.dumps([certifier.state(), status.to_json()])


def _longest_epoch(state):
    return max(state["ledger"]["epochs"], key=lambda epoch: unpack_array(epoch["shots"])[0])


def _scaled(packed, factor):
    packed.update(pack_array(unpack_array(packed) * factor))


@pytest.mark.parametrize(
    "alter",
    [
        lambda state, status: status.update(certified_k=2),
        lambda state, status: (status.update(certified_k=2), state["granted"].insert(0, 0)),
        lambda state, status: status["terms"]["X0Z1"].update(value=0.99),
        lambda state, status: _scaled(state["sums"]["signal"], np.r_[1, np.full(232, 1.01)]),
        lambda state, status: _scaled(state["ledger"]["epochs"][-1]["bounds"], 1.5),
        lambda state, status: _scaled(_longest_epoch(state)["deficits"], 0.1),
        lambda state, status: state["settings"].update(gain=0.9),
        lambda state, status: state.pop("ledger"),
        lambda state, status: status["stabilizers"]["X0X2Z3"].update(value=0.99),
        lambda state, status: status["systematics"][1].update(size=0.0),
        lambda state, status: _cheapened(state["ledger"]["proofs"]),
    ],
)
def test_the_audit_finds_an_altered_record(alter):
    state, status = json.loads(_undecided_run())
    alter(state, status)
    assert audit(state, status).problems
