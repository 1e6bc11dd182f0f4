"""Arrays that are another array, seen in a new way."""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labgme.inputs.stored.array import Box, OpenFiles, Reader, StoredArray, slices
from labgme.inputs.stored.cells import Cells, Comb

_ROWS_AT_ONCE = 2**16  # whole rounds are read and then cut, so this bounds the memory for what is dropped


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayView(StoredArray):
    """An array that is read through `base`."""

    base: StoredArray

    def cells(self, box: Box) -> Cells:
        return self.base.cells(box)


def like(base: StoredArray, **changes: Any) -> dict[str, Any]:
    """The fields of a view of `base` that differs from it in `changes`."""
    return {field.name: getattr(base, field.name) for field in fields(StoredArray)} | {"base": base} | changes


@dataclass(frozen=True, eq=False, kw_only=True)
class Indexed(ArrayView):
    """`base[index]`, where a number drops its axis as in NumPy."""

    index: tuple[int | range, ...]

    @classmethod
    def of(cls, base: StoredArray, index: tuple[int | range, ...]) -> "Indexed":
        """`index` has an entry for each axis of `base`."""
        return cls(**like(base, shape=tuple(len(along) for along in index if isinstance(along, range))), index=index)

    def _in_base(self, box: Box) -> Box:
        wanted = iter(slices(box))
        return tuple(at[next(wanted)] if isinstance(at, range) else range(at, at + 1) for at in self.index)

    def open(self, files: OpenFiles) -> Reader:
        read = files.reader(self.base)
        dropped = tuple(axis for axis, at in enumerate(self.index) if isinstance(at, int))
        return lambda box: read(self._in_base(box)).squeeze(dropped)

    def cells(self, box: Box) -> Cells:
        return self.base.cells(self._in_base(box))


@dataclass(frozen=True, eq=False, kw_only=True)
class Rounds(ArrayView):
    """`base` with one axis cut into rounds of equal length, which makes two axes of it."""

    axis: int

    @classmethod
    def of(cls, base: StoredArray, length: int) -> "Rounds":
        """The longest axis in rounds of `length`, without an incomplete last round."""
        axis = int(np.argmax(base.shape))
        shape = (*base.shape[:axis], base.shape[axis] // length, length, *base.shape[axis + 1 :])
        return cls(**like(base, shape=shape), axis=axis)

    def open(self, files: OpenFiles) -> Reader:
        read, axis, length = files.reader(self.base), self.axis, self.shape[self.axis + 1]

        def read_rounds(box: Box, rounds: range) -> NDArray[Any]:
            rows = read((*box[:axis], range(rounds[0] * length, (rounds[-1] + 1) * length), *box[axis + 2 :]))
            cut = rows.reshape(*rows.shape[:axis], -1, length, *rows.shape[axis + 1 :])
            return cut[(*[slice(None)] * axis, slice(None, None, rounds.step), slices(box)[axis + 1])].copy()

        def read_box(box: Box) -> NDArray[Any]:
            rounds = box[axis]
            count = max(1, _ROWS_AT_ONCE // (length * rounds.step))
            pieces = [read_rounds(box, rounds[at : at + count]) for at in range(0, len(rounds), count)]
            return np.concatenate(pieces, axis)

        return read_box

    def cells(self, box: Box) -> Cells:
        axis, every = self.axis, range(self.base.shape[self.axis])
        comb = Comb(box[axis], box[axis + 1], self.shape[axis + 1])
        origin, indices = self.base.cells((*box[:axis], every, *box[axis + 2 :]))
        return Cells(origin, tuple(comb if along is every else along for along in indices))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Table(ArrayView):
    """Keeps the rows that were read last, so that the file is read once for all its columns."""

    def open(self, files: OpenFiles) -> Reader:
        return lru_cache(maxsize=1)(files.reader(self.base))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Column(ArrayView):
    number: int

    def open(self, files: OpenFiles) -> Reader:
        read, every = files.reader(self.base), range(self.base.shape[1])
        return lambda box: read((*box, every))[:, self.number]

    def cells(self, box: Box) -> Cells:
        return self.base.cells((*box, range(self.number, self.number + 1)))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Field(ArrayView):
    name: str
    number: int

    def open(self, files: OpenFiles) -> Reader:
        read, axes = files.reader(self.base), len(self.base.shape)
        return lambda box: read(box[:axes])[self.name][(slice(None),) * axes + slices(box[axes:])]

    def cells(self, box: Box) -> Cells:
        axes = len(self.base.shape)
        origin, rows = self.base.cells(box[:axes])
        return Cells(origin, (*rows, range(self.number, self.number + 1), *box[axes:]))


def columns_of(array: StoredArray, names: list[str]) -> dict[str, StoredArray]:
    """The columns of a (rows, columns) array, if `names` gives each a name of its own."""
    if array.shape[1:] != (len(names),) or len(set(names)) < len(names):
        return {}
    column = like(_Table(**like(array)), shape=array.shape[:1], is_column=True)
    return {name: _Column(**column, number=number) for number, name in enumerate(names)}


def fields_of(array: StoredArray) -> dict[str, StoredArray]:
    """The fields of an array of records."""
    table = _Table(**like(array))
    found: dict[str, StoredArray] = {}
    for number, name in enumerate(array.dtype.names or ()):
        kind = array.dtype[name]
        field = like(table, shape=array.shape + kind.shape, dtype=kind.base, is_column=True)
        found[name] = _Field(**field, name=name, number=number)
    return found
