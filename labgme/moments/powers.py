"""The complex moments <(S†)^n S^m> behind a layout's real ones, and the linear map from the first to the second.

A factor of `FACTORS`, taken of (S - offset) / scale, is a polynomial in S and its conjugate. Multiplied out, a moment
on ten modes would have 3^10 summands, so the map takes one mode at a time, and touches only the moments that hold it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from labgme._types import Complexes, Floats, Ints
from labgme.moments.layout import FACTORS, Layout
from labgme.moments.sums import Units

#: One mode's powers (n, m) have the code n * _SIDE + m.
_SIDE = 1 + max(map(len, FACTORS))

_Codes = NDArray[np.uint8]


class MissingMoment(LookupError):
    """A needed moment is not among those given. The text is the moment, such as `<S†0 S0 S1>`."""


class _Shift(NamedTuple):
    """The sparse matrix that converts one mode's complex powers into its real factors.

    Entry i adds slot `sources[i]` to slot `targets[rows[i]]`, times `_polynomials(...)[factors[i], powers[i]]`.
    """

    targets: Ints
    rows: Ints
    sources: Ints
    factors: Ints
    powers: Ints


class Conversion:
    """Turns complex moments into a layout's real ones.

    It works in place on a vector of slots, which holds the complex moments before and the layout's columns after.
    """

    def __init__(self, layout: Layout) -> None:
        codes = np.zeros((len(layout.monomials), layout.modes), np.uint8)
        for column, monomial in enumerate(layout.monomials):
            for mode, code in monomial:
                codes[column, mode] = code
        self._columns = len(codes)
        slot_of = {key: slot for slot, key in enumerate(_keys(codes))}
        slots = np.arange(len(codes))
        occurs = _polynomials(0.3 + 0.7j, 1.0) != 0  # which coefficients can be nonzero, from a generic offset
        self._steps: list[_Shift] = []
        for mode in reversed(range(layout.modes)):  # from the result back to what it needs
            holds = codes[:, mode] > 0
            rows, powers = np.nonzero(occurs[codes[holds, mode]])
            needed = codes[holds][rows]
            factors = needed[:, mode].astype(np.int64)
            needed[:, mode] = powers
            sources = np.array([slot_of.setdefault(key, len(slot_of)) for key in _keys(needed)])
            self._steps.insert(0, _Shift(slots[holds], rows, sources, factors, powers))
            slots, first = np.unique(np.concatenate([slots[~holds], sources]), return_index=True)
            codes = np.concatenate([codes[~holds], needed])[first]
        self._size = len(slot_of)
        #: The complex moments that are needed, and their slots. The constant, in slot 0, is known to be 1.
        self._needed, self._slots = codes[1:], slots[1:]

    @property
    def powers(self) -> Ints:
        """The needed moments by rising degree, one of each conjugate pair, shaped (moments, modes, 2)."""
        pairs = zip(_keys(self._needed), _keys(_conjugates(self._needed)), strict=True)
        codes = np.frombuffer(b"".join(sorted({min(pair) for pair in pairs}, reverse=True)), np.uint8)
        powers = np.stack(np.divmod(codes.reshape(-1, len(self._steps)), _SIDE), axis=-1).astype(np.int64)
        return powers[np.argsort(powers.sum(axis=(1, 2)), kind="stable")]

    def locate(self, powers: Ints) -> Ints:
        """Where each needed moment is among the given ones followed by their conjugates."""
        within = np.flatnonzero((powers < _SIDE).all(axis=(1, 2)))
        given = (powers[within] @ [_SIDE, 1]).astype(np.uint8)
        place = dict(zip(_keys(_conjugates(given)), within + len(powers), strict=True))
        place |= zip(_keys(given), within, strict=True)
        try:
            return np.array([place[key] for key in _keys(self._needed)])
        except KeyError as error:
            each = (divmod(code, _SIDE) for code in error.args[0])
            words = (word for mode, (n, m) in enumerate(each) for word in n * [f"S†{mode}"] + m * [f"S{mode}"])
            raise MissingMoment(f"<{' '.join(words)}>") from None

    def real_moments(self, needed: Complexes, units: Units) -> Floats:
        """The layout's columns in these units, from the needed moments. Both have a further axis, for replicates."""
        return self._applied(needed, 1, units, absolute=False)

    def error_bound(self, errors: Floats, units: Units) -> Floats:
        """The most by which these errors of the needed moments can shift each column."""
        return self._applied(errors, 0, units, absolute=True)

    def _applied(self, needed: Complexes | Floats, constant: float, units: Units, *, absolute: bool) -> Floats:
        values = np.zeros((self._size, needed.shape[1]), float if absolute else complex)
        values[0], values[self._slots] = constant, needed
        for step, offset, scale in zip(self._steps, units.offset, units.scale, strict=True):
            entries = _polynomials(offset, scale)[step.factors, step.powers]
            shape = len(step.targets), self._size
            matrix = sparse.csr_array((abs(entries) if absolute else entries, (step.rows, step.sources)), shape=shape)
            values[step.targets] = matrix @ values
        return values[: self._columns].real


@lru_cache(maxsize=4)
def conversion_for(layout: Layout) -> Conversion:
    """The layout's conversion, which is worked out once."""
    return Conversion(layout)


def _polynomials(offset: complex, scale: float) -> Complexes:
    """Shaped (factors, codes): each factor's coefficients of conj(S)^n S^m."""
    table = np.zeros((len(FACTORS), _SIDE, _SIDE), complex)
    for row, factor in enumerate(FACTORS):
        polynomial = np.zeros((_SIDE, _SIDE), complex)
        polynomial[0, 0] = 1
        for letter in factor:
            z = _times(polynomial, offset, scale)
            conjugate = _times((z if letter == "n" else polynomial).T, offset.conjugate(), scale).T
            polynomial = {"x": (z + conjugate) / 2, "y": (z - conjugate) / 2j, "n": conjugate}[letter]
        table[row] = polynomial
    return table.reshape(len(FACTORS), -1)


def _times(polynomial: Complexes, offset: complex, scale: float) -> Complexes:
    """A polynomial times (S - offset) / scale, where the last axis holds the powers of S."""
    return np.asarray((np.roll(polynomial, 1, axis=1) - offset * polynomial) / scale)


def _conjugates(codes: _Codes) -> _Codes:
    return (codes % _SIDE * _SIDE + codes // _SIDE).astype(np.uint8)


def _keys(codes: _Codes) -> list[bytes]:
    """Each row as bytes, by which it can be looked up."""
    keys: list[bytes] = np.ascontiguousarray(codes).view(f"V{codes.shape[1]}").ravel().tolist()
    return keys
