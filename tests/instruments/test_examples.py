"""The examples' own logic. Small objects stand in for those of LabOne Q and QCoDeS, which need not be installed."""

import runpy
from contextlib import nullcontext, suppress
from types import SimpleNamespace

import numpy as np
import pytest

import labgme
from labgme.drivers.simulator import SimulatorSettings
from labgme.drivers.visa import VisaSettings
from labgme.drivers.zurich.settings import Mode, Pulse, ZurichSettings
from tests.data import ROOT
from tests.instruments.rig import config, server_for, session_on


def example(name, run_name=None):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"), run_name=run_name))


def blocks():
    return SimulatorSettings(efficiency=0.5, seed=3, block=2**15).build(labgme.Target.of("path:4")).blocks()


def test_own_loop_certifies_as_it_stands(capsys):
    example("own_loop", "__main__")
    assert capsys.readouterr().out.endswith("certified k = 2\nThe pump is off.\n")


def test_own_loop_switches_off_after_an_error():
    switched = []
    with pytest.raises(labgme.InputError):
        example("own_loop").certify([(np.ones((9, 3)),) * 2], lambda: switched.append(1), graph="path:4", gain=1)
    assert switched == [1]


class Aborted(Exception):
    pass


class LabOneQ:
    """Fills arrays of NaN step by step. Step 1 fails half way, and step 2 brings nothing."""

    def register_neartime_callback(self, callback, name):
        self.callback = callback

    def abort_execution(self):
        raise Aborted

    def run(self, steps):
        handles = {
            handle: SimpleNamespace(data=np.full((steps, 2**15, 4), np.nan, np.complex64), last_nt_step=None)
            for handle in ("signal", "reference")
        }
        self.results = SimpleNamespace(acquired_results=handles)
        with suppress(Aborted):
            self.callback(self)
            for self.step, block in zip(range(steps), blocks(), strict=False):
                for result, shots in zip(handles.values(), block, strict=True):
                    if self.step != 2:
                        result.data[self.step], result.last_nt_step = shots, [self.step]
                handles["reference"].data[1, 100:] = np.nan
                self.callback(self)
                self.callback(self)


def test_laboneq_callback_counts_each_whole_step_once_and_aborts():
    session, switched = LabOneQ(), []
    status = example("laboneq_callback").certify(session, 40, lambda: switched.append(1), graph="path:4", gain=1)
    assert (status.certified_k, switched) == (2, [1])
    assert 2 < session.step < 39
    assert status.shots == (session.step - 1) * 2**15


def test_qcodes_example_shares_the_session():
    server, rows, pump = server_for("shfqc"), [], []
    before = server.settings()
    saver = SimpleNamespace(add_result=lambda *pairs: rows.append(dict(pairs)))
    measurement = SimpleNamespace(register_custom_parameter=lambda *_, **__: None, run=lambda: nullcontext(saver))
    session = SimpleNamespace(toolkit_session=session_on(server))
    status = example("qcodes_station").certify(session, measurement, pump.append, graph="path:4", gain=2.5e-9)
    assert (status.certified_k, rows[-1]["shots"], pump) == (2, status.shots, [False])
    assert (server.settings(), server.running) == (before, [])


def test_saved_shots_are_the_measured_ones():
    server = server_for("uhfqa")
    example("save_shots").save(config("uhfqa"), "photon", modes=4, blocks=2, session=session_on(server))
    np.testing.assert_allclose(np.load("photon-signal-0001.npy"), server.emitter.shots, rtol=0, atol=1e-5)
    assert np.load("photon-reference-0000.npy").shape == (2**16, 4)
    with pytest.raises(FileExistsError):
        example("save_shots").save(config("uhfqa"), "photon", modes=4, blocks=1, session=session_on(server))
    assert server.running == []


def test_the_manual_names_every_setting():
    manual = (ROOT / "docs" / "instruments.md").read_text(encoding="utf-8")
    models = (ZurichSettings, Pulse, Mode, VisaSettings)
    assert [name for model in models for name in model.model_fields if f"`{name}`" not in manual] == []
