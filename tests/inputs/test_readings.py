"""Two modes' four numbers can be read in two ways. The wrong way can fake entanglement, so the shots are asked."""

import numpy as np
import pytest

import labgme
from labgme.calibration.fit import calibrate
from labgme.drivers.files import FileSettings
from tests.calibration.states import three_states
from tests.heterodyne import noisy, vacuum
from tests.inputs.test_layouts import pairs, rounded, save

RNG = np.random.default_rng(11)
SHOTS = 60_000
GRAPH_STATE, VACUUM = rounded(noisy("path:2", 0.0, 0.9)(SHOTS, RNG)), rounded(vacuum(SHOTS, 2, 0.9, RNG))
#: The first mode in (|0> + exp(iπ/4) |1>) / √2, and the second empty. Misread, it has X0Z1 + Z0X1 = √2.
PRODUCT = three_states(RNG, (SHOTS, 2), 0.9)[1] * np.exp(0.25j * np.pi)
PRODUCT[:, 1] = vacuum(SHOTS, 1, 0.9, RNG)[:, 0]

#: How the numbers are saved, how they are selected, and a selection that states the wrong reading.
LAYOUTS = {
    "I and Q, with counted names": (lambda z: {"ch1": z.real, "ch2": z.imag}, "ch1,ch2", "0=ch1,1=ch2"),
    "I and Q, under one pattern": (lambda z: {"ch1": z.real, "ch2": z.imag}, "ch*", "0=ch1,1=ch2"),
    "modes, with other names": (lambda z: {"a": pairs(z[:, 0]), "b": pairs(z[:, 1])}, "a,b", "I=a,Q=b"),
    "one array with the modes last": (lambda z: {"t": np.stack([z.real, z.imag], axis=1)}, "t", "t[:,*]"),
}


def source(arrays_of, selection, signal, reference=VACUUM):
    save("signal.h5", arrays_of(signal))
    save("reference.h5", arrays_of(reference))
    settings = FileSettings(signal=f"signal.h5:{selection}", reference=f"reference.h5:{selection}", block=len(signal))
    return settings.build(labgme.Target.of("path:2"))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("signal", [GRAPH_STATE, PRODUCT], ids=["graph state", "product"])
def test_the_shots_overrule_a_wrong_guess_and_a_warning_says_how_they_were_read(layout, signal):
    arrays_of, selection, _ = LAYOUTS[layout]
    found = source(arrays_of, selection, signal)
    np.testing.assert_array_equal(found.read(0), [signal, VACUUM])
    assert ["the result is not valid" in warning for warning in found.warnings] == [True, True]


RIGHTLY_GUESSED = {
    "modes, with counted names": (lambda z: {"v0": pairs(z[:, 0]), "v1": pairs(z[:, 1])}, "v0,v1", "a,b"),
    "I and Q, with other names": (lambda z: {"a": z.real, "b": z.imag}, "a,b", "ch1,ch2"),
    "one array with I and Q last": (lambda z: {"t": pairs(z)}, "t", "ch1,ch2"),
    "the same, beside a pattern": (lambda z: {"t": pairs(z)}, "t", "ch*"),
}


@pytest.mark.parametrize("layout", RIGHTLY_GUESSED)
def test_a_reference_that_was_guessed_in_another_way_is_not_overruled_with_the_signal(layout):
    arrays_of, of_reference, of_signal = RIGHTLY_GUESSED[layout]
    [signal_arrays_of] = [arrays for arrays, selection, _ in LAYOUTS.values() if selection == of_signal]
    save("signal.h5", signal_arrays_of(GRAPH_STATE))
    save("reference.h5", arrays_of(VACUUM))
    settings = FileSettings(signal=f"signal.h5:{of_signal}", reference=f"reference.h5:{of_reference}", block=SHOTS)
    np.testing.assert_array_equal(settings.build(labgme.Target.of("path:2")).read(0), [GRAPH_STATE, VACUUM])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_stated_reading_is_never_overruled(layout):
    arrays_of, _, stated = LAYOUTS[layout]
    found = source(arrays_of, stated, GRAPH_STATE)
    np.testing.assert_array_equal(found.read(0).signal.imag[:, 0], GRAPH_STATE.real[:, 1])
    assert found.warnings == []


@pytest.mark.parametrize("signal", [GRAPH_STATE, PRODUCT, VACUUM[::-1]], ids=["graph state", "product", "vacuum"])
@pytest.mark.parametrize("unit", [1, 2**-40])
def test_a_right_guess_stays_in_any_unit_and_behind_a_lopsided_amplifier_with_an_offset(signal, unit):
    signal, reference = (np.complex64(unit * (1.1 * z.real + 0.9j * z.imag + 3)) for z in (signal, VACUUM))
    found = source(lambda z: {"q0": pairs(z[:, 0]), "q1": pairs(z[:, 1])}, "q0,q1", signal, reference)
    np.testing.assert_array_equal(found.read(0), [signal, reference])


def test_a_product_state_is_certified_only_if_it_is_misread(cli):
    arrays_of, selection, stated = LAYOUTS["I and Q, with counted names"]
    source(arrays_of, selection, PRODUCT)
    for chosen, status in ((selection, 3), (stated, 0)):
        files = ("--signal", f"signal.h5:{chosen}", "--reference", f"reference.h5:{chosen}")
        assert cli("certify", "--graph=path:2", "--second-photons=assumed", *files).status == status


def test_rows_that_were_never_written_do_not_stop_the_look_at_the_first_shots():
    signal = VACUUM[::-1].copy()
    signal[5000:] = np.nan
    assert len(source(lambda z: {"a": z.real, "b": z.imag}, "a,b", signal)) == 1


def test_a_calibration_reads_all_three_states_as_its_superposition_says():
    states = three_states(np.random.default_rng(12), (50_000, 2), 0.9)
    for number, shots in enumerate(states):
        save(f"{number}.h5", {"ch1": shots.real, "ch2": shots.imag})
    found = calibrate(*(f"{number}.h5:ch1,ch2" for number in range(3)), preparation_error=0.02)
    assert found.gain == pytest.approx(calibrate(*states, preparation_error=0.02).gain, rel=1e-9)
