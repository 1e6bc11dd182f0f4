import json

import numpy as np
import pytest

from labgme.inputs.covariance import read_covariance
from labgme.inputs.values import read_values
from labgme.theory.target import Target
from tests.data import EXPECTED, PAPER_STATES, shared
from tests.inputs.forms import assert_refused, written

PATH = Target.of("path:3")
VALUES = {"X0Z1": 0.91, "Z1X2": -0.875}
STDERRS = {"X0Z1": 0.02, "Z1X2": 0.003}


def read(text, **options):
    return read_values(written(text), PATH, **options)


@pytest.mark.parametrize(
    "text",
    [
        "pauli,value\nX0Z1,0.91\nZ1X2,-0.875\n",
        "tag,value\nXZI,.91\nIZX,-8.75e-1\n",
        ",tag,value\n0,XZI,0.91\n1,IZX,-0.875\n",
        "Unnamed: 0,pauli,value,stderr\n0,XZI,0.91,\n1,IZX,-0.875,\n",
        "pauli,value,stderr\nXZI,0.91,0\nIZX,-0.875,0.0\n",
        ",value\nXZI,0.91\nIZX,-0.875\n",
        "Value\tPAULI\n0.91\tz1 x0\n\u22120.875\tZ_1*X_2\n",
        "sep=;\nPauli value table;;\n;;\nPauli;Value;\nX0Z1;0,91;\n;;\nZ1X2;-0,875;\n",
        'pauli,value\n"X0Z1","0,91"\n"Z1X2","-0,875"\n',
        "# pauli, value: from Monday\npauli,value\n# X0Z1,0.5\nX0Z1,0.91\npauli,value\nZ1X2,-0.875",
        "# pauli value\nX0Z1   0.91\nZ1X2\t-0.875\n",
        "X0Z1,0.91\nZ1X2,-0.875\n",
        "| pauli | value |\n|---|--:|\n| X₀Z₁ | 91% |\n| <Z1X2> | -87.5 % |\n",
        "pauli,value\n+XZ_,0.91\n-_ZX,0.875\nIII,1.0\n",
        "pauli,value\nX1Z2,0.91\nZ2X3,-0.875\n",
        "pauli,value\nX0Z1,np.float64(0.91)\nZ1X2,(-0.875+1.2e-17j)\n",
        'pauli,value,note\nX0Z1,0.91,"two\nlines, here"\nZ1X2,-0.875,\n',
        '{"X0Z1": 0.91, "Z1X2": "-0.875"}',
        '[["XZI", 0.91], ["IZX", -0.875]]',
        '{"pauli": {"0": "XZI", "1": "IZX"}, "value": {"1": -0.875, "0": 0.91}}',
        '{"terms": {"X0Z1": {"value": 0.91, "stderr": null}, "Z1X2": {"value": -0.875, "stderr": null}}}',
    ],
)
def test_values_without_errors(text):
    table = read(text)
    assert (table.values, table.stderrs, table.decimals, table.shots) == (VALUES, None, 3, None)


@pytest.mark.parametrize(
    "text",
    [
        "pauli,value,stderr\nX0Z1,0.91,0.02\n-Z1X2,0.875,3e-3\n",
        "Std. Err;Mean;Operator;T (mK)\n0,02;0,91;X0Z1;12\n0,003;-0,875;Z1X2;13\n",
        "pauli,value\nX0Z1,0.91(2)\nZ1X2,-0.875(3)\n",
        "pauli,value\nX0Z1,0.91 ± 0.02\nZ1X2,-0.875+/-0.003\n",
        '{"certified_k": 2, "terms": {"X0Z1": {"value": 0.91, "stderr": 0.02}, '
        '"Z1X2": {"value": -0.875, "stderr": 0.003}}, "warnings": []}',
        '{"only": {"1.0": {"XZI": [0.91, 0.02], "IZX": [-0.875, 0.003]}}}',
        '[{"pauli": "XZI", "value": 0.91, "std": 0.02}, {"pauli": "IZX", "value": -0.875, "std": 0.003}]',
    ],
)
def test_values_with_errors(text):
    table = read(text)
    assert (table.values, table.stderrs) == (VALUES, STDERRS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pauli,value\nX0Z1,0.9\nXZI,0.9", "line 2 and line 3 both give X0Z1"),
        ("pauli,value\nX0Z1,0.9\n-Z1X0,0.9", "both give X0Z1"),
        ('{"X0Z1": 0.9, "X0Z1": 0.8}', "twice"),
        ("pauli,value\nX0Z1,NaN", "line 2 .*'NaN' is not a finite"),
        ('{"X0Z1": NaN}', "not a finite"),
        ('{"X0Z1": true}', "not a finite"),
        ("pauli,value\nX0Z1,1e999", "not a finite"),
        ("pauli,value\nX0Z1,(0.9)", "not a finite"),
        ("pauli,value\nX0Z1,(0.9+0.1j)", "not a finite real"),
        ("pauli,value\nX0Z1,", "missing"),
        ("pauli,value,stderr\nX0Z1,0.9,-0.1", "negative"),
        ("pauli,value,stderr\nX0Z1,0.9,nan", "stderr 'nan'"),
        ("pauli,value,stderr\nX0Z1,0.9,2%", "relative or absolute"),
        ("pauli,value,stderr\nX0Z1,0.9,0.1\nZ1X2,0.9", "line 3: Z1X2 has no stderr"),
        ("pauli,value,stderr\nX0Z1,0.9(1),0.1", "keep one"),
        ("pauli,value,dv\nX0Z1,0.9,0.1", "'dv' may hold errors"),
        ("pauli,value,variance\nX0Z1,0.9,0.1", "'variance' may hold errors"),
        ("pauli,value,stderr,syst_err\nX0Z1,0.9,0.1,0.2", "'syst_err' may hold errors"),
        ('{"X0Z1": {"value": 0.9, "spread": 0.1}}', "'spread' may hold errors"),
        ("pauli,value,stderr,std\nX0Z1,0.9,0.1,0.2", "could both be 'stderr'"),
        ("pauli,value\nX0Z1,0,91", "decimal points"),
        ("pauli,value,stderr\nX0Z1,0,91", "decimal comma"),
        ("X0Z1,0.9,0.1", "name every column"),
        ("X0Z1,0.9\npauli,value\nZ1X2,0.9", "line 1 holds data above the header"),
        ("X0Z1,oops\nZ1X2,0.9", "no header"),
        ('pauli,value,note\nX0Z1,0.9,"a\nZ1X2,0.9,b', "line 2 opens a quote"),
        ("pauli,value\nX0Z1,0.9\n#REF!,0.9", "line 3: unknown label"),
        ("pauli,value\nX0Z1,0.9\nTotal,0.9", "line 3: unknown label 'Total'"),
        ("pauli,value\nX0Z3,0.9", "line 2: .*qubit 3"),
        ("pauli,value\nXZ,0.9", "2 letters"),
        ("pauli,value\nIII,0.5\nXZI,0.4", "must be 1"),
        ("pauli,value\n", "no rows"),
        ('{"X0Z1": [0.9, 0.8, 0.7]}', "3 numbers"),
        ('{"a": {"X0Z1": 0.9}, "b": {"X0Z1": 0.8}}', "--select one of 'a', 'b'"),
        ('{"witness": {"weights": {"X0Z1": 1, "Z1X2": 1}}}', "no table"),
        ('{"gain": 2}', "no table"),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    assert_refused(lambda: read(text), words)


def test_what_was_changed_or_left_out_is_noted():
    numbering, column = read("pauli,value,shots\nX1Z2,0.91,100\nZ2X3,-0.875,100\n").notes
    assert "from 1" in numbering
    assert "'shots' is not used" in column
    assert "exact, in X0Z1" in read("pauli,value,stderr\nX0Z1,1,0\nZ1X2,0.9,0.1\n").notes[0]
    assert read(",pauli,value\n0,X0Z1,0.91\n").notes == ()


def test_select_picks_a_branch():
    text = '{"a": {"1.0": {"X0Z1": 0.9}, "2.0": {"X0Z1": 0.8}}, "b": {"1.0": {"X0Z1": 0.7}}}'
    assert [read(text, select=branch).values["X0Z1"] for branch in ("a/1.0", "a/2.0", "b")] == [0.9, 0.8, 0.7]
    assert_refused(lambda: read(text, select="a/3"), "no branch '3': select one of '1.0', '2.0'")
    assert_refused(lambda: read("pauli,value\nX0Z1,1", select="a"), "not JSON")


def test_labels_in_the_other_order_are_noticed():
    star, path = Target.of("star:3"), written("pauli,value\nZZX,0.9\nIXZ,0.8\nXIZ,0.7\n")
    assert read_values(path, star, qiskit_order=True).values == {"X0Z1Z2": 0.9, "Z0X1": 0.8, "Z0X2": 0.7}
    assert_refused(lambda: read_values(path, star), "add --qiskit-order")


def test_the_papers_tables():
    for name in EXPECTED:
        rows = (line.split(",") for line in (PAPER_STATES / f"{name}.csv").read_text().splitlines()[1:])
        table = read_values(PAPER_STATES / f"{name}.csv", Target.of(PAPER_STATES / f"{name}.edges"))
        assert table.values == {label: float(value) for label, value in rows}


def test_the_ibm_data():
    path, target = shared("data/ibm-graph-state/figure2_data.json"), shared("data/ibm-graph-state/103_node_graph.json")
    target = Target.of(target)
    table = read_values(path, target, qiskit_order=True, select="drop/1.0")
    assert set(table.values) == {term.label for term in target.terms}
    expected = json.loads(path.read_text())["drop"]["1.0"]["I" * 98 + "ZXZII"]
    assert [table.values["Z2X3Z4"], table.stderrs["Z2X3Z4"]] == expected
    assert_refused(lambda: read_values(path, target, select="drop/1.0"), "add --qiskit-order")


def covariance(text, **options):
    return read_covariance(written(text), list(VALUES), PATH, **options)


@pytest.mark.parametrize(
    "text",
    [
        ",X0Z1,Z1X2\nX0Z1,4e-4,3e-5\nZ1X2,3e-5,9e-6\n",
        "pauli;IZX;XZI\nXZI;0,00003;0,0004\nIZX;0,000009;0,00003\n",
        "# X0Z1 -Z1X2 ZXZ\n4e-4 -3e-5 0\n-3e-5 9e-6 0\n0 0 1\n",
        '{"labels": ["IZX", "XZI"], "covariance": [[9e-6, 3e-5], [3e-5, 4e-4]]}',
    ],
)
def test_covariance_follows_the_labels_and_their_signs(text):
    assert covariance(text, stderrs=STDERRS).tolist() == [[4e-4, 3e-5], [3e-5, 9e-6]]


def test_rounding_in_a_singular_covariance_only_widens_it():
    matrix = covariance("XZI,IZX\n0.01,0.010001\n0.010001,0.01\n")
    assert np.linalg.eigvalsh(matrix).min() > -1e-15
    assert matrix[0, 1] == 0.010001


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("4e-4,0\n0,9e-6", "no header of labels"),
        ("XZI,ZXZ\n4e-4,0\n0,9e-6", "no column for Z1X2"),
        ("XZI,X0Z1\n4e-4,0\n0,9e-6", "both give X0Z1"),
        ("XZI,IZX\n4e-4,0", "not square"),
        ("XZI,IZX\n4e-4\n0,9e-6", "line 2.*fill every cell"),
        (",XZI,IZX\nXZI,4e-4,0\nZXZ,0,9e-6", "different labels"),
        ("XZI,IZX\n4e-4,0\n3e-5,9e-6", "not symmetric"),
        ("XZI,IZX\n4e-4,1e-4\n1e-4,9e-6", "positive semidefinite"),
        ("XZI,IZX\n-4e-4,0\n0,9e-6", "negative"),
        ("XZI,IZX\n1,0.5\n0.5,1", "correlation matrix"),
        ("XZI,IZX\n0.02,0\n0,0.003", "the values give 0.02"),
        ("[[4e-4, 0], [0, 9e-6]]", "not a labelled matrix"),
    ],
)
def test_what_is_no_covariance_of_the_values_is_refused(text, words):
    assert_refused(lambda: covariance(text, stderrs=STDERRS), words)
