"""Simulated values and shots as files. A file gets its name only once it is complete."""

import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from labgme.errors import InputError
from labgme.formats.atomic import completed
from labgme.shots import Block


def check_writable(paths: Sequence[Path], *, overwrite: bool) -> None:
    """Refuse, before any work, outputs that cannot be written or that would replace something."""
    for index, path in enumerate(paths):
        if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(f"cannot write {path}: name a file in a folder that exists and is writable")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file: choose another name")
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists: choose another name, or pass --overwrite")
        if path.resolve() in [other.resolve() for other in paths[:index]]:
            raise InputError(f"{path} is named for two outputs: give each its own file")


def write_values(path: Path, terms: Mapping[str, float]) -> None:
    """The table `pauli,value` that `labgme evaluate` reads."""
    with completed(path) as file:
        file.write("".join(["pauli,value\n", *(f"{label},{value:.10f}\n" for label, value in terms.items())]).encode())


def write_shots(paths: tuple[Path, Path], blocks: Iterable[Block], counts: tuple[int, int], modes: int) -> None:
    """The first `counts` signal and reference shots of `blocks` as two .npy files, holding one block at a time."""
    sizes = [8 * modes * count for count in counts]
    for path, size in zip(paths, sizes, strict=True):
        needed = sum(sizes) if len({other.parent.stat().st_dev for other in paths}) == 1 else size
        if needed > (free := shutil.disk_usage(path.parent).free):
            raise InputError(f"the shots need {needed / 1e9:.3g} GB, but {free / 1e9:.3g} GB are free: ask for fewer")
    with completed(paths[0]) as signal, completed(paths[1]) as reference:
        files, left = (signal, reference), list(counts)
        for file, count in zip(files, counts, strict=True):
            header = {"descr": "<c8", "fortran_order": False, "shape": (count, modes)}
            np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:
            for index, shots in enumerate(block):
                piece = np.ascontiguousarray(shots[: left[index]], "<c8")
                files[index].write(piece.data)
                left[index] -= len(piece)
            if not any(left):
                return
        raise InputError(f"the source ended {max(left)} shots early: ask for fewer")
