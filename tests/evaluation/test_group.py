from itertools import combinations

import numpy as np
import pytest

from labgme import InputError, Target, evaluate
from labgme.evaluation import ppt, programs
from labgme.theory.frames import target_from
from labgme.theory.pauli import letters_of
from tests.dense import best_product_state, partitions, random_graph
from tests.evaluation.experiments import ghz_generators

PAULI = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


def whole_group(graph, visibility):
    target = Target.of(graph)
    subsets = (subset for size in range(target.modes) for subset in combinations(range(target.modes), size + 1))
    return {term.label: term.sign * visibility for term in map(target.stabilizer, subsets)}


def dense(label, modes):
    matrix, letters = np.eye(1), letters_of(label)
    for mode in range(modes):
        matrix = np.kron(matrix, PAULI[letters.get(mode, "I")])
    return matrix


@pytest.mark.parametrize(
    ("graph", "threshold"), [("star:4", 7 / 15), ("path:4", 5 / 13), ("path:5", 9 / 25), ("ring:6", 1 / 3)]
)
def test_white_noise_has_the_thresholds_of_ppt_mixtures(graph, threshold):
    above, at = (evaluate(graph, whole_group(graph, threshold + excess), decimals=12) for excess in (1e-5, 0))
    assert (above.certified_k, at.certified_k) == (2, 3)


def test_full_separability_has_the_known_threshold():
    """A GHZ state of n qubits is fully separable up to a visibility of 1 / (1 + 2^(n - 1))."""
    found = [evaluate("star:4", whole_group("star:4", 1 / 9 + excess), decimals=12).certified_k for excess in (1e-5, 0)]
    assert found == [4, None]


def test_a_partition_gains_too():
    tables = (whole_group("path:4", visibility) for visibility in (0.1112, 0.1110))
    assert [evaluate("path:4", table, partition="0/1,2,3").partition_certified for table in tables] == [True, False]


@pytest.mark.parametrize(("graph", "visibility", "kind"), [("path:4", 0.39, "ppt"), ("path:7", 0.4, "cosets")])
def test_no_product_state_violates_a_reported_witness(graph, visibility, kind):
    target, ideal, rng = Target.of(graph), whole_group(graph, 1), np.random.default_rng(0)
    result = evaluate(target, whole_group(graph, visibility), decimals=12)
    weights, limit = result.witness["weights"], sum(result.witness["weights"].values()) - result.witness["bound"]
    assert (result.certified_k, result.witness["kind"]) == (2, kind)
    assert visibility * sum(weights.values()) - limit == pytest.approx(result.witness["margin"], abs=1e-6)
    matrix = sum(weight * ideal[label] * dense(label, target.modes) for label, weight in weights.items())
    for split in list(partitions(list(range(target.modes)), 2))[:: target.modes - 3]:
        ket = best_product_state(matrix, split, rng)
        assert np.vdot(ket, matrix @ ket).real <= limit + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_no_mixture_of_product_states_is_certified(seed):
    """Part of the group, on states that are as close to the target, or to its flips, as their partitions allow."""
    rng = np.random.default_rng(seed)
    target = Target.of(random_graph(int(rng.integers(3, 6)), rng))
    target = target_from(target, frame=rng.choice(["I", "H", "S", "X"], target.modes).tolist())
    ideal = whole_group(target, 1)
    operators = np.array([sign * dense(label, target.modes) for label, sign in ideal.items()])
    k = int(rng.integers(2, 4))
    every = list(partitions(list(range(target.modes)), k))
    kets = [best_product_state(operators.sum(axis=0), every[at], rng) for at in rng.integers(len(every), size=3)]
    values = np.mean([(operators @ ket @ ket.conj()).real for ket in kets], axis=0)
    kept = (np.arange(len(values)) < target.modes) | (rng.random(len(values)) < 0.7)
    table = {
        label: sign * value for (label, sign), value, keep in zip(ideal.items(), values, kept, strict=True) if keep
    }
    result = evaluate(target, table)
    assert (result.certified_k or np.inf) > k
    assert result.fidelity_bound <= (1 + values.sum()) / 2**target.modes + 1e-9


def test_a_wrong_solution_is_no_certificate(monkeypatch):
    def lying(gain, limits):
        solve(gain, limits)
        for variable in gain.variables() + limits[-2 if limits[1:] else 0].variables():
            variable.value = np.full(variable.shape, 1.0 if variable.ndim else -100.0)
        return 1.0

    solve = programs.maximum
    monkeypatch.setattr(programs, "maximum", lying)
    monkeypatch.setattr(ppt, "maximum", lying)
    monkeypatch.setattr(programs, "_ROUNDS", 2)
    result = evaluate("path:4", whole_group("path:4", 0.38))
    assert result.certified_k != 2
    assert result.fidelity_bound == pytest.approx((1 + 15 * 0.38) / 16)


def test_an_impossible_group_is_refused():
    table = whole_group("path:7", 0.05)
    heaviest = sorted(table, key=len)[-40:]
    with pytest.raises(InputError, match="no quantum state"):
        evaluate("path:7", table | {label: -10 * table[label] for label in heaviest})


def test_further_stabilizers_tighten_the_fidelity_at_any_size():
    """One flipped qubit fails two neighbouring generators at once, which their product shows."""
    qubits, chance = 16, 0.025
    target = target_from(stabilizers=ghz_generators(qubits))
    table = {"X" * qubits: 1.0} | {f"Z{i}Z{i + 1}": 1 - 4 * chance for i in range(qubits - 1)}
    further = {f"Z{i}Z{i + 2}": 1 - 4 * chance for i in range(qubits - 2)}
    plain, more = (evaluate(target, values, decimals=9) for values in (table, table | further))
    assert (plain.fidelity_bound, more.fidelity_bound) == pytest.approx((1 - 30 * chance, 1 - qubits * chance))
    assert plain.certified_k > more.certified_k == 2


@pytest.mark.parametrize("independent", [False, True])
def test_more_rows_cost_little(independent):
    terms = {term.label: 0.9 for term in Target.of("path:15").terms}
    others = {f"{a}{i}{b}{i + 5}": 0.0 for i in range(10) for a in "XY" for b in "XYZ"}
    few, many = (
        evaluate("path:15", values, stderrs=dict.fromkeys(values, 0.003), independent=independent, decimals=9)
        for values in (terms, terms | others)
    )
    assert many.certified_k == few.certified_k
    assert 0 < few.fidelity_bound - many.fidelity_bound < 0.002
