"""NumPy's .npy and .npz files."""

import math
import struct
import zipfile
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from labgme.errors import InputError
from labgme.inputs.stored.array import Contents, StoredArray, Unreadable
from labgme.inputs.stored.raw import RawArray, Stream, strides_of


def npy_contents(path: Path) -> Contents:
    """The one array of a .npy file, under an empty name."""
    with path.open("rb") as file:
        return {"": _array(file, path.stat().st_size, Stream(path))}


def npz_contents(path: Path) -> Contents:
    """The arrays of a .npz file."""
    contents: Contents = {}
    with path.open("rb") as file, zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            if (name := entry.filename.removesuffix(".npy")) == entry.filename:
                continue
            # A member's data follows its local header of 30 bytes, which ends in the lengths of two more fields.
            file.seek(entry.header_offset + 26)
            start = entry.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
            with archive.open(entry) as member:
                if entry.compress_type == zipfile.ZIP_STORED:
                    contents[name] = _array(member, entry.file_size, Stream(path), start)
                elif entry.compress_type == zipfile.ZIP_DEFLATED:
                    contents[name] = _array(member, entry.file_size, Stream(path, start, (entry.file_size, entry.CRC)))
                else:
                    contents[name] = _array(member, entry.file_size, Stream(path, start, member=entry.filename))
    return contents


def _array(file: IO[bytes], size: int, stream: Stream, start: int = 0) -> StoredArray | Unreadable:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(file)
    if dtype.hasobject:
        return Unreadable("holds Python objects, which are never unpickled: save a plain complex array")
    needed = file.tell() + math.prod(shape) * dtype.itemsize
    if size < needed:
        raise InputError(f"is cut off, with {size:,} of {needed:,} bytes: copy it again, once it is completely written")
    if size > needed:
        raise InputError(f"has {size - needed:,} bytes after its array, as if saved to twice: use one file per array")
    strides = strides_of(shape, dtype, fortran_order=fortran_order)
    return RawArray(shape=shape, dtype=dtype, stream=stream, offset=start + file.tell(), strides=strides)
