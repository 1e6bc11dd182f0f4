"""The `Results` that LabOne Q saves as JSON. Each handle is an array. LabOne Q itself is not needed to read them."""

import base64
import io
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labgme._types import Json
from labgme.errors import InputError
from labgme.formats.text import encoding_of, quoted
from labgme.inputs.stored.array import Box, Contents, OpenFiles, Reader, StoredArray, Unreadable, slices
from labgme.inputs.stored.cells import Cells

_HEAD_BYTES = 400  # enough to tell the encoding, and whether the file opens like a JSON object
_SINGLE_SHOTS = "acquire with AcquisitionType.INTEGRATION and AveragingMode.SINGLE_SHOT"


@dataclass(frozen=True, eq=False, kw_only=True)
class _Handle(StoredArray):
    """JSON cannot be read in pieces, so the whole file is in memory while its shots are read."""

    path: Path
    name: str

    def cells(self, box: Box) -> Cells:
        return Cells((f"{os.path.realpath(self.path)}:{self.name}", 0), box)

    def open(self, files: OpenFiles) -> Reader:
        data = _data(files.shared(self.path, lambda: _handles(self.path))[self.name])
        if data.shape != self.shape:
            raise InputError("has changed since it was opened: wait until it is completely written")
        return lambda box: data[slices(box)]


def laboneq_contents(path: Path) -> Contents | None:
    """The handles of a saved `Results`. None if the file is no JSON object."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    opening = "".join(head.decode(encoding_of(head), "ignore").removeprefix("\ufeff").split())
    if not opening.startswith('{"'):
        return None
    try:
        handles = _handles(path)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":  # a line of JSON may be the title of a table
            return None
        raise
    return {name: _described(path, name, result) for name, result in handles.items()}


def _handles(path: Path) -> Json:
    """LabOne Q has stored the handles under two keys: the second is that of its workflows' older results."""
    document = json.loads(path.read_bytes())
    results = document.get("__data__", document) if isinstance(document, dict) else None
    handles = results.get("acquired_results", results.get("acquired_data")) if isinstance(results, dict) else None
    if not (isinstance(results, dict) and isinstance(handles, dict) and all(map(_has_data, handles.values()))):
        raise InputError(
            "is JSON, but no Results in a form that LabOne Q saves today: load an older one in LabOne Q and save it "
            "again; values and counts are for labgme evaluate"
        )
    if errors := results.get("execution_errors") or results.get("errors"):
        raise InputError(f"is from a run in which LabOne Q reported {quoted(errors[0][-1])}: leave that run out")
    return handles


def _has_data(result: object) -> bool:
    if not isinstance(result, dict):
        return False
    return "data.real" in result or (isinstance(result.get("data"), dict) and "__data__" in result["data"])


def _data(result: Json) -> NDArray[Any]:
    """Version 3 of LabOne Q's format holds a .npy file in base 64. Version 2 holds two lists."""
    if "data.real" in result:
        return np.asarray(np.array(result["data.real"], float) + 1j * np.array(result["data.imag"], float))
    packed = base64.b64decode(result["data"]["__data__"], validate=True)
    return np.lib.format.read_array(io.BytesIO(packed), allow_pickle=False)


def _described(path: Path, name: str, result: Json) -> StoredArray | Unreadable:
    data = _data(result)
    axes = list(zip(result.get("axis_name") or (), result.get("axis") or (), strict=False))
    if any(title == "samples" for title, _ in axes):
        return Unreadable(f"holds raw traces, not integrated shots: {_SINGLE_SHOTS}")
    # The loop over the shots counts 0, 1, 2, and so on. So do acquisitions that share a handle, under its name.
    has_loop = any(title != name and values == list(range(len(values))) for title, values in axes)
    if not data.ndim or (axes and not has_loop):
        return Unreadable(f"holds averages, not single shots: {_SINGLE_SHOTS}")
    return _Handle(shape=data.shape, dtype=data.dtype, path=path, name=name)
