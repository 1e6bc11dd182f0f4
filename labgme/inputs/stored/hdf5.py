"""HDF5 files, which netCDF-4, MATLAB v7.3, pandas and PycQED also write."""

import os
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from labgme.errors import InputError
from labgme.formats.text import quoted
from labgme.inputs.stored.array import Box, Contents, OpenFiles, Reader, StoredArray, Unreadable, slices
from labgme.inputs.stored.cells import Cells
from labgme.inputs.stored.matlab import NUMERIC_CLASSES, no_numbers
from labgme.inputs.stored.netcdf import PACKING_ATTRIBUTES, unpacked
from labgme.inputs.stored.views import columns_of

#: Links between groups can give one array exponentially many names, so the walk through a file needs an end.
MAX_LINKED_NAMES = 100_000
#: Where MATLAB keeps the insides of cells and objects, and PyTables its indices.
_INTERNAL = ("#refs#", "#subsystem#", "_i_")
_CHUNK_CACHE = 2**26  # bytes that all arrays of a file share, so that a compressed chunk is not unpacked for each block
_LEAST_CHUNK_CACHE = 2**21  # bytes for each array, so that a chunk still fits when there are many


@dataclass(frozen=True, eq=False, kw_only=True)
class _Dataset(StoredArray):
    """An HDF5 dataset. MATLAB stores its arrays with the axes reversed, and here they are turned back."""

    path: Path
    name: str
    origin: tuple[str, int]

    def cells(self, box: Box) -> Cells:
        return Cells(self.origin, box)

    def open(self, files: OpenFiles) -> Reader:
        cache = max(_CHUNK_CACHE // max(2, files.arrays), _LEAST_CHUNK_CACHE)
        dataset = files.enter_context(h5py.File(self.path, "r", rdcc_nbytes=cache))[self.name]
        shape = dataset.shape[::-1] if self.column_major else dataset.shape
        if len(shape) != len(self.shape) or any(now < then for now, then in zip(shape, self.shape, strict=True)):
            raise InputError("changed while it was being read: wait until it is completely written")
        if self.column_major:
            return lambda box: np.asarray(dataset[slices(box[::-1])]).T
        return lambda box: np.asarray(dataset[slices(box)])


def hdf5_contents(path: Path) -> Contents | None:
    """The datasets of a file under all their names, and the named columns of its tables. None if it is not HDF5."""
    if not h5py.is_hdf5(path):
        return None
    contents: Contents = {}
    with h5py.File(path, "r") as file:
        for name, node in _walk(file):
            array = contents[name] = node if isinstance(node, Unreadable) else _array(path, name, node)
            if isinstance(array, StoredArray):
                table, names = _column_names(file, name, node)
                contents |= {f"{table}/{column}": one for column, one in columns_of(array, names).items()}
    return contents


def _walk(file: Any) -> Iterator[tuple[str, Any]]:
    """Each name of a dataset. Those that need a soft or an external link come after those that do not."""
    waiting: deque[tuple[str, Any, tuple[Any, ...]]] = deque([("", file, (file["/"],))])
    visited, linked = set(), 0
    while waiting:
        name, node, parents = waiting.popleft()
        if not isinstance(node, h5py.Group):
            yield name, node
            continue
        linked += len(node) if node.id in visited else 0
        visited.add(node.id)
        if linked > MAX_LINKED_NAMES:
            raise InputError(f"has more than the limit of {MAX_LINKED_NAMES:,} linked names: copy the shots out of it")
        keys = [key for key in node if isinstance(key, str) and not key.startswith(_INTERNAL)]
        for key in sorted(keys, reverse=True):
            link = node.get(key, getlink=True)
            member = _followed(node, key, link)
            if not isinstance(member, h5py.Datatype) and member not in parents:
                add = waiting.appendleft if isinstance(link, h5py.HardLink) else waiting.append
                add((f"{name}/{key}".lstrip("/"), member, (*parents, member)))


def _followed(group: Any, key: str, link: Any) -> Any:
    try:
        return group[key]
    except (KeyError, OSError, RuntimeError):
        if isinstance(link, h5py.HardLink):
            raise
        target = f"{link.filename}:{link.path}" if isinstance(link, h5py.ExternalLink) else link.path
        return Unreadable(f"is a link to {quoted(target)}, which cannot be opened: put that back in its place")


def _array(path: Path, name: str, dataset: Any) -> StoredArray | Unreadable:
    attributes, shape = dataset.attrs, dataset.shape or ()
    matlab_class = _text(attributes.get("MATLAB_class", ""))
    if matlab_class and (matlab_class not in NUMERIC_CLASSES.values() or attributes.get("MATLAB_empty")):
        return no_numbers("empty array" if attributes.get("MATLAB_empty") else matlab_class)
    array = _Dataset(
        shape=shape[::-1] if matlab_class else shape,
        dtype=dataset.dtype,
        blanks=(0.0, *_fill_values(dataset)),
        column_major=bool(matlab_class),
        path=path,
        name=name,
        origin=(os.path.realpath(dataset.file.filename), h5py.h5o.get_info(dataset.id).addr),
    )
    return unpacked(array, {key: attributes[key] for key in PACKING_ATTRIBUTES if key in attributes})


def _fill_values(dataset: Any) -> list[float]:
    """The real numbers that the dataset holds where nothing was written, if its writer chose them."""
    kind = dataset.dtype
    is_numeric = all(one.kind in "iufc" for one in [kind[name] for name in kind.names or ()] or [kind])
    if not is_numeric or dataset.id.get_create_plist().fill_value_defined() != h5py.h5d.FILL_VALUE_USER_DEFINED:
        return []
    fill = np.ravel(dataset.fillvalue)
    numbers = structured_to_unstructured(fill).ravel() if kind.names else fill
    return [*numbers.real.tolist(), *numbers.imag.tolist()]


def _column_names(file: Any, name: str, dataset: Any) -> tuple[str, list[str]]:
    """The name of the table that a dataset belongs to, and those of its columns, as PycQED and pandas keep them."""
    group = name.rpartition("/")[0]
    if name.endswith("_values") and "pandas_type" in file[group or "/"].attrs:
        items = file.get(name.removesuffix("values") + "items")
        return group, [] if items is None else [_text(item) for item in items[...]]
    return name, [_text(item) for item in np.ravel(dataset.attrs.get("column_names", []))]


def _text(value: object) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
