"""The examples' own logic. Small objects stand in for those of QCoDeS, which need not be installed."""

import runpy
import shutil
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
import zhinst.toolkit

import labgme
from labgme.drivers.visa import VisaSettings
from labgme.drivers.zurich.settings import Mode, Pulse, ZurichSettings
from tests.data import ROOT
from tests.instruments.rig import config, number_of, server_for, session_on
from tests.manual.pages import follow


def example(name, run_name=None):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"), run_name=run_name))


def test_own_loop_certifies_as_it_stands(capsys):
    example("own_loop", "__main__")
    assert capsys.readouterr().out.endswith("certified k = 2\nThe pump is off.\n")


def test_own_loop_switches_off_after_an_error():
    switched = []
    with pytest.raises(labgme.InputError):
        example("own_loop").certify([(np.ones((9, 3)),) * 2], lambda: switched.append(1), graph="path:4", gain=1)
    assert switched == [1]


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
    assert number_of(np.load("photon-signal-0001.npy"), server) == 1
    assert np.load("photon-reference-0000.npy").shape == (2**16, 4)
    with pytest.raises(FileExistsError):
        example("save_shots").save(config("uhfqa"), "photon", modes=4, blocks=1, session=session_on(server))
    assert server.running == []


def test_the_three_steps_of_the_manual(cli, monkeypatch):
    server = server_for("shfqc")
    monkeypatch.setattr(zhinst.toolkit, "Session", lambda *_, **__: session_on(server))
    shutil.copy(config("shfqc"), "mine.toml")
    follow("instruments.md", cli)
    assert server.running == []


def test_the_manual_names_every_setting():
    manual = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("instruments.md", "visa.md"))
    models = (ZurichSettings, Pulse, Mode, VisaSettings)
    assert [name for model in models for name in model.model_fields if f"`{name}`" not in manual] == []
