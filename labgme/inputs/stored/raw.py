"""Arrays whose numbers lie at regular steps in a file, or in a compressed stream inside it."""

import math
import os
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from labgme.errors import InputError
from labgme.inputs.stored.array import CUT_OFF, Box, OpenFiles, Reader, StoredArray
from labgme.inputs.stored.cells import Cells

#: A function (position, count) that reads `count` bytes of a file.
Bytes: TypeAlias = Callable[[int, int], bytes]

#: A gap of up to so many bytes is read and dropped, which is quicker than to seek past it.
_SHORT_GAP = 2**16
_BYTES_AT_ONCE = 2**18  # the size of one read, which bounds the memory for gaps that are read and dropped
_PACKED_AT_ONCE = 2**14  # compressed bytes per read; few, since what is left over is read again
#: A `_Cursor` takes about 60 kB, and an array that is stored mode after mode needs one for each mode.
_MOST_CURSORS = 1024
#: An open bzip2 or lzma member takes up to 10 MB, so fewer of those are kept.
_MOST_OPEN_MEMBERS = 128


@dataclass(frozen=True)
class Stream:
    """The bytes of a file, or those packed into it from `start` on."""

    path: Path
    start: int | None = None
    #: A member of a zip archive has its unpacked size and CRC-32 outside the stream. Others are zlib streams.
    zip_check: tuple[int, int] | None = None
    #: The name of a member of a zip archive that is packed with another method than zlib's, such as bzip2 or lzma.
    member: str | None = None

    def open(self, file: IO[bytes]) -> Bytes:
        """Random access through the open `file`."""

        def read(position: int, count: int) -> bytes:
            file.seek(position)
            if len(data := file.read(count)) < count:
                raise InputError(CUT_OFF)
            return data

        if self.member is not None:
            return _ZipMember(zipfile.ZipFile(file), self.member).read
        return read if self.start is None else _Unpacker(file, self.start, self.zip_check).read


@dataclass
class _Cursor:
    """A place in a compressed stream, with all that is needed to go on from there."""

    inflater: Any
    in_file: int
    position: int = 0
    crc: int = 0


class _Unpacker:
    """Random access to a compressed stream. That only unpacks forward, so a cursor is kept where each read ends."""

    def __init__(self, file: IO[bytes], start: int, zip_check: tuple[int, int] | None) -> None:
        self._file, self._zip_check = file, zip_check
        self._first = _Cursor(zlib.decompressobj(-zlib.MAX_WBITS if zip_check else zlib.MAX_WBITS), start)
        self._cursors: dict[int, _Cursor] = {}

    def read(self, position: int, count: int) -> bytes:
        nearest = position if position in self._cursors else max((p for p in self._cursors if p < position), default=-1)
        if nearest >= 0 and position - nearest <= _SHORT_GAP:
            cursor = self._cursors.pop(nearest)
        else:
            cursor = self._cursors.get(nearest, self._first)
            cursor = replace(cursor, inflater=cursor.inflater.copy())
        while cursor.position < position:
            self._advance(cursor, min(position - cursor.position, _BYTES_AT_ONCE))
        data = self._advance(cursor, count)
        self._cursors[cursor.position] = cursor
        if len(self._cursors) > _MOST_CURSORS:
            del self._cursors[next(iter(self._cursors))]
        return data

    def _advance(self, cursor: _Cursor, count: int) -> bytes:
        parts, missing = [], count
        while missing:
            self._file.seek(cursor.in_file)
            packed = self._file.read(_PACKED_AT_ONCE)
            parts.append(cursor.inflater.decompress(packed, missing))
            if not parts[-1] and (not packed or cursor.inflater.eof):
                raise InputError(CUT_OFF)
            cursor.in_file += len(packed) - len(cursor.inflater.unconsumed_tail)
            missing -= len(parts[-1])
        data = b"".join(parts)
        cursor.position += count
        if self._zip_check:
            cursor.crc = zlib.crc32(data, cursor.crc)
            if cursor.position == self._zip_check[0] and cursor.crc != self._zip_check[1]:
                raise InputError("is damaged, since its checksum is wrong: copy it again")
        return data


class _ZipMember:
    """Random access to a member whose unpacker cannot be copied. It is opened anew for each place that is read from."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._archive, self._name = archive, name
        self._open: list[IO[bytes]] = []

    def read(self, position: int, count: int) -> bytes:
        near = [member for member in self._open if 0 <= position - member.tell() <= _SHORT_GAP]
        earlier = [member for member in self._open if member.tell() <= position]
        if near or (earlier and len(self._open) >= _MOST_OPEN_MEMBERS):
            member = max(earlier, key=lambda one: one.tell())
        else:
            member = self._archive.open(self._name)
            self._open = [*self._open, member][-_MOST_OPEN_MEMBERS:]
        while (gap := position - member.tell()) and member.read(min(gap, _BYTES_AT_ONCE)):
            pass
        if len(data := member.read(count)) < count:
            raise InputError(CUT_OFF)
        return data


def strides_of(shape: tuple[int, ...], dtype: np.dtype[Any], *, fortran_order: bool) -> tuple[int, ...]:
    """The bytes between neighbours along each axis of an array without gaps."""
    faster = (shape[:axis] if fortran_order else shape[axis + 1 :] for axis in range(len(shape)))
    return tuple(dtype.itemsize * math.prod(lengths) for lengths in faster)


@dataclass(frozen=True, eq=False, kw_only=True)
class RawArray(StoredArray):
    """Numbers that start at `offset` in `stream`, with `strides` bytes between neighbours along each axis."""

    stream: Stream
    offset: int
    strides: tuple[int, ...]

    def cells(self, box: Box) -> Cells:
        return Cells((f"{os.path.realpath(self.stream.path)}:{self.stream.start}", self.offset), box)

    def open(self, files: OpenFiles) -> Reader:
        read = self.stream.open(files.enter_context(self.stream.path.open("rb")))
        slowest_first = sorted(range(len(self.shape)), key=lambda axis: -self.strides[axis])

        def read_box(box: Box) -> NDArray[Any]:
            numbers = np.empty([len(box[axis]) for axis in slowest_first], self.dtype)
            first = self.offset + sum(along.start * stride for along, stride in zip(box, self.strides, strict=True))
            self._fill(numbers, read, first, [box[axis].step * self.strides[axis] for axis in slowest_first])
            return numbers.transpose(np.argsort(slowest_first))

        return read_box

    def _fill(self, numbers: NDArray[Any], read: Bytes, first: int, steps: list[int]) -> None:
        """Read the numbers that lie `steps` apart from `first` on, in runs that have only short gaps."""
        far = max((axis + 1 for axis, step in enumerate(steps[:-1]) if step > _SHORT_GAP), default=0)
        rows_at_once = max(1, _BYTES_AT_ONCE // steps[far])
        for index in product(*map(range, numbers.shape[:far])):
            start = first + sum(at * step for at, step in zip(index, steps, strict=False))
            for row in range(0, numbers.shape[far], rows_at_once):
                run = numbers[index][row : row + rows_at_once]
                span = sum((length - 1) * step for length, step in zip(run.shape, steps[far:], strict=True))
                data = read(start + row * steps[far], span + self.dtype.itemsize)
                run[...] = np.ndarray(run.shape, self.dtype, data, strides=steps[far:])
