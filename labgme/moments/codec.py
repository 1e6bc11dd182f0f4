"""Arrays and dataclasses of arrays as strict JSON, without loss."""

import base64
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from labgme._types import Json
from labgme.moments.sums import MomentSums, SetAside, Units

_Record = TypeVar("_Record")


def pack_array(array: NDArray[Any]) -> Json:
    """The shape, and the values as little-endian float64 in base64. Complex values take two each."""
    kind = {"complex": True} if np.iscomplexobj(array) else {}
    return {"shape": list(array.shape), "data": pack(array.astype("<c16" if kind else "<f8").tobytes())} | kind


def unpack_array(data: Json) -> NDArray[Any]:
    """The array of `pack_array`."""
    values = np.frombuffer(_unpacked(bytes, data["data"]), "<c16" if data.get("complex") else "<f8")
    return values.reshape(data["shape"]).copy()


def pack(value: Any) -> Any:
    """Numbers, bytes and arrays, and tuples and dataclasses of those."""
    if isinstance(value, np.ndarray):
        return pack_array(value)
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, tuple):
        return [pack(item) for item in value]
    if is_dataclass(value):
        return {field.name: pack(getattr(value, field.name)) for field in fields(value)}
    return value.item() if isinstance(value, np.generic) else value


def unpack(kind: type[_Record], data: Json) -> _Record:
    """The dataclass of `pack`."""
    return kind(**{name: _unpacked(hint, data[name]) for name, hint in get_type_hints(kind).items()})


def _unpacked(hint: Any, data: Any) -> Any:
    if hint is bytes:
        return base64.b64decode(data, validate=True)
    if isinstance(data, list):
        return tuple(_unpacked(get_args(hint)[0], item) for item in data)
    if not isinstance(data, dict):
        return data
    kinds = [kind for kind in (hint, *get_args(hint)) if isinstance(kind, type) and is_dataclass(kind)]
    return unpack(kinds[0], data) if kinds else unpack_array(data)


def pack_sums(sums: MomentSums) -> Json:
    """Moment sums with their units."""
    return {
        "offset": [[value.real, value.imag] for value in sums.units.offset],
        "scale": list(sums.units.scale),
        "signal": pack_array(sums.signal),
        "reference": pack_array(sums.reference),
        "repeats": sums.repeats,
        "set_aside": pack(sums.set_aside),
    }


def unpack_sums(data: Json) -> MomentSums:
    """The sums of `pack_sums`."""
    units = Units(tuple(complex(*pair) for pair in data["offset"]), tuple(data["scale"]))
    counts = data["repeats"], SetAside(**data.get("set_aside", {}))
    return MomentSums(units, unpack_array(data["signal"]), unpack_array(data["reference"]), *counts)
