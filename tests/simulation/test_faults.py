"""The simulator's faults against their formulas, and against the independent tools' conventions."""

import importlib

import numpy as np
import pytest

import labgme
from labgme.drivers.simulator import SimulatorSettings
from labgme.errors import InputError
from labgme.moments.layout import FACTORS, Layout
from tests.data import shared
from tests.nonlinear import Amplifier, graph_ket
from tests.simulation.test_source import source

MANY = 400_000
#: Any fault takes the shots through the same draws, and this one changes nothing.
HARMLESS = {"bad_block": {"gain": 1}, "efficiency": 0.25}


def block(index=0, graph="path:3", **settings):
    return source(graph, **(HARMLESS | settings)).read(index)


def power(shots):
    return np.mean(abs(shots) ** 2, axis=0, dtype=float)


def test_without_faults_the_dump_and_the_shots_are_the_first_releases():
    assert set(SimulatorSettings(compression=0).model_dump(mode="json")) == {
        *("kind", "model", "white_noise", "emitter", "efficiency", "gain", "phases", "phase_drift", "offset"),
        *("correlation", "seed", "block", "reference_ratio", "rate"),
    }
    faulty = SimulatorSettings.parse({"compression": 0.01, "glitch": {"at": 1e3}, "prepare": "photon"})
    assert SimulatorSettings.parse(faulty.model_dump(mode="json")) == faulty
    signal, reference = source(correlation=0.2, phase_drift=50, offset=0.5, gain=[1, 2]).read(2)
    assert [*signal[0], *reference[0]] == pytest.approx(
        [3.4065 - 3.3819j, -0.6511 - 2.0551j, 0.0380 + 2.5048j, 0.1144 + 1.2296j], abs=1e-4
    )


def test_a_harmless_fault_leaves_the_distribution():
    chain = {"efficiency": 0.5, "correlation": 0.4, "phases": [1, 2, 3], "phase_drift": 1, "gain": [1, 2, 1]}
    chain |= {"offset": 0.3, "block": MANY}
    for faulty, clean in zip(block(1, **chain), source("path:3", **chain).read(1), strict=True):
        features = [np.hstack([z, z.conj(), abs(z) ** 2 - 2]) for z in (faulty, clean)]
        found, expected = (rows.T @ rows / MANY for rows in features)
        assert found == pytest.approx(expected, abs=0.04, rel=0.03)


@pytest.mark.parametrize(("name", "arguments"), [("compression", [0.25]), ("imbalance", []), ("overlap", [])])
def test_distortions_are_those_of_the_independent_tools(name, arguments, monkeypatch):
    monkeypatch.syspath_prepend(shared("tools"))
    distort = getattr(importlib.import_module("faulty_chain"), name)(0.03, *arguments)
    for faulty, clean in zip(block(gain=4, offset=1, **{name: 0.03}), block(), strict=True):
        assert faulty == pytest.approx(2 * distort(clean) + 1, abs=1e-4)


def test_unequal_gains_and_unequal_noise_share_a_reference_and_differ_in_the_field():
    common = {"prepare": "superposition", "imbalance_axis": 0.6, "phases": 0.6, "block": MANY}
    for name, field in (("imbalance", 0.5 * 0.8**0.5), ("noise_imbalance", 0.5)):
        signal, reference = (shots * np.exp(-0.6j) for shots in block(**common, **{name: 0.1}))
        assert (reference.real.var(), reference.imag.var()) == pytest.approx((2 * 0.8, 2 * 1.2), rel=0.006)
        assert signal.mean() == pytest.approx(field, abs=0.006)


def test_efficiency_and_noise_mismatch_per_mode():
    signal, reference = block(efficiency=[0.25, 0.5, 1], noise_mismatch=[0.3, -0.2, 0], prepare="photon", block=MANY)
    assert power(reference) == pytest.approx([4, 2.2, 1], rel=0.006)
    assert power(signal) == pytest.approx([5.3, 3, 2], rel=0.006)
    assert power(source(efficiency=[0.25, 1], block=MANY).read(0).reference) == pytest.approx([4, 1], rel=0.006)


def test_second_photons_and_dark_modes():
    signal, _ = block(efficiency=1, white_noise=0, second_photons=[0.4, 0, 0.4], dark_modes=[2], block=MANY)
    # <|S|²> = <a†a> + 1 and <|S|⁴> = <a†²a²> + 4 <a†a> + 2.
    assert power(signal) - 1 == pytest.approx([0.8 * 0.5 + 0.2 * 2, 0.5, 0], abs=0.01)
    assert power(signal**2) - 4 * power(signal) + 2 == pytest.approx([0.4, 0, 0], abs=0.04)
    assert np.mean(2 * signal[:, 0].real * (3 - 2 * abs(signal[:, 1]) ** 2)) == pytest.approx(0.8, abs=0.04)
    assert power(block(dark_modes="all", block=MANY).signal) == pytest.approx(4, rel=0.006)


def test_leakage_moves_the_signal_alone_and_a_dead_quadrature_is_zero():
    clean, leaking, dead = block(), block(leakage=[[0.1, -0.2]]), block(dead_quadrature=[1])
    assert leaking.signal - clean.signal == pytest.approx(0.1 - 0.2j, abs=1e-5)
    assert np.array_equal(leaking.reference, clean.reference)
    assert np.array_equal(dead, np.real(clean) + np.imag(clean) * [1j, 0, 1j])


def test_passing_faults_hit_their_shots_across_blocks():
    def two_blocks(**settings):
        return np.concatenate([block(index, **settings) for index in (0, 1)], axis=1)

    clean = two_blocks()
    glitched = two_blocks(glitch={"at": 700, "every": 600, "size": 50, "modes": [1]})
    assert np.argwhere(glitched != clean).tolist() == [[0, 700, 1], [0, 1300, 1], [0, 1900, 1]]
    assert abs(glitched[glitched != clean]) == pytest.approx(100)
    expected = clean.copy()
    expected[0, 900:1100] *= 2
    assert np.array_equal(two_blocks(bad_block={"at": 900, "shots": 200, "gain": 4}), expected)
    expected = clean.copy()
    expected[:, 900:1100] = clean[::-1, 900:1100]
    assert np.array_equal(two_blocks(slip={"at": 900, "shots": 200}), expected)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"compression": 1}, "^compression = 1: .*0.05"),
        ({"efficiency": [0.3, 0.2, 0.1]}, "efficiency has 3 values for 2 modes"),
        ({"leakage": []}, "leakage has 0 values"),
        ({"dark_modes": [2]}, "dark_modes names mode 2"),
        ({"glitch": {"modes": [5]}}, "glitch.modes names mode 5"),
        ({"glitch": {"every": 0}}, "glitch.every"),
        ({"noise_imbalance": 0.1, "efficiency": 0.9}, "noise_imbalance"),
        ({"slip": {}, "reference_ratio": 0.5}, "reference_ratio"),
    ],
)
def test_impossible_faults_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        source(**settings)


def test_the_command_writes_the_sources_faulty_shots(cli):
    faults = ["--fault", "dark_modes=[1]", "--fault", "glitch.at=7", "--fault", "dead-quadrature=all"]
    options = ["simulate", "--graph", "path:2", "--efficiency", "0.5,0.3", "--seed", 1, *faults]
    assert cli(*options).refused("--shots")
    assert cli(*options, "--shots", 1000, "--fault", "compresion=0.01").refused("did you mean 'compression'")
    assert cli(*options, "--shots", 1000, "--fault", "gain=2").refused("--gain")
    assert cli(*options, "--shots", 1000, "--prepare", "photon", "--output", "v.csv").refused("shots only")
    assert "before the faults" in cli(*options, "--shots", 1000).out
    same = source(efficiency=[0.5, 0.3], dark_modes=[1], glitch={"at": 7}, dead_quadrature="all")
    assert np.array_equal([np.load("signal.npy"), np.load("reference.npy")], same.read(0))


@pytest.mark.parametrize("first", [None, 1.2])
def test_a_nonlinear_amplifier_has_the_exact_moments_of_the_independent_model(first):
    target, faults = labgme.Target.of("path:2"), {"cross_phase": -0.3, "cross_gain": -0.05}
    settings = SimulatorSettings(efficiency=0.5, white_noise=0, first_stage_noise=first, seed=1, block=2**18, **faults)
    signal, _ = settings.build(target).read(0)
    layout, letters = Layout.of(2, target.terms), {"x": signal.real, "y": signal.imag, "n": abs(signal) ** 2}
    columns = ([letters[x][:, mode] for mode, code in one for x in FACTORS[code]] for one in layout.monomials[1:])
    products = np.array([np.prod(factors, axis=0, dtype=float) for factors in columns])
    for amplifier, fits in (
        (Amplifier(2.0, first=first, **faults), True),
        (Amplifier(2.0, first=None if first else 1.2, **faults), False),
    ):
        apart = products.mean(axis=1) - amplifier.moments(layout, [graph_ket(target)])[1:]
        assert (abs(apart) < 4 * products.std(axis=1) / 2**9).all() == fits
    with pytest.raises(InputError, match="first_stage_noise must lie"):
        SimulatorSettings(efficiency=0.5, first_stage_noise=3).build(target)
