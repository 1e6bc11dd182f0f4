"""Every command on a terminal of 80 by 24 whose encoding has no mathematical signs."""

import io
import re
import shlex
import sys
import time
from pathlib import Path

import numba
import pytest
from rich.text import Text

from labgme._activity import doing
from labgme.cli import main
from labgme.cli.app import app
from labgme.cli.narration import telling
from labgme.cli.output import console, print_advice
from labgme.cli.view import RunView
from labgme.streaming.wire import Ending
from tests.records.examples import store_run
from tests.report.examples import full_status

CONFIG = """
[target]
graph = "path:2"
[source]
kind = "simulator"
efficiency = 0.9
seed = 1
block = 20000
[budget]
shots = 40000
"""
SHOTS = "simulate --graph path:2 --shots 4e4 --efficiency 0.9 --seed 1"
SESSION = [
    "demo --graph path:2 --efficiency 0.9 --second-photons assumed --seed 1",
    "run run.toml --check",
    "run run.toml --trial",
    "run run.toml",
    f"{SHOTS} --output värden.csv",
    "certify --graph path:2 --signal signal.npy --reference reference.npy",
    f"{SHOTS} --prepare photon --signal one.npy --overwrite",
    f"{SHOTS} --prepare superposition --signal plus.npy --overwrite",
    "calibrate --photon one.npy --superposition plus.npy --reference reference.npy --preparation-error 0.01",
    "evaluate värden.csv --graph path:2",
    "plan --graph path:2 --efficiency 0.9",
    "bounds --graph grid:3x3",
    "terms --graph ring:8",
    "tables",
    "keys",
    "runs list",
    "runs show {run}",
    "runs verify last",
    "runs report {run}",
    "runs export last -o Ω.json",
    "runs import Ω.json",
]


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True

    def lines(self):
        """What has been written since the last call, without colours and cursor movements."""
        self.flush()
        text = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", self.buffer.getvalue().decode(self.encoding))
        self.seek(0), self.truncate()
        return text.splitlines()


@pytest.fixture
def terminal(monkeypatch):
    def attach(encoding="iso8859-5"):
        for name, value in {"COLUMNS": "80", "LINES": "24", "TERM": "xterm"}.items():
            monkeypatch.setenv(name, value)
        for name in ("stdout", "stderr"):
            monkeypatch.setattr(sys, name, Terminal(io.BytesIO(), encoding))
        return sys.stdout

    return attach


def status_of(command):
    with pytest.raises(SystemExit) as stopped:
        main(shlex.split(command))
    return stopped.value.code


def test_every_command_fits(terminal, monkeypatch):
    monkeypatch.setattr("labgme.simulation.tables._GRAPHS", {"Grids": ["grid:2x2"]})
    monkeypatch.setattr("labgme.report.page.draw", lambda *_: b"")
    cut, truncate = [], Text.truncate

    def note_cut(text, width, *, overflow=None, pad=False):
        cut.extend([text.plain] * (len(text.plain.rstrip()) > width))
        truncate(text, width, overflow=overflow, pad=pad)

    monkeypatch.setattr(Text, "truncate", note_cut)
    Path("run.toml").write_text(CONFIG)
    run = store_run(final=full_status(), graph="path:6", sample="Ω-Müller-試料 " * 3)
    screen, names = terminal(), [command.callback.__name__ for command in app.registered_commands]
    # `acquire` and `monitor` need each other, and print with the code of `run`.
    assert set(names) - {command.split()[0] for command in SESSION} == {"acquire", "monitor"}
    for command in [*SESSION, *(f"{name} --help" for name in (*names, "runs", "runs export"))]:
        assert status_of(command.format(run=run)) in (0, 3), (command, sys.stderr.lines())
        lines = screen.lines()
        to_paste = re.compile(r"^Wrote |labgme runs")  # The terminal itself folds these.
        assert lines or "export" in command
        assert ([line for line in lines if len(line) > 80 and not to_paste.search(line)], cut) == ([], []), command


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("ascii", r"Muller \u03a9"), ("cp1252", r"Müller \u03a9"), ("cp437", "Müller Ω"), ("cp932", "Muller Ω")],
)
def test_what_an_encoding_lacks_is_spelled_out(terminal, encoding, shown):
    store_run(final=full_status(), graph="path:6", sample="Müller Ω")
    screen = terminal(encoding)
    assert status_of("runs show last") == 0
    text = "\n".join(screen.lines())
    assert shown in text
    assert ("0.2500 +/- 0.0040" if encoding == "ascii" else "0.2500 ± 0.0040") in text
    assert status_of("runs show †.json") == 2
    assert "no file" in sys.stderr.lines()[0]


@pytest.mark.parametrize("graph", ["path:6", "ring:8", "path:40"])
@pytest.mark.parametrize("warnings", [0, 3])
def test_the_live_view_fits_and_keeps_its_warnings(terminal, graph, warnings):
    screen = terminal()
    final = full_status(graph, warnings=("Mode 1 is dim. " * 14,) * warnings)
    with RunView(console(), graph) as view:
        screen.lines()
        view(final, (), None)
        frame = view._frame()
    screen.lines()
    console().print(frame)
    lines = screen.lines()
    assert (len(lines) < 24, max(map(len, lines)) <= 80) == (True, True)
    assert " ".join(" ".join(lines).split()).count("Mode 1 is dim.") == 14 * warnings
    assert all(words in "".join(lines) for words in ("photons", "0.25", "error budget", "X0Z1"))


@pytest.mark.parametrize("advice", [f"phases = {[-1.25] * 40}", "`labgme runs import a.json`", "--target-k 14"])
def test_advice_is_not_broken_across_lines(terminal, advice):
    screen = terminal()
    print_advice(console(), f"{'word ' * 14}{advice} would help. {'word ' * 20}", "yellow")
    lines = screen.lines()
    assert [advice in line for line in lines if advice in line or len(line) > 80] == [True]


def test_the_list_of_runs_breaks_no_word(terminal):
    store_run(None, full_status(certified_k=3), "interrupted", sample="simulated demo", graph="grid:3x2")
    screen = terminal()
    assert status_of("runs list") == 0
    assert {"3-inseparable", "interrupted", "simulated", "grid:3x2"} <= set(" ".join(screen.lines()).split())


def test_a_run_says_once_that_it_is_compiling(capsys):
    with RunView(console(), "title"):
        for _ in range(2):
            numba.njit(lambda: 1)()
    numba.njit(lambda: 1)()
    assert capsys.readouterr().out == "compiling the inner loops, on first use only\n"


def test_acquire_names_an_output_that_may_be_on_beside_bad_input(cli, monkeypatch):
    ending = Ending(reason="fault", detail="shot 3 is NaN", bad_input=True, faults=["pump is NOT confirmed off"])
    monkeypatch.setattr("labgme.runner.roles.acquire_stream", lambda *_: (ending, 0, None))
    Path("run.toml").write_text(CONFIG)
    assert cli("acquire", "run.toml").refused("shot 3 is NaN", "pump is NOT confirmed off")


def said_so_far(capsys, words, stream):
    text, deadline = "", time.monotonic() + 20
    while words not in text and time.monotonic() < deadline:
        time.sleep(0.01)
        text += getattr(capsys.readouterr(), stream)
    return text


def test_a_wait_is_named_by_its_most_specific_work_and_quick_work_is_not(capsys, monkeypatch):
    with telling("planning"):
        pass
    monkeypatch.setattr("labgme._activity.NOTICEABLE_SECONDS", 0)
    with telling("planning"):
        assert said_so_far(capsys, "\n", "err") == "planning ...\n"
        with doing("searching"):
            assert said_so_far(capsys, "\n", "err") == "searching ...\n"
    with RunView(console(), "title"), doing("saving the record"):
        assert said_so_far(capsys, "\n", "out") == "saving the record\n"


def test_the_live_view_names_the_wait_within_its_width(terminal):
    screen = terminal()
    with RunView(console(), "labgme  path:6") as view:
        view(full_status("path:6"), (), None)
        view._note_activity("preparing the analysis; nothing is armed yet")
        frame = view._frame()
    screen.lines()
    console().print(frame)
    assert screen.lines()[0].rstrip() == "labgme  path:6   preparing the analysis; nothing is armed yet"
