import gzip
import json
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from labgme import InputError
from labgme.calibration.file import Calibration
from labgme.formats.edges import read_edges
from labgme.formats.text import parse_json
from labgme.formats.toml import read_toml
from labgme.inputs.covariance import read_covariance
from labgme.inputs.values import read_values
from labgme.theory.target import Target
from tests.inputs.forms import SAVED_AS, assert_refused, written

PAIR = Target.of("path:2")


def values(path):
    return read_values(path, PAIR).values


def covariance(path):
    return read_covariance(path, ["X0Z1", "Z0X1"], PAIR).tolist()


# kind: (reader, text, result)
INPUTS = {
    "edges": (read_edges, "0 1 0.5\n1 2 {}\n", [(0, 1), (1, 2)]),
    "edge table": (read_edges, "source,target\n0,1\n1,2\n", [(0, 1), (1, 2)]),
    "edge json": (read_edges, '{"edges":\n[[0, 1], [1, 2]]}\n', [(0, 1), (1, 2)]),
    "toml": (read_toml, '[source]\nkind = "files"\n', {"source": {"kind": "files"}}),
    "values": (values, "pauli,value,stderr\nX0Z1,0.9,0.1\nZ0X1,-0.8,0.1\n", {"X0Z1": 0.9, "Z0X1": -0.8}),
    "value json": (values, '{"XZ": [0.9, 0.1],\n"ZX": [-0.8, 0.1]}\n', {"X0Z1": 0.9, "Z0X1": -0.8}),
    "counts": (values, "setting,bitstring,count\nXZ,00,3\nXZ,01,1\n", {"X0Z1": 0.5}),
    "count json": (values, '[{"setting": "XZ",\n"counts": {"00": 3, "01": 1}}]\n', {"X0Z1": 0.5}),
    "covariance": (covariance, ",XZ,ZX\nXZ,0.4,0.1\nZX,0.1,0.9\n", [[0.4, 0.1], [0.1, 0.9]]),
}
READERS = [read_edges, read_toml, values, covariance]


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_input_is_read_however_it_was_saved(form):
    for read, text, result in INPUTS.values():
        assert read(written(SAVED_AS[form](text))) == result


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b" \n", "empty"),
        (b"PK\x03\x04....", "workbook"),
        (gzip.compress(b"0 1"), "compressed"),
        (bytes(range(256)), "binary"),
        ("0 1\n".encode("utf-16")[:-1], "cut-off"),
        (b"\n" * 2_000_001, "limit"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_what_is_not_text_is_refused(content, words):
    for read in READERS:
        assert_refused(lambda read=read: read(written(content)), f"^input: .*{words}")


@pytest.mark.parametrize("read", READERS)
def test_missing_and_oversized_files_are_refused(read):
    assert_refused(lambda: read("absent"), "absent: cannot be read")
    assert_refused(lambda: read("."), "cannot be read")
    with Path("large").open("wb") as file:
        file.truncate(129 * 2**20)
    assert_refused(lambda: read("large"), r"limit of \d+ MB")


def test_too_many_rows_are_refused_before_any_is_read():
    assert_refused(lambda: values(written("pauli,value\n" + "not,a,row\n" * 100_001)), "limit of 100,000 rows")
    assert_refused(lambda: read_edges(written("0 x\n" * 200_001)), "limit of 200,000 lines")
    assert_refused(lambda: read_edges(written(str([[0]] * 200_001))), "limit of 200,000 entries")


def test_deep_nesting_and_endless_numbers_are_refused():
    for read in (read_edges, values, covariance):
        assert_refused(lambda read=read: read(written("[" * 100_000)), "nested too deeply")
        assert_refused(lambda read=read: read(written(f"[[{'1' * 5000}]]")), "overlong number")
    assert_refused(lambda: Calibration.load(written('{"a":' * 50_000)), "limit of 100 levels")


def test_json_may_nest_up_to_the_limit_and_brackets_in_strings_do_not_count():
    inner = json.dumps(["\\", "[" * 200, '"{' * 200, ""])
    assert parse_json("[" * 99 + inner + "]" * 99) == json.loads("[" * 99 + inner + "]" * 99)
    hidden = json.dumps(["]" * 200, "\\", '"]'])[:-1]
    assert_refused(lambda: parse_json(f"{hidden}, {'[' * 100}{']' * 101}"), "limit of 100 levels")


NESTED_TOML = {
    "dotted key": lambda levels: ".".join("a" * levels) + " = 1.5",
    "quoted key": lambda levels: " . ".join(['"#"', "'='"][level % 2] for level in range(levels)) + " = 1",
    "header": lambda levels: f"[{'.'.join('a' * levels)}]",
    "array": lambda levels: f"a = {'[' * levels}{']' * levels}",
    "inline table": lambda levels: f"a = {'{a = ' * (levels - 1)}1{'}' * (levels - 1)}",
    "after strings": lambda levels: f's = ["""\n#\\""""", \'\'\'"\n\'\'\'\']\n{".".join("a" * levels)} = 1',
}


@pytest.mark.parametrize("kind", NESTED_TOML)
def test_toml_may_nest_up_to_the_limit_and_is_refused_unparsed_far_beyond(kind, monkeypatch):
    nested = NESTED_TOML[kind]
    assert read_toml(written(nested(32))) == tomllib.loads(nested(32))
    assert_refused(lambda: read_toml(written(nested(33))), "limit of 32 levels")
    monkeypatch.delattr(tomllib, "loads")
    assert_refused(lambda: read_toml(written(nested(40_000))), r"line \d is nested too deeply")


def test_the_levels_of_toml_add_up_and_text_has_none():
    key = ".".join("a" * 30)
    assert_refused(lambda: read_toml(written(f"[{key}]\n" + f"{key} = {{" * 30 + "}" * 30)), "limit of 32 levels")
    marks = ".[{" * 50
    text = f"# {marks}\na = '{marks}'\nb = \"\\\"{marks}\"\nc = '''\n{marks}'''\nd = {[0.5] * 50}"
    assert read_toml(written(text)) == tomllib.loads(text)


def test_a_key_of_40000_parts_ends_a_run_with_one_line(cli):
    assert cli("run", written(NESTED_TOML["dotted key"](40_000))).refused("line 1", "limit of 32 levels")


PIECES = [*'\n ,;\t"#[]{}():-.%019eXI±', "null", "NaN", "[]", "{}", "1e999", '"value"', ""]


@pytest.mark.parametrize("kind", INPUTS)
@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 6), st.sampled_from(PIECES)), min_size=1, max_size=3))
def test_damaged_text_raises_nothing_but_input_errors(kind, edits):
    read, text, _ = INPUTS[kind]
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    with suppress(InputError):
        assert "nan" not in repr(read(written(text))) or kind == "toml"


def test_toml_keys_lose_their_case_but_tags_and_values_keep_it():
    text = '[Record]\nSample = "Müller <b>"\nTags = {Fridge = "A"}\n[[INSTRUMENTS]]\nName = "Pump"\n'
    assert read_toml(written(text)) == {
        "record": {"sample": "Müller <b>", "tags": {"Fridge": "A"}},
        "instruments": [{"name": "Pump"}],
    }


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a = 1\ngain = 2,5", "line 2: 'gain = 2,5'.*decimal point"),
        ('signal = "C:\\data\\s.npy"', "single quotes"),
        ("graph = “path:4”", "straight quotes"),
        ("graph = path:4", 'text in "quotes"'),
        ("on = True", "lower case"),
        ("gain =\xa02", "special space"),
        ("Monday's run\ngain = 2", "line 1.*comment with #"),
        ("gain = 2\ngain = 3\n", "line 2.*once"),
        ("[a]\ngain = 2\nGain = 3", "'a.gain' is given twice"),
        ('[record]\nsample = "Müller"'.encode("cp1252"), "record.sample.*UTF-8"),
    ],
)
def test_toml_faults_name_the_line_and_the_remedy(content, words):
    assert_refused(lambda: read_toml(written(content)), words)
