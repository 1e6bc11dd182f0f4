"""`labgme simulate` and `labgme tables`."""

from pathlib import Path

import numpy as np
import pytest

from labgme import evaluate
from labgme.errors import InputError
from labgme.inputs.values import read_values
from labgme.shots import Block
from labgme.simulation.export import write_shots
from labgme.simulation.parameters import EmitterParameters
from labgme.simulation.states import state_for
from labgme.theory.target import Target
from tests.data import EXPECTED

COLUMNS = {
    "toth_guehne_k": "paper_toth_guehne_k",
    "colouring_k": "paper_colouring_k",
    "certified_k": "paper_k",
    "generators_only_k": "paper_generators_only_k",
}


@pytest.mark.long
def test_the_tables_are_the_papers(cli):
    rows = {}
    for table in cli("tables", "--json").json["tables"].values():
        for row in table:
            family = "ladder" if row["graph"].endswith("x2") else row["graph"].partition(":")[0]
            rows[f"{family}{row['qubits']}"] = row
    found = {name: [str(row[ours] or "") for ours in COLUMNS] for name, row in rows.items()}
    assert found == {name: [row[theirs] for theirs in COLUMNS.values()] for name, row in EXPECTED.items()}
    assert {row["stabilizers_k"] for row in rows.values()} == {2}
    fidelities = {name: float(row["paper_fidelity"]) for name, row in EXPECTED.items()}
    assert {name: row["fidelity"] for name, row in rows.items()} == pytest.approx(fidelities, abs=0.004)


def test_the_tables_are_printed(cli, monkeypatch):
    monkeypatch.setattr("labgme.simulation.tables._GRAPHS", {"Paths": ["path:8"]})
    assert "path:8 8 undecided GME 3-insep 4-insep 0.763 GME" in " ".join(cli("tables").out.split())


def test_values_go_to_json_and_to_a_table_for_evaluate(cli):
    result = cli("simulate", "--graph", "path:4", "--output", "values.csv", "--json").json
    assert result["fidelity"] == pytest.approx(0.888, abs=5e-4)
    assert {term["stderr"] for term in result["terms"].values()} == {0}
    values = read_values(Path("values.csv"), Target.of("path:4")).values
    printed = result["terms"] | result["stabilizers"]
    assert (len(result["terms"]), len(result["stabilizers"])) == (7, 2**4 - 1 - 7)
    assert values == pytest.approx({label: term["value"] for label, term in printed.items()})
    assert values == pytest.approx({label: state_for("path:4").expectation(label) for label in values})
    assert evaluate("path:4", values).certified_k == 2


def test_terms_lists_the_further_stabilizers_within_the_weight(cli):
    further = cli("terms", "--graph", "path:4", "--max-weight", 3, "--json").json["stabilizers"]
    assert further["X0X2Z3"] == {"vertices": [0, 2], "sign": 1, "weight": 3}
    assert {term["weight"] for term in further.values()} == {3}


@pytest.mark.parametrize("graph", ["complete:10", "path:40"])
def test_graphs_too_heavy_or_large_for_further_stabilizers_still_simulate(cli, graph):
    assert cli("simulate", "--graph", graph).status == cli("terms", "--graph", graph).status == 0


def test_a_stabilizer_state_shows_the_labs_signs(cli):
    out = " ".join(cli("simulate", "--stabilizers", "-XXX,ZZI,IZZ", "--white-noise", 0.1).out.split())
    assert "X0X1X2 -0.900000" in out
    assert "10 % white noise: fidelity 0.9125" in out


def test_emitter_parameters_reach_the_model(cli):
    options = ["--cz-leakage", 0.03, "--emit-leakage", 0, "--coherence-scale", 2, "--published"]
    result = cli("simulate", "--graph", "ring:5", *options, "--emitter", "source2.t1_ge=12", "--json").json
    given = {"cz_leakage": 0.03, "emit_leakage": 0, "coherence_scale": 2, "published": True, "source2": {"t1_ge": 12}}
    assert result["fidelity"] == state_for("ring:5", emitter=EmitterParameters.parse(given)).fidelity()


def test_shots_are_written_in_pieces_and_repeat_with_the_seed(cli, monkeypatch):
    monkeypatch.setattr("labgme.cli.simulate._PIECE", 30_000)
    options = [
        "--graph",
        "path:2",
        "--shots",
        "1.0001e5",
        "--gain",
        "4,9",
        "--efficiency",
        0.5,
        "--reference-ratio",
        0.7,
    ]
    seed = cli("simulate", *options, "--seed", 3, "--json").json["seed"]
    signal, reference = np.load("signal.npy"), np.load("reference.npy")
    assert (signal.shape, reference.shape, len(np.unique(signal))) == ((100_010, 2), (70_007, 2), 200_020)
    assert np.mean(abs(reference) ** 2, 0) == pytest.approx([8, 18], rel=0.02)
    assert np.mean(abs(signal) ** 2, 0) == pytest.approx([10, 22.5], rel=0.02)
    assert cli("simulate", *options, "--seed", seed, "--overwrite").status == 0
    assert np.array_equal(np.load("signal.npy"), signal)


@pytest.mark.parametrize("name", ["signal.npy", "reference.npy", "values.csv", "map.png"])
def test_nothing_is_overwritten_unasked(cli, name):
    Path(name).write_text("measured")
    outcome = cli("simulate", "--graph", "path:2", "--shots", 10, "--output", "values.csv", "--sweep", "map.png")
    assert outcome.refused(name, "--overwrite")
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(name, "measured")]


def test_an_unfinished_write_keeps_the_old_file():
    Path("a.npy").write_text("measured")
    with pytest.raises(InputError, match="ended 5 shots early"):
        write_shots((Path("a.npy"), Path("b.npy")), [Block(*np.ones((2, 5, 2), complex))], (10, 10), 2)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.npy", "measured")]


def test_the_sweep_passes_through_the_papers_point(cli):
    options = ["--sweep", "map.png", "--points", 3, "--witness", "paper", "--json"]
    found = cli("simulate", "--graph", "grid:5x2", *options).json["sweep"]
    assert found["cz_leakage"] == pytest.approx([0, 0.02, 0.04])
    assert found["decoherence"][1] == pytest.approx(0.65 / 22)
    assert (found["certified_k"][0][0], found["certified_k"][1][1]) == (2, 5)
    assert np.diag(found["infidelity"])[:2] == pytest.approx([0, 1 - 0.587], abs=5e-4)
    no_leakage = EmitterParameters(cz_leakage=0, emit_leakage=0, coherence_scale=0.5)
    assert found["infidelity"][2][0] == pytest.approx(1 - state_for("grid:5x2", emitter=no_leakage).fidelity())
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--shots 0", "--shots"),
        ("--shots 1.5", "--shots"),
        ("--shots inf", "--shots"),
        ("--shots 1e18", "free"),
        ("--signal a.npy", "--shots"),
        ("--shots 5 --signal a.h5", ".npy"),
        ("--shots 5 --signal reference.npy", "two outputs"),
        ("--output absent/values.csv", "cannot write"),
        ("--gain big", "--gain"),
        ("--gain -1", "gain"),
        ("--gain nan", "gain"),
        ("--efficiency 30", "efficiency"),
        ("--white-noise 0.1 --cz-leakage 0", "both"),
        ("--emitter cz_time", "KEY=VALUE"),
        ("--emitter cz_tim=1", "did you mean 'cz_time'"),
        ("--emitter cz_leakage=0 --cz-leakage 0", "twice"),
        ("--sweep map.doc", ".png"),
        ("--sweep map.png --white-noise 0.1", "emitter"),
        ("--sweep map.png --points 1", "points"),
        ("--sweep map.png --cz-leakage 0.2", "doubles"),
    ],
)
def test_bad_options_are_refused_and_write_nothing(cli, options, words):
    assert cli("simulate", "--graph", "path:4", *options.split()).refused(words)
    assert not list(Path().iterdir())
