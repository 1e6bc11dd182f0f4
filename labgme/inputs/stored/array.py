"""What every stored array can do, whatever its format."""

from __future__ import annotations

import lzma
import struct
import tokenize
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from labgme.errors import InputError
from labgme.inputs.stored.cells import Cells

#: A part of an array: one rising range of indices per axis.
Box: TypeAlias = tuple[range, ...]
Reader: TypeAlias = Callable[[Box], NDArray[Any]]
_Shared = TypeVar("_Shared")

CUT_OFF = "ends before its last shot: copy it again, once it is completely written"
# What NumPy, SciPy, zipfile and h5py raise on a damaged file.
_DAMAGE = (
    *(OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError, SyntaxError, OverflowError),
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, tokenize.TokenError),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredArray(ABC):
    """Where an array lies and what it looks like. It holds no open file, so it can be sent to a cluster."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: What a number reads as if it was never written.
    blanks: tuple[float, ...] = (0.0,)
    #: Whether its writer counts the first axis as the fastest, as MATLAB does.
    column_major: bool = False
    #: Whether it is a column of a table, and so a part of another array of the file.
    is_column: bool = False
    #: Whether a scale or an offset stands between the file's numbers and its own.
    is_scaled: bool = False
    #: The unit of each column of the text table that it lies in. One that is not known is empty.
    table_units: tuple[str, ...] = ()

    @abstractmethod
    def open(self, files: OpenFiles) -> Reader:
        """A reader that works until `files` closes. It is fastest when the array is read in order."""

    @abstractmethod
    def cells(self, box: Box) -> Cells:
        """Where the numbers of `box` come from."""

    @property
    def whole(self) -> Box:
        """The box of all numbers."""
        return tuple(map(range, self.shape))

    def units(self) -> list[str]:
        """The units of the table's columns that it takes. Other formats have none."""
        columns = self.cells(self.whole).indices[-1] if self.table_units else ()
        return [self.table_units[column] for column in columns] if isinstance(columns, range) else []


class OpenFiles(ExitStack):
    """The open files of `arrays` arrays that are read side by side."""

    def __init__(self, arrays: int) -> None:
        super().__init__()
        self.arrays = arrays
        self._shared: dict[Hashable, Any] = {}

    def reader(self, array: StoredArray) -> Reader:
        """The one reader of `array`, which its views share."""
        return self.shared(array, lambda: array.open(self))

    def shared(self, key: Hashable, make: Callable[[], _Shared]) -> _Shared:
        """What `make` gives. It is made once for each `key`."""
        if key not in self._shared:
            self._shared[key] = make()
        found: _Shared = self._shared[key]
        return found


@dataclass(frozen=True, eq=False, kw_only=True)
class MemoryArray(StoredArray):
    """An array that the caller already holds."""

    data: NDArray[Any]

    def open(self, files: OpenFiles) -> Reader:
        return lambda box: self.data[slices(box)]

    def cells(self, box: Box) -> Cells:
        return Cells(("", id(self.data)), box)


@dataclass(frozen=True)
class Unreadable:
    """A name in a file that leads to no numbers. It is an error only once it is chosen."""

    reason: str


Contents: TypeAlias = dict[str, StoredArray | Unreadable]


def slices(box: Box) -> tuple[slice, ...]:
    """`box` as a NumPy index."""
    return tuple(slice(along.start, along.stop, along.step) for along in box)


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
