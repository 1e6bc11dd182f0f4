import json
from functools import reduce
from itertools import product

import numpy as np
import pytest

from labgme.inputs.values import read_values
from labgme.theory.pauli import letters_of
from labgme.theory.target import Target
from tests.inputs.forms import assert_refused, written

STAR = Target.of("star:3")
PAULI = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
POOLED = {"ZXZ": {"000": 60, "010": 20, "001": 20}, "ZXX": {"110": 280, "101": 20}}


@pytest.mark.parametrize("qiskit_order", [False, True])
def test_counts_of_a_random_state_give_its_dense_expectation_values(qiskit_order):
    ket = np.random.default_rng(0).normal(size=(8, 2)) @ [1, 1j]

    def mean(matrices):
        return np.vdot(ket, reduce(np.kron, matrices) @ ket).real / np.vdot(ket, ket).real

    def count(setting, bits):
        return round(
            1e9 * mean((PAULI["I"] + (-1) ** int(b) * PAULI[p]) / 2 for p, b in zip(setting, bits, strict=True))
        )

    step = -1 if qiskit_order else 1
    counts = {
        "".join(setting)[::step]: {"".join(bits)[::step]: count(setting, bits) for bits in product("01", repeat=3)}
        for setting in product("XYZ", repeat=3)
    }
    table = read_values(written(json.dumps(counts)), STAR, qiskit_order=qiskit_order)
    exact = {term.label: mean(PAULI[letters_of(term.label).get(i, "I")] for i in range(3)) for term in STAR.terms}
    assert table.values == pytest.approx(exact, abs=1e-7)
    assert table.shots == pytest.approx({label: 1e9 * 3 ** (3 - len(letters_of(label))) for label in exact})
    assert table.stderrs == pytest.approx({t: np.sqrt((1 - exact[t] ** 2) / table.shots[t]) for t in exact})
    assert "16 of the settings" in table.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(POOLED),
        json.dumps({"backend": "a", "counts": POOLED}),
        json.dumps([{"basis": setting, "counts": counts} for setting, counts in POOLED.items()]),
        "setting,bitstring,count\nZXZ,000,60\nZXX,110,280\nZXZ,010,20\nZXZ,001,20\nZXX,101,20\n",
        ";Counts;Outcome;Basis\n0;6e1;'000;zxz\n1;280,0;11 0;Z0X1X2\n2;20;010;ZXZ\n3;20;001;ZXZ\n4;20;101;ZXX\n",
    ],
)
def test_settings_that_hold_a_term_are_pooled(text):
    table = read_values(written(text), STAR)
    assert table.values == {"Z0X1": (360 - 40) / 400, "Z0X2": (20 - 280) / 300}
    assert (table.shots, table.decimals) == ({"Z0X1": 400, "Z0X2": 300}, None)


def test_a_unanimous_result_still_has_an_error():
    table = read_values(written('{"XZZ": {"000": 5, "011": 5}}'), STAR)
    assert table.values == {"X0Z1Z2": 1}
    assert table.stderrs["X0Z1Z2"] > 0.2


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("XZZ,11,5", "line 2: '11' is not a string of 3 bits.*leading zeros"),
        ("XZZ,012,5", "3 bits"),
        ("XZZ,0x8,5", "more than 3 bits"),
        ("XZZ,0000,5", "it has 4"),
        ("XZZ,000,0.25", "not a count"),
        ("XZZ,000,-1", "not a count"),
        ("XZZ,000,1.000", "thousands"),
        ("XZZ,000,5\nxzz,000,5", "line 3: .* twice"),
        ("-XZZ,000,5", "has a sign"),
        ("XZ,000,5", "2 letters"),
        ("ZZZ,000,5", "no setting measures"),
        ("XZZ,000,0", "no setting measures"),
    ],
)
def test_what_is_not_counts_is_refused(rows, words):
    assert_refused(lambda: read_values(written(f"setting,bitstring,count\n{rows}"), STAR), words)
