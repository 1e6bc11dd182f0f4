import shutil
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from labgme.drivers.files import FileSettings
from labgme.inputs.recording import default_block
from labgme.theory.target import Target
from tests.inputs.forms import assert_refused, written

PATH = Target.of("path:3")


def shots(count, seed=0, modes=3):
    """Whole numbers, which every type of storage holds exactly."""
    return np.random.default_rng(seed).integers(-30_000, 30_000, (count, modes, 2)) @ np.array([1, 1j])


SIGNAL, REFERENCE = shots(1000), shots(700, seed=1)
PAIRS = np.stack([SIGNAL.real, SIGNAL.imag], axis=-1)


@pytest.fixture(autouse=True)
def _reference(_own_folder):
    np.save("reference.npy", REFERENCE)


def source(signal, reference="reference.npy", block=128):
    return FileSettings.parse({"kind": "files", "signal": signal, "reference": reference, "block": block}).build(PATH)


def joined(blocks):
    return [np.concatenate(part) for part in zip(*blocks, strict=True)]


def save_hdf5(path, compression=None, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, compression=compression)


def fields(dtype, **parts):
    array = np.empty(SIGNAL.shape, [(name, dtype) for name in parts])
    for name, part in parts.items():
        array[name] = part
    return array


CONTAINERS = {
    "a.npy": lambda array: np.save("a.npy", array),
    "a.npz": lambda array: np.savez("a.npz", time=np.arange(5), shots=array),
    "packed.npz": lambda array: np.savez_compressed("packed.npz", array),
    "a.h5": lambda array: save_hdf5("a.h5", **{"run/shots": array}),
    "packed.hdf5": lambda array: save_hdf5("packed.hdf5", "gzip", shots=array),
}
MATLAB = {
    "a.mat": lambda array: savemat("a.mat", {"shots": array}),
    "packed.mat": lambda array: savemat("packed.mat", {"shots": array}, do_compression=True),
}
LAYOUTS = {
    "complex128": SIGNAL,
    "complex64": SIGNAL.astype(np.complex64),
    "big-endian": SIGNAL.astype(">c8"),
    "modes first": SIGNAL.T.copy(),
    "steps": SIGNAL.reshape(5, 4, 50, 3),
    "fortran": np.asfortranarray(SIGNAL),
    "float pairs": PAIRS,
    "big-endian integer pairs": PAIRS.astype(">i2"),
    "fortran pairs": np.asfortranarray(PAIRS.astype(np.int32)),
    "fields": fields("f4", real=SIGNAL.real, imag=SIGNAL.imag),
    "fields with Q first": fields(">i2", Q=SIGNAL.imag, I=SIGNAL.real),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_shots(container, layout):
    CONTAINERS[container](LAYOUTS[layout])
    files = source(container)
    blocks = list(files.blocks())
    np.testing.assert_array_equal(joined(blocks)[0], SIGNAL)
    np.testing.assert_array_equal(files.read(5).signal, blocks[5].signal)
    assert blocks[0].signal.dtype in (np.complex64, np.complex128)
    assert blocks[0].signal.flags.c_contiguous


@pytest.mark.parametrize("save", [np.savez, save_hdf5])
@pytest.mark.parametrize(
    ("names", "suffix"),
    [(("I", "Q"), ""), (("b", "a"), ":b,a"), (("g/re", "g/im"), ":/g"), (("signal_i", "signal_q"), "")],
)
def test_i_and_q_as_two_arrays(save, names, suffix):
    save("a.npz", **{names[1]: SIGNAL.imag.astype("i2"), names[0]: SIGNAL.real.astype("i2")})
    np.testing.assert_array_equal(joined(source(f"a.npz{suffix}").blocks())[0], SIGNAL)


def test_large_integers_keep_every_digit():
    np.save("a.npy", PAIRS.astype(np.int32) + 2**30)
    np.testing.assert_array_equal(joined(source("a.npy").blocks())[0], SIGNAL + 2**30 * (1 + 1j))


def test_one_file_may_hold_signal_and_reference():
    save_hdf5("a.h5", signal=SIGNAL, reference=REFERENCE)
    files = source("a.h5", "a.h5")
    np.testing.assert_array_equal(joined(files.blocks())[1], REFERENCE)
    assert files.check() == {
        "kind": "files",
        "blocks": 8,
        "signal": ["a.h5:signal"],
        "signal_shots": 1000,
        "reference": ["a.h5:reference"],
        "reference_shots": 700,
    }


@pytest.mark.parametrize("block", [2, 97, 1000, None])
def test_many_files_are_paired_in_order_and_in_proportion(block):
    Path("day [1]").mkdir()
    for number, part in zip((1, 2, 10, 11), np.split(SIGNAL, [3, 400, 401]), strict=True):
        save_hdf5(f"day [1]/run{number}.h5", a=part, b=part + 1)
    settings = {"signal": "run*.h5:a", "reference": ["../reference.npy"], "block": block}
    files = FileSettings.parse(settings, folder=Path("day [1]")).build(PATH)
    blocks = list(files.blocks())
    for found, expected in zip(joined(blocks), (SIGNAL, REFERENCE), strict=True):
        np.testing.assert_array_equal(found, expected)
    assert len(blocks) == len(files)
    assert all(0 < len(s) <= (block or 1000) and abs(len(r) - 0.7 * len(s)) < 1.7 and len(r) for s, r in blocks)
    middle = len(files) // 2
    before = files.shots_before(middle)
    for found, expected, done in zip(joined(files.blocks(middle)), (SIGNAL, REFERENCE), before, strict=True):
        np.testing.assert_array_equal(found, expected[done:])
    assert files.shots_before(len(files)) == (1000, 700)
    assert list(files.blocks(len(files))) == []
    with pytest.raises(IndexError):
        files.read(len(files))


def test_a_list_of_files_keeps_its_order():
    np.save("b.npy", SIGNAL[:500])
    np.save("a.npy", SIGNAL[500:])
    np.testing.assert_array_equal(joined(source(["b.npy", "a.npy"]).blocks())[0], SIGNAL)


def test_the_default_block_shrinks_with_many_modes():
    assert [default_block(modes) for modes in (2, 16, 128)] == [2**19, 2**19, 2**16]


@pytest.mark.parametrize("container", CONTAINERS | MATLAB)
@pytest.mark.parametrize("order", "CF")
def test_memory_holds_a_few_blocks_and_not_the_file(container, order):
    large = np.asarray(np.tile(SIGNAL, (100, 1)), order=order)
    (CONTAINERS | MATLAB)[container](large)
    np.save("reference.npy", large + 1)
    files = source(container, block=1000)
    tracemalloc.start()
    try:
        count = sum(len(block.signal) for block in files.blocks())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert count == len(large)
    assert peak < large.nbytes / 3


def test_the_same_shots_are_never_used_twice():
    np.save("a.npy", SIGNAL)
    shutil.copy("a.npy", "a copy.npy")
    save_hdf5("a.h5", shots=PAIRS[:500].astype("i2"))
    for signal, reference in [(["a.npy", "./a.npy"], "reference.npy"), ("a*.npy", "reference.npy"), ("a.npy", "a.h5")]:
        assert_refused(lambda s=signal, r=reference: source(s, r), "hold the same shots")
    assert_refused(lambda: source("a.npy", "a.npy"), "signal a.npy and reference a.npy")


@pytest.mark.parametrize("container", ["a.npy", "packed.npz", "a.h5"])
@pytest.mark.parametrize(
    ("array", "words"),
    [
        (SIGNAL.real, "real-valued"),
        (SIGNAL.real[:, :2], "real-valued"),
        (SIGNAL.real + 0j, "real-valued"),
        (PAIRS.transpose(2, 0, 1), "real-valued"),
        (SIGNAL[:, :2], r"not \(shots, 3\)"),
        (SIGNAL.reshape(10, 75, 4), r"not \(shots, 3\)"),
        (SIGNAL[:999].reshape(3, 333, 3), "mark their axis"),
        (SIGNAL.reshape(100, 3, 10), "mark their axis"),
        (SIGNAL.ravel(), r"deal its rows .*\(3\)"),
        (SIGNAL[:0], "no shots"),
        (SIGNAL.real > 0, "type"),
        (fields("f4", a=1, b=2), "fields named I and Q"),
        (np.where(np.arange(1000)[:, None] == 900, np.nan, SIGNAL), "shot 900, mode 0 is .*nan"),
        (np.where(np.arange(1000)[:, None] >= 900, 0, SIGNAL), "never written"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_arrays_that_are_not_shots_are_refused(container, array, words):
    CONTAINERS[container](array)
    assert_refused(lambda: list(source(container).blocks()), f"^{container}.*{words}")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("container", ["a.npy", "a.npz"])
def test_nothing_is_unpickled(container):
    CONTAINERS[container](np.array([[Trap()] * 3]))
    assert_refused(lambda: source(container), "never unpickled")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("container", CONTAINERS | MATLAB)
@pytest.mark.parametrize("kept", [0, 7, 40, 5000, -20])
def test_truncated_files_are_refused_before_and_during_reading(container, kept):
    (CONTAINERS | MATLAB)[container](SIGNAL)
    files = source(container)
    written(Path(container).read_bytes()[:kept], container)
    assert_refused(lambda: source(container), f"^{container}")
    if (
        not container.endswith(".npz") or kept != -20
    ):  # That cut takes only the archive's index, which was read already.
        assert_refused(lambda: list(files.blocks()), f"^{container}")


@pytest.mark.parametrize("container", ["packed.npz", "packed.mat"])
@pytest.mark.parametrize("order", "CF")
def test_a_changed_byte_in_a_compressed_file_is_refused(container, order):
    (CONTAINERS | MATLAB)[container](np.asarray(np.tile(SIGNAL, (10, 1)) + shots(10_000), order=order))
    data = bytearray(Path(container).read_bytes())
    data[len(data) * 3 // 4] ^= 1
    written(bytes(data), container)
    assert_refused(lambda: list(source(container).blocks()), f"^{container}")


def test_what_cannot_be_found_or_paired_is_refused():
    save_hdf5("a.h5", one=SIGNAL, two=SIGNAL.real, three=SIGNAL.real[1:])
    with Path("twice.npy").open("wb") as file:
        np.save(file, SIGNAL)
        np.save(file, SIGNAL + 1)
    np.save("few.npy", REFERENCE[:3])
    written("Monday\n", "a.txt")
    for signal, words in {
        "absent*.npy": "no signal file matches",
        ".": "is a folder",
        "a.txt": "not a .npy, .npz or HDF5",
        "a.h5": "which array is the signal.*'one', 'three', 'two'",
        "a.h5:four": "no shots named 'four'",
        "a.h5:two,two": "some numbers twice",
        "a.h5:two,three": "same shape",
        "a.h5:two,one": "real-valued",
        "few.npy:shots": "leave out :shots",
        "twice.npy": "saved to twice",
    }.items():
        assert_refused(lambda signal=signal: source(signal), words)
    assert_refused(lambda: source("a.h5:one", "few.npy"), "cannot share 8 blocks")
    assert_refused(lambda: source([]), "signal")
    assert_refused(lambda: source("a.h5:one", block=0), "block")
