import numpy as np
import pytest

from labgme.certifier import status_of
from labgme.moments.tally import Tally
from tests.analyses import started
from tests.benchmarks.diagnosis import FAULTS, is_right, warnings_of
from tests.heterodyne import noisy, vacuum


@pytest.mark.parametrize("fault", FAULTS)
def test_the_first_warning_names_the_fault(fault):
    assert is_right(fault, warnings_of(fault, "path:4", 0.7, 1, 3e5, second_photons="assumed", alpha=1e-15))


def test_a_healthy_run_that_ends_early_has_just_too_few_shots():
    [warning] = warnings_of("none", "path:4", 0.25, 1, 5e4)
    assert FAULTS["none"] in warning


def test_a_long_graph_gets_no_blame_and_a_mode_that_is_empty_does():
    assert is_right("none", warnings_of("none", "path:20", 0.7, 1, 2e5, witness="paper"))
    assert is_right("an empty mode", warnings_of("an empty mode", "path:20", 0.7, 1, 2e5, witness="paper"))


def test_the_uneven_photon_numbers_of_a_healthy_emitter_are_no_fault():
    for graph in ("ring:4", "path:3"):
        assert is_right("none", warnings_of("none", graph, 1.0, 1, 5e5, second_photons="assumed"))


def warnings_after(signal, reference, graph="path:4", block=8000):
    analysis = started(graph, second_photons="assumed", witness="paper")
    tally = Tally(analysis.design.layout, threads=1)
    for start in range(0, len(signal), block):
        for total in tally.add(tally.reduce(signal[start : start + block], reference[start : start + block])):
            analysis = analysis.advanced(total)
    return status_of(analysis, ended=True).warnings


def rounds(shots, efficiency, white_noise=0.0):
    """Each row has four slots of signal, and then four of vacuum."""
    rng = np.random.default_rng(5)
    return np.hstack([noisy("path:4", white_noise, efficiency)(shots, rng), vacuum(shots, 4, efficiency, rng)])


@pytest.mark.parametrize(
    ("efficiency", "batch", "share", "shifts"),
    [(0.8, 1000, 0.37, range(1, 8)), (0.8, 100, 0.3, [4]), (0.4, 2000, 0.3, range(1, 8)), (0.8, 500, 0.4, [1])],
)
def test_slipped_triggers_are_named_first_and_the_gain_is_not_blamed(efficiency, batch, share, shifts):
    rng = np.random.default_rng(6)
    batches = np.split(rounds(100_000, efficiency), 100_000 // batch)
    slipped = np.concatenate([np.roll(one, rng.choice(shifts) * (rng.random() < share), 1) for one in batches])
    warnings = warnings_after(slipped[:, :4], slipped[:, 4:])
    assert warnings[0].startswith("Triggers have")
    assert not any("gain is stated" in warning for warning in warnings)


def test_slips_do_not_hide_a_gain_that_is_too_low():
    """The state is so noisy that its terms stay below 1, and no check fails."""
    rng = np.random.default_rng(6)
    batches = np.split(1.3 * rounds(100_000, 0.8, white_noise=0.9), 500)
    slipped = np.concatenate([np.roll(one, rng.choice(range(1, 8)) * (rng.random() < 0.25), 1) for one in batches])
    first, second, *_ = warnings_after(slipped[:, :4], slipped[:, 4:])
    assert first.startswith("Triggers have probably slipped")
    assert "is the gain too low?" in second


def test_a_slip_that_lasts_is_named_first_although_a_check_fails():
    shots = rounds(100_000, 0.8)
    shots[30_000:] = np.roll(shots[30_000:], 3, 1)
    warnings = warnings_after(shots[:, :4], shots[:, 4:])
    assert warnings[0].startswith("Triggers have slipped")
    assert warnings[1].startswith("Certificate withheld")


@pytest.mark.parametrize("fault", ["none", "a wandering gain", "a flickering emitter"])
def test_other_changes_of_power_are_not_taken_for_slips(fault):
    shots, in_batch = rounds(100_000, 0.8), np.random.default_rng(7).random(100).repeat(1000)[:, None]
    if fault == "a wandering gain":
        shots *= 0.75 + 0.2 * in_batch
    if fault == "a flickering emitter":
        shots[:, :4] = np.where(in_batch < 0.37, vacuum(100_000, 4, 0.8, np.random.default_rng(8)), shots[:, :4])
    assert not any("Triggers" in warning for warning in warnings_after(shots[:, :4], shots[:, 4:]))


@pytest.mark.parametrize(
    ("shots", "amplitude", "words"),
    [(3000, 3, "gain is probably stated too low"), (600, 1.5, "too low"), (3000, 0, "too few"), (20, 3, "too few")],
)
def test_a_recording_that_is_too_short_for_the_checks_says_so(shots, amplitude, words):
    rng = np.random.default_rng(9)
    warnings = warnings_after(amplitude + vacuum(shots, 2, 0.7, rng), vacuum(shots, 2, 0.7, rng), "path:2")
    assert words in warnings[0]
    assert "checks for faults have not run" in warnings[-1]
    assert not any("No fault" in warning for warning in warnings)


def test_no_fault_is_ruled_out_while_the_photon_numbers_are_unknown():
    rng = np.random.default_rng(10)
    [warning] = warnings_after(vacuum(8000, 4, 0.1, rng), vacuum(8000, 4, 0.1, rng))
    assert "too few to look for faults" in warning
