import shutil
from pathlib import Path

import pytest
import pyvisa
import zhinst.core

from labgme.drivers.zurich import analyser, block_queue, shf, uhf
from tests.instruments import data_server, standin


@pytest.fixture(autouse=True)
def _no_real_instruments(monkeypatch):
    """No test here can reach a data server, or a VISA backend other than the simulator."""
    manager = pyvisa.ResourceManager

    def simulated_only(backend=""):
        if not backend.endswith("@sim"):
            pytest.fail(f"the VISA backend {backend!r} is not the simulator")
        return manager(backend)

    monkeypatch.setattr(pyvisa, "ResourceManager", simulated_only)
    monkeypatch.setattr(zhinst.core, "ziDAQServer", lambda *_, **__: pytest.fail("a real data server was asked for"))


@pytest.fixture(autouse=True)
def _any_machine_is_fast_enough(monkeypatch):
    monkeypatch.setattr(analyser, "LOOK", 0.001)
    monkeypatch.setattr(analyser, "MEMORY", 0.002)


class Clock:
    """A clock that moves only when someone sleeps, so that the order of events is the same on every machine."""

    def __init__(self):
        self.now = 0.0

    def sleep(self, seconds):
        self.now += seconds

    def monotonic(self):
        return self.now


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The time of the driver and the stand-in."""
    clock = Clock()
    for module in (analyser, block_queue, shf, uhf, data_server, standin):
        monkeypatch.setattr(module, "time", clock)
    return clock


class Generators:
    """The simulated generators, all switched on, as another program in the lab sees them."""

    def __init__(self, folder):
        self.backend = f"{shutil.copy(Path(__file__).with_name('generators.yaml'), folder)}@sim"
        self.manager = pyvisa.ResourceManager(self.backend)

    def port(self, name):
        address = f"TCPIP0::{name}.invalid::inst0::INSTR"
        return pyvisa.ResourceManager(self.backend).open_resource(
            address, read_termination="\n", write_termination="\n"
        )

    def output(self, name):
        return self.port(name).query("OUTP?")


@pytest.fixture
def generators(tmp_path):
    return Generators(tmp_path)
