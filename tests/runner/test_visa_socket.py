"""VISA instruments through pyvisa-py, on a loopback socket."""

import signal
import sys
import threading

import pytest

import labgme
from labgme.drivers.visa import Rack, VisaSettings
from labgme.runner.signals import halting
from tests.pump import mock_pump
from tests.runs import stored


def rack_of(pump):
    return Rack([VisaSettings.parse(pump.table())])


@pytest.mark.parametrize(
    ("quirks", "temperature"),
    [
        ({"greeting": b"Welcome\n"}, "21.5"),
        ({"greeting": b"****\n****\n\nWelcome\n"}, "21.5"),
        ({"temperature": "21.5 °C".encode("latin-1")}, "21.5 °C"),
        ({"temperature": "21.5 °C".encode()}, "21.5 °C"),
    ],
)
def test_each_reply_is_that_of_its_query(quirks, temperature):
    with mock_pump(**quirks) as pump:
        rack = rack_of(pump)
        [found] = rack.identify()
        assert (found["identity"], found["readings"], pump.on) == ("Mock,Pump,1,1", {"temperature": temperature}, True)
        assert (rack.switch_off()[0]["off"], pump.on) == (True, False)


def test_a_reply_of_two_lines_is_refused():
    with mock_pump(temperature=b"21.5\n22.5") as pump, pytest.raises(labgme.RunFault, match="more lines"):
        rack_of(pump).identify()


def test_an_instrument_that_hangs_up_leaves_no_thread_behind():
    before = set(threading.enumerate())
    with mock_pump(hangs_up=True) as pump, pytest.raises(labgme.RunFault, match=r"pump.*IDN\? failed"):
        rack_of(pump).identify()
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
        assert not thread.is_alive()


@pytest.mark.skipif(sys.platform == "win32", reason="a signal from another thread ends the process there")
@pytest.mark.parametrize("frozen", [False, True])
def test_however_often_ctrl_c_is_pressed_the_run_is_recorded_and_tells_of_the_pump(frozen, caplog):
    def press():
        for _ in range(10):
            signal.raise_signal(signal.SIGINT)

    def press_during_the_switch_off():
        pump.heard.wait()
        press()

    def progress(status):
        if status.shots:
            if frozen and not pump.frozen:
                pump.frozen = True
                pump.heard.clear()
                presser.start()
            press()

    presser = threading.Thread(target=press_during_the_switch_off, daemon=True)
    source = {"kind": "simulator", "efficiency": 0.8, "white_noise": 0.9, "block": 4096, "rate": 5e4}
    with mock_pump() as pump:
        settings = {"target": {"graph": "path:3"}, "source": source, "instruments": [pump.table(0.3)]}
        outcome = labgme.run(settings, progress=progress)
    record = stored(outcome.run_id)
    assert (record.stop_reason, record.status.shots > 0, pump.on) == ("interrupted", True, frozen)
    assert ["pump is NOT confirmed off" in words for words in (caplog.text, str(outcome.faults))] == [frozen] * 2


def test_the_third_ctrl_c_aborts_a_run_that_has_not_started_and_names_the_pump(caplog):
    with halting(["pump"]):
        for _ in range(2):
            signal.raise_signal(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert "pump is NOT confirmed off" in caplog.text
