import json
from pathlib import Path

import h5py
import numpy as np
import pytest

from labgme import InputError
from labgme.calibration.file import Calibration
from labgme.calibration.fit import calibrate
from labgme.calibration.moments import STRETCHES, StateMoments, field_of
from tests import plain_shots
from tests.calibration.states import amplified, gaussian, qubit, three_states

GAIN, PHASES, EFFICIENCY = np.array([2.5e-13, 40.0]), np.array([0.7, np.pi]), np.array([0.3, 0.6])
FILES = ["--photon", "shots.h5", "--superposition", "shots.h5", "--reference", "shots.h5"]


@pytest.fixture(scope="module")
def hidden():
    offset = np.sqrt(GAIN) * (30 - 50j)
    return three_states(np.random.default_rng(1), (300_000, 2), EFFICIENCY, gain=GAIN, phases=PHASES, offset=offset)


@pytest.fixture
def saved(hidden):
    with h5py.File("shots.h5", "w") as file:
        file.update(zip(("photon", "superposition", "reference"), hidden, strict=True))


def phase_error(found, phases):
    return np.angle(np.exp(1j * (np.array(found.phases) - phases)))


def test_hidden_gain_phase_and_efficiency_are_recovered(hidden):
    found = calibrate(*hidden, preparation_error=0)
    assert (abs(GAIN / found.gain - 1) < found.gain_uncertainty).all()
    assert (abs(phase_error(found, PHASES)) < 3.5 * np.array(found.phase_stderr)).all()
    assert found.efficiency == pytest.approx(EFFICIENCY, rel=0.04)
    assert found.warnings == ()
    # With N = 1/efficiency, the power of one shot has the variance N² in vacuum and N² + 2N - 1 with a photon.
    noise = 1 / EFFICIENCY
    assert found.gain_stderr == pytest.approx(np.sqrt((2 * noise**2 + 2 * noise - 1) / 300_000), rel=0.04)


def test_the_convention_is_that_of_the_independent_sampler():
    rng = np.random.default_rng(2)
    states = [plain_shots.signal_shots(rho, 100_000, 0.5, rng) for rho in (np.diag([0.0, 1]), np.full((2, 2), 0.5))]
    states.append(plain_shots.reference_shots(1, 100_000, 0.5, rng))
    found = calibrate(*(3 * np.exp(-1.1j) * shots[:, 0] for shots in states), preparation_error=0)
    assert (*found.gain, *found.phases, *found.efficiency) == pytest.approx((9, -1.1, 0.5), rel=0.04)


@pytest.mark.long
def test_pulls_are_standard_normal():
    runs = [
        calibrate(*three_states(np.random.default_rng(seed), (20_000, 25), 0.8, phases=-2.0), preparation_error=0)
        for seed in range(8)
    ]
    gain_pulls = np.concatenate([(1 - 1 / np.array(run.gain)) / run.gain_stderr for run in runs])
    phase_pulls = np.concatenate([phase_error(run, -2.0) / run.phase_stderr for run in runs])
    for pulls in (gain_pulls, phase_pulls):
        assert abs(pulls.mean()) < 0.22
        assert 0.85 < pulls.std() < 1.15


def test_a_lossy_preparation_is_covered_only_when_it_is_stated():
    states = three_states(np.random.default_rng(3), (200_000, 1), 0.7, kept=0.9)
    honest, hopeful = (calibrate(*states, preparation_error=error) for error in (0.1, 0))
    assert 1 < honest.gain[0] * (1 + honest.gain_uncertainty[0]) < 1.04
    assert hopeful.gain[0] * (1 + hopeful.gain_uncertainty[0]) < 0.95


def test_deconvolution_is_exact_for_any_noise():
    # Every sum of a field value and a noise value occurs once, so the two are exactly independent.
    rng = np.random.default_rng(4)
    field, noise = rng.exponential(size=64) * (1 + 2j) + 1j, rng.exponential(size=64) ** 2 + 1j * rng.random(64)

    def means(shots):
        return StateMoments.of(iter(np.split(shots.reshape(-1, 1), STRETCHES)), 1, np.zeros(1), np.ones(1)).means

    found = field_of(means(field[:, None] + noise), means(noise))
    assert np.ravel(found) == pytest.approx([field.mean(), np.mean(abs(field) ** 2), np.mean(abs(field) ** 4)])


SHAPE = (100_000, 1)
WRONG_STATES = {
    "no more power": (0, lambda rng: gaussian(rng, SHAPE)),
    "have a mean field": (0, lambda rng: qubit(rng, SHAPE, 0.5, 0.5)),
    "photon shots hold pairs": (0, lambda rng: gaussian(rng, SHAPE) + np.exp(2j * np.pi * rng.random(SHAPE))),
    "needs more gain": (0, lambda rng: qubit(rng, SHAPE, 0.8)),
    "mean field is too small": (1, lambda rng: qubit(rng, SHAPE, 0.5, 0.3)),
    "more than half": (1, lambda rng: np.sqrt(1.6) * gaussian(rng, SHAPE) + 0.5),
    "less than half": (1, lambda rng: gaussian(rng, SHAPE) + 0.5),
    "superposition shots hold pairs": (1, lambda rng: np.sqrt(1.25) * gaussian(rng, SHAPE) + 0.5),
}


@pytest.mark.parametrize("complaint", WRONG_STATES)
def test_other_states_are_refused(complaint):
    rng = np.random.default_rng(5)
    states = three_states(rng, SHAPE, 0.8)
    which, draw = WRONG_STATES[complaint]
    states[which] = amplified(rng, draw(rng), 0.8)
    with pytest.raises(InputError, match=f"mode 0: .*{complaint}"):
        calibrate(*states, preparation_error=0.02)


def test_noise_below_the_vacuum_is_refused():
    rng = np.random.default_rng(6)
    photon, plus, vacuum = three_states(rng, SHAPE, 1.0)
    ring = np.exp(2j * np.pi * rng.random(SHAPE))
    # Both the photon's power and its fourth moment look right over a reference that is too quiet.
    with pytest.raises(InputError, match="less noise than the vacuum"):
        calibrate(1.3 * ring, 0.5 + 0.97 * ring[::-1], 0.83 * vacuum, preparation_error=0.02)
    assert calibrate(photon, plus, vacuum, preparation_error=0.02).efficiency == pytest.approx([1], abs=0.02)


def test_too_few_shots_to_see_antibunching_are_refused():
    with pytest.raises(InputError, match=r"too few to tell .* take \d+ times"):
        calibrate(*three_states(np.random.default_rng(7), (50_000, 1), 0.1), preparation_error=0.02)


def test_drift_is_reported_and_widens_the_interval():
    photon, plus, vacuum = three_states(np.random.default_rng(8), (400_000, 1), 0.7)
    steady = calibrate(photon, plus, vacuum, preparation_error=0.02)
    ramp = np.sqrt(np.linspace(0.85, 1.15, len(photon)))[:, None]
    drifting = calibrate(photon * ramp, plus * ramp, vacuum * ramp, preparation_error=0.02)
    assert steady.gain_uncertainty[0] < 0.05
    assert drifting.gain_uncertainty[0] > 0.15
    assert "widens the interval" in drifting.warnings[0]
    assert "interleaved" in drifting.warnings[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda p, s, r: (p, s, p), "same shots"),
        (lambda p, s, r: (r, s, p), "no more power"),
        (lambda p, s, r: (p.real, s, r), "real-valued"),
        (lambda p, s, r: (p.T, s, r), "transposed"),
        (lambda p, s, r: (p, s[:, :1], r), r"not \(shots, 2\)"),
        (lambda p, s, r: (p, s[:100], r), "at least 10,000"),
        (lambda p, s, r: (p, s, r * [1, 0] + [0, 1j]), "mode 1: the reference shots are all equal"),
    ],
)
def test_unusable_arrays_are_refused(hidden, change, words):
    with pytest.raises(InputError, match=words):
        calibrate(*change(*hidden), preparation_error=0.02)


@pytest.mark.usefixtures("saved")
def test_the_command_writes_what_the_library_finds(cli, hidden):
    outcome = cli("calibrate", *FILES, "--preparation-error", 0.03, "--json")
    loaded, direct = Calibration.load("calibration.json"), calibrate(*hidden, preparation_error=0.03)
    assert outcome.status == 0
    assert outcome.json == loaded.to_json()
    assert (loaded.gain, loaded.gain_uncertainty, loaded.phases) == (
        direct.gain,
        direct.gain_uncertainty,
        direct.phases,
    )
    assert loaded.files["photon"] == ("shots.h5:photon",)

    assert cli("calibrate", *FILES, "--preparation-error", 0.05).refused("exists", "--overwrite")
    assert Calibration.load("calibration.json") == loaded
    shown = cli("calibrate", *FILES, "--preparation-error", 0.05, "--overwrite").out
    assert f"{loaded.gain[0]:.4e}" in shown
    assert "confidence 99.9%, if the preparation error is at most 5%" in shown


def test_a_run_undoes_the_calibrated_gain_and_phase(cli):
    rng, chain = np.random.default_rng(9), {"gain": GAIN, "phases": [0.7, 2.0]}
    calibrate(*three_states(rng, (200_000, 2), 0.8, **chain), preparation_error=0).save("calibration.json")
    # |+> and |1> have <X0 Z1> = -1.
    np.save(
        "signal.npy", amplified(rng, qubit(rng, (200_000, 2), np.array([0.5, 1]), np.array([0.5, 0])), 0.8, **chain)
    )
    np.save("reference.npy", amplified(rng, gaussian(rng, (200_000, 2)), 0.8, **chain))
    files = ["--signal", "signal.npy", "--reference", "reference.npy", "--calibration", "calibration.json"]
    result = cli("certify", "--graph", "path:2", *files, "--json").json
    assert result["terms"]["X0Z1"]["value"] == pytest.approx(-1, abs=0.06)
    assert result["certified_k"] is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "--preparation-error"),
        (["--preparation-error", 3], "fraction"),
        (["--preparation-error", "nan"], "fraction"),
        (["--preparation-error", 0.03, "--alpha", 0], "alpha"),
        (["--preparation-error", 0.03, "--output", "absent/c.json"], "cannot write"),
        (["--preparation-error", 0.03], "no photon file"),
    ],
)
def test_bad_options_are_refused(cli, options, words):
    assert cli("calibrate", *FILES, *options).refused(words)
    assert not Path("calibration.json").exists()


STORED = {version: Path(__file__).with_name(f"version{version}.json") for version in (1, 2)}


@pytest.mark.parametrize("version", STORED)
def test_a_stored_file_loads_whole(version):
    Path("c.json").write_text(STORED[version].read_text("utf-8"), encoding="utf-16")
    loaded = Calibration.load("c.json")
    assert loaded.to_json() == json.loads(STORED[version].read_text("utf-8"))
    assert loaded.gain == pytest.approx([2.5e-9, 4e-9], rel=0.03)
    assert loaded.compression == (None if version == 1 else pytest.approx([0, 0.01], abs=0.001))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 4}, "upgrade"),
        ({"version": 1}, "version 1 has no compression"),
        ({"imbalance": None}, "imbalance has 0 entries"),
        ({"format": None}, "not a calibration"),
        ({"gain": [-1]}, "greater than 0"),
        ({"gain": [float("nan")]}, "gain"),
        ({"gain_uncertainty": [5]}, "less than 1"),
        ({"phases": [0]}, "one per mode"),
    ],
)
def test_a_damaged_file_is_refused(change, words):
    Path("c.json").write_text(json.dumps(json.loads(STORED[2].read_text("utf-8")) | change))
    with pytest.raises(InputError, match=words):
        Calibration.load("c.json")
