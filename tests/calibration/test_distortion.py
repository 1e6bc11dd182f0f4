"""Compression and imbalance in a calibration."""

import numpy as np
import pytest

from labgme import InputError
from labgme.calibration.file import Calibration
from labgme.calibration.fit import calibrate
from tests import faulty
from tests.calibration.states import three_states


def calibrated(*faults, shape=(100_000, 1), efficiency=0.5, error=0.03, seed=1):
    rng = np.random.default_rng(seed)
    states = three_states(rng, shape, efficiency)
    for shots in states:
        for fault in faults:
            fault(shots, rng)
    return calibrate(*(1e-4 * (shots + 3 - 2j) for shots in states), preparation_error=error)


def test_both_are_recovered_together_with_standard_normal_pulls():
    faults = faulty.compression(0.02, 0.8), faulty.imbalance(0.1, axis=-0.6)
    found = calibrated(*faults, shape=(20_000, 100), efficiency=0.8, error=0.2).to_json()
    for name, share in (("compression", 0.02), ("imbalance", 0.1)):
        pulls = (np.array(found[name]) - share) / found[f"{name}_stderr"]
        assert abs(pulls.mean()) < 0.35
        assert 0.8 < pulls.std() < 1.2
    assert found["imbalance_axis"] == pytest.approx([-0.6] * 100, abs=0.08)


def test_one_per_cent_of_compression_is_never_passed_in_silence():
    fewest = calibrated(faulty.compression(0.01, 0.9), shape=(10_000, 60), efficiency=0.9)
    assert {warning.split(":")[0] for warning in fewest.warnings if "compress" in warning} == {
        f"mode {mode}" for mode in range(60)
    }
    [warning] = calibrated(faulty.compression(0.01, 0.5)).warnings
    assert "the chain compresses by" in warning


def test_small_distortions_are_stored_without_a_warning():
    found = calibrated(faulty.compression(0.0003, 0.5), faulty.imbalance(0.006), shape=(400_000, 1))
    assert found.warnings == ()
    assert found.imbalance == pytest.approx([0.006], abs=0.0025)


def test_compression_behind_heavy_tails_is_still_named():
    def unsteady(size):
        return lambda shots, rng: np.multiply(shots, 1 + size * rng.choice([-1, 1], shots.shape), out=shots)

    assert "heavier tails" in calibrated(faulty.compression(0.01, 0.5), unsteady(0.15), error=0.1).warnings[0]
    # Noise that is not Gaussian can have just the kurtosis that the compression takes away.
    rng = np.random.default_rng(2)
    states = three_states(rng, (400_000, 1), 1.0)
    for shots in states:
        shots += np.sqrt(2 / 0.75) * faulty.gaussian(len(shots), 1, 1.0, rng) * (rng.random(shots.shape) < 0.75)
        faulty.compression(0.025, 1 / 3)(shots, rng)
    assert "is negative" in calibrate(*states, preparation_error=0.1).warnings[-1]


def test_a_refusal_names_the_distortion_behind_it():
    assert "I and Q are off by" in calibrated(faulty.imbalance(0.05), error=0.1).warnings[0]
    with pytest.raises(InputError, match=r"mean field is too small.*The cause may be in mode 0: I and Q are off by"):
        calibrated(faulty.imbalance(0.1), error=0)


def test_simulated_states_calibrate_from_the_command_line(cli):
    chain = ["--graph", "path:2", "--shots", 1e5, "--seed", 1, "--efficiency", "0.5,0.8", "--gain", 4]
    chain += ["--fault", "compression=[0,0.01]", "--fault", "phases=0.7"]
    files = []
    for state in ("photon", "superposition"):
        assert cli("simulate", *chain, "--prepare", state, "--signal", f"{state}.npy", "--overwrite").status == 0
        files += [f"--{state}", f"{state}.npy"]
    shown = cli("calibrate", *files, "--reference", "reference.npy", "--preparation-error", 0.03).out
    found = Calibration.load("calibration.json")
    assert (*found.gain, *found.phases, *found.efficiency) == pytest.approx([4, 4, 0.7, 0.7, 0.5, 0.8], rel=0.05)
    assert found.compression == pytest.approx([0, 0.01], abs=0.002)
    assert f"{found.compression[1]:.2%} ±" in shown
    assert "Warning: mode 1: the chain compresses" in shown
