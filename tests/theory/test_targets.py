import re
import tracemalloc
from functools import reduce
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import unitary_group

from labgme.errors import InputError
from labgme.theory.complementation import complemented, simplified
from labgme.theory.density import best_frame, term_values, white_noise_tolerance
from labgme.theory.frames import gates_of, rotations_of, target_from, unitaries_of
from labgme.theory.grouping import measurement_settings
from labgme.theory.pauli import letters_of
from labgme.theory.target import Target
from tests.theory import oracles


def state_of(target):
    return reduce(np.kron, unitaries_of(target)) @ oracles.graph_state(target.edges, target.modes)


def stabilizes(target, state):
    return all(oracles.expectation(state, term.label) == pytest.approx(term.sign) for term in target.terms)


def size(target):
    return len(target.terms), max(term.weight for term in target.terms)


def random_generators(n, seed):
    rng, simulator = np.random.default_rng(seed), stim.TableauSimulator()
    simulator.set_num_qubits(n)
    for _ in range(20 * n):
        a, b = rng.choice(n, 2, replace=False).tolist()
        simulator.do(stim.Circuit(f"{rng.choice(['H', 'S', 'X'])} {a}\nCX {a} {b}"))
    return simulator.current_inverse_tableau().inverse().to_stabilizers()


def test_ghz():
    target = target_from(stabilizers=["XXX", "ZZI", "IZZ"])
    assert target == target_from("star:3", frame="I,h, H") == target_from(stabilizers="X0X1X2, +ZZ_, Z1Z2")
    assert stabilizes(target, np.array([1, 0, 0, 0, 0, 0, 0, 1]) / 2**0.5)
    assert target_from(stabilizers="-XZI,ZXZ,IZX") == target_from(stabilizers="-IZX,ZXZ,XZI", qiskit_order=True)


@pytest.mark.parametrize("seed", range(25))
def test_any_stabilizer_state(seed):
    generators = random_generators(5, seed)
    state = stim.Tableau.from_stabilizers(generators).to_state_vector(endian="big").astype(complex)
    state /= np.linalg.norm(state)
    sides = [np.moveaxis(state.reshape([2] * 5), (i, j), (0, 1)).reshape(4, -1) for i in range(5) for j in range(i)]
    sides += [np.moveaxis(state.reshape([2] * 5), i, 0).reshape(2, -1) for i in range(5)]
    if min(np.linalg.matrix_rank(side, 1e-5) for side in sides) == 1:
        with pytest.raises(InputError, match="product of qubits"):
            target_from(stabilizers=list(map(str, generators)))
    else:
        target = target_from(stabilizers=list(map(str, generators)))
        assert stabilizes(target, state)
        assert abs(np.vdot(state, state_of(target))) == pytest.approx(1)


def test_every_clifford_name():
    names = [name for name, gate in stim.gate_data().items() if gate.is_unitary and gate.is_single_qubit_gate]
    assert len(names) == 24
    for name in names:
        target = target_from("path:2", frame=[name, "I"])
        state = np.kron(stim.gate_data(name).unitary_matrix, np.eye(2)) @ oracles.graph_state([(0, 1)], 2)
        assert target.is_clifford
        assert stabilizes(target, state)
        assert gates_of(target) == [name, "I"]


def test_unitaries_and_angles_compose_on_top_of_a_frame():
    unitary = unitary_group.rvs(2, random_state=1)
    turned = reduce(np.matmul, (expm(-0.5j * t * oracles.MATRICES[p]) for t, p in ((0.3, "Z"), (1.1, "Y"), (-2, "Z"))))
    ghz = target_from(stabilizers="XXX,ZZI,IZZ")
    target = target_from(ghz, frame=[unitary, (0.3, 1.1, -2), "0.3:1.1:-2"])
    state = reduce(np.kron, [unitary, turned, turned]) @ state_of(ghz)
    assert abs(np.vdot(state, state_of(target))) == pytest.approx(1)
    assert list(term_values(state, target).values()) == pytest.approx([1] * 5)
    assert rotations_of(target_from("star:3", frame=gates_of(target))) == pytest.approx(rotations_of(target), abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either"),
        ({"graph": "path:2", "stabilizers": "XX,ZZ"}, "either"),
        ({"stabilizers": "XXX,ZZI"}, "2 stabilizers describe 2 qubits"),
        ({"stabilizers": "XX,ZI"}, "anticommute"),
        ({"stabilizers": "XX,-XX"}, "independent"),
        ({"stabilizers": "XX,iZZ"}, "letters"),
        ({"stabilizers": "XI,IZ"}, "product"),
        ({"stabilizers": ["XX", 3]}, "not text"),
        ({"stabilizers": ""}, "one per qubit"),
        ({"graph": "path:2", "frame": "H"}, "one per mode"),
        ({"graph": "path:2", "frame": "H,T"}, "unknown gate 'T'"),
        ({"graph": "path:2", "frame": "H,CZ"}, "unknown gate"),
        ({"graph": "path:2", "frame": "H,1:2"}, "no gate"),
        ({"graph": "path:2", "frame": "H,1:2:nan"}, "no gate"),
        ({"graph": "path:2", "frame": ["H", [[1, 1], [1, -1]]]}, "no gate"),
        ({"graph": "path:2", "frame": ["H", None]}, "no gate"),
        ({"graph": "path:2", "simplify": "depth"}, "weight or count"),
    ],
)
def test_bad_targets(arguments, words):
    with pytest.raises(InputError, match=words):
        target_from(**arguments)


@given(oracles.connected_graphs(6), st.lists(st.integers(0, 5), max_size=4))
def test_complementation_keeps_the_state(graph, vertices):
    start = target_from(graph, frame=["H", "S", "SQRT_X", "Y", "I", "C_XYZ"][: len(graph)])
    assert stabilizes(complemented(start, [vertex % len(graph) for vertex in vertices]), state_of(start))


def test_the_papers_complementation_example():
    """Its vertices 1 to 5 are 0 to 4 here. It quotes the sum of two degrees, 7, for the heaviest term."""
    start = Target.of(nx.Graph([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (0, 4)]))
    chain = complemented(start, [1, 2])
    assert chain.edges == ((0, 1), (0, 4), (1, 2), (2, 3))
    assert size(start) == (11, 5)
    assert size(chain) == size(simplified(start, "count")) == size(target_from(start, simplify="weight")) == (9, 4)
    for target in (chain, simplified(start)):
        assert stabilizes(target, oracles.graph_state(start.edges, 5))


def test_simplifying():
    assert size(simplified("complete:6", "count")) == (11, 6)
    assert simplified("path:8") == Target.of("path:8")
    scrambled = complemented("path:30", np.random.default_rng(1).integers(0, 30, 40).tolist())
    assert size(scrambled)[1] > 5
    assert size(simplified(scrambled)) == (59, 4)


@pytest.mark.parametrize(("name", "count"), [("path:3", 4), ("path:12", 5), ("ring:12", 5), ("complete:5", 6)])
def test_settings_measure_every_term_once(name, count):
    settings = measurement_settings(name)
    assert len(settings) == count
    listed = [label for setting in settings for label in setting.labels]
    assert sorted(listed) == sorted(term.label for term in Target.of(name).terms)
    for setting in settings:
        assert all(setting.bases[q] == p for label in setting.labels for q, p in letters_of(label).items())


def test_the_generators_of_a_ring_take_two_settings():
    assert [setting.bases for setting in measurement_settings("ring:6", max_weight=3)] == ["XZXZXZ", "ZXZXZX"]


def test_values_on_a_density_matrix():
    rng = np.random.default_rng(2)
    rho = sum(np.outer(state, state.conj()) / 2 for state in (oracles.random_state(4, rng) for _ in range(2)))
    values = term_values(rho, target_from("path:4", frame="S,H,Y,SQRT_X"))
    assert values == pytest.approx({label: oracles.expectation(rho, label) for label in values})


def test_the_best_frame_finds_hidden_local_unitaries():
    hidden = reduce(np.kron, unitary_group.rvs(2, 5, random_state=3))
    state = hidden @ oracles.graph_state(Target.of("ring:5").edges, 5)
    rho = 0.9 * np.outer(state, state.conj()) + 0.1 * np.eye(32) / 32
    assert white_noise_tolerance(rho, "ring:5") == 0
    found = best_frame(rho, "ring:5", starts=6)
    assert list(term_values(rho, found).values()) == pytest.approx([0.9] * 10, abs=1e-6)


def test_no_frame_makes_a_biseparable_state_pass():
    state = np.kron(oracles.graph_state([(0, 1)], 2), oracles.graph_state([(0, 1)], 2))
    for gamma in (0, 1):
        assert white_noise_tolerance(state, best_frame(state, "path:4", gamma=gamma, starts=4)) == 0


@pytest.mark.parametrize("state", [np.ones(4), np.ones(8) / 8**0.5, np.diag([2, -1, 0, 0]), np.full(4, np.nan)])
def test_bad_states(state):
    with pytest.raises(InputError):
        term_values(state, "path:2")


@pytest.mark.parametrize("frame", [None, "H,S,I,H,X"])
def test_any_product_of_generators(frame):
    target = target_from("ring:5", frame=frame)

    def pauli(term):
        return term.sign * stim.PauliString("*".join(re.findall(r"[XYZ]\d+", term.label))) * stim.PauliString(5)

    for size in range(1, 6):
        for vertices in combinations(range(5), size):
            term, product = target.stabilizer(vertices), stim.PauliString(5)
            for vertex in vertices:
                product *= pauli(target.terms[vertex])
            assert pauli(term) == product
            assert np.prod([sum(axis) for _, axis in term.axes]) == term.sign


@pytest.mark.parametrize("name", ["ring:5000000", "complete:5000000", "cthulhu:5000000"])
def test_a_huge_named_graph_is_refused_before_it_takes_memory(name):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="too large"):
            Target.of(name)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()
