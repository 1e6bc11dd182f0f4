"""Runs on the real LabOne Q in emulation: its faults, the ways to write an experiment, and the template."""

import logging
import runpy
import threading
from contextlib import closing
from itertools import count, islice, repeat
from types import SimpleNamespace

import numpy as np
import pytest

import labgme
from labgme.drivers.zurich import analyser as timing
from labgme.runner.settings import RunSettings
from labgme.runner.sources import own_source
from tests.data import ROOT
from tests.runner import laboneq_bench as bench
from tests.runner.laboneq_bench import OVERRANGES, SHARED, SINGLE_SHOTS, WINDOW, Analyser, in_a_row, lq, on_lines, sweep
from tests.runs import stored

EXAMPLE = str(ROOT / "docs/examples/laboneq_run.py")
example = SimpleNamespace(**runpy.run_path(EXAMPLE))
SETTINGS = {"target": {"graph": "path:4"}, "analysis": {"gain": 1}}
HOLDOFF = "Holdoff error: the readout was triggered too fast."
EMULATION = "LabOne Q ran in emulation, so nothing was measured."


@pytest.fixture(autouse=True)
def _quick_and_offline(monkeypatch):
    """No block is held back, so that an overrange costs the same blocks on every machine."""
    monkeypatch.setattr(timing, "MEMORY", 0)
    monkeypatch.setattr(timing, "LOOK", 0)
    bench.hurry_the_emulator(monkeypatch)
    reached = bench.forbid_the_network(monkeypatch)
    yield
    assert not reached


def shared_session(connect):
    with pytest.MonkeyPatch.context() as monkeypatch:
        reached = bench.forbid_the_network(monkeypatch)
        session = connect()
    assert not reached
    yield session
    session.disconnect()


@pytest.fixture(scope="module")
def session():
    yield from shared_session(bench.shfqa_session)


@pytest.fixture(scope="module")
def uhfqa():
    yield from shared_session(bench.uhfqa_session)


@pytest.fixture(scope="module")
def small(session):
    return session.compile(in_a_row())


@pytest.fixture
def device(session, monkeypatch):
    analyser = Analyser(session, monkeypatch)
    yield analyser
    analyser.report()


def source_of(given, graph="path:4"):
    source = own_source(given, RunSettings.load(SETTINGS | {"target": {"graph": graph}}))
    source.check()
    return source


def take(source, number):
    """So many blocks, each as one table of signal and reference."""
    with closing(source.blocks()) as blocks:
        return [np.hstack(block) for block in islice(blocks, number)]


def numbers_of(blocks, device):
    """Which jobs of the device the blocks are."""
    return [[np.array_equal(block, job) for job in device.delivered].index(True) for block in blocks]


# The template


@pytest.fixture(scope="module")
def shfqc():
    yield from shared_session(example.emulated_session)


@pytest.mark.long
@pytest.mark.parametrize("modes", [4, 12], ids=["as it stands", "twelve modes"])
def test_the_template_runs_to_its_budget_in_emulation(shfqc, modes, caplog):
    if modes == 4:
        with caplog.at_level(logging.INFO, "laboneq"):  # as after any session with LabOne Q's own logging
            outcome = runpy.run_path(EXAMPLE, run_name="__main__")["outcome"]
        assert "laboneq" in caplog.text
        assert "near-time execution" not in caplog.text
    else:
        settings = {"target": {"graph": "path:12"}, "analysis": {"gain": 2.5e-9}, "budget": {"shots": 10_000}}
        outcome = labgme.run(
            settings, labgme.LabOneQ(shfqc, example.experiment(12, shots=2**12), **example.handles(12))
        )
    assert (outcome.stop_reason, outcome.status.shots, outcome.status.certified_k) == ("budget", 3 * 2**12, None)
    assert "nothing was measured" in outcome.status.warnings[-1]
    assert stored(outcome.run_id).header.source.items() >= {"kind": "laboneq", "emulated": True}.items()


@pytest.mark.parametrize(("modes", "calls"), [(4, 1), (5, 2), (12, 3)])
def test_the_template_has_a_carrier_a_phase_reset_a_fixed_period_and_the_fewest_calls(shfqc, modes, calls):
    from laboneq.simulator.seqc_parser import Operation, simulate

    compiled = shfqc.compile(example.experiment(modes))
    artifacts = compiled.scheduled_experiment.artifacts
    assert source_of(labgme.LabOneQ(shfqc, compiled, **example.handles(modes)), f"path:{modes}").warnings == [EMULATION]

    # Eight units take 2 * modes windows in no fewer calls, and each shot repeats them 8 µs later.
    events = [event for program in simulate(compiled, 30e-6).values() for event in program.events]
    starts = np.array([event.start_samples for event in events if event.operation == Operation.START_QA])
    assert set(starts[calls:] - starts[:-calls]) == {16_000}

    # Every window has its time bin's pulse at its start, and the vacuum windows follow at the same spacing.
    pulses = [
        event.start_samples for event in events if event.operation == Operation.PLAY_WAVE and event.length_samples
    ]
    weights = [weight for program in artifacts.integration_weights.values() for weight in program]
    kernels = {weight.integration_units[0]: artifacts.waves[f"{weight.id}.wave"].samples for weight in weights}
    opening = {
        handle: starts[call] + np.flatnonzero(kernels[unit.integrator_idx])[0]
        for unit, slots in artifacts.result_handle_maps.items()
        for call, handles in enumerate(slots)
        for handle in handles
    }
    in_order = [opening[handle] for handles in example.handles(modes).values() for handle in handles]
    assert (in_order[:modes], set(np.diff(in_order))) == (pulses[:modes], {480})

    megahertz = {abs(np.fft.fft(one, 4000)).argmax() / 2 for one in kernels.values()}
    assert megahertz == {100}
    (drive,) = (source["text"] for source in artifacts.src if "startQA" not in source["text"])
    assert "resetOscPhase" in drive.partition("repeat (131072)")[2]


def test_the_template_gives_each_mode_its_column(shfqc, monkeypatch):
    device = Analyser(shfqc, monkeypatch, calls=[{unit: unit for unit in range(8)}])
    source = source_of(labgme.LabOneQ(shfqc, example.experiment(4, shots=64), **example.handles(4)))
    assert numbers_of(take(source, 1), device) == [0]


# Whole runs


@pytest.mark.parametrize("handles", [SHARED, ["a", "b", "b", "c", *"defg"]], ids=["shared", "several"])
def test_four_modes_are_certified_across_a_resume(session, device, handles, cli):
    names = {"signal": list(dict.fromkeys(handles[:4])), "reference": list(dict.fromkeys(handles[4:]))}
    source = labgme.LabOneQ(session, in_a_row(handles, shots=2048, steps=2), **names)
    part = labgme.run(SETTINGS | {"budget": {"shots": 1}}, source)
    assert (part.stop_reason, part.status.shots) == ("budget", 4096)
    whole = labgme.run(SETTINGS | {"budget": {"shots": 2e6}}, source, resume=part.run_id)
    assert (whole.run_id, whole.stop_reason, whole.status.certified_k) == (part.run_id, "certified", 2)
    assert cli("runs", "verify", whole.run_id).status == 0


def test_bad_blocks_are_dropped_whole_and_five_in_a_row_end_the_run(session, device):
    def spoil(job):
        repetition, step = divmod(job.number, 2)
        if (repetition, step) == (1, 0):
            job.shots[:, 2] = device.delivered[1][:, 2]
        elif (repetition, step) == (2, 1):
            job.shots[:, 4:] = device.delivered[-1][:, 4:]
        elif (repetition, step) == (3, 1):
            job.header["numsamples"] = job.shots.size - 1
        elif (repetition, step) == (5, 0):
            job.shots[100:200, 7] = 0
        elif repetition > 6:
            device.report(HOLDOFF)

    device.spoil = spoil
    outcome = labgme.run(SETTINGS, labgme.LabOneQ(session, in_a_row(shots=256, steps=2)))
    assert (outcome.stop_reason, outcome.status.shots) == ("fault", 3 * 512)
    assert "5 blocks in a row, the last as holdoff" in outcome.detail
    assert HOLDOFF in outcome.detail
    assert stored(outcome.run_id).ending["dropped"] == {"stale": 2, "short": 1, "invalid": 1, "holdoff": 5}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"experiment": in_a_row(SHARED[1:])}, "signal handles acquire 3 values a shot, not 4"),
        ({"reference": "vacuum"}, "no handle 'vacuum': choose from .*'reference'"),
        ({"reference": "signal"}, "given twice"),
        ({"experiment": in_a_row(averaging_mode=lq.AveragingMode.CYCLIC)}, "SINGLE_SHOT"),
        ({"experiment": in_a_row(shots=16)}, "raise its count"),
        ({"experiment": None}, "nothing to repeat"),
        ({"analysis": {}}, "need a gain"),
        ({"session": lq.Session(configure_logging=False)}, "not connected"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(session, small, changes, words):
    given = {"session": session, "experiment": small, "analysis": {"gain": 1}} | changes
    with pytest.raises(labgme.InputError, match=words):
        labgme.run(SETTINGS | {"analysis": given.pop("analysis")}, labgme.LabOneQ(**given))


# Errors of the firmware and of LabOne Q


def test_a_firmware_warning_costs_one_repetition_whose_results_never_count(session, small, device):
    reports = {0: HOLDOFF, 2: "The signal processing was reset."}

    def spoil(job):
        if job.number in reports:
            device.report(reports[job.number])
        elif job.number == 3:
            job.shots = device.delivered[2]

    device.spoil = spoil
    source = source_of(labgme.LabOneQ(session, small))
    assert (numbers_of(take(source, 2), device), source.dropped) == ([1, 4], {"holdoff": 1, "failed": 1, "stale": 1})


def test_an_error_that_labone_q_only_lists_costs_one_repetition_whose_results_never_count(
    session, small, device, monkeypatch
):
    write = device.device.set

    def time_out_once(path, value):
        if path.endswith("result/enable") and len(device.delivered) == 1:  # in the teardown after the first job
            monkeypatch.setattr(device.device, "set", write)
            raise TimeoutError
        return write(path, value)

    def repeat_the_first(job):
        if job.number == 1:
            job.shots = device.delivered[0]

    monkeypatch.setattr(device.device, "set", time_out_once)
    device.spoil = repeat_the_first
    source = source_of(map(session.run, repeat(small)))
    assert (numbers_of(take(source, 1), device), source.dropped) == ([2], {"failed": 1, "stale": 1})


def test_another_error_ends_the_run_at_once_with_its_cause(session, small, device):
    device.spoil = lambda job: job.header.pop("jobid")
    source = source_of(labgme.LabOneQ(session, small))
    with pytest.raises(labgme.RunFault, match="operation failed, from KeyError: 'jobid'"):
        take(source, 1)
    assert (len(device.delivered), source.dropped) == (1, {})


# Clipping


@pytest.fixture
def _silenced(monkeypatch):
    logger = logging.getLogger("laboneq.controller.devices.device_zi")
    monkeypatch.setattr(logger, "disabled", True)
    logging.disable()
    yield
    logging.disable(logging.NOTSET)
    assert "warning" not in vars(logger)


@pytest.mark.usefixtures("_silenced")
@pytest.mark.parametrize("way", ["experiment", "results", "both", "no nodes"])
def test_clipping_is_seen_with_all_logging_off(session, small, device, way, monkeypatch):
    def spoil(job):
        if job.number == 1:
            device.clip()
        device.set("qachannels/0/output/overrangecount", job.number)

    device.spoil = spoil
    results = (session.run(small) for _ in count())
    given = {"results": results, "both": labgme.LabOneQ(session, small, results=results)}
    if way == "no nodes":
        monkeypatch.delattr("laboneq.controller.devices.async_support.AsyncSubscriber")
    source = source_of(given.get(way) or labgme.LabOneQ(session, small))
    assert (numbers_of(take(source, 2), device), source.dropped) == ([0, 2], {"clipped": 1})
    assert any("1 clipped block(s) were dropped beside 2 good ones" in warning for warning in source.warnings)
    assert any("misses the last 200 ms" in warning for warning in source.warnings) == (way in ("results", "no nodes"))


def test_clipping_that_is_reported_during_the_next_repetition_drops_both(session, small, device, monkeypatch):
    def spoil(job):
        monkeypatch.setattr(timing, "MEMORY", 0 if job.number else 60)
        if job.number == 1:
            device.clip()

    device.spoil = spoil
    source = source_of(labgme.LabOneQ(session, small))
    assert (numbers_of(take(source, 1), device), source.dropped) == ([2], {"clipped": 2})


def test_a_block_comes_while_the_next_is_taken_and_an_own_loop_stays_on_one_thread(session, small, device):
    threads, began, first_came = set(), threading.Event(), threading.Event()

    def own_loop():
        try:
            threads.add(threading.current_thread())
            yield session.run(small)
            began.set()
            assert first_came.wait(60)
            yield session.run(small)
            pytest.fail("a repetition began after the interrupt")
        finally:
            threads.add(threading.current_thread())
            threads.add("closed")

    source = source_of(labgme.LabOneQ(session, small, results=(loop := own_loop())))
    blocks = source.blocks()
    first = next(blocks)
    assert began.wait(60)
    source.interrupt()
    first_came.set()
    assert numbers_of(map(np.hstack, [first, *blocks]), device) == [0, 1]
    assert (len(threads - {"closed"}), "closed" in threads, list(loop)) == (1, True, [])


def test_a_count_that_rises_and_falls_back_is_clipping_but_one_of_another_input_is_not(session, small, device):
    def spoil(job):
        path = "qachannels/1/input/overrangecount" if job.number else OVERRANGES
        device.set(path, 3)
        device.set(path, 0)

    device.spoil = spoil
    source = source_of(labgme.LabOneQ(session, small))
    assert (numbers_of(take(source, 1), device), source.dropped) == ([1], {"clipped": 1})


def test_a_standing_count_is_clipping_unless_it_is_a_running_total(session, small, device, monkeypatch):
    device.set(OVERRANGES, 20)
    assert numbers_of(take(source_of(labgme.LabOneQ(session, small)), 1), device) == [0]
    assert device.get("qachannels/0/input/on") == 1

    switch = device.device._get_node("qachannels/0/input/on")
    monkeypatch.setattr(switch, "handler", lambda node: device.set(OVERRANGES, 20 * node.value))
    with pytest.raises(labgme.RunFault, match="5 blocks in a row, the last as clipped"):
        take(source_of(labgme.LabOneQ(session, small)), 1)


def test_clipping_that_is_not_rare_ends_the_run(session, small, device):
    device.spoil = lambda job: job.number != 2 and device.clip()
    with pytest.raises(labgme.RunFault, match="clipped or slipped in 5 blocks beside 1 good ones"):
        take(source_of(labgme.LabOneQ(session, small)), 2)


def test_the_flags_of_a_uhfqa_are_watched(uhfqa, monkeypatch):
    device, flags = bench.emulated_device(uhfqa, "dev2000"), iter([0b10, 1 << 11])

    def raise_a_flag(unit, length, averages):
        if unit == 0:
            device._set_val("status/flags/binary", next(flags, 1 << 5))
            device._set_val("status/flags/binary", 0)

    monkeypatch.setitem(device._dev_opts, "user_readout_data", raise_a_flag)
    source = source_of(labgme.LabOneQ(uhfqa, in_a_row()))
    assert (len(take(source, 1)), source.dropped) == (1, {"clipped": 1, "lost": 1})


# Stale chunks, and slips


@pytest.mark.parametrize("as_results", [False, True], ids=["experiment", "results"])
def test_one_stale_chunk_among_four_drops_the_repetition(session, device, as_results):
    def spoil(job):
        if job.number == 2:  # left from before the run, so only its timestamp tells
            job.header["firstSampleTimestamp"] = 0
        elif job.number == 9:
            job.shots = device.delivered[5]

    device.spoil = spoil
    compiled = session.compile(in_a_row(chunks=4))
    source = source_of(map(session.run, repeat(compiled)) if as_results else labgme.LabOneQ(session, compiled))
    for block, first in zip(take(source, 2), (4, 12), strict=True):
        chunks = [job.reshape(64, 2, 8) for job in device.delivered[first : first + 4]]
        assert np.array_equal(block, np.concatenate(chunks, axis=1).reshape(-1, 8))
    assert source.dropped == {"stale": 2}


def test_photons_in_the_vacuum_windows_drop_the_repetition(session, device):
    def spoil(job):
        if not job.number:
            job.shots = np.roll(job.shots, 4, axis=1)

    device.spoil = spoil
    source = source_of(labgme.LabOneQ(session, in_a_row(shots=1024)))
    assert (numbers_of(take(source, 1), device), source.dropped) == ([1], {"slipped": 1})


# Kernels


def box(length=200e-9, **options):
    return lq.pulse_library.const(length=length, **options)


def padded(delay, factor=1.0):
    """An exponential of 400 samples that starts after `delay` samples."""
    return lq.pulse_library.sampled_pulse(np.pad(factor * np.exp(-np.arange(400) / 100 + 0j), (delay, 800 - delay)))


def two_modes(*calls, **calibration):
    """Each call gives its lines a handle and a kernel. The modes are s0 and s1, and their references r0 and r1."""
    exp = on_lines(*sorted({line for call in calls for line in call}), **calibration)
    with exp.acquire_loop_rt(64, **SINGLE_SHOTS):
        for number, call in enumerate(calls):
            with exp.section(uid=f"call{number}", play_after=f"call{number - 1}" if number else None):
                for line, (handle, kernel) in call.items():
                    exp.acquire(line, handle=handle, **({"kernel": kernel} if kernel else {"length": 200e-9}))
    return exp


def side_by_side(first, second, **calibration):
    """The two modes share a call, and so do their references."""
    return two_modes(*({"a": (f"{role}0", first), "b": (f"{role}1", second)} for role in "sr"), **calibration)


def reference_on(line, signal=WINDOW, reference=WINDOW, **calibration):
    """The reference of mode 1 has a line and a kernel of its own."""
    calls = [{"a": (handle, signal)} for handle in ("s0", "s1", "r0")]
    return two_modes(*calls, {line: ("r1", reference)}, **calibration)


def kernel_warnings(session, experiment):
    given = labgme.LabOneQ(session, experiment, signal=["s0", "s1"], reference=["r0", "r1"])
    return source_of(given, "path:2").warnings[:-1]


@pytest.mark.parametrize(
    ("experiment", "words"),
    [
        (side_by_side(padded(0), padded(25)), "kernels of mode 0 and mode 1 overlap by 0.78"),
        (side_by_side(box(), box(), frequencies={"a": 0.0, "b": 7.5e6}), "overlap by 0.21"),
        (
            two_modes({"a": ("s0", WINDOW)}, {"a": ("s1", WINDOW), "b": ("r0", WINDOW)}, {"a": ("r1", WINDOW)}),
            "mode 1 and the reference of mode 0 overlap by 1,",
        ),
        (reference_on("b", reference=box()), "reference of mode 1 is not that of its signal"),
        (reference_on("b", box(), box(amplitude=0.999)), "spectra differ by 0.002,"),
        (reference_on("b", frequencies={"a": 50e6, "b": 51e6}), "reference of mode 1 is not that of its signal"),
        (reference_on("b", reference=box(amplitude=0)), "reference of mode 1 is all zero"),
        (reference_on("far"), "on input 1 of shfqa, and its signal on input 0"),
    ],
    ids=["time", "frequency", "signal and vacuum", "shape", "amplitude", "carrier", "zero", "input"],
)
def test_unfit_kernels_are_refused(session, experiment, words):
    with pytest.raises(labgme.InputError, match=words):
        kernel_warnings(session, experiment)


@pytest.mark.parametrize(
    ("experiment", "words"),
    [
        (side_by_side(padded(0), padded(400)), None),
        (side_by_side(box(), box(), frequencies={"a": 0.0, "b": 10e6}), None),
        (reference_on("b", padded(0), padded(123)), None),
        (two_modes(*({"a": (f"{role}0", WINDOW), "far": (f"{role}1", WINDOW)} for role in "sr")), None),
        (reference_on("b", padded(0), padded(123, 1j)), "modes [1] differ in phase"),
        (reference_on("a", None, None), "Modes [0, 1] have no single kernel"),
    ],
    ids=["time", "frequency", "delayed reference", "two inputs", "turned", "no kernel"],
)
def test_fit_kernels_pass_and_doubts_are_said(session, experiment, words):
    assert [words in warning for warning in kernel_warnings(session, experiment)] == [True] * bool(words)


def test_kernels_are_examined_on_a_uhfqa_and_with_hardware_oscillators(session, uhfqa):
    long = box(4e-6)
    assert not kernel_warnings(session, side_by_side(long, long, frequencies={"a": 0, "b": 1e6}, modulation="HARDWARE"))
    with pytest.raises(labgme.InputError, match=r"overlap by 0\.64"):
        kernel_warnings(session, side_by_side(long, long, frequencies={"a": 0, "b": 125e3}, modulation="HARDWARE"))
    assert not kernel_warnings(uhfqa, side_by_side(box(), box(), frequencies={"a": 10e6, "b": -10e6}))
    with pytest.raises(labgme.InputError, match="is not that of its signal"):
        kernel_warnings(uhfqa, reference_on("b", reference=box()))


def test_a_kernel_that_a_sweep_changes_is_refused(session):
    exp, width = on_lines("a"), lq.SweepParameter(values=[0.3, 0.3, 0.4])
    with exp.sweep(parameter=width), exp.acquire_loop_rt(64, **SINGLE_SHOTS):
        for handle in ("s0", "s1", "r0", "r1"):
            with exp.section():
                exp.acquire("a", handle=handle, kernel=WINDOW, pulse_parameters={"sigma": width})
    with pytest.raises(labgme.InputError, match="kernel of mode 0 changes in a sweep"):
        kernel_warnings(session, exp)


def test_spectroscopy_counts_as_a_box_unless_its_frequency_is_swept(session):
    def warnings(frequency, points):
        exp = on_lines("a", frequencies={"a": frequency}, modulation="HARDWARE")
        loop = SINGLE_SHOTS | {"acquisition_type": lq.AcquisitionType.SPECTROSCOPY}
        with exp.acquire_loop_rt(64, **loop), exp.sweep(parameter=points):
            for handle in ("s0", "s1", "r0", "r1"):
                with exp.section():
                    exp.acquire("a", handle=handle, length=200e-9)
        return kernel_warnings(session, exp)

    points = lq.SweepParameter(values=[1e8, 2e8])
    assert warnings(1e8, points) == []
    assert "no single kernel at a fixed frequency" in warnings(points, points)[0]


def test_a_near_time_callback_is_mentioned_since_it_may_replace_a_kernel(session):
    exp = on_lines("a")
    with sweep(exp, "step", 1):
        exp.call("adjust")
        with exp.acquire_loop_rt(64, **SINGLE_SHOTS):
            bench.acquire_in_turn(exp, SHARED)
    session.register_neartime_callback(lambda context: None, "adjust")
    take(source := source_of(labgme.LabOneQ(session, exp)), 1)
    assert "Near-time callbacks ran" in source.warnings[0]


def test_kernels_that_cannot_be_read_give_a_warning(session, small, monkeypatch):
    monkeypatch.delattr("laboneq.simulator.seqc_parser.run_single_source")
    assert "could not be read from LabOne Q (ImportError" in source_of(labgme.LabOneQ(session, small)).warnings[0]


# Time bins as a real-time sweep


def swept_bins(bins=4, handles=("signal", "reference"), *, outer=None, **options):
    """A sweep named after each handle runs over its bins. The sweep `outer` repeats them all."""
    exp = on_lines("a")
    with exp.acquire_loop_rt(64, **SINGLE_SHOTS), sweep(exp, "outer", outer) if outer else exp.section():
        for handle in handles:
            with sweep(exp, f"{handle}_bin", bins, **options):
                bench.acquire_in_turn(exp, [handle] * (4 // bins))
    return exp


BINS = ["signal_bin", "reference_bin"]


@pytest.mark.parametrize(
    ("experiment", "time_bins", "as_results"),
    [
        (swept_bins(), None, False),
        (swept_bins(), None, True),
        (swept_bins(2, outer=3), None, False),
        (swept_bins(outer=4), BINS, False),
        (swept_bins(outer=4), BINS, True),
    ],
)
def test_time_bins_may_be_a_sweep(session, device, experiment, time_bins, as_results):
    given = {"results": [session.run(experiment)]} if as_results else {"session": session, "experiment": experiment}
    source = source_of(labgme.LabOneQ(**given, time_bins=time_bins))
    assert numbers_of(take(source, 1), device) == [0]
    assert any(f"took time_bins={BINS}" in warning for warning in source.warnings) == (time_bins is None)


def test_a_sweep_as_long_as_the_graph_stays_further_shots_where_the_modes_are_all_there(session, device):
    exp = on_lines("a")
    with exp.acquire_loop_rt(64, **SINGLE_SHOTS), sweep(exp, "point", 4):
        bench.acquire_in_turn(exp, SHARED)
    source = source_of(labgme.LabOneQ(session, exp))
    assert (numbers_of(take(source, 1), device), source.warnings) == ([0], [EMULATION])


def alternating(**options):
    """One sweep holds both a bin and its vacuum."""
    exp = on_lines("a")
    with exp.acquire_loop_rt(64, **SINGLE_SHOTS), sweep(exp, "bin", 4, **options):
        bench.acquire_in_turn(exp, ["signal", "reference"])
    return exp


@pytest.mark.parametrize(
    ("experiment", "options", "words"),
    [
        (swept_bins(outer=4), {}, r"say with time_bins= which of the sweeps \['outer', 'signal_bin'\]"),
        (in_a_row(["signal", "reference"], steps=4), {}, "acquire 1 values a shot, not 4"),
        (in_a_row(["signal", "reference"], steps=4), {"time_bins": "step"}, "inside the real-time loop"),
        (alternating(chunk_count=2), {"time_bins": "bin"}, "different chunks"),
    ],
)
def test_a_sweep_that_is_not_clearly_the_time_bins_of_one_shot_is_refused(session, experiment, options, words):
    compiled = session.compile(experiment)
    with pytest.raises(labgme.InputError, match=words):
        source_of(labgme.LabOneQ(session, compiled, **options))
    with pytest.raises(labgme.InputError, match=words):
        take(source_of(labgme.LabOneQ(results=[session.run(compiled)], **options)), 1)


# Results as the items of a source


def test_results_are_certified_and_none_counts_twice_across_a_resume(session, device):
    compiled = session.compile(in_a_row(shots=4096))
    first = session.run(compiled)
    part = labgme.run(SETTINGS, first)
    assert (part.stop_reason, part.status.shots) == ("exhausted", 4096)
    again = (session.run(compiled) if number else first for number in range(500))
    whole = labgme.run(SETTINGS, again, resume=part.run_id)
    assert (whole.stop_reason, whole.status.certified_k) == ("certified", 2)
    assert stored(whole.run_id).ending["dropped"] == {"counted before the run was resumed": 1}
    assert any("overlapping modes" in warning and "would go unseen" in warning for warning in whole.status.warnings)


def test_a_firmware_warning_ends_a_generator_but_not_an_iterator_that_can_go_on(session, small, device):
    device.spoil = lambda job: job.number in (0, 2) and device.report(HOLDOFF)
    assert numbers_of(take(source_of(map(session.run, repeat(small))), 1), device) == [1]
    with pytest.raises(labgme.RunFault, match=f"{HOLDOFF}.*A generator cannot go on"):
        take(source_of(session.run(small) for _ in count()), 1)


def test_results_of_the_emulator_are_a_rehearsal(session, small):
    source = source_of([session.run(small)])
    assert take(source, 1)[0].real.std() == pytest.approx(1, abs=0.3)
    assert "Simulated vacuum stood in" in source.warnings[-1]


def test_earlier_results_do_not_pass_for_watched_ones(session, small, device):
    source = source_of(labgme.LabOneQ(session, small, results=[session.run(small) for _ in range(2)]))
    take(source, 1)
    assert "clipping in them would have gone unseen" in source.warnings[0]


def test_results_that_cannot_be_used_are_refused(session, small, device):
    good, averaged = session.run(small), on_lines("a")
    with averaged.acquire_loop_rt(8), sweep(averaged, "point", 64):
        bench.acquire_in_turn(averaged, SHARED)
    averages, miscounted = session.run(averaged), session.run(small)
    for result in miscounted.acquired_results.values():
        result.axis = [result.axis[0][:-1], *result.axis[1:]]
    for given, words in [
        ([averages], "not single shots"),
        ([miscounted], "not single shots"),
        (labgme.LabOneQ(experiment=small, results=[session.run(in_a_row(shots=32))]), "given experiment"),
        (labgme.LabOneQ(results=[good], signal="photons"), "no handle 'photons'"),
        (labgme.LabOneQ(results=[(1, 2)]), "gave a tuple"),
    ]:
        with pytest.raises(labgme.InputError, match=words):
            take(source_of(given), 1)
    with pytest.raises(labgme.InputError, match="need a gain"):
        take(own_source([good], RunSettings.load({"target": SETTINGS["target"]})), 1)
