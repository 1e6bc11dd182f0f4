"""The rack on pyvisa-sim. The simulator accepts any write, so every test reads the outputs back by itself."""

import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest
import pyvisa
from pyvisa_sim.highlevel import SimVisaLibrary

from labgme import InputError, RunFault
from labgme.drivers import visa
from labgme.drivers.visa import Rack, VisaSettings

# PyVISA remarks on the empty reply that the simulator gives at an address without an instrument.
pytestmark = pytest.mark.filterwarnings("ignore:read string doesn't end with termination")


def table(name, backend, **changes):
    table = {"name": name, "address": f"TCPIP0::{name}.invalid::inst0::INSTR", "backend": backend, "timeout": 0.3}
    return table | {"off": "OUTP OFF", "off_query": "OUTP?"} | changes


def rack_of(generators, *names, **changes):
    return Rack([VisaSettings.parse(table(name, generators.backend, **changes)) for name in names])


def verdicts(rack):
    return {entry["name"]: entry["off"] for entry in rack.switch_off()}


def test_identify_reads_and_changes_nothing(generators):
    (found,) = rack_of(generators, "pump", expect="sgs100a", readings={"power": "SOUR:POW?"}).identify()
    assert (found["identity"], found["readings"]) == ("Simulated,SGS100A,1,1.0", {"power": "-3.5"})
    assert generators.output("pump") == "ON"


def test_switch_off_is_read_back_and_can_be_repeated(generators):
    rack = rack_of(generators, "pump", "oscillator")
    for _ in range(2):
        assert rack.switch_off() == [
            {"name": name, "off": True, "detail": "OUTP? answered 'OFF'"} for name in ("pump", "oscillator")
        ]
    assert generators.output("pump") == generators.output("oscillator") == "OFF"


def test_numbers_are_compared_as_numbers(generators):
    assert verdicts(rack_of(generators, "pump", off=["OUTP +0"])) == {"pump": True}
    assert generators.output("pump") == "+0"


def test_instrument_without_off_is_only_read(generators):
    assert rack_of(generators, "pump", off=[], off_query=None).switch_off() == []
    assert generators.output("pump") == "ON"


def test_command_that_is_accepted_and_ignored_is_not_called_off(generators):
    (entry,) = rack_of(generators, "pump", off="OUTPUT:NONSENSE 0").switch_off()
    assert (entry["off"], generators.output("pump")) == (False, "ON")


def test_stuck_mute_and_absent_instruments_do_not_stop_the_others(generators):
    rack = rack_of(generators, "stuck", "mute", "absent", "pump")
    assert verdicts(rack) == {"stuck": False, "mute": False, "absent": False, "pump": True}
    assert generators.output("pump") == "OFF"


@pytest.mark.parametrize(("name", "words"), [("absent", "IDN. got an empty reply"), ("mute", "OUTP. failed.*TMO")])
def test_identify_names_the_instrument_that_fails(generators, name, words):
    with pytest.raises(RunFault, match=f"instrument '{name}' at .*{words}"):
        rack_of(generators, "pump", name).identify()


def test_no_command_goes_to_the_wrong_instrument(generators):
    rack = rack_of(generators, "pump", expect="E8257D")
    with pytest.raises(RunFault, match="lacks 'E8257D'"):
        rack.identify()
    assert (verdicts(rack), generators.output("pump")) == ({"pump": False}, "ON")


def test_late_reply_is_not_taken_for_the_read_back(generators):
    generators.port("stuck").write("SYST:ERR:COUN?")  # Its "0" is never read.
    assert rack_of(generators, "stuck").switch_off()[0] == {
        "name": "stuck",
        "off": False,
        "detail": "OUTP? answered '1'",
    }


def test_device_clear_comes_before_the_command(generators, monkeypatch):
    outputs = []
    monkeypatch.setattr(SimVisaLibrary, "clear", lambda *_: outputs.append(generators.output("pump")))
    assert verdicts(rack_of(generators, "pump")) == {"pump": True}
    assert (outputs, generators.output("pump")) == (["ON"], "OFF")


@pytest.mark.parametrize(("expect", "clears"), [("SGS100A", 1), ("E8257D", 0)])
def test_only_an_identified_instrument_is_cleared(generators, monkeypatch, expect, clears):
    sent, write = [], SimVisaLibrary.write
    monkeypatch.setattr(SimVisaLibrary, "write", lambda *call: (sent.append(call[2]), write(*call))[1])
    monkeypatch.setattr(SimVisaLibrary, "clear", lambda *_: sent.append("clear"))
    for job in (Rack.identify, Rack.switch_off):
        sent.clear()
        with suppress(RunFault):
            job(rack_of(generators, "pump", expect=expect))
        assert (sent[:2], sent.count("clear")) == ([b"*IDN?\n"] * 2, clears)


def test_instrument_that_gives_no_identity_is_still_switched_off_if_none_is_expected(generators):
    assert verdicts(rack_of(generators, "pump", identity_query="ID?", timeout=0.05)) == {"pump": True}
    assert generators.output("pump") == "OFF"


def test_wedged_connection_is_replaced(generators, monkeypatch):
    write, sessions = SimVisaLibrary.write, []

    def first_session_times_out(library, session, data):
        sessions.append(session)
        if session == sessions[0]:
            raise pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_timeout)
        return write(library, session, data)

    monkeypatch.setattr(SimVisaLibrary, "write", first_session_times_out)
    assert verdicts(rack_of(generators, "pump")) == {"pump": True}
    assert generators.output("pump") == "OFF"


def test_the_shared_manager_may_be_closed_by_others_and_is_never_closed_by_the_rack(generators):
    rack = rack_of(generators, "pump")
    rack.identify()
    generators.manager.close()
    labs_own = generators.port("pump")
    assert verdicts(rack) == {"pump": True}
    rack.close()
    assert labs_own.query("OUTP?") == "OFF"


def test_backend_that_cannot_load_is_reported():
    rack = Rack([VisaSettings.parse(table("pump", "absent.yaml@sim"))])
    with pytest.raises(RunFault, match="backend"):
        rack.identify()
    assert verdicts(rack) == {"pump": False}


def test_second_ctrl_c_does_not_cut_the_switch_off_short(generators, monkeypatch):
    pressed, write = [], SimVisaLibrary.write

    def write_once_pressed(*call):
        while not pressed:
            time.sleep(0.001)
        return write(*call)

    class Impatient(threading.Event):
        def wait(self, timeout=None):
            if timeout and not pressed:
                pressed.append(True)
                raise KeyboardInterrupt
            return super().wait(timeout)

    monkeypatch.setattr(visa.threading, "Event", Impatient)
    monkeypatch.setattr(SimVisaLibrary, "write", write_once_pressed)
    assert verdicts(rack_of(generators, "pump")) == {"pump": True}
    assert (pressed, generators.output("pump")) == ([True], "OFF")


HANGING = """
import threading
import pyvisa
from pyvisa_sim.highlevel import SimVisaLibrary
from labgme.drivers.visa import Rack, VisaSettings

def hanging(method):
    def call(library, session, *arguments):
        if "oscillator" in str(getattr(library.sessions.get(session), "parsed", "")):
            threading.Event().wait()
        return method(library, session, *arguments)
    return call

SimVisaLibrary.write, SimVisaLibrary.close = hanging(SimVisaLibrary.write), hanging(SimVisaLibrary.close)
tables = TABLES
rack = Rack([VisaSettings.parse(table) for table in tables])
print([(entry["off"], entry["detail"][:9]) for entry in rack.switch_off()])
pump = pyvisa.ResourceManager(tables[1]["backend"]).open_resource(tables[1]["address"], write_termination="\\n")
print(pump.query("OUTP?").strip())
rack.close()
"""


def test_instrument_that_ignores_its_timeout_blocks_neither_the_others_nor_the_exit(generators):
    tables = [table("oscillator", generators.backend, timeout=0.01), table("pump", generators.backend, timeout=5)]
    code = HANGING.replace("TABLES", repr(tables))
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (0, "[(False, 'no answer'), (True, 'OUTP? ans')]\nOFF\n"), done.stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"off_query": None}, "read back"),
        ({"off": []}, "read back"),
        ({"off": "OUTP OFF\nOUTP ON"}, "one line"),
        ({"readings": {"power": " "}}, "one line"),
        ({"off_replies": [""]}, "one line"),
        ({"timeout": 2000}, "timeout"),
        ({"adress": "x"}, "did you mean 'address'"),
    ],
)
def test_bad_settings(changes, words):
    with pytest.raises(InputError, match=words):
        VisaSettings.parse(table("pump", "@sim", **changes))


def test_names_are_unique(generators):
    with pytest.raises(InputError, match="named 'pump'"):
        rack_of(generators, "pump", "pump")
