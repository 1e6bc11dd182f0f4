import csv
import subprocess
import sys
from itertools import product

import numpy as np
import pytest

from labgme.errors import InputError
from labgme.theory.pauli import label_of
from labgme.theory.programs import Program
from labgme.theory.sdp import check_consistent, sdp_lower_bound
from labgme.theory.target import Target
from tests.data import EXPECTED, PAPER_STATES
from tests.theory import oracles

LABELS = [label_of(dict(enumerate(letters))) for letters in product("IXYZ", repeat=3)][1:]


def random_case(seed):
    """Intervals around a 3-qubit state that has large values on two commuting Paulis, whose product is a goal."""
    rng = np.random.default_rng(seed)
    first, second, goal = ("X0Z1", "Z0X1Z2", "Y0Y1Z2") if seed % 2 else ("X0X1Y2", "Z0Z1", "Y0Y1Y2")
    state = oracles.random_state(3, rng)
    for label in (first, second):
        state = state + rng.choice([-0.8, 0.8]) * oracles.operator(label, 3) @ state
    state /= np.linalg.norm(state)
    others = rng.permutation(sorted(set(LABELS) - {first, second, goal})).tolist()
    labels = [first, second, *others[: rng.integers(1, 45)]]
    measured = {label: (oracles.expectation(state, label), rng.uniform(0.002, 0.03)) for label in labels}
    return [goal, *others[60 - seed % 3 :]], measured


def proof_holds(bound, n):
    """The least eigenvalue of the bound's inequality on the full space, and its value."""
    matrix = sum(weight * oracles.operator(label, n) for label, weight in bound.weights.items())
    matrix = matrix - sum(slope * oracles.operator(label, n) for label, slope in bound.sensitivities.items())
    return np.linalg.eigvalsh(matrix)[0] >= bound.offset - 1e-14 and max(map(abs, bound.weights.values())) <= 1


def stabilizer_values(name, value, width=0.0):
    return {term.label: (value, width) for term in Target.of(name).terms}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # the dense program
@pytest.mark.parametrize("seed", range(12))
def test_the_reduced_program_equals_the_dense_one(seed):
    unmeasured, measured = random_case(seed)
    bound = sdp_lower_bound(unmeasured, measured)
    assert bound.complete
    assert bound.value > 0.1
    assert bound.value == pytest.approx(oracles.dense_sdp(unmeasured, measured, 3), abs=2e-5)
    assert proof_holds(bound, 3)
    check_consistent(measured)


@pytest.mark.parametrize("seed", range(30))
def test_blocks_have_the_spectrum_of_the_full_operators(seed):
    rng = np.random.default_rng(seed)
    labels = rng.choice(LABELS, rng.integers(1, 9), replace=False).tolist()
    weights = rng.normal(size=len(labels))
    least = np.linalg.eigvalsh(sum(w * oracles.operator(label, 3) for w, label in zip(weights, labels, strict=True)))[0]
    assert least - 1e-10 < Program(labels).floor(weights) < least


@pytest.mark.parametrize("signs", list(product((1, -1), repeat=2)))
@pytest.mark.parametrize("labels", [("X0Z1", "Z0X1", "Y0Y1"), ("X0X1", "Z0Z1", "Y0Y1"), ("Z0", "Z1", "Z0Z1")])
def test_two_generators(labels, signs):
    bound = sdp_lower_bound([labels[2]], {labels[0]: (0.9 * signs[0], 0.01), labels[1]: (0.8 * signs[1], 0.02)})
    assert bound.value == pytest.approx(0.67)
    assert tuple(bound.sensitivities.values()) == signs
    assert proof_holds(bound, 2)


def test_values_that_say_nothing_give_zero():
    assert sdp_lower_bound(["Y0"], {"X0": (0.7, 0), "Z0": (0.7, 0)}).value == 0  # X Z is not Hermitian
    assert sdp_lower_bound(["Z0Z1"], {"Z0": (0.4, 0), "Z1": (0.5, 0)}).value == 0
    assert sdp_lower_bound(["Z0Z1"], {"Z0": (1, 0), "Z1": (1, float("inf"))}).value == 0
    assert sdp_lower_bound(["Z0Z1"], {}).value == sdp_lower_bound([], {"Z0": (1, 0)}).value == 0


def test_the_closed_form_and_the_check_of_stabilizers_do_not_import_cvxpy():
    script = (
        "import sys; from labgme.theory import frames, sdp; terms = frames.target_from('ring:6').terms;"
        "sdp.sdp_lower_bound([terms[6].label], {term.label: (0.9, 0) for term in terms[:6]});"
        "sdp.check_consistent({term.label: (0.9, 0) for term in terms});"
        "sys.exit(bool({'cvxpy', 'stim', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_sensitivities_are_the_derivatives():
    unmeasured, measured = random_case(3)
    bound = sdp_lower_bound(unmeasured, measured)
    for label in sorted(measured, key=lambda label: -abs(bound.sensitivities[label]))[:4]:
        value, width = measured[label]
        low, high = (sdp_lower_bound(unmeasured, measured | {label: (value + h, width)}).value for h in (-1e-4, 1e-4))
        assert (high - low) / 2e-4 == pytest.approx(bound.sensitivities[label], abs=0.02)


def test_a_wrong_solver_cannot_raise_the_bound(monkeypatch):
    unmeasured, measured = random_case(1)
    truth = sdp_lower_bound(unmeasured, measured).value
    honest, rng = Program._maximise, np.random.default_rng(0)
    monkeypatch.setattr(Program, "_maximise", lambda *given: honest(*given) * rng.uniform(1, 1.2, given[2].size))
    for _ in range(3):
        bound = sdp_lower_bound(unmeasured, measured)
        assert 0 < bound.value <= truth + 1e-6
        assert proof_holds(bound, 3)


def test_ideal_values_give_one_with_small_sensitivities():
    measured = stabilizer_values("ring:5", 1)
    bound = sdp_lower_bound([measured.popitem()[0]], measured)
    assert 1 - 1e-6 < bound.value <= 1
    assert sum(map(abs, bound.sensitivities.values())) < 2.5


def test_huge_error_bars_are_harmless():
    measured = {"X0Z1": (1e9 + 0.9, 1e9), "Z0X1": (0.8, 0), "Z0": (-3e12, 1e15), "Y1": (0, float("inf"))}
    assert sdp_lower_bound(["Y0Y1"], measured).value == pytest.approx(0.7, abs=1e-5)


def test_a_twelve_qubit_edge_term_with_constraints_that_do_not_commute():
    first, second = "X0Z1Z2Z3Z4Z5Z6", "Z0X1Z7Z8Z9Z10Z11"
    measured = {first: (0.9, 0.01), second: (0.85, 0.01), "Z0": (0.1, 0.01), "X2Y7": (0.05, 0.01), "X11": (0, 0.1)}
    bound = sdp_lower_bound(["Y0Y1Z2Z3Z4Z5Z6Z7Z8Z9Z10Z11"], measured)
    assert bound.complete
    assert bound.value == pytest.approx(0.73, abs=1e-6)


def test_other_edges_tighten_the_bound():
    target = Target.of("ring:4")
    measured = stabilizer_values("ring:4", 0.6) | {term.label: (0.95, 0) for term in target.terms[4:]}
    goal = measured.popitem()[0]
    assert sdp_lower_bound([goal], measured).value == pytest.approx(0.85, abs=1e-6)  # three edges of deficit 0.05


def test_large_inputs_use_constraints_near_the_goals():
    target = Target.of("grid:10x10")
    measured = stabilizer_values("grid:10x10", 0.9, 0.01)
    goals = [term.label for term in target.terms[100::25]]
    bound = sdp_lower_bound(goals, {label: measured[label] for label in measured if label not in goals})
    assert not bound.complete
    assert 0 < len(bound.used) < len(measured) - len(goals)
    assert bound.value == pytest.approx(0.78 * len(goals), abs=1e-5)
    assert bound.value == pytest.approx(
        bound.offset + sum(0.9 * y - 0.01 * abs(y) for y in bound.sensitivities.values())
    )


def frustrated_ring(n):
    """Every triple fits a state, but one edge of the ring cannot disagree alone."""
    terms = Target.of(f"ring:{n}").terms
    return {term.label: (0.95 * (len(term.vertices) - 1), 0.001) for term in terms} | {terms[-1].label: (0, 0.001)}


IMPOSSIBLE = [
    ({"X0": (1.1, 0.05)}, "X0"),
    ({"": (0.5, 0.1)}, "identity"),
    ({"X0": (0.8, 0.01), "Z0": (0.8, 0.01), "Z1": (0.3, 0)}, "of X0, Z0 within"),
    ({"X0X1": (0.9, 0.01), "Z0Z1": (0.9, 0.01), "Y0Y1": (0.9, 0.01)}, "Y0Y1"),
    ({"Z0": (1, 0), "Z1": (1, 0), "Z2": (1, 0), "Z0Z1Z2": (0.9999, 0)}, "Z0Z1Z2"),
    (frustrated_ring(5), "Z0Z2Y3Y4"),
]


@pytest.mark.parametrize(("measured", "named"), IMPOSSIBLE)
def test_impossible_values_are_an_error(measured, named):
    with pytest.raises(InputError, match=named):
        check_consistent(measured)
    for goal in ("Y0", "X9"):
        with pytest.raises(InputError, match="no quantum state"):
            sdp_lower_bound([goal], measured)


@pytest.mark.parametrize("seed", range(12))
def test_the_check_agrees_with_the_dense_program(seed):
    rng = np.random.default_rng(seed)
    measured = {label: (rng.uniform(-0.8, 0.8), 0.01) for label in rng.choice(LABELS, 7, replace=False).tolist()}
    try:
        check_consistent(measured)
    except InputError:
        assert oracles.dense_sdp(["X0"], measured, 3) == np.inf
    else:
        assert oracles.dense_sdp(["X0"], measured, 3) < 1


def test_a_local_fault_in_a_large_table_is_found():
    measured = stabilizer_values("path:100", 0.95, 0.001)
    check_consistent(measured)
    for fault in ({"Z69Y70Y71Z72": (0.5, 0.001)}, {"Z70": (0.9, 0.001)}):
        with pytest.raises(InputError, match="Z69X70Z71"):
            check_consistent(measured | fault)


def test_states_on_the_boundary_are_consistent():
    state = oracles.random_state(3, np.random.default_rng(1))
    check_consistent({label: (oracles.expectation(state, label), 0) for label in LABELS})
    check_consistent(stabilizer_values("ring:6", 1))
    for name in EXPECTED:
        rows = csv.DictReader((PAPER_STATES / f"{name}.csv").read_text().splitlines())
        check_consistent({row["pauli"]: (float(row["value"]), 0) for row in rows})


@pytest.mark.parametrize(
    ("unmeasured", "measured"),
    [
        (["ZZ"], {}),
        (["Z1Z0"], {}),
        ("Z0", {}),
        (["Z0", "Z0"], {}),
        (["Z0"], {"x1": (0, 0)}),
        (["Z0"], {"X1": (float("nan"), 0)}),
        (["Z0"], {"X1": (0, -0.1)}),
    ],
)
def test_bad_input(unmeasured, measured):
    with pytest.raises(InputError):
        sdp_lower_bound(unmeasured, measured)
