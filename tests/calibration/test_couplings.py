"""What a calibration shows between modes, and below zero."""

import json
from pathlib import Path

import numpy as np
import pytest

from labgme import InputError
from labgme.calibration.file import Calibration
from labgme.calibration.fit import calibrate
from labgme.calibration.use import control_of
from tests.calibration.states import gaussian, three_states
from tests.nonlinear import Amplifier


def pulls(found, name, truth=0.0):
    between = ~np.eye(len(found.gain), dtype=bool)
    return (np.array(getattr(found, name)) - truth)[between] / np.array(getattr(found, f"{name}_stderr"))[between]


@pytest.mark.parametrize("size", [0.01, -0.03])
def test_cross_phase_is_recovered_with_standard_normal_pulls(size):
    found = Amplifier(1.25, cross_phase=size).calibrated(12, 100_000)
    assert abs(pulls(found, "cross_phase", size).mean()) < 0.35
    assert 0.8 < pulls(found, "cross_phase", size).std() < 1.25
    assert "the phase follows other modes' power" in found.warnings[0]


def test_a_sag_shows_in_both_modes_of_a_pair_and_no_others():
    """To first order, a sag of 1 gives the later mode 1 + N - 1/4N, and the earlier one 2N - 1/2N, of 1 + 3N - 3/4N."""
    found = Amplifier(1.25, cross_gain=-0.02).calibrated(12, 100_000)
    expected = -0.02 * (2.05 * np.eye(12, k=-1) + 2.1 * np.eye(12, k=1)) / 4.15
    assert 0.8 < np.sqrt((pulls(found, "cross_gain", expected) ** 2).mean()) < 1.3
    assert np.diag(found.cross_gain, 1).mean() == pytest.approx(expected[0, 1], rel=0.2)
    assert (control_of(found).nonlinear, "the gain follows other modes' power" in found.warnings[0]) == (True, True)


def test_a_sag_counts_against_the_photon_even_if_the_emitter_has_second_photons():
    found = Amplifier(1.25, cross_gain=-0.02).calibrated(12, 100_000).model_copy(update={"photon_pairs": (0.01,) * 12})
    assert control_of(found).photon_pairs[0, 1:-1].mean() == pytest.approx(-8 * 0.02, rel=0.6)


def test_noise_that_is_shared_skewed_and_offset_is_no_fault():
    rng = np.random.default_rng(0)
    states = three_states(rng, (150_000, 6), 1.0, phases=np.arange(6))
    for shots in states:
        shots += 0.5 * gaussian(rng, (len(shots), 1)).real + 0.3j * rng.exponential(size=(len(shots), 1)) + 2 - 1j
    found = calibrate(*(3e-4 * shots for shots in states), preparation_error=0)
    for name in ("cross_phase", "cross_gain"):
        assert np.sqrt((pulls(found, name) ** 2).mean()) < 1.5
    assert len(control_of(found).crosstalk) == 0


def test_a_fault_that_dims_the_photon_or_blurs_the_phase_is_measured_and_not_refused():
    first_stage = Amplifier(2.0, compression=0.02, first=1.1).calibrated(2, 400_000)
    assert "as when a first amplifier compresses" in first_stage.warnings[0]
    assert first_stage.photon_pairs == pytest.approx([-0.53] * 2, abs=0.08)
    assert "imitates a gate" in Amplifier(1.25, cross_phase=0.15).calibrated(2, 400_000).warnings[0]


def test_files_of_every_version_load_and_only_the_third_has_a_control():
    folder = Path(__file__).parent
    controls = [control_of(Calibration.load(folder / f"version{version}.json")) for version in (1, 2, 3)]
    assert [control is None for control in controls] == [True, True, False]
    data = json.loads((folder / "version3.json").read_text("utf-8"))
    for change, words in [
        ({"cross_phase": [[0, 0], [0]]}, "cross_phase has 1 entries and gain has 2"),
        ({"cross_gain_stderr": [[0, -1], [1, 0]]}, "cross_gain_stderr"),
        ({"version": 2}, "version 2 has no photon_pairs"),
    ]:
        with pytest.raises(InputError, match=words):
            Calibration.parse(data | change)
