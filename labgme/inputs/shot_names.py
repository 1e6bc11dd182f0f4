"""Which arrays of a file a name stands for, and which of them are I and Q of each other."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np

from labgme.inputs.stored.array import Contents, StoredArray
from labgme.inputs.stored.views import fields_of

#: The name of an array with both quadratures, or the names of I and Q.
Names: TypeAlias = tuple[str, ...]

#: The names of I and Q that also count inside a longer name. Not x and y: x0 and y0 are often the axes of a sweep.
_CLEAR_QUADRATURES = [("i", "q"), ("real", "imag"), ("re", "im")]
_QUADRATURES = [*_CLEAR_QUADRATURES, ("r", "i"), ("x", "y")]


def natural(name: str) -> tuple[list[str | int], str]:
    """The key that sorts numbers in names by their value: run2 before run10."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", name.lower()))], name


def quadratures(names: Collection[str], prefix: str = "") -> Names:
    """The names of I and Q among `names`, or none."""
    by_lower = {name.lower(): name for name in names}
    for pair in _QUADRATURES:
        if all(prefix.lower() + name in by_lower for name in pair):
            return tuple(by_lower[prefix.lower() + name] for name in pair)
    return ()


def is_real(dtype: np.dtype[Any]) -> bool:
    """Whether these are plain integers or floats."""
    return dtype.kind in "iuf"


def is_complex(dtype: np.dtype[Any]) -> bool:
    """Whether each entry has both quadratures, as a complex number or as two fields."""
    fields = quadratures(dtype.names or ())
    return dtype.kind == "c" or (bool(fields) and all(is_real(dtype[field]) for field in fields))


def paired(names: Sequence[str]) -> list[Names]:
    """`names` in their order, where those that differ only in I and Q, such as I3 and Q3, are joined."""
    by_lower = {name.lower(): name for name in names}
    partners = {
        name: by_lower[partner]
        for lower, name in by_lower.items()
        for i, q in _CLEAR_QUADRATURES
        for found in re.finditer(i, lower)
        if (partner := lower[: found.start()] + q + lower[found.end() :]) in by_lower
    }
    taken = set(partners.values())
    return [(name, partners[name]) if name in partners else (name,) for name in names if name not in taken]


class Catalogue:
    """Finds the shots among a file's arrays by name. The fields of its records count too, as `table/field`.

    A search gives a list of `Names`: one entry for all modes, one entry per mode, or none if the file is ambiguous.
    """

    def __init__(self, contents: Contents) -> None:
        self.contents = dict(contents)
        for name, array in contents.items():
            if isinstance(array, StoredArray) and not (is_complex(array.dtype) and len(array.dtype.names or ()) == 2):
                self.contents |= {f"{name}/{field}".lstrip("/"): one for field, one in fields_of(array).items()}
        self._arrays = {name: array for name, array in self.contents.items() if isinstance(array, StoredArray)}

    def named(self, name: str) -> list[Names]:
        """The array `name`, or the shots in the group or table `name`, or those called `name_I`, `name0` and so on."""
        if name in self.contents:
            inside = [one for one in self._arrays if one.startswith(f"{name}/")]
            return ([] if self._holds_shots(name) else self._in_series(inside)) or [(name,)]
        if pair := quadratures(self.contents, f"{name}/") or quadratures(self.contents, f"{name}_"):
            return [pair]
        if inside := [one for one in self.contents if one.startswith(f"{name}/")]:
            return self._only(inside)
        numbered = re.compile(re.escape(name) + r"(_|(?<![0-9])[0-9])")
        return self._per_mode([one for one in self._arrays if numbered.match(one)])

    def matching(self, pattern: str) -> list[Names]:
        """The arrays or groups that `pattern` matches in natural order, where `*` is any text without a slash."""
        start, _, end = pattern.partition("*")
        wanted = re.compile(f"{re.escape(start)}[^/]*{re.escape(end)}(?=/|$)")
        matches = sorted({found[0] for name in self.contents if (found := wanted.match(name))}, key=natural)
        matches = [match for match in matches if not self._is_companion(match, matches)]
        return [names for match in matches for names in self.named(match) or [(match,)]]

    def _is_companion(self, name: str, others: list[str]) -> bool:
        """Whether an array only describes a larger one, as Labber's `CH1_N` does `CH1`."""
        owner, separator, _ = name.rpartition("_")
        if not (separator and owner in others and name in self._arrays and owner in self._arrays):
            return False
        return math.prod(self._arrays[name].shape) < max(self._arrays[owner].shape, default=0)

    def default(self, role: str) -> list[Names]:
        """The shots that are named after `role`, in any one group, or else the file's only shots."""
        own = re.compile(f"(.*/)?{role}(?![a-z])")
        places = {match[0] for name in self.contents if (match := own.match(name))}
        found = self.named(role) or (self.named(places.pop()) if len(places) == 1 else [])
        # A setting or a trace may be called so too, such as clock/reference.
        if len(found) == 1 and len(found[0]) == 1 and found[0] != (role,):
            [[name]] = found
            if name in self._arrays and (self._is_series(name) or not self._holds_shots(name)):
                return self._only(list(self.contents)) or found
        return found or self._only(list(self.contents))

    def _only(self, names: list[str]) -> list[Names]:
        """The one set of shots among `names`, beside which there may be numbers, time axes and the like."""
        arrays = self._without_links([name for name in names if name in self._arrays])
        whole = [name for name in arrays if not self._arrays[name].is_column]
        found = (
            [name for name in whole if sum(length > 1 for length in self._arrays[name].shape) > 1]
            or [name for name in whole if len(self._arrays[name].shape) > 1 and max(self._arrays[name].shape) > 1]
            or [name for name in whole if self._arrays[name].shape]
        )
        if len(found) == 1 and self._holds_shots(found[0]):
            return [(found[0],)]
        if len(found) == 2 and (pair := quadratures(found, found[0][: found[0].rfind("/") + 1])):
            return [pair]
        has_rival = any(self._holds_shots(name) and not self._is_series(name) for name in found)
        if not has_rival and (series := self._in_series(whole) or self._in_series(arrays)):
            return series
        # If one entry is left, an index may make shots of it. Otherwise reading it gives the clearest error.
        unreadable = [name for name in names if name not in self._arrays]
        left = (unreadable or found) if all(map(self._is_series, found)) else found
        return [(left[0],)] if len(left) == 1 else []

    def _without_links(self, names: list[str]) -> list[str]:
        first: dict[object, str] = {}
        for name in names:
            first.setdefault(self._arrays[name].cells(self._arrays[name].whole), name)
        return list(first.values())

    def _holds_shots(self, name: str) -> bool:
        array = self._arrays.get(name)
        return array is not None and (is_complex(array.dtype) or (is_real(array.dtype) and len(array.shape) > 2))

    def _is_series(self, name: str) -> bool:
        return sum(length > 1 for length in self._arrays[name].shape) == 1

    def _in_series(self, names: list[str]) -> list[Names]:
        """The shots among 1-D arrays, such as a table's columns: one set for each mode, or a single I and Q."""
        pairs: list[Names] = [one for one in paired([name for name in names if self._is_series(name)]) if len(one) == 2]
        return self._per_mode(names) or (pairs if len(pairs) == 1 else [])

    def _per_mode(self, names: list[str]) -> list[Names]:
        """The one family of series whose names differ only in numbers, such as mode0, mode1 and mode2."""
        families = defaultdict(list)
        for one in paired(sorted(names, key=natural)):
            array = self._arrays[one[0]]
            has_both = len(one) == 2 or is_complex(array.dtype)
            if self._is_series(one[0]) if has_both else array.shape[1:] == (2,):
                families[re.sub("[0-9]+", "0", one[0])].append(one)
        found = [family for family in families.values() if len(family) > 1]
        return found[0] if len(found) == 1 else []
