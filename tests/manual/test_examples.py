"""Every command and example of the manual runs, and shows what its page says."""

import csv
import re
import runpy
import subprocess
import sys
import tomllib
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import labgme
from labgme.drivers.simulator import SimulatorSettings
from labgme.drivers.zurich import analyser
from labgme.runner.settings import RunSettings
from tests.calibration.states import three_states
from tests.data import ROOT
from tests.inputs.test_layouts import SHOTS, in_turn, pairs, per_mode, read, save
from tests.manual.pages import PAGES, examples, follow, shell_lines, text
from tests.runs import free_addresses, process, read_until


def my_acquisition(block=8192):
    return (
        SimulatorSettings(efficiency=0.8, gain=2.5e-9, seed=1, block=block).build(labgme.Target.of("path:4")).blocks()
    )


PLAIN = ("planning.md", "evaluate.md", "inputs.md", "simulation.md", "theory.md")


@pytest.mark.parametrize("page", PLAIN)
def test_a_page_that_needs_nothing_of_its_reader(cli, page):
    follow(page, cli)


@pytest.mark.long
def test_large_states(cli):
    follow("large-states.md", cli)


def test_the_table_of_bounds_is_shown_line_for_line(cli):
    [shown] = [one.body.splitlines() for one in examples("theory.md") if one.body.startswith("$ labgme bounds")]
    assert [line.rstrip() for line in cli(*shown[0].split()[2:]).out.splitlines()] == shown[1:]


def test_no_page_with_an_example_is_left_out():
    """The page on instruments needs the stand-in, and is followed in tests/instruments."""
    tests = Path(__file__).read_text("utf-8") + (ROOT / "tests/instruments/test_examples.py").read_text("utf-8")
    followed = {*PLAIN, *re.findall(r'follow\(\s*"([\w.-]+)"', tests)}
    in_a_shell = set(re.findall(r'shell_lines\("([\w.-]+)"', tests))
    for page in PAGES:
        kinds = {example.kind for example in examples(page)} - {"text"}
        assert page in followed or kinds <= {"sh"}, page
        assert page in in_a_shell or "sh" not in kinds, page


def test_the_readme(cli):
    [names] = follow("README.md", cli, my_acquisition=my_acquisition)
    assert names["status"].certified_k == 2
    install, demo, install_for_tests, test = shell_lines("README.md")
    assert cli(*demo[1:], "--seed", 1).status == 0
    # Installing and testing are what .ci/run and .ci/installs do.
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    assert (install[-1], install_for_tests[-1], "test" in extras) == (".", ".[test]", True)
    assert " ".join(test) in (ROOT / ".ci" / "run").read_text("utf-8")


@pytest.mark.long
def test_the_tutorial(cli):
    follow("tutorial.md", cli)
    [data] = Path("figures").glob("*-photons.csv")
    rows = csv.DictReader(data.read_text("utf-8-sig").splitlines())
    assert [float(row["photons"]) for row in rows] == pytest.approx([0.5, 0, 0.5], abs=0.08)
    assert "Entanglement map" in Path("large.html").read_text("utf-8")


def test_the_worked_example_uses_the_witness_of_its_run(cli):
    names = follow("statistics.md", cli)[-1]
    [witness] = names["certifier"].state()["witnesses"]
    assert witness["weights"] == {"X0Z1": 1, "Z0X1": 1, "Y0Y1": 1}
    assert [3 - witness["bound"], *witness["prices"]] == pytest.approx([1.53, 3.57, 3.57], abs=0.01)
    assert (names["x"][:, 0] * names["z"][:, 1]).std() == pytest.approx(11, abs=0.5)


def test_the_settings_that_pages_only_show_are_valid(cli):
    follow("error-budget.md", cli)
    assert RunSettings.load("run.toml").analysis.systematics.noise_mismatch == 0.005
    follow("visa.md", cli)
    assert [one.off for one in RunSettings.load("run.toml").instruments] == [("OUTP OFF",)]


def test_your_own_loop(cli):
    names = follow("runs.md", cli, my_acquisition=my_acquisition)[-1]
    assert names["tomorrow"].status.certified_k == 2
    assert cli("runs", "verify", names["run_id"]).status == 0


def test_calibration(cli):
    states = three_states(np.random.default_rng(2), (100_000, 4), 0.9)
    for name, shots in zip(("one", "plus", "vacuum"), states, strict=True):
        np.save(name, shots)
    [names] = follow("calibration.md", cli, **dict(zip(("photon", "superposition", "vacuum"), states, strict=True)))
    assert names["certifier"].settings.gain == names["found"].gain


def test_records(cli):
    """IPython's own shell takes what Jupyter would draw."""
    from IPython.core.interactiveshell import InteractiveShell
    from IPython.utils.capture import capture_output
    from traitlets.config import Config

    shell = InteractiveShell.instance(config=Config(HistoryManager={"enabled": False}), ipython_dir=".")
    try:
        with capture_output(stdout=False, stderr=False) as captured:
            certifier = labgme.Certifier("path:4", gain=2.5e-9)
            follow("records.md", cli, certifier=certifier, my_acquisition=my_acquisition)
    finally:
        shell.cleanup()
        InteractiveShell.clear_instance()
    assert "entanglement certified" in captured.outputs[-1].data["text/html"]


def test_recorded_shots_also_on_a_cluster(cli):
    follow("recordings.md", cli)
    distributed = pytest.importorskip("distributed")
    [[_, *command, _]] = shell_lines("recordings.md")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, scheduler_kwargs=quiet, **loopback) as cluster:
        assert cli(*command, cluster.scheduler_address).status == 0


def test_every_selection_that_the_page_shows():
    other = SHOTS + 1
    arrays = {"data/shots": SHOTS, "a": SHOTS.real, "b": SHOTS.imag, "both": in_turn(SHOTS, other)}
    arrays |= {"steps": SHOTS.reshape(3, -1, 3), "stream": np.hstack([SHOTS, other]).ravel()}
    arrays["rows"] = np.insert(pairs(arrays["stream"]), 0, 7, axis=1)
    save("run.h5", arrays | per_mode(SHOTS, first=0) | per_mode(SHOTS, "Traces/Card, CH{}"))
    pair = SHOTS[:, :2]
    save("pair.h5", {"a": pair.real, "b": pair.imag, "q0": pairs(pair[:, 0]), "q1": pairs(pair[:, 1])})
    np.save("run.npy", [SHOTS.real, SHOTS.imag])
    np.savetxt("run.csv", np.column_stack([np.arange(len(SHOTS)) + 0.5, SHOTS.view(float)]), delimiter=",")
    unusual = {"both[1::2]": other, "stream(6)[:,3:]": other, "mode2,mode0,mode1": SHOTS[:, [2, 0, 1]]}
    shown = re.findall(r"`((?:run|pair)\.\w+):([^`]*)`", text("recordings.md").replace("\n", " "))
    assert len(shown) == 15
    for file, selection in shown:
        expected = pair if file == "pair.h5" else unusual.get(selection, SHOTS)
        np.testing.assert_array_equal(read(f"{file}:{selection}", expected.shape[1]), expected, selection)


@pytest.mark.long
def test_two_processes_and_a_watcher(cli):
    follow("streaming.md", cli)
    acquire, monitor, watch = (line[1:] for line in shell_lines("streaming.md"))
    settings, addresses = (ROOT / acquire[-1]).read_text("utf-8"), iter(free_addresses().values())
    Path("config").mkdir()
    Path(acquire[-1]).write_text(re.sub(r'tcp://[^"]+', lambda _: next(addresses), settings), "utf-8")
    with process(*acquire) as acquiring, process(*watch) as watching:
        read_until(acquiring, "waiting")
        read_until(watching, "waiting")
        monitored = cli(*monitor)
        assert monitored.status == 0
        watched = read_until(watching, "The run ended")
        assert acquiring.wait(60) == 0
    # A watcher may miss messages, so its verdict may differ. But it learns why the run ended, and has every shot.
    assert "The run ended because the goal is certified" in watched
    shots = re.compile(r"after\s+([\d,]+)\s+shots")
    assert shots.findall(watched)[-1] == shots.findall(monitored.out)[-1]


def test_shots_from_your_own_code(cli, monkeypatch):
    pytest.importorskip("laboneq")
    from tests.runner import laboneq_bench as bench

    monkeypatch.setattr(analyser, "MEMORY", 0)
    bench.hurry_the_emulator(monkeypatch)
    reached = bench.forbid_the_network(monkeypatch)
    template = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/examples/laboneq_run.py")))
    Path("run.toml").write_text('[target]\ngraph = "path:2"\n[analysis]\ngain = 2.5e-9\n[budget]\nshots = 512\n')
    session, handles = template.emulated_session(), template.handles(2)
    iterable, repeated, own_loop, averaged = follow(
        "sources.md",
        cli,
        my_acquisition=my_acquisition,
        my_short_blocks=lambda: islice(my_acquisition(500), 32),
        session=session,
        experiment=template.experiment(2, shots=256),
        signal_handles=handles["signal"],
        reference_handles=handles["reference"],
    )
    session.disconnect()
    endings = [names["outcome"].stop_reason for names in (iterable, repeated, own_loop)]
    assert (endings, reached) == (["certified", "budget", "budget"], [])
    assert averaged["status"].terms["X0Z1"].value == pytest.approx(0.9, abs=0.2)


@pytest.mark.long
def test_the_benchmark_that_serves_as_the_example():
    [[_, *command]] = shell_lines("performance.md")
    printed = subprocess.run([sys.executable, *command], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    errors = [float(error) for error in re.findall(r"at most (\S+) standard errors", printed)]
    assert len(errors) == 2
    assert max(errors) < 1e-5  # The page's own figure is for one processor's rounding.


def test_the_benchmarks_that_pages_name_exist():
    """They take minutes, so they are not run here."""
    sources = {path.stem: path.read_text("utf-8") for path in (ROOT / "tests" / "benchmarks").glob("*.py")}
    named = [code.split() for page in PAGES for code in re.findall(r"[Bb]enchmark\S*\s`([^`]*)`", text(page))]
    named += [
        code.split()
        for page in PAGES
        for code in re.findall(r"`(\w+ [a-z ]+)`", text(page))
        if code.split()[0] in sources
    ]
    assert len(named) > 20
    for name, *parts in named:
        assert all(part in sources[name] for part in parts), (name, parts)
