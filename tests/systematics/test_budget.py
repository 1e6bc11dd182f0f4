"""The error budget: sizes, first-order effects, verdicts and warnings."""

import re

import numpy as np
import pytest

import labgme
from labgme.analysis.stored import restored, state_of
from labgme.certifier import status_of
from labgme.moments.tally import Tally
from labgme.systematics.account import Account
from labgme.wording.view import View
from tests import faulty, seesaw
from tests.analyses import objections, started
from tests.emulated import Emulator, density
from tests.faulty import compression, gain, imbalance, leakage, overlap, through
from tests.heterodyne import vacuum
from tests.impostors import first_witness, on_the_bound
from tests.long_emulated import LongEmulator, dephased
from tests.nonlinear import Amplifier, gate_missing, graph_ket

NAMES = ["gain", "compression", "imbalance", "overlap", "offset", "noise mismatch", "second photons", "set-aside shots"]
NAMES += ["cross-phase", "cross-gain", "hidden compression"]
MUTUAL = np.array([[1, 0.018 + 0.024j], [0.018 - 0.024j, 1]])
GOOD = faulty.simulated("path:3", 0.5, white_noise=0.1)


def run(graph, source, shots, *, stop=True, block=2**17, seed=0, **settings):
    rng, certifier = np.random.default_rng(seed), labgme.Certifier(graph, **settings)
    while certifier.status.shots < shots and not (stop and certifier.status.should_stop):
        certifier.update(*source(block, rng))
    return certifier


def entry(status, name):
    return status.systematics[NAMES.index(name)]


def analysed(signal, reference):
    analysis = started("path:2", phases=(0.3, -1.0), second_photons="assumed")
    tally = Tally(analysis.design.layout)
    return analysis.advanced(tally.add(tally.reduce(signal, reference))[-1])


@pytest.mark.parametrize(
    ("name", "fault", "on_both", "size"),
    [
        ("gain", gain(1.06), True, np.log(1.06)),
        ("imbalance", imbalance(0.04, 0.5), True, 0.04),
        ("overlap", lambda z, rng: np.copyto(z, z @ MUTUAL), True, 0.06),
        ("offset", leakage(0.016 - 0.012j), False, abs(0.016 - 0.012j)),
        ("compression", compression(0.004, 1), True, 0.004),
    ],
)
def test_each_effect_is_measured_and_predicts_how_the_same_shots_move(name, fault, on_both, size):
    """The state is random, but for half a photon per mode, so that every effect acts at first order."""
    rng = np.random.default_rng(3)
    ket = np.exp(2j * np.pi * rng.random(4)) / 2
    signal, reference = faulty.mixture([[((0, 1), ket)]], [1], 1.0)(2**20, rng)
    clean = analysed(signal, reference)
    for shots in (signal, reference)[: 1 + on_both]:
        fault(shots, rng)
    bent = analysed(signal, reference)
    before, after = (next(e for e in one.budget.effects(0) if e.name == name) for one in (clean, bent))
    change = after.sizes - before.sizes
    assert np.linalg.norm(change, axis=0).mean() == pytest.approx(size, rel=0.12)
    entries = np.eye(len(clean.known.stated.mean))
    predicted = np.array([(after.leverage(row) * change).sum() for row in entries])
    moved = bent.known.stated.mean - clean.known.stated.mean
    # Compression is corrected for the gain at which <a†a> is right, and counts mainly through <a†²a²>.
    shown = slice(-2, None) if name == "compression" else slice(-2)
    assert np.linalg.norm((predicted - moved)[shown]) < 0.2 * np.linalg.norm(moved[shown])


def test_a_noisier_reference_is_measured_behind_a_gate_that_fails():
    source = through(faulty.one_gate_fails(0.8), reference=faulty.extra_noise(0.04))
    status = run("path:3", source, 2e6, block=2**19, second_photons="assumed").status
    assert entry(status, "noise mismatch").size == pytest.approx(0.04, rel=0.3)
    assert status.certified_k == 3


@pytest.mark.parametrize("photons", [0.04, [0, 0.04, 0]], ids=["everywhere", "in the nearly empty mode"])
def test_a_noisier_reference_is_measured_by_the_negative_pairs(photons):
    def noisier(shots, rng):
        shots += np.sqrt(photons) * vacuum(len(shots), 3, 1, rng)

    source = through(on_the_bound("path:3", 1.0, photons=1), reference=noisier)
    status = run("path:3", source, 2e6, block=2**18, second_photons="assumed").status
    assert entry(status, "noise mismatch").size == pytest.approx(0.04, rel=0.4)
    assert (status.evidence > 1, status.certified_k != 2) == (True, True)
    assert any("above all noise mismatch" in warning for warning in status.warnings)


@pytest.mark.parametrize(
    ("source", "settings", "cause"),
    [
        (through(faulty.lookalike(2, 0.25), compression(0.01, 0.25)), {}, "compression"),
        (
            through(faulty.separable_pair(0, 1.0, along_y=0.8), imbalance(0.08)),
            {"second_photons": "assumed"},
            "imbalance",
        ),
    ],
)
def test_a_violation_that_the_chain_makes_is_no_certificate(source, settings, cause):
    certifier = run("path:2", source, 2e6, block=2**18, **settings)
    assert certifier.status.evidence > 1
    assert {point.certified_k for point in certifier.trace} == {None}
    assert any(cause in warning for warning in certifier.status.warnings)


def test_rare_second_photons_pass_only_where_they_are_assumed_away():
    source = faulty.separable_pair(0.004, 1.0)
    charged, assumed = (
        run("path:2", source, 2e6, block=2**19, second_photons=way).status for way in ("charged", "assumed")
    )
    assert (charged.certified_k, assumed.certified_k) == (None, 2)
    assert any("Second photons are assumed away" in warning for warning in assumed.warnings)
    assert "a search is no proof" in charged.assumptions[0]
    assert "search" not in assumed.assumptions[0]


def test_small_faults_together_cost_little_and_are_not_held_against_a_long_run():
    source = through(GOOD, overlap(0.02), imbalance(0.01), compression(3e-4, 0.5), signal=leakage(0.05))
    certifier = run("path:3", source, 4e6, stop=False, block=2**18)
    status = certifier.status
    assert (status.certified_k, [one.name for one in status.systematics]) == (2, NAMES)
    assert next(point.shots for point in certifier.trace if point.certified_k == 2) < 6e5
    assert sum(one.share for one in status.systematics) < 0.25
    assert objections(certifier.state(), status.to_json()) == []
    assert labgme.Status.from_json(status.to_json()) == status


def test_the_gain_that_voids_a_certificate_leaves_no_margin():
    status = run("path:3", GOOD, 2e6, stop=False, block=2**19).status
    assert entry(status, "gain").detail.startswith("holds unless the gain is more than ")
    true_gain = 1 / (1 - entry(status, "gain").voids_at)
    assert 0 < run("path:3", GOOD, 2e6, stop=False, block=2**19, gain=true_gain).status.margin.value < 0.4


@pytest.mark.long
def test_what_shots_cannot_decide_is_a_warning():
    low = run("path:3", faulty.one_gate_fails(1.0), 4e6, gain=0.92).status
    assert low.certified_k == 2
    assert any("gain is taken as exact" in warning for warning in low.warnings)
    laser = run("path:2", faulty.classical(0.56 * np.eye(2), [1, 1], 1.0), 4e6, multiphoton_tolerance=0.05).status
    assert laser.certified_k != 2 or any("multiphoton_tolerance" in warning for warning in laser.warnings)
    tolerant = run("path:3", GOOD, 2e6, multiphoton_tolerance=0.1).status
    assert any("multiphoton_tolerance" in warning for warning in tolerant.warnings)
    mixed = through(GOOD, overlap(0.05))
    assert "overlap" in run("path:3", mixed, 2e6).status.warnings[-1]
    assert not any("correlated" in w for w in run("path:3", mixed, 2e6, systematics={"overlap": 0.06}).status.warnings)


def test_a_stated_bound_is_charged_and_stands_on_the_certificate():
    status = run("path:3", GOOD, 1e6, systematics={"noise_mismatch": 0.02, "compression": 0.001}).status
    assert status.certified_k == 2
    assert (entry(status, "compression").size, entry(status, "compression").origin) == (0.001, "stated")
    assert 0.1 < entry(status, "noise mismatch").share < 0.6
    assert "compression 0.001, noise mismatch 0.02" in status.assumptions[2]
    assert run("path:3", GOOD, 1e6, block=2**19, systematics={"noise_mismatch": 0.15}).status.certified_k != 2
    with pytest.raises(labgme.InputError, match=r"systematics\.overlap"):
        labgme.Certifier("path:3", systematics={"overlap": -1})


def test_one_live_quadrature_is_named():
    status = run("path:3", through(GOOD, lambda z, rng: np.copyto(z, z.real * np.exp(0.3j))), 1e6).status
    assert (status.stop_reason, len(status.warnings)) == ("assumption_failed", 1)
    assert "only one live quadrature" in status.warnings[0]


def emulated(graph, kets, shots, dephasing=0.05, **settings):
    start, linear = started(graph, **settings), Amplifier(2.0)
    means = linear.moments(start.design.layout, kets, dephasing)
    *_, end = linear.emulator(start.design.layout).run(start, means, 0, shots, first=shots // 4)
    return end


@pytest.mark.parametrize("photons", [0.55, (0.5, 0.62, 0.5)], ids=str)
def test_a_gain_interval_overrules_the_photon_numbers_which_then_only_warn(photons):
    kets = [graph_ket(labgme.Target.of("path:3"), photons=photons)]
    exact, known = (emulated("path:3", kets, 2**24, gain_uncertainty=share) for share in (0, 0.01))
    charged, stated = (entry(status_of(one), "gain") for one in (exact, known))
    assert (charged.origin, charged.size > 0.07, 0 < charged.stderr < 0.01) == ("measured", True, True)
    assert (stated.origin, stated.size, stated.stderr) == ("stated", pytest.approx(0.01), None)
    assert np.array(known.budget.effects(0)[0].bias(known.certified.goal.relative)).tolist() == [0, 0]
    assert "is the gain too low?" in status_of(exact).warnings[0]
    assert "the excess is not charged. Check the π/2 pulse" in status_of(known).warnings[0]
    assert entry(status_of(restored(state_of(known), earlier_budget=True)), "gain").size > 0.07


def test_a_gain_below_its_stated_interval_is_named_on_the_certificate():
    kets = [gate_missing(labgme.Target.of("path:3"), (0, 1))]
    status = status_of(emulated("path:3", kets, 2**26, 0, gain=0.96, gain_uncertainty=0.01, second_photons="assumed"))
    assert status.certified_k == 2
    assert any("stated interval" in warning for warning in status.warnings)


def test_noise_is_shown_as_a_limit_and_a_real_size_with_its_error():
    status = run("path:3", through(GOOD, imbalance(0.03)), 1e5).status
    sizes = {row.effect: row.size for row in View(status).budget}
    assert re.fullmatch(r"[23]\.\d\d ± 0\.1\d %", sizes.pop("imbalance"))
    assert [sizes.pop(name) for name in ("gain", "cross-phase", "cross-gain", "hidden compression")] == ["-"] * 4
    assert sizes.pop("set-aside shots") == "0 %"
    for name, size in sizes.items():
        assert size.startswith("below ")
        assert entry(status, name).below > entry(status, name).size + 2.9 * entry(status, name).stderr


def test_the_check_of_second_photons_passes_only_below_its_limit_and_waits_for_nothing():
    few, many = (emulated("path:3", [graph_ket(labgme.Target.of("path:3"))], shots) for shots in (2**18, 2**22))
    limits = [float(re.search(r"below ([\d.]*\d)", one.checks[2].detail)[1]) for one in (few, many)]
    assert limits[0] > 0.1 > limits[1]
    assert [(one.checks[2].state, one.checks[2].inconclusive) for one in (few, many)] == [
        ("pending", True),
        ("passed", False),
    ]
    assert few.certified_k == 2


@pytest.mark.parametrize(("graph", "price"), [("path:2", 3), ("path:3", 3), ("path:3", 10)])
def test_the_see_saw_fakes_no_more_margin_than_the_budget_allows_for_its_second_photons(graph, price):
    start = started(graph, second_photons="assumed")
    target, (weights, _, most) = start.design.target, first_witness(graph, 1.0, second_photons="assumed")
    ideal_margin, price = sum(weights.values()) - most, price * sum(weights.values())
    value, ((_, first), (_, rest)) = seesaw.best_product(target, weights, price, 2, sides=[(0,)], starts=2)
    ket, photons = np.kron(first, rest), np.indices([3] * target.modes).reshape(target.modes, -1)
    pairs = photons * (photons - 1) @ abs(ket) ** 2
    faked = (value + price * pairs.sum() - most) / ideal_margin
    *_, end = Emulator(start.design.layout, density(ket), 1.0).run(start, 0, 1e7, 100)
    relative = [weights.get(term.vertices, 0) / ideal_margin for term in start.design.tested.terms]
    allowed = Account(end.budget, np.pad(relative, (0, target.modes))).faked_per_root() * pairs.mean() ** 0.5
    assert 0.3 * allowed < faked < allowed


def test_a_guard_against_classical_light_alone_says_what_would_void_it():
    start = started("path:15", target_k=12)
    source = LongEmulator(start.design.layout, 0.5)
    *_, end = source.run(start, source.means(dephased(start.design.target, 0.8)), 0, 2**20, first=2**18)
    status = status_of(end)
    [size] = re.findall(
        r"excludes only classical light. Other light with <a†²a²> = (\S+) could", " ".join(status.warnings)
    )
    # Searches against fixed witnesses on 7 and 8 modes fake 2.9 times the root of <a†²a²>, so allow at least that.
    assert float(size) == pytest.approx(entry(status, "second photons").voids_at, rel=0.35)
    assert 0 < 2.9 * entry(status, "second photons").voids_at ** 0.5 < status.margin.value - status.margin.stderr
    assert not any("classical" in warning for warning in run("path:3", GOOD, 1e6).status.warnings)
