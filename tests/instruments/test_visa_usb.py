"""The rack through pyvisa-py's own USBTMC code, on a mock device in place of PyUSB."""

import importlib
import sys

import pytest

from labgme import RunFault
from labgme.drivers.visa import Rack, VisaSettings
from tests.instruments.usb_pump import IDENTITY, UsbPump, pyusb_with

READINGS = {"power": "-3.5", "frequency": "8e9"}
LEFT_UNREAD = [["0"], ["0", "0"], ["0"] * 7, [IDENTITY], [IDENTITY, "0"], [IDENTITY] * 5]


@pytest.fixture(autouse=True)
def _no_real_instruments(pump):
    """Here the backend is pyvisa-py, whose only USB device is the mock."""


@pytest.fixture
def pump(monkeypatch):
    from pyvisa_py.sessions import Session

    pump = UsbPump()
    for name, module in pyusb_with(pump).items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setattr(Session, "_session_classes", {})
    bound_to_pyusb = ["pyvisa_py.usb", *(f"pyvisa_py.protocols.usb{part}" for part in ("util", "tmc", "raw"))]

    def forget():
        for name in bound_to_pyusb:
            sys.modules.pop(name, None)
            package, _, member = name.rpartition(".")
            vars(importlib.import_module(package)).pop(member, None)

    forget()
    importlib.import_module("pyvisa_py.usb")
    yield pump
    forget()


def rack_of(**changes):
    table = {"name": "pump", "address": "USB0::0x1234::0x5678::1::INSTR", "backend": "@py", "timeout": 0.01}
    table |= {"readings": {"power": "POW?", "frequency": "FREQ?"}, "off": "OUTP OFF", "off_query": "OUTP?"}
    return Rack([VisaSettings.parse(table | changes)])


@pytest.mark.parametrize(("discards", "unread"), [(False, []), (True, ["0"])])
def test_no_connection_has_a_timeout_and_the_off_command_goes_first(pump, discards, unread):
    pump.discards, pump.unread = discards, list(unread)
    rack = rack_of(expect="pump")
    (found,) = rack.identify()
    assert (found["identity"], found["readings"], pump.on) == (IDENTITY, READINGS, True)
    pump.heard.clear()
    assert (rack.switch_off()[0]["off"], pump.on, pump.heard[0]) == (True, False, "OUTP OFF")
    assert (pump.timeouts, pump.aborts) == (0, 0)


def test_wrong_instrument_hears_only_the_identity_query(pump):
    rack = rack_of(expect="E8257D")
    with pytest.raises(RunFault, match="lacks 'E8257D'"):
        rack.identify()
    assert not rack.switch_off()[0]["off"]
    assert (set(pump.heard), pump.timeouts, pump.aborts) == ({"*IDN?"}, 0, 0)


@pytest.mark.parametrize("expect", [None, "pump"])
def test_old_replies_pass_neither_for_readings_nor_for_the_read_back(pump, expect):
    pump.stuck = True
    for unread in LEFT_UNREAD:
        rack = rack_of(expect=expect)
        pump.unread = list(unread)
        (found,) = rack.identify()
        assert (found["identity"], found["readings"]) == (IDENTITY, READINGS), unread
        pump.unread = list(unread)
        assert rack.switch_off() == [{"name": "pump", "off": False, "detail": "OUTP? answered '1'"}], unread


def test_old_replies_that_pass_for_the_identity_do_not_pass_for_the_read_back(pump):
    pump.stuck, pump.unread = True, ["0"] * 5
    assert not rack_of().switch_off()[0]["off"]
