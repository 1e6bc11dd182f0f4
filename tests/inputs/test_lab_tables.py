"""Tables of values as labs really save them: in per cent, with terms missing, or of other measurements."""

import numpy as np
import pytest

from labgme.inputs.values import read_values
from labgme.theory.target import Target
from tests.inputs.forms import assert_refused, written
from tests.runs import write_config


def values(text):
    return read_values(written(text), Target.of("path:2"))


@pytest.mark.parametrize(
    "text",
    [
        "pauli,value (%),stderr (%)\nX0Z1,91.7,0.4\nZ0X1,0.9,0.4",
        "Pauli;Mean [%];Std. Err [%]\nX0Z1;91,7;0,4\nZ0X1;0,9 %;0,4",
        "pauli value (%) stderr (%)\nX0Z1 91.7 0.4\nZ0X1 0.9 0.4",
        "pauli,value in %,error / %\nX0Z1,91.7,±0.4\nZ0X1,0.9,0.4",
        "pauli,value_pct,stderr_percent\nX0Z1,91.7,0.4\nZ0X1,0.9,0.4",
        "pauli,value,stderr\n,%,%\nX0Z1,91.7,0.4\nZ0X1,0.9,0.4",
        "pauli,value (per cent)\nX0Z1,91.7(4)\nZ0X1,0.9 ± 0.4 %",
        "pauli,value\nX0Z1,91.7(4) %\nZ0X1,(0.9 +/- 0.4) %",
        '[{"pauli": "XZ", "value (%)": 91.7, "stderr (%)": 0.4}, {"pauli": "ZX", "value (%)": 0.9, "stderr (%)": 0.4}]',
    ],
)
def test_per_cent_however_it_is_marked(text):
    table = values(text)
    assert table.values == {"X0Z1": 0.917, "Z0X1": 0.009}
    assert (table.stderrs, table.decimals) == ({"X0Z1": 0.004, "Z0X1": 0.004}, 3)


def test_per_cent_in_one_column_only_is_refused():
    assert_refused(lambda: values("pauli,value (%),stderr\nX0Z1,91.7,0.004"), "does not say whether it is too")
    assert_refused(lambda: values("pauli,value,stderr (%)\nX0Z1,0.917,0.4"), "relative or absolute")


def test_per_cent_is_certified_if_marked_and_suggested_if_not(cli):
    rows = "\nX0Z1,91.7,0.4\nZ0X1,90.1,0.4"
    found = cli("evaluate", "--graph=path:2", written(f"pauli,value (%),stderr (%){rows}"), "--json").json
    assert (found["certified_k"], [term["value"] for term in found["terms"].values()]) == (2, [0.917, 0.901])
    assert cli("evaluate", "--graph=path:2", written(f"pauli,value,stderr{rows}")).refused("per cent", "value (%)")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("phase,parity,error\n0.0,0.8,0.01\n0.1,0.7,0.01", "parity scan"),
        ("phi (rad)\tmean\n0.0\t0.8", "parity scan"),
        ('{"angles": [0, 0.1], "parities": [0.8, 0.7]}', "parity scan"),
        ("pauli,value\nZZ,0.9\nM(0.39),0.8", "only Pauli settings"),
        ("setting,bitstring,count\nRz(pi/4),00,3", "only Pauli settings"),
        ("0.5,0,0,0.5\n0,0,0,0\n0,0,0,0\n0.5,0,0,0.5", "no tomography"),
        ('{"rho_real": [[0.5, 0], [0, 0.5]]}', "no tomography"),
    ],
)
def test_other_measurements_are_refused_as_such(text, words):
    assert_refused(lambda: values(text), words)


def test_other_vendors_are_pointed_to_iterables(cli):
    assert cli("run", write_config(source={"kind": "opx"})).refused("no drivers for other hardware", "iterable")


def random_ghz_stabilizers(modes, count):
    """Products of X...X and an even number of Z, with the values of a state whose every mode is equally good."""
    rng, rows = np.random.default_rng(1), {}
    while len(rows) < count:
        flips = rng.integers(0, 2, modes)
        flips[0] = flips[1:].sum() % 2
        has_x = rng.integers(2)
        sign = (-1) ** (flips.sum() // 2 * has_x)
        if has_x or flips.any():
            rows["".join(("IZ", "XY")[has_x][flip] for flip in flips)] = sign * (0.9, 0.55)[has_x]
    return written("pauli,value,stderr\n" + "".join(f"{label},{value},0.005\n" for label, value in rows.items()))


def test_terms_that_were_not_measured_are_said_to_be_so_and_never_blamed(cli):
    generators = ",".join(["X" * 16, *("I" * mode + "ZZ" + "I" * (14 - mode) for mode in range(15))])
    found = cli("evaluate", "--stabilizers", generators, random_ghz_stabilizers(16, 22), "--json").json
    assert found["certified_k"] is None
    assert "16 of the 16 generators and 15 of the 15 edge terms were not measured" in found["warnings"][0]
    assert "randomly drawn" in found["warnings"][1]
    assert not any(words in warning for warning in found["warnings"] for words in ("lowest", "weakest"))
    too_few = cli("evaluate", "--stabilizers", generators, random_ghz_stabilizers(16, 8))
    assert too_few.refused("missing generator", "randomly drawn")


def test_only_measured_terms_are_blamed_where_some_are_missing(cli):
    rows = "pauli,value\nXZI,0.9\nZXZ,0.2\nIZX,0.6\nYYZ,0.1"
    warning = cli("evaluate", "--graph=path:3", written(rows), "--json").json["warnings"][-1]
    assert "1 of the 2 edge terms was not measured, such as Z0Y1Y2" in warning
    assert "modes 1 (0.20), 2 (0.60), 0 (0.90)" in warning
    assert "edges are 0-1 (0.40), by" in warning
