"""The `Results` that LabOne Q saves as JSON. Each handle is an array. LabOne Q itself is not needed to read them."""

import base64
import io
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labgme._types import Json
from labgme.errors import InputError
from labgme.formats.text import HEAD_BYTES, encoding_of, quoted
from labgme.inputs.stored.array import Box, Contents, OpenFiles, Reader, StoredArray, Unreadable, slices
from labgme.inputs.stored.cells import Cells

#: How LabOne Q's own files begin, so that a damaged one is named as such.
_OPENINGS = ('{"__', '{"acquired_')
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
        head = file.read(HEAD_BYTES)
    opening = "".join(head.decode(encoding_of(head), "ignore").removeprefix("\ufeff").split())
    if not opening.startswith('{"'):
        return None
    try:
        handles = _handles(path)
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        is_followed_by_more = isinstance(error, json.JSONDecodeError) and error.msg == "Extra data"
        if opening.startswith(_OPENINGS) and not is_followed_by_more:
            raise
        return None  # The title of a table may open like JSON.
    return {name: _described(path, name, result) for name, result in handles.items()}


def is_shot_loop(title: object, values: ArrayLike, length: int, handle: str) -> bool:
    """Whether an axis of LabOne Q's results is the real-time loop, which averages lack. It counts 0.0, 1.0, and so on.

    Acquisitions that share a handle are counted too, but their axis has the handle's name.
    """
    values = np.asarray(values)
    return title != handle and values.dtype.kind == "f" and np.array_equal(values, np.arange(length))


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
    if not data.ndim or not _has_single_shots(name, data.shape, axes, result.get("last_nt_step")):
        return Unreadable(f"holds averages, not single shots: {_SINGLE_SHOTS}")
    return _Handle(shape=data.shape, dtype=data.dtype, path=path, name=name)


def _has_single_shots(
    handle: str, shape: tuple[int, ...], axes: list[tuple[Any, Any]], near_time_step: list[int] | None
) -> bool:
    """In the results of a run, the loop follows the near-time sweeps. Results that a script built have no such step."""
    if near_time_step is None:
        return not axes or any(title != handle and values == list(range(len(values))) for title, values in axes)
    loop_axis = len(near_time_step)
    return loop_axis < min(len(axes), len(shape)) and is_shot_loop(*axes[loop_axis], shape[loop_axis], handle)
