"""Files as labs really save them: each kind gives the plain shots, and one of each is certified."""

import base64
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from labgme.inputs.recording import Recording
from tests.heterodyne import noisy, vacuum
from tests.inputs.forms import SAVED_AS, assert_refused, written
from tests.inputs.test_layouts import pairs, read, rounded, save

RNG = np.random.default_rng(7)
SIGNAL, VACUUM = rounded(noisy("path:2", 0.0, 0.9)(20_000, RNG)), rounded(vacuum(20_000, 2, 0.9, RNG))
SHOTS = SIGNAL[:100]


def doubts(selection, modes=2):
    return Recording.find([selection], "signal", modes).doubts


def two_modes(first, second, shots=SHOTS):
    return {first: pairs(shots[:, 0]), second: pairs(shots[:, 1])}


@pytest.mark.parametrize("names", [("q0", "q1"), ("modeA", "modeB"), ("ch9/data", "ch10/data"), ("q_1", "q_0")])
@pytest.mark.parametrize("modes", [2, None])
def test_two_counted_arrays_are_two_modes_and_the_other_reading_is_named(names, modes):
    save("a.h5", two_modes(*names))
    selection = f"a.h5:{names[0]}[:90],{names[1]}[:90]"
    np.testing.assert_array_equal(read(selection, modes), SHOTS[:90])
    [doubt] = doubts(selection, modes)
    assert all(words in doubt for words in ("read as two modes", "I= and Q="))


@pytest.mark.parametrize("selection", ["a,b", "both[0],both[1]", "t[:,0::2],t[:,1::2]", "x*,y_*", "chX,chY"])
def test_other_arrays_stay_i_and_q_and_the_other_reading_is_named(selection):
    columns = {"x0": SHOTS[:, 0].real, "x1": SHOTS[:, 1].real, "y_0": SHOTS[:, 0].imag, "y_1": SHOTS[:, 1].imag}
    columns |= {"chX": SHOTS.real, "chY": SHOTS.imag}
    save("a.h5", {"a": SHOTS.real, "b": SHOTS.imag, "both": [SHOTS.real, SHOTS.imag], "t": SHOTS.view(float)} | columns)
    np.testing.assert_array_equal(read(f"a.h5:{selection}", 2), SHOTS)
    [doubt] = doubts(f"a.h5:{selection}")
    assert all(words in doubt for words in ("read as I and Q", "0= and 1="))


@pytest.mark.parametrize(
    "selection",
    [
        *("I,Q", "g/re,g/im", "run_x,run_y", "q*", "I=ch1,Q=ch2", "q = ch2, i = ch1", "ch1[:,*],ch2[:,*]"),
        *("0=alice,1=bob", "1=bob,0=alice", "0=left*,1=right*", "I=5mA"),
    ],
)
def test_a_selection_that_says_what_it_means_leaves_no_doubt(selection):
    quadratures = [("I", "Q"), ("g/re", "g/im"), ("run_x", "run_y"), ("ch1", "ch2")]
    arrays = {name: part for names in quadratures for name, part in zip(names, (SHOTS.real, SHOTS.imag), strict=True)}
    columns = dict(zip(("left0", "left1", "right0", "right1"), SHOTS.view(float).T, strict=True))
    save("a.h5", arrays | columns | two_modes("q0", "q1") | two_modes("alice", "bob"))
    save("b.h5", {"I=5mA": SHOTS})
    selection = f"{'b' if 'mA' in selection else 'a'}.h5:{selection}"
    np.testing.assert_array_equal(read(selection, 2), SHOTS)
    assert doubts(selection) == []


def test_the_two_readings_have_different_names_so_that_no_run_resumes_with_the_other():
    save("a.h5", two_modes("q0", "q1"))
    names = [Recording.find([f"a.h5:{one}"], "signal", 2).arrays[0].name for one in ("q0,q1", "0=q0,1=q1", "I=q0,Q=q1")]
    assert names == ["a.h5:0=q0,1=q1", "a.h5:0=q0,1=q1", "a.h5:q0,q1"]


@pytest.mark.parametrize("selection", ["I=q0,q1", "I=q0,I=q1", "1=q0,2=q1", "0=q0,Q=q1"])
def test_roles_must_be_complete(selection):
    save("a.h5", two_modes("q0", "q1"))
    assert_refused(lambda: read(f"a.h5:{selection}", 2), "I=a,Q=b, or 0=a,1=b")


def test_a_second_axis_that_could_be_i_and_q_is_named():
    save("a.h5", {f"m{mode}": RNG.normal(size=(100, 2, 2)) for mode in range(3)})
    assert "other axis of length 2" in doubts("a.h5:m*", 3)[0]
    assert doubts("a.h5:m*[:,:,0]", 3) == []


def labber(signal, reference, name="Traces/Card - Shots, CH{}"):
    """Each channel is shaped (shots, I and Q, step), and has a small companion."""
    arrays = {}
    for mode in range(2):
        arrays[name.format(mode + 1)] = np.stack([pairs(reference[:, mode]), pairs(signal[:, mode])], axis=2)
        arrays[f"{name.format(mode + 1)}_N"] = [len(signal)]
    save("labber.h5", arrays)


@pytest.mark.parametrize("name", ["Traces/Card - Shots, CH{}", "a,b,c {}", "Card, slot 2/Shots (V), {}"])
@pytest.mark.parametrize("form", ["{0}[:,:,1],{1}[:,:,1]", "0={0}[...,1], 1={1}[...,1]", "{2}[:,:,1]"])
def test_names_with_commas(name, form):
    labber(SHOTS, VACUUM[:100], name)
    np.testing.assert_array_equal(read("labber.h5:" + form.format(*map(name.format, "12*")), 2), SHOTS)


def test_a_name_that_is_also_a_list_is_refused_with_a_way_to_each():
    save("a.h5", {"a,b": SHOTS, "a": SHOTS.imag, "b": SHOTS.real})
    assert_refused(lambda: read("a.h5:a,b", 2), "one array, and also a list")
    np.testing.assert_array_equal(read("a.h5:a*b", 2), SHOTS)
    np.testing.assert_array_equal(read("a.h5:I=a,Q=b", 2), 1j * SHOTS.conj())


def laboneq_results(handles, axis_names=("shot", "mode"), axes=None, **more):
    """Written by LabOne Q itself."""
    result = pytest.importorskip("laboneq.dsl.result")
    found = {
        name: result.AcquiredResult(
            data, list(axis_names), axes or [np.arange(float(length)) for length in data.shape], handle=name
        )
        for name, data in handles.items()
    }
    pytest.importorskip("laboneq.serializers").save(result.Results(acquired_results=found, **more), "results.json")
    return "results.json"


def test_laboneq_results_with_one_handle_or_one_per_mode():
    np.testing.assert_array_equal(read(laboneq_results({"signal": SHOTS, "reference": VACUUM[:50]}), 2, [7]), SHOTS)
    laboneq_results({"q0/signal": SHOTS[:, 0], "q1/signal": SHOTS[:, 1]}, ["loop"])
    np.testing.assert_array_equal(read("results.json:q*/signal", 2), SHOTS)


@pytest.mark.parametrize("key", ["acquired_results", "acquired_data"])
def test_laboneq_results_in_the_earlier_form_of_two_lists(key):
    handle = {"data.real": SHOTS.real.tolist(), "data.imag": SHOTS.imag.tolist(), "axis_name": ["loop", "signal"]}
    document = {"__version__": 2, "__data__": {key: {"signal": handle | {"axis": [list(range(100)), [0, 1]]}}}}
    np.testing.assert_array_equal(read(written(json.dumps(document, indent=1).encode("utf-16")), 2), SHOTS)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"axis_names": ["amplitude", "signal"], "axes": [np.linspace(0, 1, 100), np.arange(2)]}, "averages"),
        ({"axis_names": ["signal", "samples"]}, "raw traces"),
        ({"execution_errors": [([0], "loop", "Holdoff error")]}, "Holdoff error"),
    ],
)
def test_laboneq_results_that_are_no_good_shots_are_refused(options, words):
    assert_refused(lambda: read(laboneq_results({"signal": SHOTS}, **options), 2), words)


@pytest.mark.parametrize("averaging", ["SINGLE_SHOT", "CYCLIC"])
def test_laboneq_averages_over_a_sweep_that_counts_are_not_taken_for_shots(monkeypatch, averaging):
    """The results are those of LabOne Q's emulator, with a near-time sweep over 0.0, 1.0, 2.0."""
    simple = pytest.importorskip("laboneq.simple")
    from tests.runner import laboneq_bench as bench

    bench.hurry_the_emulator(monkeypatch)
    bench.forbid_the_network(monkeypatch)
    session = bench.shfqa_session()
    results = session.run(bench.in_a_row(steps=3, averaging_mode=simple.AveragingMode[averaging]))
    session.disconnect()
    pytest.importorskip("laboneq.serializers").save(results, "results.json")
    if averaging == "CYCLIC":
        assert_refused(lambda: Recording.find(["results.json"], "signal"), "averages")
    else:
        assert Recording.find(["results.json:signal[...,*]"], "signal").shots == 3 * 64


def test_a_laboneq_loop_must_count_every_shot():
    def results(counted):
        handle = {"data.real": SHOTS.real.tolist(), "data.imag": SHOTS.imag.tolist(), "last_nt_step": []}
        handle |= {"axis_name": ["loop", "signal"], "axis": [np.arange(float(counted)).tolist(), [0, 1]]}
        return written(json.dumps({"__version__": 2, "__data__": {"acquired_results": {"signal": handle}}}).encode())

    np.testing.assert_array_equal(read(results(len(SHOTS)), 2), SHOTS)
    assert_refused(lambda: read(results(len(SHOTS) - 1), 2), "not single shots")


def test_laboneq_results_that_are_cut_off_are_named_as_damaged():
    whole = Path(laboneq_results({"signal": SHOTS})).read_bytes()
    assert_refused(lambda: read(written(whole[:-90]), 2), "check that it is complete")


def test_other_json_is_refused_and_nothing_in_it_is_unpickled():
    assert_refused(lambda: read(written('{"X0Z1": 0.9}'), 2), "no Results.*labgme evaluate")
    np.save(objects := io.BytesIO(), np.array([{}]))
    data = {"data": {"__data__": base64.b64encode(objects.getvalue()).decode()}}
    assert_refused(lambda: read(written(json.dumps({"acquired_results": {"signal": data}})), 2), "allow_pickle")


def table(shots, delimiter=",", decimal="."):
    return [delimiter.join(repr(x).replace(".", decimal) for x in row) for row in shots.view(float).tolist()]


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_of_shots_is_read_however_it_was_saved(form):
    shots = SIGNAL[:4200]  # more than one page, so that reading starts in the middle of the file
    written(SAVED_AS[form]("\n".join(["I0,Q0,I1,Q1", *table(shots), ""])))
    np.testing.assert_array_equal(read("input", 2, [4100]), shots)


ROWS = table(SHOTS)
TABLES = {
    "units": ["I0,Q0,I1,Q1", "V,V,V,V", *ROWS],
    "units that differ between the modes": ["I0,Q0,I1,Q1", "[V],(Volts),uV,µV", *ROWS],
    "another column in another unit": ["I0,Q0,I1,Q1,flux", "V,V,V,V,mV", *(f"{row},0.5" for row in ROWS)],
    "a title in JSON": ['{"run": 12}', "I0,Q0,I1,Q1", *ROWS],
    "a title that only opens like JSON": ['{"run" 12, cold}', "I0,Q0,I1,Q1", *ROWS],
    "units in the names": ["I0 (V),Q0 (V),I1 (V),Q1 (V)", *ROWS],
    "titles with numbers": ["Run 12 2026", "20000", "one,two,three,four", "I0,Q0,I1,Q1", *ROWS],
    "comments": ["% I0,Q0,I1,Q1", "# taken at 10 mK", *ROWS[:9], "# a pause", ",,,", *ROWS[9:]],
    "joined files": ["I0,Q0,I1,Q1", "V,V,V,V", *ROWS[:50], "I0,Q0,I1,Q1", "V,V,V,V", *ROWS[50:], "\x1a"],
    "separators at the end": ["sep=,", "I0,Q0,I1,Q1", *(f"{row}," for row in ROWS)],
    "quotes": ['"I0","Q0","I1","Q1"', *('"{}"'.format(row.replace(",", '","')) for row in ROWS)],
    "typographic signs": ["I₀,Q₀,I₁,Q₁", *(row.replace("-", "−") for row in ROWS)],
    "markdown": ["| I0 | Q0 | I1 | Q1 |", "|---|---|---|---|", *(f"| {row} |" for row in table(SHOTS, " | "))],
    "spaces and decimal commas": ["I0 Q0 I1 Q1", *table(SHOTS, " ", ",")],
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_of_shots_is_read_whatever_stands_around_its_rows(kind):
    np.testing.assert_array_equal(read(written("\n".join(TABLES[kind])), 2), SHOTS)


@pytest.mark.parametrize(
    ("head", "selection"),
    [
        ("I0,Q0,I1,Q1\nV,V,mV,V", ""),
        ("I0,Q0,I1,Q1\n[V],(V),volt,µV", ""),
        ("a (V),b (mV),c (V),d (V)", ":I=[:,0::2],Q=[:,1::2]"),
        ("a/V,b/V,c/V,d/millivolt", ":0=[:,:2],1=[:,2:]"),
        ("# I0,Q0,I1,Q1\n# uV,mV,uV,mV", ":I*,Q*"),
    ],
)
def test_i_and_q_in_different_units_are_refused(head, selection):
    written("\n".join([head, *ROWS]))
    assert_refused(lambda: read(f"input{selection}", 2), "I and Q in different units, .?V and .V")


def test_a_faulty_first_row_is_not_taken_for_a_title():
    assert_refused(lambda: read(written("\n".join(["I0,Q0,I1,Q1", "0.5,0.25", *ROWS])), 2), "input")


SPELLINGS = {
    "MATLAB": lambda z: f"{z.real}{z.imag:+}i",
    "MATLAB's screen": lambda z: f"{z.real} {'-+'[z.imag >= 0]} {abs(z.imag)}i",
    "fprintf": lambda z: f"{z.real:.12e}+{z.imag:.12e}i",
    "Julia": lambda z: f"{z.real} {'-+'[z.imag >= 0]} {abs(z.imag)}im",
    "Mathematica": lambda z: f"{z.real}{z.imag:+}*I",
}


def complex_table(shots, spelling="MATLAB", delimiter=","):
    return "\n".join(delimiter.join(map(SPELLINGS[spelling], row)) for row in shots.tolist())


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("delimiter", [",", "\t", "   "])
def test_complex_numbers_as_other_programs_write_them(spelling, delimiter):
    np.testing.assert_array_equal(read(written(complex_table(SHOTS, spelling, delimiter)), 2), SHOTS)


def packed(method, shots):
    with zipfile.ZipFile("packed.npz", "w", method) as archive, archive.open("signal.npy", "w") as member:
        np.save(member, shots)
    return "packed.npz"


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
@pytest.mark.parametrize("order", "CF")
def test_npz_files_with_bzip2_or_lzma(method, order):
    path = packed(method, np.asarray(SIGNAL[:9000], order=order))
    np.testing.assert_array_equal(read(path, 2, [1, 5000]), SIGNAL[:9000])
    np.testing.assert_array_equal(*Recording.find([path], "signal", 2).pieces([8000, 8100]), SIGNAL[8000:8100])
    with open(path, "r+b") as file:  # noqa: PTH123
        file.seek(20_000)
        file.write(b"damage")
    assert_refused(lambda: read(path, 2), "^packed.npz")


def test_one_file_of_each_kind_is_certified(cli):
    np.save("vacuum.npy", VACUUM)
    save("two.npz", two_modes("q0", "q1", SIGNAL) | two_modes("v0", "v1", VACUUM))
    labber(SIGNAL, VACUUM)
    channels = "labber.h5:Traces/Card - Shots, CH1[:,:,{0}],Traces/Card - Shots, CH2[:,:,{0}]"
    results = laboneq_results({"signal": SIGNAL, "reference": VACUUM})
    lines = ["I0,Q0,I1,Q1", *table(SIGNAL)]
    alone = [
        written(complex_table(SIGNAL), "matlab.csv"),
        written("\r\n".join(lines).encode("utf-16"), "utf16.csv"),
        written("\r".join(lines), "cr.csv"),
        written("\n".join([lines[0], "V,V,V,V", *lines[1:]]), "units.csv"),
        packed(zipfile.ZIP_BZIP2, SIGNAL),
    ]
    doubtful = [("two.npz:q0,q1", "two.npz:v0,v1"), (channels.format(1), channels.format(0))]
    for signal, reference in [*doubtful, (results, results), *((file, "vacuum.npy") for file in alone)]:
        found = cli("certify", "--graph=path:2", "--signal", signal, "--reference", reference, "--json").json
        assert found["certified_k"] == 2, signal
        assert any("two modes" in warning for warning in found["warnings"]) == ((signal, reference) in doubtful)
