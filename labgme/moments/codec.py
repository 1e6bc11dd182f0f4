"""Arrays and dataclasses of arrays as strict JSON, without loss."""

import base64
from dataclasses import asdict, fields
from typing import Any, TypeVar

import numpy as np

from labgme._types import Floats, Json
from labgme.moments.sums import MomentSums, SetAside, Units

_Record = TypeVar("_Record")


def pack_array(array: Floats) -> Json:
    """The shape, and the values as little-endian float64 in base64."""
    return {"shape": list(array.shape), "data": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def unpack_array(data: Json) -> Floats:
    """The array of `pack_array`."""
    return np.frombuffer(base64.b64decode(data["data"], validate=True), "<f8").reshape(data["shape"]).astype(float)


def pack(record: Any) -> Json:
    """A dataclass of arrays and numbers."""
    return {name: pack_array(v) if isinstance(v, np.ndarray) else float(v) for name, v in vars(record).items()}


def unpack(kind: type[_Record], data: Json) -> _Record:
    """The dataclass of `pack`."""
    values = (data[field.name] for field in fields(kind))  # type: ignore[arg-type]
    return kind(*(unpack_array(value) if isinstance(value, dict) else value for value in values))


def pack_sums(sums: MomentSums) -> Json:
    """Moment sums with their units."""
    return {
        "offset": [[value.real, value.imag] for value in sums.units.offset],
        "scale": list(sums.units.scale),
        "signal": pack_array(sums.signal),
        "reference": pack_array(sums.reference),
        "repeats": sums.repeats,
        "set_aside": asdict(sums.set_aside),
    }


def unpack_sums(data: Json) -> MomentSums:
    """The sums of `pack_sums`."""
    units = Units(tuple(complex(*pair) for pair in data["offset"]), tuple(data["scale"]))
    counts = data["repeats"], SetAside(**data.get("set_aside", {}))
    return MomentSums(units, unpack_array(data["signal"]), unpack_array(data["reference"]), *counts)
