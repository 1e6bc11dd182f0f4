"""Arrays in .npy, .npz and HDF5 files, read a few rows at a time. Nothing is unpickled or memory-mapped."""

import math
import struct
import tokenize
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from labgme.errors import InputError

#: Gives the rows from `start` up to `stop`.
RowReader: TypeAlias = Callable[[int, int], NDArray[Any]]

_SEEK_STEP = 2**18
# What NumPy, zipfile and h5py raise on a damaged file.
_DAMAGE = (
    *(OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error, struct.error, tokenize.TokenError),
)


@dataclass(frozen=True)
class StoredArray(ABC):
    """Where an array lies and what it looks like. It holds no open file."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @abstractmethod
    def open(self, stack: ExitStack) -> RowReader:
        """A reader that works until `stack` closes. It is fastest when rows are read in order."""


@dataclass(frozen=True)
class _NpyArray(StoredArray):
    fortran_order: bool
    #: Where the numbers start: in the file, or in the unpacked member if there is one.
    offset: int
    member: str | None

    def open(self, stack: ExitStack) -> RowReader:
        file = stack.enter_context(self.path.open("rb"))
        archive = stack.enter_context(zipfile.ZipFile(file)) if self.member else None
        shots, width = self.shape[0], math.prod(self.shape[1:])

        # A compressed stream can only run forward, so in Fortran order each column has its own.
        @cache
        def stream(column: int) -> IO[bytes]:
            return stack.enter_context(archive.open(self.member)) if archive and self.member else file

        def read(start: int, stop: int) -> NDArray[Any]:
            rows = np.empty((stop - start, *self.shape[1:]), self.dtype, "F" if self.fortran_order else "C")
            if self.fortran_order:
                for column, part in enumerate(rows.T.reshape(width, -1)):
                    self._fill(part, stream(column), column * shots + start)
            else:
                self._fill(rows.reshape(-1), stream(0), start * width)
            return rows

        return read

    def _fill(self, items: NDArray[Any], stream: Any, first: int) -> None:
        position = self.offset + first * self.dtype.itemsize
        # Seeking in a compressed stream unpacks what it skips, and small steps keep that out of memory.
        for step in range(stream.tell(), position, _SEEK_STEP) if self.member else ():
            stream.seek(step)
        stream.seek(position)
        if stream.readinto(items.view(np.uint8)) != items.nbytes:
            raise InputError("ends before its last shot: copy it again, once it is completely written")


@dataclass(frozen=True)
class _Hdf5Array(StoredArray):
    def open(self, stack: ExitStack) -> RowReader:
        import h5py

        dataset = stack.enter_context(h5py.File(self.path, "r", rdcc_nbytes=2**25))[self.name]
        if dataset.shape[0] < self.shape[0] or dataset.shape[1:] != self.shape[1:]:
            raise InputError("changed while it was being read: wait until it is completely written")
        return lambda start, stop: np.asarray(dataset[start:stop])


@dataclass(frozen=True)
class MemoryArray(StoredArray):
    """An array that the caller already holds."""

    data: NDArray[Any]

    def open(self, stack: ExitStack) -> RowReader:
        return lambda start, stop: self.data[start:stop]


@contextmanager
def reading() -> Iterator[None]:
    """Turn the many ways in which a damaged file fails into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"cannot be read ({reason:.200}): check that it is complete and no longer written to"
        ) from None


def arrays_in(path: Path) -> dict[str, StoredArray]:
    """The arrays of a file by name, told by its content. The one array of a .npy file has an empty name."""
    with reading(), path.open("rb") as file:
        start = file.read(6)
        file.seek(0)
        if start == npy.MAGIC_PREFIX:
            return {"": _npy_array(path, "", file, path.stat().st_size)}
        return _npz_arrays(path, file) if start.startswith(b"PK") else _hdf5_arrays(path)


def _npy_array(
    path: Path, name: str, stream: IO[bytes], size: int, *, base: int = 0, member: str | None = None
) -> _NpyArray:
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(stream)
    needed = stream.tell() + math.prod(shape) * dtype.itemsize
    if not dtype.hasobject and size < needed:
        raise InputError(f"is cut off, with {size:,} of {needed:,} bytes: copy it again, once it is completely written")
    if not dtype.hasobject and size > needed:
        raise InputError(f"has {size - needed:,} bytes after its array, as if saved to twice: use one file per array")
    return _NpyArray(path, name, shape, dtype, fortran_order, base + stream.tell(), member)


def _npz_arrays(path: Path, file: IO[bytes]) -> dict[str, StoredArray]:
    arrays: dict[str, StoredArray] = {}
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            if (name := entry.filename.removesuffix(".npy")) == entry.filename:
                continue
            with archive.open(entry) as stream:
                if entry.compress_type == zipfile.ZIP_STORED:
                    # An uncompressed member is read in place. Its local header ends in two lengths.
                    file.seek(entry.header_offset + 26)
                    base = entry.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
                    arrays[name] = _npy_array(path, name, stream, entry.file_size, base=base)
                else:
                    arrays[name] = _npy_array(path, name, stream, entry.file_size, member=entry.filename)
    return arrays


def _hdf5_arrays(path: Path) -> dict[str, StoredArray]:
    import h5py

    if not h5py.is_hdf5(path):
        raise InputError("is not a .npy, .npz or HDF5 file: save the shots with numpy.save or h5py")
    arrays: dict[str, StoredArray] = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            arrays[name] = _Hdf5Array(path, name, node.shape or (), node.dtype)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return arrays
