import networkx as nx
import pytest

from labgme import InputError, evaluate
from tests.data import ROOT
from tests.evaluation.experiments import ghz_generators
from tests.inputs.forms import written

CASES = ROOT / "tests" / "data" / "cases"
CHIP = ("--graph", CASES / "physical-labels.edges")


def ghz(qubits):
    return "--stabilizers", ",".join(ghz_generators(qubits))


def at_the_means(name):
    return written("\n".join(line.rpartition(",")[0] for line in (CASES / name).read_text().splitlines()))


@pytest.mark.parametrize(
    ("qubits", "name", "least"), [(3, "own-generators.csv", 0.908), (8, "two-settings-ghz8.json", 0.78)]
)
def test_a_labs_own_generators(cli, qubits, name, least):
    result = cli("evaluate", *ghz(qubits), CASES / name, "--json").json
    assert result["certified_k"] == 2
    assert least <= result["fidelity_bound"] < least + 0.001


@pytest.mark.parametrize(
    ("target", "name", "fidelity"),
    [(ghz(4), "own-generators-ghz4.csv", 0.915), (("--graph", "path:4"), "full-group-path4.csv", 0.625)],
)
def test_the_fidelity_at_the_means(cli, target, name, fidelity):
    stated, means = (cli("evaluate", *target, path, "--json").json for path in (CASES / name, at_the_means(name)))
    assert stated["certified_k"] == 2
    assert 0.5 < stated["fidelity_bound"] < means["fidelity_bound"] == pytest.approx(fidelity)


def test_a_whole_group_gives_the_fidelity_itself(cli):
    arguments = "evaluate", "--graph", "path:4", CASES / "full-group-path4.csv"
    assert "a fidelity of 0.6250 ± 0.0019" in cli(*arguments).out
    assert cli(*arguments, "--independent", "--json").json["fidelity"] == pytest.approx(
        {"value": 0.625, "stderr": 0.002 * 15**0.5 / 16}
    )
    assert cli(*arguments, "--witness", "paper", "--json").json["certified_k"] > 2


@pytest.mark.parametrize("name", ["estimator", "hex", "metadata", "nested", "plain", "tuples", "two-jobs"])
def test_forms_of_counts(cli, name):
    result = cli("evaluate", "--graph", "path:2", CASES / f"counts-{name}.json", "--json").json
    assert result["certified_k"] == 2
    assert {label: term["value"] for label, term in result["terms"].items()} == {"X0Z1": 0.97, "Z0X1": 0.976}


def test_reversed_bits_are_named_and_not_switched(cli):
    arguments = "evaluate", "--graph", "path:4", CASES / "bits-reversed.json", "--json"
    result = cli(*arguments).json
    [warning] = result["warnings"]
    assert result["certified_k"] is None
    assert ("other bit order" in warning, "--bit-order last" in warning) == (True, True)
    assert cli(*arguments, "--bit-order", "last").json["certified_k"] == 2


def test_physical_numbers(cli):
    result = cli("evaluate", *CHIP, CASES / "physical-labels.json", "--partition", "12-13/17,18", "--json").json
    assert (result["certified_k"], result["partition"], result["partition_certified"]) == (
        2,
        [[12, 13], [17, 18]],
        True,
    )
    assert list(result["terms"]) == ["X12Z13", "Z12X13Z17", "Z13X17Z18", "Z17X18"]
    assert list(result["sdp_bounds"]) == ["Y12Y13Z17", "Z12Y13Y17Z18", "Z13Y17Y18"]
    counted = cli("evaluate", *CHIP, CASES / "bits-reversed.json", "--bit-order", "last", "--json").json
    assert list(counted["joint_outcomes"]) == ["X12Z13X17Z18", "Z12X13Z17X18"]
    assert cli("terms", *CHIP).refused("number them 0 to 3", "only evaluate")


def test_every_word_on_a_chip_is_in_its_numbers():
    chip = nx.Graph([(2500, 4), (4, 9)])
    values = {"X2500Z4": -0.1, "XZZ": 0.9, "IIIIZIIIIX".ljust(2600, "I"): 0.9}
    flipped, held_back = evaluate(chip, values).warnings[1:]
    assert ("[2500]" in flipped, "modes 2500 (0.10)" in held_back, "such as Y4Y9Z2500" in held_back) == (True,) * 3
    assert "edges are 4-2500 (" in evaluate(chip, values | {"Y4Z9Y2500": -0.1}).warnings[-1]
    table = {"X4Z9Z2500": 0.7, "X9X2500": -0.7, "Z4X9": 0.7, "Z4X2500": -0.7, "Y4Y9Z2500": 0.7}
    witness = evaluate(chip, table | {"X4Z9Z2500": 0.4, "Y4Y9Z2500": 0.4}).witness
    assert witness["flipped"] == [2500]
    assert set() < witness["weights"].keys() <= table.keys()
    for table, words in [
        ({"X4Z9Z2500": 0.9, "Z4X9": 0.9}, "missing generator Z4X2500 of vertex 2500"),
        (values | {"X0Z1": 0.9}, "qubit 0, which is no vertex"),
        (values | {"X4Z9Z2500": 0.9}, "X4Z9Z2500 is given twice"),
        (values | {"X9X2500": 1.5}, "X9X2500 = 1.5 lies beyond"),
    ]:
        with pytest.raises(InputError, match=words):
            evaluate(chip, table)
