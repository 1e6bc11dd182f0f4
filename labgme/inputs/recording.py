"""The shots of one kind, over any number of files, as one sequence."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labgme._fingerprints import rounded_unless_noise_is_lost
from labgme._types import Complexes
from labgme.errors import InputError
from labgme.formats.text import PathLike
from labgme.inputs.pairing import SelectedPart
from labgme.inputs.shot_arrays import ShotArray
from labgme.inputs.shot_checks import PROBE_SHOTS
from labgme.inputs.shot_names import natural
from labgme.inputs.stored.array import MemoryArray
from labgme.inputs.stored.cells import Cells

MAX_FILES = 100_000  # every file is opened before the run starts, so a glob that matches too much is refused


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
        """The shots in the files or globs `patterns`, each with an optional `:selection`, in the order given."""
        files = [found for pattern in patterns for found in _files(os.fspath(pattern), role)]
        if not 0 < len(files) <= MAX_FILES:
            raise InputError(f"the {role} has {len(files):,} files: give between 1 and {MAX_FILES:,}")
        first = ShotArray.find(*files[0], role, modes)
        return cls(role, (first, *(ShotArray.find(*file, role, first.modes) for file in files[1:])))

    @classmethod
    def in_memory(cls, shots: NDArray[Any], role: str, modes: int | None = None) -> "Recording":
        """The shots of an array, under the same checks as those of a file."""
        array = MemoryArray(shape=shots.shape, dtype=shots.dtype, data=shots)
        found = ShotArray.of(f"{role} array", role, [(SelectedPart("", array),)], modes)
        if shots.ndim == 2 and shots.shape[1] != found.modes:  # in Python, shots are (shots, modes) everywhere
            raise InputError(f"the {role} array has shape {shots.shape}, so it looks transposed: pass array.T")
        return cls(role, (found,))

    @property
    def shots(self) -> int:
        """The number of shots in all files."""
        return sum(array.shots for array in self.arrays)

    @property
    def modes(self) -> int:
        """The number of columns."""
        return self.arrays[0].modes

    @property
    def doubts(self) -> list[str]:
        """A warning for each selection that could also have been meant in another way."""
        return list(dict.fromkeys(f"In the {self.role}, {array.doubt}" for array in self.arrays if array.doubt))

    def overruled(self, guess: tuple[str, int]) -> "Recording":
        """The same files, in the other reading wherever the present one rests on this guess."""
        arrays = (array.other if array.other and array.guess == guess else array for array in self.arrays)
        return Recording(self.role, tuple(arrays))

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
    """Raise an `InputError` if a stored number is selected twice, or two arrays start with the same shots."""
    starts: dict[bytes, str] = {}
    taken: defaultdict[object, list[tuple[Cells, str]]] = defaultdict(list)
    for recording in recordings:
        for array in recording.arrays:
            name = f"{recording.role} {array.name}"
            with ExitStack() as stack:
                start = rounded_unless_noise_is_lost(array.open(stack)(0, min(PROBE_SHOTS, array.shots))).tobytes()
            if start in starts:
                raise InputError(f"{starts[start]} and {name} hold the same shots: every shot may be used only once")
            starts[start] = name
            for cells in array.cells():
                for other_cells, other in taken[cells.origin]:
                    if cells.overlaps(other_cells):
                        culprits = f"{name} takes" if other is name else f"{other} and {name} take"
                        raise InputError(f"{culprits} some numbers twice: every shot may be used only once")
                taken[cells.origin].append((cells, name))


def _files(pattern: str, role: str) -> list[tuple[Path, str]]:
    """(file, selection) for each match. A colon may belong to the path, so the longest path that exists wins."""
    for colon in (len(pattern), *reversed([found.start() for found in re.finditer(":", pattern)])):
        if files := _matches(Path(pattern[:colon])):
            return [(file, pattern[colon + 1 :]) for file in files]
    if os.path.isdir(pattern):  # noqa: PTH112 - Path.is_dir raises on an overlong name
        raise InputError(f"the {role} {pattern!r} is a folder: name its files, such as {Path(pattern, '*.npy')}")
    raise InputError(f"no {role} file matches {pattern!r}: check the path, and the colon before a selection")


def _matches(path: Path) -> list[Path]:
    """The files that `path` names, with numbers in their names in rising order: run2 before run10."""
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on an overlong name
        return [path]
    # Folders that exist are taken as they are, even with brackets in their names.
    root = next((folder for folder in path.parents if os.path.isdir(folder)), None)  # noqa: PTH112
    if root is None:
        return []
    names = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207 - skips dot-files
    return [root / name for name in sorted(names, key=natural) if (root / name).is_file()]
