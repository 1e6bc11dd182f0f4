"""Classic netCDF files, and the packing that netCDF's attributes declare, there and in HDF5."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labgme.inputs.stored.array import Contents, OpenFiles, Reader, StoredArray, Unreadable
from labgme.inputs.stored.raw import RawArray, Stream
from labgme.inputs.stored.views import ArrayView, like

_NUMERIC = ("scale_factor", "add_offset", "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
PACKING_ATTRIBUTES = (*_NUMERIC, "_Unsigned")
#: What netCDF fills a new variable with, and takes as missing, unless `_FillValue` says otherwise.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36}


@dataclass(frozen=True, eq=False, kw_only=True)
class _Unpacked(ArrayView):
    """Stored number × scale + offset, and NaN for a number that is declared missing."""

    scale: float
    offset: float
    missing: tuple[float, ...]
    valid: tuple[float, float] | None
    is_unsigned: bool

    def open(self, files: OpenFiles) -> Reader:
        read = files.reader(self.base)
        return lambda box: self.unpack(read(box))

    def unpack(self, stored: NDArray[Any]) -> NDArray[Any]:
        numbers = self._with_sign(stored)
        is_missing = np.isin(numbers, self._with_sign(np.array(self.missing)))
        if self.valid:
            least, most = self._with_sign(np.array(self.valid))
            is_missing |= (numbers.real < least) | (numbers.real > most)
        return np.where(is_missing, np.nan, numbers * self.scale + self.offset).astype(self.dtype, copy=False)

    def _with_sign(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Classic netCDF has only signed integers, and marks those that are meant as unsigned."""
        numbers = stored.astype(np.result_type(stored.dtype, float))
        if self.is_unsigned:
            numbers[numbers < 0] += 256.0**self.base.dtype.itemsize
        return numbers


def unpacked(array: StoredArray, attributes: Mapping[str, Any]) -> StoredArray | Unreadable:
    """`array` as the CF conventions say it is meant (cfconventions.org, sections 2.5.1 and 8.1)."""
    is_scaled = "scale_factor" in attributes or "add_offset" in attributes
    if array.dtype.kind not in "iufc":
        return Unreadable("has a scale or an offset, but no plain numbers: save it unpacked") if is_scaled else array
    try:
        stated = {name: np.ravel(attributes[name]).real.astype(float) for name in _NUMERIC if name in attributes}
        [scale], [offset] = stated.get("scale_factor", [1.0]), stated.get("add_offset", [0.0])
        ends = [*stated.get("valid_min", [-np.inf]), *stated.get("valid_max", [np.inf])]
        least, most = stated.get("valid_range", ends)
    except (ValueError, TypeError):
        return Unreadable("has a scale, offset, fill value or valid range that is not one number: correct it")
    is_unsigned = array.dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower()
    default_fill = set() if is_unsigned else {_DEFAULT_FILLS.get(array.dtype.str[1:])} & {*array.blanks}
    declared = [*stated.get("_FillValue", default_fill), *stated.get("missing_value", ())]
    if array.dtype.kind == "f":  # an attribute in double precision may stand for numbers in single
        declared = np.array(declared).astype(array.dtype).tolist()
    missing = tuple(number for number in declared if not np.isnan(number))
    valid = None if (least, most) == (-np.inf, np.inf) else (least, most)
    is_scaled = (scale, offset) != (1, 0) or is_unsigned
    if not (is_scaled or missing or valid):
        return array
    dtype = np.result_type(array.dtype, np.float64 if is_scaled else np.float32)
    packing = {"scale": scale, "offset": offset, "missing": missing, "valid": valid, "is_unsigned": is_unsigned}
    view = _Unpacked(**like(array, dtype=dtype, is_scaled=is_scaled, **packing))
    return replace(view, blanks=(0.0, *view.unpack(np.array(array.blanks)).real.tolist()))


def classic_contents(path: Path) -> Contents:
    """The variables of a netCDF-3 file. SciPy maps the file, but only to tell where they lie."""
    from scipy.io import netcdf_file

    with path.open("rb") as file, netcdf_file(file, mmap=True) as dataset:
        return {name: _variable(path, variable) for name, variable in dataset.variables.items()}


def _variable(path: Path, variable: Any) -> StoredArray | Unreadable:
    data = whole_file = variable.data
    while isinstance(whole_file.base, np.ndarray):
        whole_file = whole_file.base
    array = RawArray(
        shape=data.shape,
        dtype=data.dtype,
        blanks=(0.0, _DEFAULT_FILLS.get(data.dtype.str[1:], 0.0)),
        stream=Stream(path),
        offset=data.ctypes.data - whole_file.ctypes.data,
        strides=data.strides,
    )
    return unpacked(array, {name: getattr(variable, name) for name in PACKING_ATTRIBUTES if hasattr(variable, name)})
