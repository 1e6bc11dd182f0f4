"""The unmodified toolkit on the stand-in: healthy blocks, and what is left behind."""

import json
import threading
from itertools import islice

import numpy as np
import pytest
import zhinst.toolkit

from labgme import InputError, RunFault
from labgme.theory.target import Target
from tests.instruments import standin
from tests.instruments.bench import Emitter, Photon, gaussian, train
from tests.instruments.rig import DEVICES, KINDS, number_of, server_for, session_on, settings_for, source_on


def assert_measures_the_emitter(source, server):
    """Each column is its photon, shot for shot, and the reference is vacuum that knows nothing of it."""
    with source:
        signal, reference = next(source.blocks())
    emitter = server.emitter
    assert number_of(signal, server) == 0
    assert np.mean(abs(reference) ** 2) == pytest.approx(emitter.gain / emitter.efficiency, rel=0.05)
    assert abs(reference.conj().T @ signal / len(signal)).max() < 0.12 * emitter.gain
    assert not source.dropped


@pytest.mark.parametrize(("kind", "options"), DEVICES)
def test_shipped_settings_measure_each_photon(kind, options):
    server = server_for(kind, **options)
    assert_measures_the_emitter(source_on(server, kind), server)


@pytest.mark.parametrize(
    ("kind", "changes", "delay", "latency"),
    [
        ("shfqc", {}, 220e-9, 212e-9),
        ("shfqc", {"latency": None, "start": 412e-9}, 8e-9, 0),
        ("shfqc", {"latency": 2.6e-9, "start": 410e-9}, 10e-9, 2e-9),
        ("uhfqa", {"latency": None}, 200 / 1.8e9, 200 / 1.8e9),
        ("uhfqa", {"latency": 0.0, "start": 560 / 1.8e9}, 0, 0),
        ("uhfqa", {"latency": None, "start": 480 / 1.8e9, "nodes": {"QAS/0/delay": 80}}, 80 / 1.8e9, 80 / 1.8e9),
    ],
)
def test_latency_may_be_stated_or_be_part_of_start_and_the_devices_delay_is_recorded(kind, changes, delay, latency):
    server = server_for(kind)
    source = source_on(server, kind, **changes)
    description = source.check()
    assert_measures_the_emitter(source, server)
    with source:
        values = server.values
        held = values["qas/0/delay"] / 1.8e9 if kind == "uhfqa" else values["qachannels/0/readout/integration/delay"]
    assert [held, description["integration_delay"], description["latency"]] == pytest.approx([delay, delay, latency])


@pytest.mark.parametrize(("model", "calls"), [("SHFQA4", 3), ("SHFQA2", 5)])
def test_forty_modes_share_units_over_several_calls(model, calls):
    server = standin.Shf(Emitter(train(40, 128e-9, shape=np.ones_like, duration=80e-9)), model)
    pulse = {"shape": "box", "duration": 80e-9, "frequency": 50e6}
    source = source_on(server, "shfqa", modes=None, start=200e-9, spacing=128e-9, reference_delay=8e-6, pulse=pulse)
    assert len(source.check()["calls"]) == 2 * calls
    assert_measures_the_emitter(source, server)


def test_uhfqa_takes_five_modes_to_a_call_and_a_distant_reference():
    server = standin.Uhf(Emitter(train(7, 120e-9, shape=np.ones_like, duration=80e-9)))
    pulse = {"shape": "box", "duration": 80e-9, "frequency": 50e6}
    source = source_on(server, "uhfqa", spacing=120e-9, reference_delay=2e-4, pulse=pulse)
    assert [call["modes"] for call in source.check()["calls"]] == [[0, 1, 2, 3, 4], [5, 6]] * 2
    assert_measures_the_emitter(source, server)


def test_modes_out_of_order_off_the_grid_and_after_their_reference():
    starts = [9003.5e-9, 5001e-9, 7102e-9]
    server = standin.Shf(Emitter([Photon(start, channel=2) for start in starts]))
    modes = [{"start": start} for start in starts]
    source = source_on(server, "shfqa", modes=modes, channel=2, reference_delay=-1e-6)
    assert [call["holds"] for call in source.check()["calls"]] == ["reference", "signal"] * 3
    assert_measures_the_emitter(source, server)


def test_measured_shapes_from_a_file_and_modes_told_apart_by_frequency():
    def chirped(t):
        return gaussian(t) * np.exp(2e13j * t**2)

    photons = [Photon(200e-9, shape=chirped, frequency=0), Photon(200e-9, shape=gaussian, frequency=200e6)]
    np.save("modes.npy", [3 * photon.samples(2e9) for photon in photons])
    server = standin.Shf(Emitter(photons))
    source = source_on(server, "shfqa", pulse={"file": "modes.npy"}, modes=[{"start": 200e-9}] * 2)
    assert_measures_the_emitter(source, server)


@pytest.mark.parametrize("kind", KINDS)
def test_check_writes_nothing_and_describes_the_run(kind):
    server = server_for(kind)
    description = json.loads(json.dumps(source_on(server, kind).check(), allow_nan=False))
    assert server.writes == []
    assert description["type"].lower().startswith(kind)
    signal = [mode for call in description["calls"] if call["holds"] == "signal" for mode in call["modes"]]
    assert sorted(signal) == [0, 1, 2, 3]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("error", [None, KeyboardInterrupt])
def test_device_is_stopped_and_restored(kind, error):
    server = server_for(kind)
    device = session_on(server).connect_device(server.serial)
    sequencer = device.awgs[0] if kind == "uhfqa" else device.qachannels[0].generator
    sequencer.load_sequencer_program("playZero(64); // the lab's own")
    before = server.settings()
    source = source_on(server, kind)
    try:
        with source:
            first, second = islice(source.blocks(), 2)
            assert server.settings() != before
            if error:
                raise error
    except KeyboardInterrupt:
        assert error
    assert not np.array_equal(first.signal, second.signal)
    assert server.settings() == before
    assert sequencer.sequencer.program() == "playZero(64); // the lab's own"
    assert (server.running, source.warnings, server.subscribed) == ([], [], set())


def test_all_channels_are_armed_before_the_one_that_hears_the_trigger():
    server = server_for("shfqa")
    with source_on(server, "shfqa") as source:
        next(source.blocks())
        started = [path.split("/", 1)[1] for path, value in server.writes if path.endswith("enable") and value]
    order = ["0/readout/result/enable", "1/readout/result/enable", "1/generator/enable", "0/generator/enable"]
    assert started == order * 2, "the second block is armed before the first is released"


def test_what_an_earlier_experiment_left_is_off_for_the_run_and_back_afterwards():
    server = server_for("shfqc")
    server.values |= {"scopes/0/enable": 1} | {f"qachannels/0/{name}": 1 for name in standin.HOLD_UP}
    before = server.settings()
    assert_measures_the_emitter(source_on(server, "shfqc"), server)
    assert ("qachannels/0/pipeliner/reset", 1) in server.writes
    assert server.settings() == before
    assert server.writes[-1] == ("qachannels/0/pipeliner/mode", 1), "it would take other settings into its next job"


def test_center_frequency_comes_in_steps_of_200_megahertz_on_the_rf_path_of_current_labone():
    with pytest.raises(InputError, match=r"take 6e\+09, and add 5e\+07 to"):
        source_on(server_for("shfqc"), "shfqc", center_frequency=6.05e9).check()
    for current, changes in [
        (False, {"center_frequency": 6.1e9}),
        (True, {"center_frequency": 1e8, "input_path": "lf"}),
    ]:
        server = server_for("shfqc", current=current)
        with source_on(server, "shfqc", **changes):
            assert server.values["qachannels/0/centerfreq"] == changes["center_frequency"]


def test_weights_may_read_back_with_older_ones_behind_them():
    server = server_for("shfqc")
    write = server.set
    server.set = lambda path, value: write(path, np.append(value, [0.5] * 4096) if "weights" in path else value)
    assert_measures_the_emitter(source_on(server, "shfqc"), server)


def test_baseband_is_not_clamped_to_one_gigahertz():
    server = server_for("shfqc")
    with source_on(server, "shfqc", input_path="lf", center_frequency=0.0):
        assert server.values["qachannels/0/centerfreq"] == server.values["qachannels/0/input/rflfpath"] == 0
    with pytest.raises(InputError, match="rflfpath"):
        source_on(server_for("shfqc", current=False), "shfqc", input_path="lf").check()


def test_input_settings_that_are_left_out_stay_and_are_recorded():
    server = server_for("shfqc")
    with source_on(server, "shfqc", center_frequency=None, nodes={"QACHANNELS/0/triggers/0/imp50": "50_Ohm"}) as source:
        assert source.check()["nodes"]["qachannels/0/centerfreq"] == server.values["qachannels/0/centerfreq"] == 5e9
        assert server.values["qachannels/0/triggers/0/imp50"] == 1


@pytest.mark.parametrize(
    ("flaw", "changes", "words"),
    [
        ({"weight_gap": True}, {}, "weights/0/wave reads back other weights"),
        ({"capacity": 4096}, {}, "length reads back 4096 for 8192"),
        ({}, {"center_frequency": 6.03e9}, "centerfreq reads back 6000000000.0"),
    ],
)
def test_what_the_device_changes_silently_is_refused_and_undone(flaw, changes, words):
    server = server_for("shfqc", current=False)
    vars(server).update(flaw)
    before = server.settings()
    with pytest.raises(RunFault, match=words), source_on(server, "shfqc", **changes):
        pass
    assert server.settings() == before


def test_a_running_experiment_is_left_alone():
    server = server_for("shfqa")
    server.values["qachannels/1/generator/enable"] = 1
    with pytest.raises(RunFault, match="qachannels/1/generator/enable"), source_on(server, "shfqa"):
        pass
    assert server.writes == []


@pytest.mark.parametrize("kind", KINDS)
def test_interrupt_ends_the_wait_for_a_trigger(kind):
    server = server_for(kind)
    server.faults = {0: "silent"}
    with source_on(server, kind, timeout=600) as source:
        threading.Timer(0.05, source.interrupt).start()
        assert list(source.blocks()) == []
        assert server.running == []


def test_own_session_names_a_version_mismatch_and_can_allow_it(monkeypatch):
    server = server_for("shfqc")

    def session(host, port, *, allow_version_mismatch):
        assert (host, port) == ("localhost", 8004)
        if not allow_version_mismatch:
            raise RuntimeError("The data server has version 24.10,\nand the client 26.7")
        return session_on(server)

    monkeypatch.setattr(zhinst.toolkit, "Session", session)
    with pytest.raises(RunFault, match=r"localhost:8004.*version 24\.10, and the client"):
        settings_for("shfqc").build(Target.of("path:4")).check()
    assert settings_for("shfqc", allow_version_mismatch=True).build(Target.of("path:4")).check()["type"] == "SHFQC"


def test_toolkit_that_does_not_fit_the_core_is_named(monkeypatch):
    monkeypatch.delattr(zhinst.toolkit, "Session")
    with pytest.raises(RunFault, match=r"cannot import zhinst-toolkit [\d.]+ with zhinst-core [\d.]+"):
        settings_for("shfqc").build(Target.of("path:4")).check()


def test_absent_wrong_or_unequipped_device_is_named():
    with pytest.raises(RunFault, match="cannot connect dev999"):
        source_on(server_for("shfqc"), "shfqc", device="dev999").check()
    with pytest.raises(InputError, match="is a SHFQC, not 'uhfqa'"):
        source_on(server_for("shfqc"), "uhfqa", device="DEV12100").check()
    with pytest.raises(InputError, match="option AWG"):
        source_on(server_for("uhfqa", options="QA"), "uhfqa").check()


def test_blocks_needs_the_source_to_be_set_up():
    with pytest.raises(RuntimeError, match="with source"):
        next(source_on(server_for("shfqc"), "shfqc").blocks())
