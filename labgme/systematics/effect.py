"""One effect of the chain: its measured size, and what it can add to a witness's violation."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from labgme._types import Complexes, Floats, Ints
from labgme.proof import limits


@dataclass(frozen=True)
class Effect:
    """One way in which the chain can move the tested values, to first order.

    Coefficients may be those of many witnesses, stacked along leading axes. Sizes then have a leading axis too, since
    each witness is judged on its own modes.
    """

    name: str
    #: Shaped (parts, places). A place is a mode or a pair of modes, and a complex size has two parts.
    sizes: Floats
    errors: Floats
    #: Shaped (parts, links): the tested value `entries[link]` grows by this much per unit of size at `places[link]`.
    slopes: Floats
    entries: Ints
    places: Ints
    #: The user's bound, and whether it stands in place of the measured size.
    stated: float | None = None
    overrules: bool = False
    #: Per unit of size: how far it can move each tested value through moments of a² that the sums do not hold.
    with_pairs: Floats | float = 0.0
    #: Per unit of a stated size: how much of each tested <a†²a²> it can hide.
    masking: Floats | float = 0.0
    #: How far its higher orders can move each tested value: at the size that is charged, and per squared size.
    remainder: Floats | float = 0.0
    curvature: Floats | float = 0.0
    #: Whether any shots have measured it, and whether it is taken off the bets. One that is not is only reported.
    measured: bool = True
    charged: bool = True
    _biases: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    @cached_property
    def _map(self) -> Floats:
        """The slopes as a matrix, shaped (entries, parts times places)."""
        parts, places = self.errors.shape[-2:]
        cells = (self.entries * parts + np.arange(parts)[:, None]) * places + self.places
        rows = int(self.entries.max(initial=0)) + 1
        slopes = np.bincount(cells.ravel(), self.slopes.ravel(), rows * parts * places)
        return np.asarray(slopes, float).reshape(rows, parts * places)

    def leverage(self, coefficients: Floats) -> Floats:
        """How much a witness's violation grows per unit of size, shaped (..., parts, places)."""
        return (coefficients[..., : len(self._map)] @ self._map).reshape(
            *coefficients.shape[:-1], *self.errors.shape[-2:]
        )

    def worst_leverage(self, coefficients: Floats) -> Floats:
        """The same for one size everywhere, in the direction that helps most."""
        unseen = (abs(coefficients) * (self.with_pairs + self.masking)).sum(axis=-1)
        return np.asarray(_lengths(self.leverage(coefficients)).sum(axis=-1) + unseen)

    def bias(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The most that it adds to a violation, and the standard error of that."""
        if coefficients.ndim > 1:
            return self._bias(coefficients)
        if (key := coefficients.tobytes()) not in self._biases:
            self._biases[key] = self._bias(coefficients)
        return self._biases[key]

    def _bias(self, coefficients: Floats) -> tuple[Floats, Floats]:
        if not self.charged:
            return np.zeros(coefficients.shape[:-1]), np.zeros(coefficients.shape[:-1])
        allowed = self.stated * self.worst_leverage(coefficients) if self.stated else np.zeros(coefficients.shape[:-1])
        if self.overrules and self.stated is not None:
            return allowed, 0 * allowed
        leverage = self.leverage(coefficients)
        errors = _lengths(leverage * self.errors)
        shown = np.maximum((leverage * self.sizes).sum(axis=-2), -limits.OFFSETTING_SIGMAS * errors).sum(axis=-1)
        error = np.sqrt((errors * errors).sum(axis=-1))
        unseen = self.largest * (self.certain > 0) * (abs(coefficients) * self.with_pairs).sum(axis=-1)
        error_matters = shown + limits.OFFSETTING_SIGMAS * error > allowed
        higher_orders = (abs(coefficients) * self.remainder).sum(axis=-1)
        return np.maximum(np.maximum(shown, 0) + unseen, allowed) + higher_orders, error * error_matters

    @cached_property
    def largest(self) -> Floats:
        """The measured size in the worst place."""
        return np.asarray(_lengths(self.sizes).max(axis=-1, initial=0))

    @property
    def stderr(self) -> float:
        """The standard error of `largest`, for one witness."""
        return float(self.errors.max(axis=-2)[_lengths(self.sizes).argmax()]) if self.errors.size else 0.0

    @property
    def upper_limit(self) -> float:
        """A size that no place exceeds, for one witness."""
        return float((_lengths(self.sizes) + limits.LIMIT_SIGMAS * self.errors.max(axis=-2)).max(initial=0))

    @cached_property
    def certain(self) -> Floats:
        """The size that some place has at the least, beyond any doubt from its errors."""
        least = _lengths(self.sizes) - limits.CERTAIN_SIGMAS * self.errors.max(axis=-2)
        return np.asarray(least.max(axis=-1, initial=0))


def _lengths(parts: Floats) -> Floats:
    lengths: Floats = np.sqrt((parts * parts).sum(axis=-2))
    return lengths


def turned_parts(parts: Floats, turn: Complexes) -> Floats:
    """The real and imaginary parts of some sizes, after multiplying them by `turn`."""
    turned = (parts[0] + 1j * parts[1]) * turn
    return np.array([turned.real, turned.imag])
