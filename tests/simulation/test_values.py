"""Exact values against the paper's figures and dense density matrices."""

import csv
from functools import reduce
from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy.stats import unitary_group

from labgme.errors import InputError
from labgme.simulation.parameters import EmitterParameters
from labgme.simulation.states import state_for
from labgme.theory.frames import target_from
from labgme.theory.target import Target
from tests.data import EXPECTED, PAPER_STATES
from tests.simulation import dense

ODD = EmitterParameters.parse(
    {
        "emit_leakage": 0.04,
        "cz_leakage": 0.07,
        "coherence_scale": 0.2,
        "gate_time": 0.1,
        "cz_time": 0.3,
        "emit_time": 0.15,
        "emit_wait": 0.02,
        "source1": {"t2_ge": 9},
        "source3": {"t1_ge": 15, "swap_time": 0.4},
    }
)
PERFECT = EmitterParameters(emit_leakage=0, cz_leakage=0, coherence_scale=1e15)


def paper_graph(name):
    return nx.read_edgelist(PAPER_STATES / f"{name}.edges", nodetype=int)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_published_stabilizer_values(name):
    rows = csv.DictReader((PAPER_STATES / f"{name}.csv").read_text().splitlines())
    state = state_for(paper_graph(name), emitter=EmitterParameters(published=True))
    assert state.terms() == pytest.approx({row["pauli"]: float(row["value"]) for row in rows}, abs=2e-5)


@pytest.mark.parametrize(
    ("graph", "build"),
    [
        ("path:4", lambda: dense.emitted_grid(4, 1, ODD)),
        ("grid:2x2", lambda: dense.emitted_grid(2, 2, ODD)),
        (paper_graph("ring5"), lambda: dense.emitted_ring5(ODD)),
        ("tree:1", lambda: dense.emitted_tree4(ODD)),
    ],
)
def test_the_emitter_equals_a_dense_simulation(graph, build):
    state, rho = state_for(graph, emitter=ODD), build()
    target = state.target
    values = [state.expectation("".join(letters)) for letters in product("IXYZ", repeat=target.modes)]
    assert values == pytest.approx(dense.pauli_values(rho).ravel(), abs=1e-9)
    ket = dense.graph_ket(target)
    assert state.fidelity() == pytest.approx(ket @ rho @ ket)
    for vertices in ([], [1], [0, 3], [0, 1, 2]):
        projected = rho
        for i in vertices:
            letters = ["X" if j == i else "Z" if j in target.graph[i] else "I" for j in range(target.modes)]
            projected = (projected + dense.kron([dense.PAULI[letter] for letter in letters]) @ projected) / 2
        assert state.projector(vertices) == pytest.approx(np.trace(projected))


def test_every_stabilizer_equals_the_dense_product_of_generators():
    rho, plain = dense.emitted_grid(2, 2, ODD), Target.of("grid:2x2")
    letters = [["X" if j == i else "Z" if j in plain.graph[i] else "I" for j in range(4)] for i in range(4)]
    generators = [dense.kron([dense.PAULI[letter] for letter in row]) for row in letters]
    subsets = [np.flatnonzero(bits).tolist() for bits in product((0, 1), repeat=4)]
    expected = [np.trace(reduce(np.matmul, [generators[i] for i in subset], rho)).real for subset in subsets]
    for target in (plain, target_from("grid:2x2", frame=list(unitary_group.rvs(2, 4, random_state=3)))):
        terms = [target.stabilizer(subset) for subset in subsets]
        assert state_for(target, emitter=ODD).stabilizer_values(terms) == pytest.approx(expected, abs=1e-9)
        assert state_for(target, white_noise=0.2).stabilizer_values(terms) == pytest.approx([1] + [0.8] * 15)


def test_the_third_source_has_its_own_parameters():
    usual = state_for("grid:3x3").values()
    worse = state_for("grid:3x3", emitter=EmitterParameters.parse({"source3": {"t2_ge": 2}})).values()
    assert set(np.argsort(worse[:9] - usual[:9])[:3]) == {2, 5, 8}


@pytest.mark.parametrize(
    "graph",
    [
        *("path:2", "path:3", "path:40", "ring:3", "ring:4", "ring:21", "star:4", "tree:2", "tree:3", "tree:8"),
        *("grid:9x2", "grid:2x7", "grid:5x3", "grid:3x5", "grid:2x3", "grid:1x3"),
    ],
)
def test_a_perfect_emitter_makes_the_graph_under_any_numbering(graph):
    named = Target.of(graph)
    shuffled = nx.relabel_nodes(named.graph, dict(enumerate(np.random.default_rng(1).permutation(named.modes))))
    for target in (named, shuffled):
        state = state_for(target, emitter=PERFECT)
        assert state.values() == pytest.approx(1, abs=1e-9)
        assert state.fidelity() == pytest.approx(1, abs=1e-9)


def test_exactly_the_emitters_graphs_are_recognised():
    names = [f"{family}:{n}" for family in ("path", "ring") for n in range(3, 8)]
    made = [Target.of(name).graph for name in (*names, "path:2", "grid:3x2", "tree:1", "tree:2")]
    for graph in nx.graph_atlas_g()[2:]:
        if nx.is_connected(graph):
            assert (state_for(graph).model == "emitter") == any(nx.is_isomorphic(graph, other) for other in made)


def test_a_named_ring_is_the_zigzag_ring_renumbered():
    zigzag = state_for(paper_graph("ring6")).values()
    assert state_for("ring:6").values()[:6] == pytest.approx(zigzag[[0, 1, 3, 5, 4, 2]])


def test_white_noise_in_a_frame_equals_the_dense_state():
    unitaries = unitary_group.rvs(2, 4, random_state=3)
    target = target_from(nx.Graph([(0, 2), (2, 1), (1, 3), (3, 2)]), frame=list(unitaries))
    state, rho = state_for(target, white_noise=0.2), dense.white_state(target, 0.2, unitaries)
    values = [state.expectation("".join(letters)) for letters in product("IXYZ", repeat=4)]
    assert values == pytest.approx(dense.pauli_values(rho).ravel(), abs=1e-9)
    assert state.fidelity() == pytest.approx(np.trace(rho @ dense.white_state(target, 0, unitaries)))


def test_terms_carry_the_sign_of_the_labs_operator():
    state = state_for(target_from("path:3", frame=["Z", "H", "S"]))
    assert state.values() == pytest.approx(state_for("path:3").values())
    assert state.terms() == pytest.approx({label: state.expectation(label) for label in state.terms()})
    assert state.terms()["X0X1"] < -0.9


def test_auto_falls_back_to_white_noise():
    assert state_for("star:5").values() == pytest.approx(0.95)
    assert state_for("path:4", white_noise=0).fidelity() == 1


@pytest.mark.parametrize(
    ("graph", "options", "words"),
    [
        ("star:5", {"model": "emitter"}, "cannot make star:5"),
        ("grid:4x4", {"emitter": ODD}, "cannot make"),
        ("path:4", {"model": "emitter", "white_noise": 0.1}, "both"),
        ("path:4", {"model": "white", "emitter": ODD}, "both"),
        ("path:4", {"model": "pink"}, "unknown model"),
        ("path:4", {"white_noise": float("nan")}, "out of range"),
    ],
)
def test_settings_that_cannot_apply_are_refused(graph, options, words):
    with pytest.raises(InputError, match=words):
        state_for(graph, **options)


def test_impossible_coherence_is_refused():
    with pytest.raises(InputError, match="source2: t2_ef = 9 exceeds twice t1_ef = 4"):
        EmitterParameters.parse({"source2": {"t2_ef": 9}})
