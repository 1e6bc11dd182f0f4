import re

import pytest

from tests.data import PAPER_STATES, ROOT
from tests.inputs.forms import written


def test_a_spreadsheets_files_give_the_clean_verdict(cli):
    clean = cli("evaluate", "--graph", "path:4", PAPER_STATES / "path4.csv", "--json").json
    table = (PAPER_STATES / "path4.csv").read_text().lower().replace(",", ";").replace(".", ",")
    written(f"Messung Müller;\r\n;\r\n{table}".encode("cp1252"), "values.csv")
    written("From\tTo\n1\t2\n2\t3\n3\t4\n".encode("utf-16"), "graph.txt")
    saved = cli("evaluate", "--graph", "graph.txt", "values.csv", "--json").json
    assert clean["certified_k"] == saved["certified_k"] == 2
    assert (saved["terms"], saved["fidelity_bound"]) == (clean["terms"], clean["fidelity_bound"])


@pytest.mark.parametrize("command", [("simulate",), ("evaluate", "generators.csv")])
def test_labgmes_own_json_reads_back(cli, command):
    written("pauli,value\nXZII,0.97\nZXZI,0.96\nIZXZ,0.95\nIIZX,0.94\n", "generators.csv")
    first = cli(*command, "--graph", "path:4", "--json")
    again = cli("evaluate", "--graph", "path:4", written(first.out), "--json").json
    assert {label: term["value"] for label, term in again["terms"].items()} == {
        label: term["value"] for label, term in (first.json["terms"] | first.json.get("stabilizers", {})).items()
    }


def test_the_manuals_counts_certify_a_path(cli):
    section = (ROOT / "docs" / "inputs.md").read_text("utf-8").split("## Counts")[1].split("\n## ")[0]
    examples = re.findall(r"```(?:csv|json)\n(.*?)```", section, re.DOTALL)
    results = [cli("evaluate", "--graph", "path:4", written(text), "--json").json for text in examples]
    assert [result["certified_k"] for result in results] == [2, 2]
    assert results[0]["terms"] == results[1]["terms"]
