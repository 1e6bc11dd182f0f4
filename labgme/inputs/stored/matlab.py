"""MATLAB files of level 5, which `save` writes unless it is given -v7.3. MathWorks' "MAT-File Format" describes them.

SciPy reads a variable only whole, and it may have 2 GB. So the headers are read here, to find where its numbers lie.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from labgme.errors import InputError
from labgme.inputs.stored.array import CUT_OFF, Contents, OpenFiles, Reader, StoredArray, Unreadable
from labgme.inputs.stored.raw import Bytes, RawArray, Stream, strides_of
from labgme.inputs.stored.views import ArrayView, like

# The sizes and codes here are those of the format.
HEADER_BYTES = 128
#: The header ends in the version and two letters, which show the byte order.
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
NUMERIC_CLASSES = dict(
    enumerate(("double", "single", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"), start=6)
)
_STRUCT = 2
_OTHER_CLASSES = {1: "cell", _STRUCT: "struct array", 4: "char", 5: "sparse matrix"}
_COMPLEX_FLAG = 0x800
_LOGICAL_FLAG = 0x200
#: How numbers are stored, whatever their class: whole doubles may be kept as small integers.
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED = 15
_TAG_BYTES = 8
_LARGEST_HEADER = 2**20  # not of the format: the most bytes read for a name or shape, whose size may be damaged


def no_numbers(kind: str) -> Unreadable:
    """The entry for a variable of another class than the numeric ones."""
    return Unreadable(f"is a MATLAB {kind}: save the shots as a numeric matrix, which may be a field of a struct")


@dataclass(frozen=True, eq=False, kw_only=True)
class _Complex(ArrayView):
    """A complex MATLAB array, which is stored as two: the real parts in `base`, and then the imaginary ones."""

    imaginary: StoredArray

    def open(self, files: OpenFiles) -> Reader:
        real, imaginary = files.reader(self.base), files.reader(self.imaginary)
        return lambda box: real(box) + self.dtype.type(1j) * imaginary(box)


class _Element(NamedTuple):
    """A data element of the file: its type code, and the offset and length of its content in bytes."""

    kind: int
    start: int
    size: int


@dataclass(frozen=True)
class _Parser:
    """Finds the variables in a plain or compressed stream, whose byte `order` is "<" or ">"."""

    stream: Stream
    read: Bytes
    order: str

    def elements(self, position: int, stop: int) -> Iterator[_Element]:
        while position < stop:
            kind, size = struct.unpack(f"{self.order}II", self.read(position, _TAG_BYTES))
            if kind >> 16:  # up to four bytes of data share the tag
                yield _Element(kind & 0xFFFF, position + 4, kind >> 16)
                size = 0
            elif position + _TAG_BYTES + size > stop:
                raise InputError(CUT_OFF)
            else:
                yield _Element(kind, position + _TAG_BYTES, size)
            position += _TAG_BYTES + size + (0 if kind == _COMPRESSED else -size % 8)

    def content(self, element: _Element) -> bytes:
        return self.read(element.start, min(element.size, _LARGEST_HEADER))

    def integers(self, element: _Element) -> list[int]:
        return [int(number) for number in np.frombuffer(self.content(element), f"{self.order}i4")]

    def variable(self, matrix: _Element, name: str = "") -> Contents:
        """The arrays in a variable, or in the field `name` of a struct."""
        if not matrix.size:
            return {name: no_numbers("empty array")}
        parts = self.elements(matrix.start, matrix.start + matrix.size)
        flags = self.integers(_next(parts))[0]
        kind = flags & 0xFF
        if kind not in NUMERIC_CLASSES | _OTHER_CLASSES:
            return {}
        shape = tuple(self.integers(_next(parts)))
        name += self.content(_next(parts)).decode("latin-1")
        if not name:  # MATLAB's own data about objects
            return {}
        if kind == _STRUCT and math.prod(shape) == 1:
            return self._fields(parts, name)
        if kind in _OTHER_CLASSES or flags & _LOGICAL_FLAG:
            return {name: no_numbers(_OTHER_CLASSES.get(kind, "logical"))}
        real = self._numbers(_next(parts), shape)
        if not flags & _COMPLEX_FLAG:
            return {name: real}
        imaginary = self._numbers(_next(parts), shape)
        dtype = np.result_type(real.dtype, imaginary.dtype, np.complex64)
        return {name: _Complex(**like(real, dtype=dtype), imaginary=imaginary)}

    def _fields(self, parts: Iterator[_Element], name: str) -> Contents:
        [width], names = self.integers(_next(parts)), self.content(_next(parts)).decode("latin-1")
        contents: Contents = {}
        for start in range(0, len(names), max(width, 1)):
            field = names[start : start + width].partition("\0")[0]
            contents |= self.variable(_next(parts), f"{name}/{field}")
        return contents

    def _numbers(self, element: _Element, shape: tuple[int, ...]) -> RawArray:
        dtype: np.dtype[Any] = np.dtype(self.order + _NUMBER_TYPES[element.kind])
        if element.size != math.prod(shape) * dtype.itemsize or min(shape) < 0:
            raise ValueError("a variable's size does not fit its shape")
        strides = strides_of(shape, dtype, fortran_order=True)
        return RawArray(
            shape=shape, dtype=dtype, column_major=True, stream=self.stream, offset=element.start, strides=strides
        )


def _next(parts: Iterator[_Element]) -> _Element:
    if (element := next(parts, None)) is None:
        raise ValueError("a variable is incomplete")
    return element


def matlab_contents(path: Path, order: str) -> Contents:
    """The variables of a file in this byte order. The fields of a struct are named `struct/field`."""
    contents: Contents = {}
    with path.open("rb") as file:
        plain = _Parser(Stream(path), Stream(path).open(file), order)
        for element in plain.elements(HEADER_BYTES, path.stat().st_size):
            if element.kind == _COMPRESSED:
                stream = Stream(path, element.start)
                packed = _Parser(stream, stream.open(file), order)
                contents |= packed.variable(_next(packed.elements(0, 2**33)))  # sizes have 32 bits
            else:
                contents |= plain.variable(element)
    return contents
