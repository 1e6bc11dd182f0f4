"""The selected arrays of one file as complex numbers, shaped (shots, modes)."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labgme._types import Complexes
from labgme.errors import InputError
from labgme.formats.text import located, quoted
from labgme.inputs.pairing import Channel, Selection
from labgme.inputs.selection import select
from labgme.inputs.shot_axes import Axes, Shape
from labgme.inputs.shot_checks import SEAM_SHOTS, check_shots
from labgme.inputs.shot_names import is_complex, is_real, quadratures
from labgme.inputs.stored.array import Box, OpenFiles, StoredArray, reading
from labgme.inputs.stored.cells import Cells
from labgme.inputs.stored.contents import contents_of

_EXCHANGED = (
    "the four numbers of each shot are read as I0, I1, Q0, Q1, because only that order fits the shots. To confirm it, "
    "select I=...,Q=... If the order is I0, Q0, I1, Q1, the result is not valid: select 0=...,1=... instead."
)


@dataclass(frozen=True)
class _Modes:
    """Reads the shots of one mode or of all, from an array with both quadratures or from two with I and Q."""

    arrays: tuple[StoredArray, ...]
    axes: Axes

    @property
    def shot_lengths(self) -> tuple[int, ...]:
        return tuple(self.arrays[0].shape[axis] for axis in self.axes.shots)

    @property
    def count(self) -> int:
        return 1 if self.axes.mode is None else self.arrays[0].shape[self.axes.mode]

    def read(self, files: OpenFiles, start: int, stop: int) -> Complexes:
        order = [axis for axis in (*self.axes.shots, self.axes.mode, self.axes.quadrature) if axis is not None]
        pieces = []
        for shots in _boxes(self.shot_lengths, start, stop):
            along = dict(enumerate(self.arrays[0].whole)) | dict(zip(self.axes.shots, shots, strict=True))
            numbers = [files.reader(array)(tuple(along.values())).transpose(order) for array in self.arrays]
            pieces.append(_as_complex(*numbers).reshape(-1, self.count))
        return _joined(pieces, axis=0)


@dataclass(frozen=True)
class ShotArray:
    """The shots that a selection takes from one file."""

    name: str
    role: str
    columns: tuple[_Modes, ...]
    shots: int
    modes: int
    #: A sentence for the user, if the selection could also have been meant in another way.
    doubt: str | None = None
    #: For two modes, the same numbers with the modes and the quadratures exchanged, if the selection leaves that open.
    other: "ShotArray | None" = None
    #: How the present reading was guessed: on which basis, and for how many channels.
    guess: tuple[str, int] | None = None
    #: Whether the numbers that `columns` read as I0, Q0, I1, Q1 are taken as I0, I1, Q0, Q1.
    is_exchanged: bool = False

    @classmethod
    def find(cls, path: Path, selection: str, role: str, modes: int | None) -> "ShotArray":
        """The shots named by `selection`. Without one, those named after `role`, or the only ones."""
        with located(path):
            selected = select(contents_of(path.absolute()), selection, role, modes)
        found = cls._selected(path, selected, role, modes)
        guess = selected.basis, len(selected.channels)
        if selected.other is not None:
            with suppress(InputError):  # Then the other reading does not fit the shapes.
                return replace(found, other=cls._selected(path, selected.other, role, found.modes), guess=guess)
        has_quadrature_axes = all(column.axes.quadrature is not None for column in found.columns)
        is_stated = selected.basis == "stated" or selected.channels[0][0].mode_axis is not None
        if found.modes == 2 and has_quadrature_axes and not is_stated:
            exchanged = replace(found, name=f"{found.name} (as I0, I1, Q0, Q1)", is_exchanged=True, doubt=_EXCHANGED)
            return replace(found, other=exchanged, guess=guess)
        return found

    @classmethod
    def _selected(cls, path: Path, selected: Selection, role: str, modes: int | None) -> "ShotArray":
        found = cls.of(f"{path}:{selected.label}" if selected.label else str(path), role, selected.channels, modes)
        return replace(found, doubt=selected.doubt or found.doubt)

    @classmethod
    def of(cls, name: str, role: str, channels: list[Channel], modes: int | None) -> "ShotArray":
        """The shots in `channels`, which must have `modes` modes if that is given."""
        with located(name):
            shapes = [_shape(channel) for channel in channels]
            if len(shapes) == 1:
                axes = [shapes[0].axes(modes)]
            else:
                axes = [shape.axes_of_one_mode(len(shapes)) for shape in shapes]
            arrays = (tuple(part.array for part in channel) for channel in channels)
            columns = tuple(map(_Modes, arrays, axes))
            count = sum(column.count for column in columns)
            if modes not in (None, count):
                raise InputError(f"names {count} modes, not {modes}: give one array per mode, or two real ones as I,Q")
            if len({tuple(length for length in column.shot_lengths if length != 1) for column in columns}) > 1:
                raise InputError("has modes with unequal numbers of shots: cut them alike, as in FILE:mode*[:1000]")
            if not (shots := math.prod(columns[0].shot_lengths)):
                raise InputError("holds no shots: leave it out")
        return cls(name, role, columns, shots, count, shapes[0].doubt(axes[0]))

    @property
    def _arrays(self) -> list[StoredArray]:
        return [array for column in self.columns for array in column.arrays]

    def cells(self) -> list[Cells]:
        """Where in their files the shots lie."""
        return [array.cells(array.whole) for array in self._arrays]

    def open(self, stack: ExitStack) -> Callable[[int, int], Complexes]:
        """A reader of the shots from `start` up to `stop`, which works until `stack` closes."""
        files = stack.enter_context(OpenFiles(len(self._arrays)))
        blanks = sorted({blank for array in self._arrays for blank in array.blanks if math.isfinite(blank)})
        position, before = 0, np.empty((0, self.modes), np.complex64)

        def stored(start: int, stop: int) -> Complexes:
            with reading():
                shots = _joined([column.read(files, start, stop) for column in self.columns], axis=1)
            return _exchanged(shots) if self.is_exchanged else shots

        def read(start: int, stop: int) -> Complexes:
            nonlocal position, before
            with located(self.name):
                if start != position:
                    before = stored(max(0, start - SEAM_SHOTS), start) if start else before[:0]
                shots = stored(start, stop)
                check_shots(np.concatenate([before, shots[:SEAM_SHOTS]]), start - len(before), blanks, self.role)
                check_shots(shots, start, blanks, self.role)
            position, before = stop, np.concatenate([before, shots[-SEAM_SHOTS:]])[-SEAM_SHOTS:]
            return shots

        return read


def _shape(channel: Channel) -> Shape:
    first, last = channel[0], channel[-1]
    dtype = first.array.dtype
    if len(channel) == 2:
        alike = (first.array.shape, first.mode_axis) == (last.array.shape, last.mode_axis)
        if not (alike and is_real(dtype) and is_real(last.array.dtype)):
            shapes = f"{first.array.shape} and {last.array.shape}"
            raise InputError(f"I and Q must be two real arrays of the same shape, and have {shapes}: check the names")
    elif dtype.hasobject:
        raise InputError("holds Python objects, which are never unpickled: save a plain complex array")
    elif not (is_complex(dtype) or is_real(dtype)):
        raise InputError(
            f"has the type {quoted(dtype)}: shots are complex numbers or fields named I and Q; "
            "name other fields, as in FILE:table/a*,table/b*"
        )
    _refuse_mixed_units(channel)
    return Shape(first.array.shape, len(channel) == 1 and is_real(dtype), first.array.column_major, first.mode_axis)


def _refuse_mixed_units(channel: Channel) -> None:
    """Each mode has its own gain, so modes may differ in their units. I and Q of one mode may not."""
    units = [part.array.units() for part in channel]
    if len(channel) == 2:
        of_each_mode = list(zip(*units, strict=False))
    else:
        of_each_mode = [tuple(units[0])] if is_real(channel[0].array.dtype) else []
    for of_mode in of_each_mode:
        if len(named := sorted(set(of_mode) - {""})) > 1:
            raise InputError(f"has I and Q in different units, {' and '.join(named)}: save them in the same unit")


def _boxes(lengths: tuple[int, ...], start: int, stop: int) -> Iterator[Box]:
    """Rectangular parts that together hold entries `start` up to `stop` of an array that is flattened in C order."""
    if not lengths:
        yield ()
        return
    inner = math.prod(lengths[1:])
    while start < stop:
        row, within = divmod(start, inner)
        if not within and (rows := (stop - start) // inner):
            yield (range(row, row + rows), *map(range, lengths[1:]))
            start += rows * inner
        else:
            end = min(inner, stop - row * inner)
            yield from ((range(row, row + 1), *box) for box in _boxes(lengths[1:], within, end))
            start = row * inner + end


def _exchanged(shots: Complexes) -> Complexes:
    """Two modes' shots, if what was read as the first mode is their I, and what was read as the second is their Q."""
    in_phase, quadrature = (np.column_stack([one.real, one.imag]) for one in shots.T)
    return _as_complex(in_phase, quadrature)


def _joined(pieces: list[Complexes], axis: int) -> Complexes:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis)


def _as_complex(first: NDArray[Any], second: NDArray[Any] | None = None) -> Complexes:
    """Shots in native byte order and C order, in single precision where that loses nothing."""
    if second is None:
        if first.dtype.kind == "c":
            return np.ascontiguousarray(first, np.complex64 if first.itemsize == 8 else np.complex128)
        fields = quadratures(first.dtype.names or ())
        first, second = (first[fields[0]], first[fields[1]]) if fields else (first[..., 0], first[..., 1])
    is_single = np.can_cast(first.dtype, np.float32) and np.can_cast(second.dtype, np.float32)
    shots = np.empty(first.shape, np.complex64 if is_single else np.complex128)
    shots.real, shots.imag = first, second
    return shots
