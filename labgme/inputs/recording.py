"""The shots of one kind, over any number of files, as one sequence."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labgme._types import Complexes
from labgme.errors import InputError
from labgme.formats.text import PathLike
from labgme.inputs.arrays import MemoryArray
from labgme.inputs.shot_arrays import PROBE_SHOTS, ShotArray

MAX_FILES = 100_000


def default_block(modes: int) -> int:
    """Shots to read at a time: 2^19, or fewer so that a piece holds at most 2^23 complex numbers."""
    return min(2**19, 2**23 // modes)


@dataclass(frozen=True)
class Recording:
    """Arrays of shots in the order in which they were taken. It holds no open file."""

    role: str
    arrays: tuple[ShotArray, ...]

    @classmethod
    def find(cls, patterns: Sequence[PathLike], role: str, modes: int | None = None) -> "Recording":
        """The shots in the files or globs `patterns`, each with an optional `:dataset`, in the order given."""
        files = [found for pattern in patterns for found in _files(os.fspath(pattern), role)]
        if not 0 < len(files) <= MAX_FILES:
            raise InputError(f"the {role} has {len(files):,} files: give between 1 and {MAX_FILES:,}")
        first = ShotArray.find(*files[0], role, modes)
        return cls(role, (first, *(ShotArray.find(*file, role, first.modes) for file in files[1:])))

    @classmethod
    def in_memory(cls, shots: NDArray[Any], role: str, modes: int | None = None) -> "Recording":
        """The shots of an array, under the same checks as those of a file."""
        array = MemoryArray(Path(), "", shots.shape, shots.dtype, shots)
        return cls(role, (ShotArray.of(f"{role} array", (array,), modes),))

    @property
    def shots(self) -> int:
        """The number of shots in all files."""
        return sum(array.shots for array in self.arrays)

    @property
    def modes(self) -> int:
        """The number of columns."""
        return self.arrays[0].modes

    def pieces(self, cuts: Iterable[int]) -> Iterator[Complexes]:
        """The shots between each two of the rising `cuts`. One file is open at a time."""
        arrays = iter(self.arrays)
        array, first, read = next(arrays), 0, None
        with ExitStack() as stack:
            for start, stop in pairwise(cuts):
                parts = []
                while start < stop:
                    while start >= first + array.shots:
                        stack.close()
                        array, first, read = next(arrays), first + array.shots, None
                    read = read or array.open(stack)
                    parts.append(read(start - first, min(stop - first, array.shots)))
                    start += len(parts[-1])
                yield parts[0] if len(parts) == 1 else np.concatenate(parts)


def refuse_copies(*recordings: Recording) -> None:
    """Raise an `InputError` if two arrays start with the same shots, as a file given twice, a link or a copy does."""
    seen: dict[bytes, str] = {}
    for recording in recordings:
        for array in recording.arrays:
            with ExitStack() as stack:
                start = array.open(stack)(0, min(PROBE_SHOTS, array.shots)).astype(np.complex64).tobytes()
            name = f"{recording.role} {array.name}"
            if start in seen:
                raise InputError(f"{seen[start]} and {name} hold the same shots: every shot may be used only once")
            seen[start] = name


def _files(pattern: str, role: str) -> list[tuple[Path, str]]:
    """(file, dataset) for each match. A colon may belong to the path, so the longest path that exists wins."""
    for colon in (len(pattern), *reversed([found.start() for found in re.finditer(":", pattern)])):
        if files := _matches(Path(pattern[:colon])):
            return [(file, pattern[colon + 1 :]) for file in files]
    if os.path.isdir(pattern):  # noqa: PTH112 - Path.is_dir raises on an overlong name
        raise InputError(f"the {role} {pattern!r} is a folder: name its files, such as {Path(pattern, '*.npy')}")
    raise InputError(f"no {role} file matches {pattern!r}: check the path")


def _matches(path: Path) -> list[Path]:
    """The files that `path` names, with numbers in their names in rising order: run2 before run10."""
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on an overlong name
        return [path]
    # Folders that exist are taken as they are, even with brackets in their names.
    root = next((folder for folder in path.parents if os.path.isdir(folder)), None)  # noqa: PTH112
    if root is None:
        return []
    names = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207 - skips dot-files
    return [root / name for name in sorted(names, key=_natural) if (root / name).is_file()]


def _natural(name: str) -> tuple[list[str | int], str]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", name.lower()))], name
