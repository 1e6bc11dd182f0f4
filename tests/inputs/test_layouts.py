"""Recordings as they are saved give the shots, and so the terms, of the plain file."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from labgme import InputError
from labgme.inputs.recording import Recording
from labgme.inputs.stored.array import OpenFiles, StoredArray
from labgme.inputs.stored.contents import contents_of
from tests.data import ROOT
from tests.heterodyne import noisy, vacuum
from tests.inputs.forms import assert_refused, written

WRITTEN_BY_LIBRARIES = ROOT / "tests" / "data" / "recordings"
STEP = 2.0**-10


def save(path, arrays):
    if path.endswith(".mat"):
        return scipy.io.savemat(path, arrays, do_compression="packed" in path)
    if path.endswith(".npz"):
        return np.savez_compressed(path, **arrays)
    with h5py.File(path, "w") as file:
        return file.update(arrays)


def pairs(shots):
    return np.stack([shots.real, shots.imag], axis=-1)


def per_mode(shots, name="mode{}", first=9):
    """The numbers pass 10, where the order of the names is not that of the alphabet."""
    return {name.format(first + mode): column for mode, column in enumerate(shots.T)}


def columns(shots):
    return {"time": np.arange(len(shots))} | per_mode(shots.real, "I{}") | per_mode(shots.imag, "Q{}")


def records(table):
    return np.rec.fromarrays(table.values(), names=list(table))


def in_turn(*arrays):
    return np.stack(arrays, axis=1).reshape(-1, *arrays[0].shape[1:])


def matlab_73(path, shots):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["shots"] = records({"real": shots.real.T, "imag": shots.imag.T}) if shots.dtype.kind == "c" else shots.T
        file["shots"].attrs["MATLAB_class"] = np.bytes_("double")


def netcdf(path, shots, dtype="i2", offset=0.5, **attributes):
    with scipy.io.netcdf_file(path, "w") as file:
        file.createDimension("shot", None)
        file.createDimension("mode", shots.shape[1])
        for name, part in {"I": shots.real, "Q": shots.imag}.items():
            variable = file.createVariable(name, dtype, ("shot", "mode"))
            variable[:] = np.round((part - offset) / STEP).astype(int).astype(dtype)
            for key, value in ({"scale_factor": STEP, "add_offset": offset} | attributes).items():
                setattr(variable, key, value)


def text(path, shots, delimiter=",", decimal=".", newline="\n"):
    table = columns(shots)
    rows = [
        list(table),
        *([repr(float(x)).replace(".", decimal) for x in row] for row in zip(*table.values(), strict=True)),
    ]
    written(newline.join(["\ufeffCooldown 7", "", *map(delimiter.join, rows), ""]), path)


def linked(path, shots):
    save("elsewhere.h5", {"day/shots": shots})
    links = {"outer": h5py.ExternalLink("elsewhere.h5", "/day"), "last": h5py.SoftLink("/outer/shots")}
    save(path, links | {"group/loop": h5py.SoftLink("/"), "group/lost": h5py.SoftLink("/nothing")})


def named(**makers):
    return lambda path, shots: save(path, {name: make(shots) for name, make in makers.items()})


def arrays(make):
    return lambda path, shots: save(path, make(shots))


#: What is written after --signal: how the file is saved.
LAYOUTS = {
    "steps.h5": named(data=lambda s: s.reshape(2, 5, -1, 3)),
    "steps.npz": named(data=lambda s: np.asfortranarray(pairs(s).reshape(10, -1, 3, 2))),
    "modes-first.h5": named(data=lambda s: s.T),
    "steps-modes-shots.npz": named(data=lambda s: s.reshape(4, -1, 3).transpose(0, 2, 1)),
    "as-many-steps-as-modes.h5:data[:,:,*]": named(data=lambda s: s.reshape(3, -1, 3)),
    "iq-first.h5:[0],[1]": named(data=lambda s: [s.real, s.imag]),
    "spare-axes.h5": named(data=lambda s: s[None, :, :, None]),
    "v5.mat": arrays(lambda s: {"note": "cold", "gain": 2.0, "time": np.arange(9.0), "shots": s}),
    "packed.mat": arrays(lambda s: {"run": {"signal": s.T.astype(np.complex64), "reference": s + 1}}),
    "mirrored.mat": named(data=lambda s: pairs(s).reshape(10, -1, 3, 2).T),
    "pages.mat:data[:,*,:]": named(data=lambda s: s.reshape(10, -1, 3).transpose(1, 2, 0)),
    "vectors.mat": arrays(per_mode),
    "v7.3.mat": matlab_73,
    "v7.3-pairs.mat": lambda path, s: matlab_73(path, pairs(s).T),
    "scaled.nc": netcdf,
    "unsigned.nc": lambda path, s: netcdf(path, s, offset=-32.0, _Unsigned="true"),
    "links.h5:last": linked,
    "links.h5:outer": linked,
    "links.h5": linked,
    "trace.h5": arrays(lambda s: {"data": s, "trace/signal": s[:9, 0]}),
    "setting.h5": arrays(lambda s: {"data": s, "signal/frequencies": np.arange(3)}),
    "note.mat:[:,::2],[:,1::2]": arrays(lambda s: {"note": "cold", "data": pairs(s).reshape(-1, 6)}),
    "per-mode.h5": arrays(lambda s: per_mode(s) | {"time": np.arange(5)}),
    "per-mode.npz:mode11,mode10,mode9": arrays(lambda s: per_mode(s[:, ::-1])),
    "per-mode-roles.h5": arrays(lambda s: per_mode(s, "run/signal_{}") | per_mode(s + 1, "run/reference_{}")),
    "per-mode-groups.h5:q*": arrays(lambda s: per_mode(s.real, "q{}/re") | per_mode(s.imag, "q{}/im")),
    "per-mode-pairs.h5:data": arrays(lambda s: {name: pairs(one) for name, one in per_mode(s, "data/{}").items()}),
    "per-mode-steps.h5:mode*": arrays(lambda s: {name: one.reshape(4, -1) for name, one in per_mode(s).items()}),
    "per-quadrature.h5:a*,b*": arrays(lambda s: per_mode(s.real, "a{}") | per_mode(s.imag, "b{}")),
    "per-quadrature.npz:I9,I10,I11,Q9,Q10,Q11": arrays(columns),
    "records.h5": named(table=lambda s: records(columns(s))),
    "records.npz:table/I*,table/Q*": named(table=lambda s: records(columns(s))),
    "columns.h5:t[:,1:4],t[:,4:]": named(t=lambda s: np.column_stack(list(columns(s).values()))),
    "columns.npz:[:, ::2], [:, 1::2]": named(t=lambda s: pairs(s).reshape(-1, 6)),
    "table.csv": text,
    "table.txt:[:,1:4],[:,-3:]": lambda path, s: text(path, s, ";", ",", "\r\n"),
    "numbered.csv": lambda path, s: np.savetxt(path, s, delimiter=",", header="0,1,2", comments=""),
    "complex.txt": lambda path, s: np.savetxt(path, s, header="a b c"),
    "interleaved.h5:data[1::2]": named(data=lambda s: in_turn(s + 1, s)),
    "interleaved.npz:[:,0]": named(data=lambda s: np.stack([s, s + 1], axis=1)),
    "interleaved-packed.mat:data[...,::2]": named(data=lambda s: in_turn(s, s + 1).T),
    "stream-of-iq.h5:(3)": arrays(lambda s: {"time": np.arange(s.size), "I": s.real.ravel(), "Q": s.imag.ravel()}),
    "stream.csv:(6)[:,:3]": lambda path, s: np.savetxt(path, pairs(in_turn(s, s + 1).ravel()), header="re im"),
    "stretches.npz:(200)[:,100:]": named(
        data=lambda s: in_turn(*(x.reshape(-1, 100, 3) for x in (s + 1, s))).reshape(-1, 3)
    ),
    "stream.h5:data(3)": named(data=lambda s: np.append(s, 1j)),
    "stream.npz:data(6)[:,3:,1:]": named(data=lambda s: np.insert(pairs(in_turn(s + 1, s).ravel()), 0, 7, axis=1)),
    "brackets.h5:I [V][::2],Q (1)[::2]": arrays(
        lambda s: {"I [V]": in_turn(s.real, s.imag), "Q (1)": in_turn(s.imag, s.real)}
    ),
}
#: One of each kind goes through the command.
KINDS = ["steps.h5", "modes-first.h5", "v5.mat", "v7.3.mat", "scaled.nc", "links.h5:last", "per-mode.h5", "records.h5"]


def saved(layout, shots):
    LAYOUTS[layout](layout.partition(":")[0], shots)
    return layout


def read(selection, modes=3, cuts=()):
    recording = Recording.find([selection], "signal", modes)
    return np.concatenate(list(recording.pieces([0, *cuts, recording.shots])))


def rounded(shots):
    return np.round(shots.astype(complex) / STEP) * STEP


SHOTS = rounded(vacuum(600, 3, 0.5, np.random.default_rng(0)))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_plain_shots(layout):
    np.testing.assert_array_equal(read(saved(layout, SHOTS), cuts=[1, 59, 60, 333]), SHOTS)
    as_on_a_worker = pickle.loads(pickle.dumps(Recording.find([layout], "signal", 3)))
    np.testing.assert_array_equal(*as_on_a_worker.pieces([170, 470]), SHOTS[170:470])
    if layout in ("steps-modes-shots.npz", "spare-axes.h5"):  # a calibration does not know the number of modes
        assert_refused(lambda: read(layout, None), "mark their axis")
    else:
        np.testing.assert_array_equal(read(layout, None), SHOTS)


@pytest.mark.parametrize("layout", ["steps.npz", "packed.mat", "table.csv", "stream.h5:data(3)"])
def test_recordings_longer_than_every_buffer(layout):
    shots = rounded(vacuum(9000 if "csv" in layout else 30_000, 3, 0.5, np.random.default_rng(1)))
    np.testing.assert_array_equal(read(saved(layout, shots), cuts=[5000]), shots)


@pytest.mark.long
def test_each_kind_of_layout_gives_the_plain_terms(cli):
    rng = np.random.default_rng(2)
    signal, reference = rounded(noisy("path:3", 0.1, 0.8)(6000, rng)), rounded(vacuum(6000, 3, 0.8, rng))
    np.savez("plain.npz", signal=signal, reference=reference, both=in_turn(signal, reference))

    def terms(signal, reference="plain.npz"):
        return cli("certify", "--graph=path:3", "--signal", signal, "--reference", reference, "--json").json["terms"]

    plain = terms("plain.npz")
    assert abs(plain["X0Z1"]["value"] - 0.9) < 4 * plain["X0Z1"]["stderr"] < 0.6
    assert terms("plain.npz:both[0::2]", "plain.npz:both[1::2]") == plain
    for layout in KINDS:
        assert terms(saved(layout, signal)) == plain, layout


@pytest.mark.parametrize(
    "selection",
    [
        *(f"xarray-{engine}.nc" for engine in ("netcdf4", "h5netcdf", "scipy")),
        *(f"unfinished-{version}.nc:{name}[:40]" for version in (3, 4) for name in ("floats", "counts")),
        *("complex.nc", "v7.3.mat", "v7.3.mat:row(3)", "pandas-fixed.h5", "pandas-table.h5", "pandas.csv"),
        *("pandas-fixed.h5:run/I*,run/Q*", "pandas-table.h5:run"),
    ],
)
def test_files_of_the_libraries_that_labs_use(selection):
    np.testing.assert_array_equal(read(WRITTEN_BY_LIBRARIES / selection), np.load(WRITTEN_BY_LIBRARIES / "plain.npy"))


@pytest.mark.parametrize("selection", [f"{version}.nc:{name}" for version in (3, 4) for name in ("floats", "counts")])
def test_rows_that_netcdf_never_wrote_are_refused(selection):
    assert_refused(lambda: read(WRITTEN_BY_LIBRARIES / f"unfinished-{selection}"), "shot 40.*never written")


@pytest.mark.parametrize("attribute", ["_FillValue", "missing_value", "valid_max", "valid_range"])
def test_numbers_that_netcdf_declares_missing_are_refused(attribute):
    shots = SHOTS.copy()
    shots[77, 1] = 20_000 * STEP + 0.5
    netcdf("a.nc", shots, **{attribute: {"valid_max": 19_999, "valid_range": [-9999, 9999]}.get(attribute, 20_000)})
    assert_refused(lambda: read("a.nc"), "shot 77, mode 1 .*never written")


def test_files_that_matlab_itself_wrote_are_read_as_scipy_reads_them():
    samples = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    kinds = ("complex", "3dmatrix", "matrix", "double", "minus", "struct", "structnest")
    files = [file for kind in kinds for file in samples.glob(f"test{kind}_[567]*.mat")]
    if not files:
        pytest.skip("this SciPy comes without its sample files")
    for file in files:
        found = {name: array for name, array in contents_of(file).items() if isinstance(array, StoredArray)}
        assert found, file
        for name, array in found.items():
            variable, *fields = name.split("/")
            expected = scipy.io.loadmat(file)[variable]
            for field in fields:
                expected = expected[field].item()
            with OpenFiles(1) as opened:
                np.testing.assert_array_equal(opened.reader(array)(array.whole), expected)


def test_a_name_that_leads_to_no_numbers_is_refused_and_no_other_is_taken():
    save("a.h5", {"signal": h5py.ExternalLink("moved.h5", "/shots"), "other": SHOTS})
    assert_refused(lambda: read("a.h5"), "signal: is a link to 'moved.h5:/shots'")
    save("a.mat", {"signal": np.array([SHOTS[0], SHOTS[:2]], object), "other": SHOTS})
    assert_refused(lambda: read("a.mat"), "signal: is a MATLAB cell")
    assert_refused(lambda: read(WRITTEN_BY_LIBRARIES / "v7.3.mat:run/note"), "is a MATLAB char")


def test_shots_in_two_forms_leave_a_doubt():
    save("a.h5", per_mode(SHOTS) | {"one": SHOTS + 1, "two": SHOTS + 2})
    assert_refused(lambda: read("a.h5"), "does not say which array")


@pytest.mark.parametrize(("row", "words"), [(0, "shot 0, mode 0 is .*nan"), (500, "row 500 is .*not 8 numbers")])
def test_text_beside_the_shots_is_skipped_and_text_among_them_is_refused(row, words):
    lines = [f"2026-03-01T10:00,{','.join(map(str, shot))}," for shot in SHOTS.view(float).tolist()]
    selection = "input:[:,1:7:2],[:,2:7:2]"
    written("\n".join(lines))
    np.testing.assert_array_equal(read(selection), SHOTS)
    lines[row] = "#N/A" + lines[row].replace(",", ",#N/A", 1)
    written("\n".join(lines))
    assert_refused(lambda: read(selection), words)


@pytest.mark.parametrize("layout", ["v5.mat", "packed.mat", "scaled.nc", "table.csv", "steps.npz"])
def test_damaged_files_raise_nothing_but_input_errors(layout):
    whole, rng, refused = Path(saved(layout, SHOTS[:60])).read_bytes(), np.random.default_rng(3), 0
    for at in rng.integers(0, 400, 60):
        written(whole[:at] + rng.bytes(2) + whole[at + 2 :], layout)
        try:
            read(layout)
        except InputError:
            refused += 1
    assert refused
