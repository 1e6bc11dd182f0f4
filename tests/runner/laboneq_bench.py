"""The real LabOne Q in emulation, with an emulated analyser that gives simulated shots and has faults on request.

Shots and faults go into the emulated device's nodes, so LabOne Q's own controller fetches, assembles, logs and raises.
"""

import asyncio
import json
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
import zhinst.core

from tests.heterodyne import noisy, vacuum

lq = pytest.importorskip("laboneq.simple", reason="the laboneq extra is not installed")

SINGLE_SHOTS = {"averaging_mode": lq.AveragingMode.SINGLE_SHOT, "acquisition_type": lq.AcquisitionType.INTEGRATION}
SHARED = 4 * ["signal"] + 4 * ["reference"]
WINDOW = lq.pulse_library.gaussian(length=200e-9)
OVERRANGES = "qachannels/0/input/overrangecount"


def forbid_the_network(monkeypatch):
    """Returns the list of the addresses beyond loopback that were tried."""
    reached = []

    def guarded(method):
        def call(own, address):
            if own.family != getattr(socket, "AF_UNIX", None) and address[0] not in ("127.0.0.1", "::1"):
                reached.append(address)
                raise OSError("beyond loopback")
            return method(own, address)

        return call

    for name in ("connect", "connect_ex", "bind"):
        monkeypatch.setattr(socket.socket, name, guarded(getattr(socket.socket, name)))
    monkeypatch.setattr(zhinst.core, "ziDAQServer", lambda *address, **_: reached.append(address))
    return reached


def hurry_the_emulator(monkeypatch):
    """The emulator naps for 10 ms whenever it waits for a node, though its devices answer within 1 ms."""
    hurried = vars(asyncio) | {"sleep": lambda seconds: asyncio.sleep(seconds / 10)}
    monkeypatch.setattr("laboneq.controller.devices.zi_emulator.asyncio", SimpleNamespace(**hurried))


def connected(setup):
    session = lq.Session(setup, configure_logging=False)
    session.connect(do_emulation=True)
    return session


def shfqa_session():
    """An SHFQA with the lines a, b and c on its input 0, and `far` on its input 1."""
    setup = lq.DeviceSetup("bench")
    setup.add_dataserver(host="127.0.0.1", port="8004")
    setup.add_instruments(lq.SHFQA(uid="shfqa", address="dev12000", device_options="SHFQA4/LRT"))
    oscillator = lq.Oscillator(frequency=6e9)
    for line, channel in {"a": 0, "b": 0, "c": 0, "far": 1}.items():
        port = f"QACHANNELS/{channel}/INPUT"
        setup.add_connections("shfqa", lq.create_connection(to_signal=f"lab/{line}", ports=port))
        calibration = lq.SignalCalibration(local_oscillator=oscillator)
        setup.logical_signal_groups["lab"].logical_signals[line].calibration = calibration
    return connected(setup)


def uhfqa_session():
    """A UHFQA with the lines a and b, which an HDAWG triggers."""
    setup = lq.DeviceSetup("bench")
    setup.add_dataserver(host="127.0.0.1", port="8004")
    setup.add_instruments(
        lq.HDAWG(uid="hdawg", address="dev8000", device_options="HDAWG8"),
        lq.UHFQA(uid="uhfqa", address="dev2000", device_options="UHFQA/AWG/DIG/QA"),
    )
    setup.add_connections("hdawg", lq.create_connection(to_instrument="uhfqa", ports="DIOS/0"))
    setup.add_connections("uhfqa", *(lq.create_connection(to_signal=f"lab/{line}", type="acquire") for line in "ab"))
    return connected(setup)


def emulated_device(session, serial="dev12000"):
    return session._controller._devices.emulator_state.get_device_by_serial(serial)


def on_lines(*lines, frequencies=None, modulation="SOFTWARE"):
    """An empty experiment. `frequencies` gives some lines an intermediate frequency."""
    exp = lq.Experiment(signals=[lq.ExperimentSignal(line, map_to=f"lab/{line}") for line in lines])
    kind = lq.ModulationType[modulation]
    oscillators = {line: lq.Oscillator(frequency=hz, modulation_type=kind) for line, hz in (frequencies or {}).items()}
    exp.set_calibration(
        lq.Calibration({line: lq.SignalCalibration(oscillator=one) for line, one in oscillators.items()})
    )
    return exp


def sweep(exp, name, points, **options):
    return exp.sweep(parameter=lq.SweepParameter(name, values=list(range(points))), **options)


def acquire_in_turn(exp, handles):
    for handle in handles:
        with exp.section(length=400e-9):
            exp.acquire("a", handle=handle, kernel=WINDOW)


def in_a_row(handles=SHARED, *, shots=64, steps=None, chunks=None, **loop):
    """One call for each of `handles`. Near-time `steps`, and a real-time sweep cut into `chunks`, are further shots."""
    exp = on_lines("a")
    with ExitStack() as loops:
        if steps:
            loops.enter_context(sweep(exp, "step", steps))
        loops.enter_context(exp.acquire_loop_rt(shots, **SINGLE_SHOTS | loop))
        if chunks:
            loops.enter_context(sweep(exp, "point", 2 * chunks, chunk_count=chunks))
        acquire_in_turn(exp, handles)
    return exp


class Job:
    """What the result logger is about to deliver for one near-time step or chunk. Jobs are numbered from 0."""

    def __init__(self, number, shots, header):
        self.number, self.shots, self.header = number, shots, header


class Analyser:
    """Makes input 0 of an emulated SHF deliver path:4, with the modes in columns 0 to 3 and their vacuum in 4 to 7.

    Each of `calls` says which column goes to which integration unit. `spoil` may change a `Job` or set a fault.
    """

    def __init__(self, session, monkeypatch, spoil=lambda job: None, calls=None):
        self.device, self.spoil = emulated_device(session), spoil
        self.calls = calls or [{0: column} for column in range(8)]
        self.delivered, self._rng = [], np.random.default_rng(1)
        self.set(OVERRANGES, 0)
        self.report()
        monkeypatch.setattr(self.device, "_push_readout_result", self._deliver)

    def get(self, path):
        return self.device._get_node(path).value

    def set(self, path, value):
        self.device._set_val(path, value)

    def clip(self):
        self.set(OVERRANGES, self.get(OVERRANGES) + 1)

    def report(self, *messages):
        """Have the firmware report these warnings, until the next job."""
        entries = [{"code": "QA", "severity": 1, "attribs": [0], "params": [], "message": text} for text in messages]
        self.set("raw/error/json/errors", (json.dumps({"messages": entries}), {}))

    def _deliver(self, channel, length, averages, job_id=0):
        rows = length // len(self.calls)
        shots = np.hstack([noisy("path:4", 0.05, 0.8)(rows, self._rng), vacuum(rows, 4, 0.8, self._rng)])
        job = Job(len(self.delivered), shots.astype(complex), self.device._make_measurement_properties(job_id))
        self.report()
        self.spoil(job)
        self.delivered.append(job.shots)
        vectors = np.zeros((16, rows, len(self.calls)), complex)
        for call, columns in enumerate(self.calls):
            for unit, column in columns.items():
                vectors[unit, :, call] = job.shots[:, column]
        for unit, vector in enumerate(vectors):
            self.set(f"qachannels/{channel}/readout/result/data/{unit}/wave", (vector.ravel(), job.header))
