"""Which arrays of a file are the shots, and how they become complex numbers."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labgme._types import Complexes
from labgme.errors import InputError
from labgme.formats.text import located, quoted
from labgme.inputs.arrays import StoredArray, arrays_in, reading
from labgme.theory.graphs import MAX_VERTICES

_QUADRATURES = [("i", "q"), ("real", "imag"), ("re", "im"), ("r", "i"), ("x", "y")]
#: So many shots in a row are never all zero, nor equal to those of another recording.
PROBE_SHOTS = 32


@dataclass(frozen=True)
class ShotArray:
    """The shots in one file: one array, or two that hold I and Q."""

    name: str
    parts: tuple[StoredArray, ...]
    shots: int
    modes: int

    @classmethod
    def find(cls, path: Path, dataset: str, role: str, modes: int | None) -> "ShotArray":
        """The shots named by `dataset`. Without one, those named after `role`, or the only ones."""
        with located(path):
            parts = _chosen(arrays_in(path.absolute()), dataset, role)
        return cls.of(f"{path}:{','.join(part.name for part in parts)}".rstrip(":"), parts, modes)

    @classmethod
    def of(cls, name: str, parts: tuple[StoredArray, ...], modes: int | None) -> "ShotArray":
        """The shots in `parts`, which must have `modes` columns if that is given."""
        with located(name):
            if len(parts) == 2 and (parts[0].shape != parts[1].shape or not all(_is_real(p.dtype) for p in parts)):
                raise InputError("I and Q must be two real arrays of the same shape: check the names")
            shape = parts[0].shape if len(parts) == 2 else _complex_shape(parts[0].shape, parts[0].dtype)
            return cls(name, parts, *_checked_shape(shape, modes))

    def open(self, stack: ExitStack) -> Callable[[int, int], Complexes]:
        """A reader of the shots from `start` up to `stop`, which works until `stack` closes."""
        with located(self.name), reading():
            readers = [part.open(stack) for part in self.parts]

        def read(start: int, stop: int) -> Complexes:
            with located(self.name):
                with reading():
                    parts = [reader(start, stop) for reader in readers]
                return _checked_shots(_as_complex(*parts).reshape(-1, self.modes), start)

        return read


def _is_real(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iuf"


def _quadratures(names: Sequence[str], prefix: str = "") -> list[str]:
    """The names of I and Q among `names`, or none."""
    by_lower = {name.lower(): name for name in names}
    for pair in _QUADRATURES:
        if all(prefix.lower() + name in by_lower for name in pair):
            return [by_lower[prefix.lower() + name] for name in pair]
    return []


def _named(arrays: Mapping[str, StoredArray], name: str) -> list[str]:
    """The array `name`, or I and Q in the group `name` or as `name_I` and `name_Q`."""
    if name in arrays:
        return [name]
    return _quadratures(list(arrays), f"{name}/") or _quadratures(list(arrays), f"{name}_")


def _chosen(arrays: Mapping[str, StoredArray], dataset: str, role: str) -> tuple[StoredArray, ...]:
    if dataset:
        # A path object on Windows turns the slashes of a dataset's name around.
        given = [name.strip().replace("\\", "/").strip("/") for name in dataset.split(",")]
        names = _named(arrays, given[0]) if len(given) == 1 else given
    elif not (names := _named(arrays, role)):
        names = [name for name, array in arrays.items() if len(array.shape) > 1] or list(arrays)
        names = names if len(names) == 1 else _quadratures(names) if len(names) == 2 else []
    if not 1 <= len(set(names)) == len(names) <= 2 or not set(names) <= set(arrays):
        if "" in arrays:
            raise InputError(f"is a .npy file, which holds one array: leave out :{dataset}")
        listed = ", ".join(map(quoted, list(arrays)[:12])) or "nothing"
        problem = f"has no shots named {quoted(dataset)}" if dataset else f"does not say which array is the {role}"
        raise InputError(f"{problem}: write FILE:NAME, or FILE:I,Q for two arrays; it holds {listed}")
    return tuple(arrays[name] for name in names)


def _complex_shape(shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[int, ...]:
    """The shape that an array has once `_as_complex` has joined I and Q."""
    fields = _quadratures(dtype.names or ())
    if dtype.kind == "c" or (fields and all(_is_real(dtype[field]) for field in fields)):
        return shape
    if dtype.hasobject:
        raise InputError("holds Python objects, which are never unpickled: save a plain complex array")
    if not _is_real(dtype):
        raise InputError(f"has the type {quoted(dtype)}: shots are complex numbers, or fields named I and Q")
    if len(shape) != 3 or shape[2] != 2:
        raise InputError(
            f"is real-valued, with shape {shape}: heterodyne shots have two quadratures, so give a complex array "
            "(shots, modes), a real one (shots, modes, 2), or two as FILE:I,Q"
        )
    return shape[:2]


def _checked_shape(shape: tuple[int, ...], modes: int | None) -> tuple[int, int]:
    """(shots, modes) of an array that must have `modes` columns, if that is known."""
    shots, columns = (*shape, 1) if len(shape) == 1 else shape if len(shape) == 2 else (0, 0)
    if columns != modes if modes else not 0 < columns <= min(shots, MAX_VERTICES):
        is_transposed = len(shape) == 2 and (shots == modes if modes else 0 < shots < columns)
        remedy = "it looks transposed, so save array.T" if is_transposed else "give one column per mode"
        raise InputError(f"has shape {shape}, not (shots, {modes or 'modes'}): {remedy}")
    if shots < 1:
        raise InputError("holds no shots: leave it out")
    return shots, columns


def _as_complex(first: NDArray[Any], second: NDArray[Any] | None = None) -> Complexes:
    """Shots in native byte order and C order, in single precision where that loses nothing."""
    if second is None:
        if first.dtype.kind == "c":
            return np.ascontiguousarray(first, np.complex64 if first.itemsize == 8 else np.complex128)
        fields = _quadratures(first.dtype.names or ())
        first, second = (first[fields[0]], first[fields[1]]) if fields else (first[..., 0], first[..., 1])
    is_single = np.can_cast(first.dtype, np.float32) and np.can_cast(second.dtype, np.float32)
    shots = np.empty(first.shape, np.complex64 if is_single else np.complex128)
    shots.real, shots.imag = first, second
    return shots


def _checked_shots(shots: Complexes, start: int) -> Complexes:
    """`shots`, unless they cannot have been measured. `start` is the number of the first."""
    if not np.isfinite(shots.view(shots.real.dtype)).all():
        row, mode = np.argwhere(~np.isfinite(shots))[0]
        raise InputError(f"shot {start + row}, mode {mode} is {shots[row, mode]}: remove the stretch that failed")
    if len(shots) >= PROBE_SHOTS:
        if not shots[-PROBE_SHOTS:].any():
            raise InputError(
                f"the shots up to {start + len(shots) - 1} are all zero, as if never written: cut the array to "
                "the shots that were taken"
            )
        if not shots[:PROBE_SHOTS].imag.any() and not shots.imag.any():
            raise InputError("is real-valued, since every imaginary part is zero: record both quadratures")
    return shots
