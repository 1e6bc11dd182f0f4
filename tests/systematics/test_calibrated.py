"""The faults that only a calibration shows, on exact moments from the independent `Amplifier`."""

import copy
import json
import re
from functools import cache

import numpy as np
import pytest

import labgme
from labgme.analysis.analysis import Analysis
from labgme.analysis.stored import state_of
from labgme.calibration.use import control_of
from labgme.certifier import status_of
from labgme.design.control import Control
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.records import save
from labgme.records.store import Store
from labgme.records.verification import verify
from labgme.status.audit import audit
from labgme.systematics.budget import ErrorBudget
from labgme.values.accumulated import Accumulated
from tests import faulty
from tests.analyses import objections, started
from tests.nonlinear import Amplifier, gate_missing, graph_ket

PAIR, PATH = labgme.Target.of("path:2"), labgme.Target.of("path:3")
ASSUMED = {"second_photons": "assumed"}


@cache
def calibration(amplifier, modes=3):
    return amplifier.calibrated(modes, 400_000)


def budget_of(design, amplifier, ket):
    """The budget after so many shots that their errors do not matter."""
    start, zero = Analysis.without_blocks(design, 1), np.zeros(design.target.modes)
    means = amplifier.moments(design.layout, [ket])
    total = amplifier.emulator(design.layout).sums(means, 2**56, np.random.default_rng(0))
    batch = start.readout.batch(total)
    known = Accumulated.after(None, start.readout, batch, start.readout.tested(batch, zero), zero, 1)
    return ErrorBudget(design, known, total, start.responses)


def random_ket(modes, seed):
    return np.random.default_rng(seed).standard_normal((2**modes, 2)) @ [1, 1j]


def exact_design(target, amplifier, **settings):
    """What an endless calibration gives for a cross-phase: its size, and the phase of the superposition."""
    layout, modes = Design(target, AnalysisSettings()).layout, target.modes
    means = amplifier.moments(layout, [np.ones(2**modes)])
    phases = np.arctan2(means[layout.index[((0, 2),)]], means[layout.index[((0, 1),)]])
    none = np.zeros((2, modes, modes))
    phase = np.array([amplifier.cross_phase * (1 - np.eye(modes)), none[0]])
    control = Control(np.full(modes, amplifier.noise), phase, none, none[:, 0], False, np.zeros((0, 5)))
    return Design(target, AnalysisSettings(phases=phases, **settings), control=control)


def named(budget, name):
    return next(effect for effect in budget.effects(0) if effect.name == name)


@pytest.mark.parametrize("noise", [1.0, 4.0, 10.0])
def test_the_first_order_of_cross_phase_is_exact_on_two_modes(noise):
    amplifier, ket = Amplifier(noise, cross_phase=1e-4), random_ket(2, 0)
    clean, bent = (budget_of(exact_design(PAIR, one), one, ket) for one in (Amplifier(noise), amplifier))
    effect, moved = named(bent, "cross-phase"), (bent.known.stated.mean - clean.known.stated.mean)[:3]
    predicted = [(effect.leverage(row) * effect.sizes).sum() for row in np.eye(5)[:3]]
    assert predicted == pytest.approx(1.25 * moved, abs=0.02 * abs(moved).max())


@pytest.mark.parametrize("size", [0.02, -0.06, 0.1])
def test_the_higher_orders_of_cross_phase_cover_what_the_first_leaves(size):
    """The common phase also jitters. That is a mixture of local turns, which needs no charge and is taken out here."""
    amplifier, target = Amplifier(4.0, cross_phase=size), labgme.Target.of("path:4")
    for ket in (gate_missing(target, (1, 2)), random_ket(4, 1)):
        clean, bent = (budget_of(exact_design(target, one), one, ket) for one in (Amplifier(4.0), amplifier))
        effect, terms = named(bent, "cross-phase"), len(bent.design.tested)
        first = np.array([(effect.leverage(row) * effect.sizes).sum() for row in np.eye(terms + 4)[:terms]]) / 1.25
        left = abs((bent.known.stated.mean - clean.known.stated.mean)[:terms] - first)
        jitter = 3 * size**2 * bent.design.transverse.sum(axis=1) ** 2
        assert (left <= effect.remainder[:terms] + jitter + 0.25 * abs(first).max()).all()
        by_pair = (effect.leverage(row := np.eye(terms + 4)[1]) * effect.sizes).clip(0)
        assert effect.bias(row)[0] == pytest.approx(by_pair.sum() + effect.remainder[1])
    # Z0X1Z2 has two drivers with a Z, which each turn X1.
    shift, with_z = abs(size) * (4 + 1 - 1 / 16), abs(size) * (2 - 1 / 4)
    norm = 2 * shift + with_z
    assert effect.remainder[1] == pytest.approx((1 + norm + norm**2 / 8) ** 2 - 1 - 2 * norm)


@pytest.mark.parametrize("size", [1e-3, -1e-3])
@pytest.mark.parametrize("noise", [1.0, 4.0])
def test_a_stated_cross_gain_covers_what_it_does_to_each_term(noise, size):
    design = Design(PAIR, AnalysisSettings(systematics={"cross_gain": abs(size)}))
    for ket in (graph_ket(PAIR), *(random_ket(2, seed) for seed in range(3))):
        clean, bent = (budget_of(design, one, ket) for one in (Amplifier(noise), Amplifier(noise, cross_gain=size)))
        moved, effect = (bent.known.stated.mean - clean.known.stated.mean)[:3], named(bent, "cross-gain")
        assert (abs(moved) <= [effect.bias(row)[0] for row in np.eye(5)[:3]]).all()


def test_a_calibrated_gain_that_rises_is_charged_where_the_gain_does_not_hold_it():
    """The photon's power holds one growth of the victim. In Z0X1, whose driver has a Z, it grows nearly twice."""
    size, noise = 1e-3, 4.0
    design = exact_design(PAIR, Amplifier(noise))
    design.control.cross_gain[0, 1, 0] = size
    amplifiers = Amplifier(noise), Amplifier(noise, cross_gain=size)
    clean, bent = (budget_of(design, one, graph_ket(PAIR)) for one in amplifiers)
    moved = (bent.known.stated.mean - clean.known.stated.mean)[1]
    in_gain = size * (1 + 1 / noise)
    assert in_gain + size / 2 < moved < in_gain + named(bent, "cross-gain").bias(np.eye(5)[1])[0]


FAULTS = [
    Amplifier(1.5, cross_phase=0.08),
    Amplifier(1.5, cross_phase=-0.08, first=1.1),
    Amplifier(1.5, cross_gain=-0.04),
    Amplifier(1.5, cross_gain=-0.04, first=1.1),
    Amplifier(2.0, compression=0.02, first=1.1),
]


@pytest.mark.parametrize("amplifier", FAULTS, ids=lambda one: str(one._asdict().values())[12:-1])
def test_a_fault_that_fakes_gme_is_named_without_a_calibration_or_charged_with_one(amplifier):
    """The state lies on the bound of the fidelity's witness, which the fault then violates."""
    found = calibration(amplifier)
    assert found.warnings
    design = Design(PATH, AnalysisSettings(gain=found.gain, phases=found.phases, **ASSUMED), control=control_of(found))
    relative = np.append(np.full(7, 1 / 4), np.zeros(3))
    sign = np.sign(amplifier.cross_phase or 1)
    margins = [budget_of(design, amplifier, gate_missing(PATH, edge, sign)).margin(relative) for edge in PATH.edges]
    assert max(margin.value for margin in margins) > 0.01
    assert max(margin.net for margin in margins) < -0.005
    assert budget_of(design, amplifier, graph_ket(PATH)).margin(relative).net > 0.5


def ended(start, amplifier, ket):
    means = amplifier.moments(start.design.layout, [ket])
    *_, end = amplifier.emulator(start.design.layout).run(start, means, 0, 1e8, growth=30, first=2**17)
    return end


def test_cross_phase_gives_a_warning_with_its_size_or_no_certificate():
    amplifier, impostor = FAULTS[0], gate_missing(PATH, (0, 1))
    phases = calibration(amplifier).phases
    unknown = status_of(ended(started(PATH, phases=phases, **ASSUMED), amplifier, impostor))
    [size] = re.findall(r"cross-phase is not measured, and (\S+) rad", " ".join(unknown.warnings))
    assert (unknown.certified_k, 0.02 < float(size) <= 0.08) == (2, True)
    good = status_of(ended(started(PATH, **ASSUMED), Amplifier(1.5), graph_ket(PATH)))
    assert (good.certified_k, any("cross-" in warning for warning in good.warnings)) == (2, False)
    for knowing in ({"calibration": calibration(amplifier)}, {"phases": phases, "systematics": {"cross_phase": 0.08}}):
        start = started(PATH, **knowing, **ASSUMED)
        false, true = (ended(start, amplifier, ket) for ket in (impostor, graph_ket(PATH)))
        assert (false.evidence.passed(0), false.certified_k != 2, true.certified_k) == (True, True, 2)
        assert any("above all cross-phase of 0.0" in warning for warning in status_of(false).warnings)
        assert audit(json.loads(json.dumps(state_of(true))), status_of(true).to_json()).problems == []


def test_a_new_run_is_advised_only_if_the_calibration_leaves_no_hope():
    def advice_and_verdict(error):
        design = exact_design(PATH, amplifier := Amplifier(1.5), **ASSUMED)
        design.control.cross_phase[1] = error * (1 - np.eye(3))
        means = amplifier.moments(design.layout, [gate_missing(PATH, (0, 1)), graph_ket(PATH)])
        run = list(amplifier.emulator(design.layout).run(Analysis.start(design), means, 0, 3e6, growth=3, first=2**14))
        warnings = " ".join(warning for analysis in run for warning in status_of(analysis).warnings)
        return set(re.findall("start a new run|slows this run", warnings)), run[-1].certified_k

    assert advice_and_verdict(0.06) == ({"slows this run"}, 2)
    assert advice_and_verdict(0.12) == ({"start a new run"}, None)


def test_what_a_first_stage_hides_is_given_back_by_the_calibration():
    amplifier = Amplifier(2.0, compression=0.005, first=1.1)
    found = calibration(amplifier)
    design = Design(PATH, AnalysisSettings(gain=found.gain), control=control_of(found))
    budget, prices = budget_of(design, amplifier, graph_ket(PATH)), np.append(np.zeros(7), np.full(3, 1 / 3))
    hidden = -budget.known.single("nn")[0].mean()
    by_reference, by_calibration = (
        named(budget, name).bias(prices)[0] for name in ("compression", "hidden compression")
    )
    assert by_reference < 0.7 * hidden
    assert by_reference + by_calibration == pytest.approx(1.1 * hidden, rel=0.2)
    assert named(budget, "hidden compression").bias(prices)[1] == pytest.approx(
        1.1 / 2 * np.linalg.norm(found.photon_pairs_stderr) / 3, rel=0.03
    )


def test_classical_light_behind_a_first_stage_does_not_pass_the_check():
    amplifier, rng = Amplifier(3.0, compression=0.02, first=1.0), np.random.default_rng(0)
    block = amplifier.behind(faulty.classical(np.sqrt(0.5) * np.array([[1, 1j], [-1, -1j]]), [1, 1], 1.0))(2**21, rng)
    alone = labgme.Certifier(PAIR).update(*block).checks[2]
    assert (alone.state, alone.inconclusive, "first amplifier" in alone.detail) == ("pending", False, True)
    assert labgme.Certifier(PAIR, calibration=amplifier.calibrated(2, 10**6)).update(*block).checks[2].holds_back


def test_a_clean_calibration_charges_no_hidden_pairs_and_only_limits_them():
    found = calibration(Amplifier(1.5))
    assert (found.warnings, control_of(found).nonlinear, len(control_of(found).crosstalk)) == ((), False, 0)
    status = status_of(ended(started(PATH, found), Amplifier(1.5), graph_ket(PATH)))
    entries = {entry.name: entry for entry in status.systematics}
    assert (status.certified_k, entries["hidden compression"].share) == (2, 0)
    for name in ("cross-phase", "cross-gain", "hidden compression"):
        assert (entries[name].origin, 0 < entries[name].below < 0.04, entries[name].share < 0.005) == (
            "measured",
            True,
            True,
        )


def test_crosstalk_between_distant_modes_is_charged_as_it_moves_the_terms():
    def echoed(shots, rng):
        shots = Amplifier(1.0)(shots, rng) * np.exp(1j * np.array([0.5, 0, -1]))
        return shots @ np.array([[1, 0, 0.03 + 0.04j], [0, 1, 0], [0.03 - 0.04j, 0, 1]])

    found = Amplifier.calibrated(echoed, 3, 400_000, preparation_error=0.02)
    assert any("modes 0 and 2 mix by" in warning for warning in found.warnings)
    [(i, j, *size, _)] = control_of(found).crosstalk
    assert (i, j, *size) == pytest.approx((0, 2, 0.06, 0.08), abs=0.008)
    ket = np.exp(2j * np.pi * np.random.default_rng(4).random(8)) / 8**0.5
    light = faulty.mixture([[((0, 1, 2), ket)]], [1], 1.0)(2**20, np.random.default_rng(0))
    budgets = []
    for block in (
        [z * np.exp(1j * np.array([0.5, 0, -1])) for z in light],
        [echoed(z, np.random.default_rng()) for z in light],
    ):
        certifier = labgme.Certifier(PATH, calibration=found, **ASSUMED)
        certifier.update(*block)
        budgets.append(certifier._now.analysis.budget)
    effect, moved = named(budgets[1], "crosstalk"), (budgets[1].known.stated.mean - budgets[0].known.stated.mean)[:7]
    predicted = np.array([(effect.leverage(row) * effect.sizes).sum() for row in np.eye(10)[:7]])
    assert np.linalg.norm(predicted - moved) < 0.35 * np.linalg.norm(moved)


def test_a_certifier_takes_a_calibration_or_its_file_and_keeps_it(cli):
    amplifier = FAULTS[0]
    (found := calibration(amplifier)).save("chain.json")
    block = amplifier.behind(faulty.simulated(PATH, 1.0, white_noise=0.05))(2**16, np.random.default_rng(0))
    first, second = (labgme.Certifier(PATH, calibration=one, **ASSUMED) for one in (found, "chain.json"))
    status = first.update(*block)
    assert status == second.update(*block) == labgme.Certifier.from_state(first.state()).status
    assert status.systematics[8].size == pytest.approx(0.08, abs=0.012)
    record = Store(None).get(save(copy.copy(first)))
    assert (record.header.calibration, cli("runs", "verify", "last").status) == (found.to_json(), 0)
    assert objections(first.state() | {"control": None}, status.to_json())
    record.document["calibration"]["cross_phase"][0][1] = 0.0
    assert any("not those of the calibration" in problem for problem in verify(record).problems)
    for role, shots in zip(("signal", "reference"), block, strict=True):
        np.save(role, shots)
    options = "--graph path:3 --signal signal.npy --reference reference.npy --second-photons assumed --no-stop --json"
    by_command = cli("certify", *options.split(), "--calibration", "chain.json").json["systematics"][8]
    assert (by_command["size"], by_command["share"] > 0.1) == (status.systematics[8].size, True)
    for arguments, words in [
        ({"graph": PATH, "calibration": found, "gain": 2}, "both gain and a calibration"),
        ({"graph": PAIR, "calibration": found}, "has 3 modes, not 2"),
        ({"graph": PATH, "calibration": found.to_json()}, "is a dict"),
        ({"graph": PATH, "calibration": "absent.json"}, "absent.json"),
    ]:
        with pytest.raises(labgme.InputError, match=words):
            labgme.Certifier(**arguments)
