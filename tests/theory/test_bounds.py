import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgme.errors import InputError
from labgme.theory.bounds import candidate_gammas, reduction, separability_bounds
from labgme.theory.budget import WorkBudget
from labgme.theory.dense import dense_frontier
from labgme.theory.ordering import narrow_order, widths
from labgme.theory.partitions import cut_edges, format_partition, parse_partition, partition_pair
from labgme.theory.pauli import parse_label
from labgme.theory.relaxations import degree_frontier, relaxed_frontier
from labgme.theory.sweep import sweep, vertex_sweep
from labgme.theory.target import Target
from tests.data import shared
from tests.theory import oracles


def lies_below(bound, truth):
    return all(any(v <= w and m <= n for v, m in bound[k]) for k in truth for w, n in truth[k])


def unlimited():
    return WorkBudget(10**12)


@given(oracles.connected_graphs(9))
def test_the_sweep_equals_enumeration(graph):
    assert sweep(graph, narrow_order(graph), unlimited()) == oracles.enumerated_frontier(graph)


@pytest.mark.parametrize(("density", "seed"), [(0.05, 1), (0.15, 2), (0.3, 3), (0.5, 4)])
def test_nine_vertices(density, seed):
    graph = oracles.random_graph(9, density, seed)
    bounds = separability_bounds(graph)
    assert bounds.exact
    assert bounds.frontier == dense_frontier(graph) == oracles.enumerated_frontier(graph)


def test_every_method_on_every_connected_graph_of_up_to_six_vertices():
    graphs = [graph for graph in nx.graph_atlas_g()[2:209] if nx.is_connected(graph)]
    assert len(graphs) == 1 + 2 + 6 + 21 + 112
    for seed, graph in enumerate(graphs):
        truth = oracles.enumerated_frontier(graph)
        any_order = np.random.default_rng(seed).permutation(len(graph)).tolist()
        assert separability_bounds(graph).frontier == truth
        assert sweep(graph, any_order, unlimited()) == dense_frontier(graph) == truth
        assert lies_below(degree_frontier(graph), truth)


@given(oracles.connected_graphs(9), st.integers(1, 8), st.sampled_from([0, 30_000, 100_000, 1_000_000]))
def test_relaxations_never_exceed_the_truth(graph, cap, work):
    truth, order = dense_frontier(graph), narrow_order(graph)
    assert lies_below(relaxed_frontier(graph, order, work)[0], truth)
    capped = sweep(graph, order, unlimited(), cap=cap)
    assert lies_below(capped, truth)
    assert all(pair in capped[k] for k in truth for pair in truth[k] if pair[0] <= cap)
    assert vertex_sweep(graph, order, unlimited()) == {k: ((truth[k][0][0], 0),) for k in truth}


def test_separate_sweeps_find_the_least_v_and_m_with_and_without_odd_cycles(monkeypatch):
    monkeypatch.setattr("labgme.theory.relaxations.sweep", lambda *_, **__: WorkBudget(0).spend(1))
    for graph in filter(nx.is_connected, [*nx.graph_atlas_g()[3:209], nx.petersen_graph(), nx.cubical_graph()]):
        truth = dense_frontier(graph)
        bound, method = relaxed_frontier(graph, narrow_order(graph), 10**9)
        assert bound == {k: ((truth[k][0][0], truth[k][-1][1]),) for k in truth}
        assert "exact at gamma = 0 and 1" in method


@pytest.mark.parametrize("seed", range(4))
def test_spanning_subgraphs_never_exceed_the_truth(seed, monkeypatch):
    monkeypatch.setattr("labgme.theory.relaxations._SEPARATE_WIDTH", 0)
    graph = oracles.random_graph(24, 0.025, seed)
    order = narrow_order(graph)
    bound, method = relaxed_frontier(graph, order, 1_200_000)
    assert "subgraphs" in method
    assert lies_below(bound, sweep(graph, order, unlimited()))
    assert bound != degree_frontier(graph)


@pytest.mark.parametrize(("name", "width"), [("path:100", 1), ("ring:100", 2), ("grid:50x2", 2), ("grid:33x3", 3)])
def test_any_numbering_gets_a_narrow_order_and_the_same_bounds(name, width):
    graph = oracles.shuffled(Target.of(name).graph, 1)
    order = narrow_order(graph)
    assert sorted(order) == sorted(graph)
    assert max(widths(graph, order)) == width
    assert separability_bounds(graph).exact
    assert separability_bounds(graph).frontier == separability_bounds(name).frontier


def test_the_order_of_a_tree_is_narrow_and_ignores_how_the_graph_was_built():
    tree = nx.random_labeled_tree(200, seed=1)
    assert max(widths(tree, narrow_order(tree))) <= 4
    assert narrow_order(tree) == narrow_order(nx.Graph(list(tree.edges)[::-1]))
    assert sorted(narrow_order(nx.Graph([(0, 2), (1, 3)]))) == [0, 1, 2, 3]


def test_a_dense_graph_of_twelve_vertices_is_exact():
    graph = nx.complete_multipartite_graph(*[2] * 6)
    bounds = separability_bounds(graph)
    assert bounds.exact
    assert bounds.frontier[2] == ((11, 1),)  # one vertex and its ten neighbours
    assert bounds.frontier[12] == ((12, 6),)


def test_a_wide_graph_gets_a_bound_below_real_cuts():
    target = Target.of("grid:12x12")
    bounds = separability_bounds(target)
    assert not bounds.exact
    assert bounds.frontier[2] == ((3, 1),)
    corner_first = sorted(range(144), key=lambda vertex: vertex // 12 + vertex % 12)
    for k in (3, 4, 7, 30, 100, 144):
        pair = partition_pair(target, [*([vertex] for vertex in corner_first[: k - 1]), corner_first[k - 1 :]])
        assert lies_below(bounds.frontier, {k: [pair]})
        assert bounds.reduction(k, 0) >= k // 2
        assert bounds.reduction(k, 1) >= min(k + 1, 144)


@pytest.mark.long
def test_the_103_qubit_hardware_state_is_33_inseparable_or_better():
    folder = shared("data/ibm-graph-state")
    target = Target.of(nx.Graph(json.loads((folder / "103_node_graph.json").read_text())["edge list"]))
    table = json.loads((folder / "figure2_data.json").read_text())["drop"]["1.0"]
    means = {parse_label(label, 103, qiskit_order=True): mean for label, (mean, _) in table.items()}
    deficits = [1 - min(means[term.label], 1) for term in target.terms]
    assert sum(deficits) < separability_bounds(target).reduction(33, 1)


@given(st.sets(st.tuples(st.integers(2, 30), st.integers(1, 15)), min_size=1), st.floats(-5, 35))
def test_the_best_gamma_is_a_candidate(pairs, slope):
    def best(gammas):
        return max(reduction(pairs, gamma) - slope * gamma for gamma in gammas)

    assert best(candidate_gammas(pairs)) >= best(np.linspace(0, 1, 201)) - 1e-12


def test_product_states_obey_the_fixed_partition_bound_and_reach_it():
    target = Target.of("path:4")
    assert cut_edges(target, "0,1/2,3") == ((1, 2),)
    assert partition_pair(target, "0,2/1,3") == (4, 2)
    rng = np.random.default_rng(1)
    # Measuring Z on qubit 1 leaves |+>, |0> and the graph state of the other two.
    nearest = np.kron(np.kron([1, 1], [1, 0]) / 2**0.5, oracles.graph_state([(0, 1)], 2))
    states = [nearest, *(np.kron(oracles.random_state(2, rng), oracles.random_state(2, rng)) for _ in range(30))]
    deficits = [sum(1 - abs(oracles.expectation(state, term.label)) for term in target.terms[:4]) for state in states]
    assert min(deficits) == pytest.approx(reduction([partition_pair(target, "0,1/2,3")], 0))


def test_partitions_are_read_in_every_form():
    assert parse_partition(" 3, 2 / 0-1", 4) == parse_partition([[1, 0], np.array([2, 3])], 4) == ((0, 1), (2, 3))
    assert format_partition(((0, 2), (1,))) == "0,2/1"


@pytest.mark.parametrize(
    ("partition", "words"),
    [
        ("0,1,2,3", "two blocks"),
        ("0,1/2", "leaves out mode 3"),
        ("0,1/1,2,3", "mode 1 twice"),
        ("0/1-999999999", "mode 999999999"),
        ("0,1//2,3", "cannot read"),
        ("0/3-1", "cannot read"),
        ("a/b", "cannot read"),
        ([0, 1, 2, 3], "list of lists"),
        ([[0, 1], [], [2, 3]], "empty"),
        ([[0, 1.0], [2, 3]], "mode 1.0"),
    ],
)
def test_bad_partitions(partition, words):
    with pytest.raises(InputError, match=words):
        parse_partition(partition, 4)


@pytest.mark.parametrize(("k", "gamma"), [(1, 0), (5, 0), (2.5, 0), (2, 1.01), (2, -0.01), (2, float("nan"))])
def test_k_and_gamma_out_of_range(k, gamma):
    with pytest.raises(InputError, match="out of range"):
        separability_bounds("path:4").reduction(k, gamma)


def test_a_caller_cannot_change_the_cached_bounds():
    separability_bounds("path:4").frontier[2] = ((9, 9),)
    assert separability_bounds("path:4").frontier[2] == ((2, 1),)
