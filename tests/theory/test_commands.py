from pathlib import Path

import pytest

from labgme.theory.frames import target_from


def test_bounds_as_json(cli):
    result = cli("bounds", "--graph", "cthulhu:4", "--json").json
    assert result["exact"] is True
    assert list(result["frontier"]) == ["2", "3", "4", "5", "6"]
    assert result["frontier"]["4"] == [[4, 2], [5, 1]]
    assert result["thresholds"]["4"] == pytest.approx({"white_noise": 6 / 19, "gamma": 0.5, "cut_rank": 1})


def test_bounds_for_one_partition(cli):
    result = cli("bounds", "--graph", "ring:6", "--partition", "0-2/3-5", "--json").json
    assert result["frontier"] == {"2": [[4, 2]]}
    assert result["cut_edges"] == [[0, 5], [2, 3]]
    assert result["thresholds"]["2"]["cut_rank"] == 2


def test_bounds_as_a_table(cli):
    Path("[bold].edges").write_text("0 1\n1 2\n2 3\n")
    lines = cli("bounds", "--graph", "[bold].edges").out.splitlines()
    assert lines[:2] == ["[bold].edges: 4 vertices, 3 edges", "The bounds are exact."]
    assert lines[3].split() == ["2", "(2,", "1)", "0.2857", "1", "2^-1"]


def test_terms_of_a_ghz_state(cli):
    result = cli("terms", "--stabilizers", "XXX,ZZI,IZZ", "--json").json
    assert result["terms"]["Y0Y1X2"] == {"vertices": [0, 1], "sign": -1, "weight": 3, "setting": 2}
    assert result["settings"] == ["XXX", "ZZZ", "YYX", "YXY"]
    assert result["frame"] == ["I", "H", "H"]


def test_a_simplified_target_can_be_given_back(cli):
    result = cli("terms", "--graph", "complete:5", "--simplify", "count", "--json").json
    Path("better.edges").write_text("\n".join(f"{i} {j}" for i, j in result["edges"]))
    assert len(result["terms"]) == 9
    assert target_from("better.edges", frame=result["frame"]) == target_from("complete:5", simplify="count")
    assert "Simplified: 9 terms" in cli("terms", "--graph", "complete:5", "--simplify", "count").out


def test_terms_says_what_is_left_out_or_rotated(cli):
    out = cli("terms", "--graph", "path:4", "--max-weight", 3, "--frame", "I,I,I,0.3:0:0").out
    assert out.count("left out") == 1
    assert "not Clifford" in out


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["bounds"], "--graph"),
        (["bounds", "--graph", "path:4", "--partition", "0/1"], "leaves out"),
        (["bounds", "--graph", "path:4", "--effort", "0"], "effort"),
        (["terms", "--graph", "path:4", "--max-weight", "1"], "--max-weight"),
        (["terms", "--graph", "path:4", "--simplify", "depth"], "depth"),
        (["terms", "--stabilizers", "XX,ZI"], "anticommute"),
    ],
)
def test_bad_input(cli, arguments, word):
    assert cli(*arguments).refused(word)
