import csv
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labgme
from labgme import InputError, evaluate
from tests.data import EXPECTED, PAPER_STATES, shared
from tests.dense import best_product_state, partitions, random_graph, stabilizers


def uniform(graph, value):
    return {term.label: value for term in labgme.Target.of(graph).terms}


def write(path, rows, header="pauli,value"):
    Path(path).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


@pytest.mark.parametrize("state", EXPECTED)
def test_the_papers_states(cli, state):
    row, files = EXPECTED[state], ("--graph", PAPER_STATES / f"{state}.edges", PAPER_STATES / f"{state}.csv")
    assert cli("evaluate", *files, "--witness", "paper", "--json").json["certified_k"] == int(row["paper_k"])
    best = cli("evaluate", *files, "--json").json
    assert best["certified_k"] == (6 if state == "ladder12" else int(row["reachable_k"]))  # 7 in the table
    assert float(row["tree_fidelity_bound"]) - 1e-4 <= best["fidelity_bound"] <= float(row["paper_fidelity"])
    target, values = labgme.Target.of(files[1]), dict(list(csv.reader(files[2].read_text().splitlines()))[1:])
    generators = {term.label: float(values[term.label]) for term in target.terms[: target.modes]}
    assert evaluate(target, generators, witness="paper").certified_k == int(row["paper_generators_only_k"])


@pytest.mark.long
@given(st.integers(0, 2**32))
def test_no_separable_mixture_is_certified(seed):
    """Mixtures of product states that are as close to the target as their partitions allow."""
    rng = np.random.default_rng(seed)
    target = labgme.Target.of(random_graph(int(rng.integers(3, 6)), rng))
    k, operators = int(rng.integers(2, target.modes + 1)), stabilizers(target)
    every, values = list(partitions(list(range(target.modes)), k)), 0
    for share in rng.dirichlet(np.ones(rng.integers(1, 5))):
        matrix = np.tensordot(rng.uniform(0.3, 1, len(operators)), operators, 1)
        ket = best_product_state(matrix, every[rng.integers(len(every))], rng)
        values += share * (operators @ ket @ ket.conj()).real
    table = dict(zip(uniform(target, 0), np.round(values, rng.choice([2, 3, 6, 15])).tolist(), strict=True))
    assert (evaluate(target, table).certified_k or np.inf) > k


def test_values_on_the_bound_are_not_certified_by_their_rounding():
    on_the_bound = [
        evaluate("path:4", uniform("path:4", value), witness="paper") for value in (5 / 7, 0.714286, 0.7143)
    ]
    assert [result.certified_k for result in on_the_bound] == [3, 3, 3]
    assert evaluate("path:4", uniform("path:4", 0.7144), witness="paper").certified_k == 2
    assert "point result" in on_the_bound[0].warnings[0]


def test_errors_cost_what_the_confidence_region_says():
    values, labels = uniform("path:4", 0.8), list(uniform("path:4", 0))

    def k(stderr, **options):
        return evaluate("path:4", values, stderrs=dict.fromkeys(labels, stderr), witness="paper", **options).certified_k

    # The margin is 0.6. Seven terms at 3.80 errors each use it up at 0.0225; the ellipsoid, 4.93 sqrt(7), at 0.0460.
    assert [k(0.0224), k(0.0227), k(0.0227, alpha=0.01)] == [2, 3, 2]
    assert [k(0.0459, independent=True), k(0.0462, independent=True)] == [2, 3]
    correlated = evaluate("path:4", values, covariance=np.full((7, 7), 0.02**2), witness="paper")
    assert (correlated.certified_k, k(0.02, independent=True)) == (3, 2)


def test_a_few_perfect_shots_are_no_certificate():
    values = uniform("path:2", 1.0)
    assert [evaluate("path:2", values, shots=dict.fromkeys(values, count)).certified_k for count in (15, 25)] == [
        None,
        2,
    ]


def test_signs_follow_the_data_but_the_fidelity_does_not():
    values = {"X0Z1": -0.9, "Z0X1": 0.9, "Y0Y1": -0.9}
    for witness in ("best", "paper"):
        result = evaluate("path:2", values, witness=witness)
        assert (result.certified_k, result.fidelity_bound) == (2, pytest.approx(0.025))


def test_other_values_in_the_table_tighten_the_sdp():
    """S0 S1 is poorly bounded by S0 and S1, but it is also the product of S2 and S0 S1 S2 = -Y0X1Y2."""
    known = {"X0Z1": 0.5, "Z0X1Z2": 0.5, "Z1X2": 0.9}
    assert evaluate("path:3", known).sdp_bounds["Y0Y1Z2"] == pytest.approx(0, abs=1e-6)
    more = evaluate("path:3", known | {"Y0X1Y2": -0.9}, witness="paper")
    assert more.sdp_bounds["Y0Y1Z2"] == pytest.approx(0.8, abs=1e-6)


def test_max_weight_and_a_partition():
    values = uniform("path:4", 0.75)
    light = evaluate("path:4", values, max_weight=3)
    assert "Z0Y1Y2Z3" not in light.terms
    assert light.sdp_bounds == {"Z0Y1Y2Z3": pytest.approx(0.49, abs=1e-6)}
    cut_off = uniform("path:4", 1.0) | {"Z2X3": 0.0, "Z1Y2Y3": 0.0}
    assert [evaluate("path:4", cut_off, partition=p).partition_certified for p in ("0/1,2,3", "0,1,2/3")] == [
        True,
        False,
    ]
    assert "modes 3 (0.00), where" in evaluate("path:4", cut_off).warnings[-1]


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({"X0Z1": 0.9, "X0X1": 0.1}, {}, "missing generator Z0X1"),
        ({"X0Z1": 0.9, "XZ": 0.9, "ZX": 0.9}, {}, "twice"),
        ({"X0Z1": 0.9, "Z0W1": 0.9}, {}, "unknown label"),
        ({"XZ": np.nan, "ZX": 0.9}, {}, "finite"),
        ({"XZ": 1.2, "ZX": 0.9}, {"stderrs": {"XZ": 0.03, "ZX": 0.03}}, r"X0Z1 = 1.2 lies beyond ±1 by 6.7"),
        ({"XZ": 0.9, "ZX": 0.9}, {"stderrs": {"XZ": 0.03}}, "standard error of Z0X1"),
        ({"XZ": 0.9, "ZX": 0.9, "YY": 0.3}, {}, "unphysical"),
        ({"XZ": 0.9, "ZX": 0.9, "ZI": 0.9}, {}, "unphysical"),
        ({"XZ": 0.9, "ZX": 0.9}, {"independent": True}, "standard errors"),
        ({"XZ": 0.9, "ZX": 0.9}, {"covariance": [[1, 2], [2, 1]]}, "semidefinite"),
    ],
)
def test_bad_tables_are_refused(values, options, words):
    with pytest.raises(InputError, match=words):
        evaluate("path:2", values, **options)


def test_impossible_values_gain_nothing_from_being_impossible():
    """With negative weights on the centre, its poor generator beside good edges would count as evidence."""
    result = evaluate("star:4", uniform("star:4", 0.53) | {"X0Z1Z2Z3": 0.0}, allow_unphysical=True)
    assert result.unphysical
    assert "UNPHYSICAL" in result.warnings[0]
    assert result.certified_k != 2
    assert result.fidelity_bound <= 0.5


def test_a_value_a_little_beyond_one_counts_as_one():
    errors = dict.fromkeys(("XZ", "ZX"), 0.12)
    beyond, at = (evaluate("path:2", {"XZ": value, "ZX": 1.0}, stderrs=errors, decimals=6) for value in (1.3, 1.0))
    assert beyond.witness == at.witness is not None


def test_the_command(cli):
    dense = write("dense.csv", [("IZX", 0.9, 0.01), ("ZXZ", 0.8, 0.01), ("XZI", 0.95, 0.01)], "pauli,value,stderr")
    result = cli("evaluate", "--graph", "path:3", dense, "--qiskit-order", "--json")
    assert (result.status, result.json["certified_k"]) == (0, 2)
    assert result.json["terms"]["X0Z1"] == {"value": 0.9, "stderr": 0.01}
    poor = cli("evaluate", "--graph", "path:2", write("poor.csv", [("XZ", 0.1), ("ZX", 0.1)]))
    assert (poor.status, "Result: undecided" in poor.out) == (0, True)
    assert cli("evaluate", "--graph", "path:3", "poor.csv").refused("letters")
    ghz = write("ghz.csv", [("XXX", 0.95), ("ZZI", 0.95), ("ZIZ", 0.95)])
    assert cli("evaluate", "--stabilizers", "XXX,ZZI,IZZ", ghz, "--json").json["certified_k"] == 2


@pytest.mark.long
def test_real_hardware_values(cli):
    graph, data = shared("data/ibm-graph-state/103_node_graph.json"), shared("data/ibm-graph-state/figure2_data.json")
    options = "evaluate", "--graph", graph, "--qiskit-order", "--json"
    assert cli(*options, data, "--select", "drop/1.0").refused("beyond ±1", "--allow-unphysical")
    means = write(
        "means.csv", ((label, mean) for label, (mean, _) in json.loads(data.read_text())["drop"]["1.0"].items())
    )
    assert cli(*options, means).refused("beyond ±1")
    marked = cli(*options, means, "--allow-unphysical").json
    assert marked["unphysical"]
    assert 2 < marked["certified_k"] <= 33


@pytest.mark.parametrize("errors", ["shots", "stderrs", "covariance", "none"])
@pytest.mark.parametrize(
    ("values", "decimals"), [((0.34, 0.34, 0.33), 2), ((0.34, 0.34, 0.33), None), ((0.4, 0.4, 0.3), 1), ((1, 1, 1), 0)]
)
def test_the_rounded_values_of_a_separable_state_are_not_certified_whatever_their_errors(values, decimals, errors):
    """The true values add up to 1: 0.3355, 0.3355 and 0.329; 0.36, 0.36 and 0.28; and 0.5 twice, with no third."""
    table = dict(zip(("X0Z1", "Z0X1", "Y0Y1"), values[: 2 if decimals == 0 else 3], strict=False))
    given = {
        "shots": dict.fromkeys(table, 10**7),
        "stderrs": dict.fromkeys(table, 1e-4),
        "covariance": 1e-8 * np.eye(len(table)),
    }
    options = {errors: given[errors]} if errors in given else {}
    assert evaluate("path:2", table, decimals=decimals, **options).certified_k is None
    assert evaluate("path:2", table, decimals=9, **options).certified_k == 2


def test_rounding_costs_nothing_where_it_leaves_only_one_count():
    values, shots = dict.fromkeys(("X0Z1", "Z0X1"), 0.9), dict.fromkeys(("X0Z1", "Z0X1"), 100)
    rounded, exact = (evaluate("path:2", values, shots=shots, decimals=decimals) for decimals in (2, 12))
    assert rounded.witness == exact.witness is not None
