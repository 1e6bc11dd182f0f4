"""Time and memory of reading shots in blocks, against loading them whole: `python -m tests.benchmarks.shot_files`."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
from scipy.io import loadmat, savemat

from labgme.drivers.files import FileSettings
from labgme.theory.target import Target


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_table(path, **arrays):
    """One table per array, with a field for each mode."""
    save_hdf5(path, **{name: np.rec.fromarrays(shots.T) for name, shots in arrays.items()})


SAVE = {
    "plain.npz": np.savez,
    "packed.npz": np.savez_compressed,
    "plain.h5": save_hdf5,
    "interleaved.h5": lambda path, **arrays: save_hdf5(path, both=np.stack(list(arrays.values()), 1).reshape(-1, 4)),
    "table.h5": save_table,
    "packed.mat": lambda path, **arrays: savemat(path, arrays, do_compression=True),
}


def load_whole(path):
    if path.suffix == ".mat":
        return loadmat(path)
    with h5py.File(path) if path.suffix == ".h5" else np.load(path) as file:
        return [file[name][...] for name in file]


def read_blocks(path):
    signal, reference = (f"{path}:[{first}::2]" if path.stem == "interleaved" else path for first in (0, 1))
    for _ in FileSettings(signal=signal, reference=reference, block=2**16).build(Target.of("path:4")).blocks():
        pass


def cost(read, path):
    """CPU seconds, and the peak of allocated megabytes."""
    tracemalloc.start()
    start = time.process_time()
    read(path)
    seconds, (_, peak) = time.process_time() - start, tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return seconds, peak / 2**20


def main():
    rng = np.random.default_rng(0)
    print("file | shots | MB in blocks | MB whole | time in blocks / whole")
    for shots in (2**21, 2**23):
        signal, reference = rng.standard_normal((2, shots, 8), np.float32).view(np.complex64)
        for name, save in SAVE.items():
            with tempfile.TemporaryDirectory() as folder:
                save(path := Path(folder, name), signal=signal, reference=reference)
                (seconds, peak), (whole_seconds, whole_peak) = cost(read_blocks, path), cost(load_whole, path)
            print(f"{name} | {shots} | {peak:.0f} | {whole_peak:.0f} | {seconds / whole_seconds:.1f}")


if __name__ == "__main__":
    main()
