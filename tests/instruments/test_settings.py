"""What no device can do is refused before anything is written, and generated programs compile."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from zhinst.core import compile_seqc

from labgme import InputError
from labgme.drivers.zurich.cycle import plan_cycle
from labgme.drivers.zurich.limits import LARGEST
from labgme.drivers.zurich.program import program_for
from labgme.theory.target import Target
from tests.instruments.bench import interpret
from tests.instruments.rig import KINDS, server_for, session_on, settings_for, source_on

BOX = {"shape": "box", "duration": 100e-9}


def refusal(kind, graph="path:4", **changes):
    server = server_for(kind)
    with pytest.raises(InputError) as refused:
        settings_for(kind, **changes).build(Target.of(graph), session_on(server)).check()
    assert server.writes == []
    assert "\n" not in str(refused.value)
    return str(refused.value)


@pytest.mark.parametrize(
    ("kind", "changes", "words"),
    [
        ("shfqc", {"device": "dev1/../x"}, "source.device"),
        ("shfqc", {"block": 2**17 + 1}, "at most 131072"),
        ("shfqc", {"block": 10**10}, "at most 131072"),
        ("uhfqa", {"block": 2**18 + 1}, "at most 262144"),
        ("shfqc", {"channel": 1}, "no channel 1"),
        ("shfqc", {"start": 200}, "source.start"),
        ("shfqc", {"start": 0.0}, "trigger earlier"),
        ("shfqc", {"start": 20e-9}, "less than 24 ns"),
        ("uhfqa", {"pulse": BOX, "spacing": 400e-9, "modes_per_call": 1}, "the device needs 444 ns"),
        ("shfqc", {"spacing": None}, "start and spacing, or modes"),
        ("shfqa", {"start": 1e-6}, "start and spacing, or modes"),
        ("shfqa", {"modes": [{"start": 1e-6}]}, "1 entries"),
        ("shfqc", {"spacing": 300e-9}, "modes 0 and 1 overlap"),
        ("shfqa", {"modes": [{"start": 1e-6, "channel": index // 2} for index in range(4)]}, "overlap by 1"),
        ("shfqc", {"reference_delay": 0.0}, "reference_delay"),
        ("shfqc", {"reference_delay": 1.6e-6}, "reference_delay"),
        ("shfqc", {"reference_delay": -4e-6}, "trigger earlier"),
        ("shfqc", {"spacing": 608e-9}, "raise spacing"),
        ("shfqc", {"modes_per_call": 4}, "lower modes_per_call"),
        ("uhfqa", {"pulse": BOX | {"duration": 2.3e-6}, "spacing": 3e-6}, "4140 samples"),
        ("shfqc", {"pulse": BOX | {"duration": 1e-12}}, "shorter than 4 samples"),
        ("shfqc", {"pulse": BOX | {"file": "a.npy"}}, "file replaces"),
        ("shfqc", {"pulse": {"shape": "box"}}, "shape and duration"),
        ("shfqc", {"pulse": BOX | {"frequency": 6e9}}, "pulse.frequency"),
        ("shfqc", {"pulse": {"file": "absent.npy"}}, "cannot read the pulse"),
        ("shfqc", {"center_frequency": 6.0}, "input_path"),
        ("shfqc", {"input_range": -12}, "steps of 5"),
        ("shfqc", {"trigger_input": 2}, "input B"),
        ("shfqc", {"unaveraged": 0}, "UHFQA alone"),
        ("uhfqa", {"input_range": -20}, "1.5 V"),
        ("shfqc", {"latency": 212}, "source.latency"),
        ("uhfqa", {"latency": 570e-9}, "up to 566e-9"),
        ("uhfqa", {"nodes": {"qas/0/delay": 200}}, "latency sets the node"),
        ("uhfqa", {"center_frequency": 6e9}, "remove them"),
        ("shfqc", {"nodes": {"qachannels/0/readout/result/averages": 2}}, "sets 'qachannels"),
        ("uhfqa", {"nodes": {"awgs/0/enable": 1}}, "itself"),
        ("shfqc", {"nodes": {"qachannels/*/input/on": 1}}, "no node"),
        ("shfqc", {"nodes": {"qachannels/0/input/overrangecount": 0}}, "not a setting"),
        ("shfqc", {"nodes": {"qachannels/0/triggers/0/imp50": "fifty"}}, "50_Ohm"),
        ("shfqc", {"nodes": {"qachannels/0/input/on": 0.5}}, "cannot be 0.5"),
        ("shfqc", {"program": "absent.seqc"}, "cannot read the program"),
    ],
)
def test_bad_settings(kind, changes, words):
    assert words in refusal(kind, **changes)


def test_limits_are_those_of_the_connected_model():
    """The compiler accepts units that the device lacks."""
    nine = {"pulse": BOX, "spacing": 152e-9, "modes_per_call": 9}
    assert "units for 8" in refusal("shfqc", "path:9", **nine)
    with pytest.raises(InputError, match="no channel 3: this device has 2"):
        source_on(server_for("shfqa", model="SHFQA2"), "shfqa", modes=None, channel=3, start=2e-7, spacing=8e-7).check()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (np.ones((3, 100)), "shape (3, 100)"),
        (np.ones((100, 4)), "shape (100, 4)"),
        (np.array([1, np.nan, 1, 1]), "not finite"),
        (np.array(["1"] * 9), "not finite"),
        (np.array([{}] * 9), "cannot read"),
        (np.zeros(100), "all zero"),
        (np.ones(4097), "4097 samples"),
    ],
)
def test_bad_pulse_files(content, words):
    np.save("pulse.npy", content)
    assert words in refusal("shfqc", pulse={"file": "pulse.npy"})


@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("repeat (1000) { CALL } // CYCLES", "repeat (CYCLES)"),
        ("repeat (CYCLES) { repeat (10000000000) { CALL } }", "wraps"),
        ("repeat (CYCLES) { playZero(40); CALL }", "change the timing"),
        ("repeat (CYCLES) {\nstartQA(QA_INT_ALL, false, 0, 0, 0, 0, 0); }", "line: 2"),
    ],
)
def test_bad_programs(program, words):
    Path("mine.seqc").write_text(program.replace("CALL", "startQA(QA_GEN_NONE, QA_INT_ALL, false);"))
    assert words in refusal("shfqc", program="mine.seqc")


def test_default_block_is_as_long_as_the_logger_allows():
    assert plan_cycle(settings_for("shfqc", block=None), 4, LARGEST["shfqc"]).cycles == 2**16
    many = settings_for("shfqc", block=None, reference_delay=1e-4)
    assert plan_cycle(many, 40, LARGEST["shfqc"]).cycles == 2**19 // 40


@given(
    kind=st.sampled_from(KINDS),
    modes=st.integers(2, 40),
    start=st.floats(2e-8, 2e-4),
    spacing=st.floats(1.1e-7, 5e-6),
    delay=st.floats(2.1e-4, 1e-3),
)
def test_generated_programs_compile_cleanly_and_open_each_window_on_time(kind, modes, start, spacing, delay):
    settings = settings_for(kind, modes=None, start=start, spacing=spacing, reference_delay=delay, pulse=BOX)
    limits = replace(LARGEST[kind], delay=16 * (kind == "shfqa"))
    try:
        plan = plan_cycle(settings, modes, limits)
    except InputError:
        assume(False)
    (channel,) = plan.channels
    text = program_for(plan, channel, uhf=kind == "uhfqa")
    model = {"shfqa": "SHFQA4", "shfqc": "SHFQC", "uhfqa": "UHFQA"}[kind]
    _, report = compile_seqc(text, model, "", 0, **({"sequencer": "qa"} if kind == "shfqc" else {}))
    assert report["messages"] == ""
    pairs = 2 if kind == "uhfqa" else 1
    opens = {(call.delay + limits.delay, unit // pairs) for call in interpret(text).calls for unit in call.units}
    times = sorted(time + np.flatnonzero(channel.weights[unit])[0] for time, unit in opens)
    wanted = (start + spacing * np.arange(modes)) * limits.rate
    np.testing.assert_allclose(times[:modes], wanted, rtol=0, atol=0.501)
    np.testing.assert_allclose(times[modes:], wanted + delay * limits.rate, rtol=0, atol=0.501 + limits.grid / 2)


def test_settings_import_no_vendor_package():
    code = (
        "import sys, labgme.drivers.visa, labgme.drivers.zurich.settings;"
        "print([name for name in ('zhinst', 'pyvisa') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
