"""The set of true values that a table allows, at the stated confidence."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from labgme._types import Floats
from labgme.errors import InputError

_FLOAT_SLACK = 1e-9
_UNPHYSICAL_SIGMAS = 5


@dataclass(frozen=True)
class Region:
    """The true values are `centre + box + ellipsoid`: |box| <= `slack`, and the ellipsoid has the matrix `shape`.

    One region covers every witness at once, so signs, weights and k may all be chosen on the same data.
    """

    labels: tuple[str, ...]
    centre: Floats
    slack: Floats
    shape: Floats | None
    #: The share of `slack` that is only the table's rounding.
    rounding: float
    method: str

    @property
    def half_widths(self) -> Floats:
        """The half-widths of the box around the whole region."""
        return self.slack if self.shape is None else self.slack + np.sqrt(self.shape.diagonal())

    def intervals(self) -> dict[str, tuple[float, float]]:
        """`{label: (centre, half-width)}` of that box."""
        return dict(zip(self.labels, zip(self.centre.tolist(), self.half_widths.tolist(), strict=True), strict=True))


def rounding_of(values: Sequence[float], decimals: int | None) -> float:
    """Half a unit of the table's last digit. Values such as 1 and 0.9 count as exact."""
    if decimals is None:
        decimals = next((places for places in range(12) if all(round(v, places) == v for v in values)), 12)
    return _FLOAT_SLACK + (0.5 * 10.0**-decimals if decimals >= 2 else 0)


def unphysical(labels: Sequence[str], values: Floats, stderrs: Floats, rounding: float) -> str | None:
    """What is wrong, if values lie beyond ±1 by more than their errors explain."""
    excess = abs(values) - 1 - _UNPHYSICAL_SIGMAS * stderrs - min(rounding, 1e-4)
    if (excess <= 0).all():
        return None
    worst = int(np.argmax(np.where(excess > 0, (abs(values) - 1) / np.maximum(stderrs, 1e-12), 0)))
    by = f" by {(abs(values[worst]) - 1) / stderrs[worst]:.1f} standard errors" if stderrs[worst] else ""
    others = np.count_nonzero(excess > 0) - 1
    return f"{labels[worst]} = {values[worst]:.6g} lies beyond ±1{by}" + (f", as do {others} more" if others else "")


def checked_covariance(covariance: ArrayLike, size: int) -> Floats:
    """The matrix, if it is a covariance of `size` values."""
    matrix = np.asarray(covariance, float)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"the covariance has shape {matrix.shape}: give a finite {size} x {size} matrix")
    tolerance = 1e-6 * abs(matrix).max()
    if abs(matrix - matrix.T).max() > tolerance or np.linalg.eigvalsh(matrix)[0] < -tolerance:
        raise InputError("the covariance is not symmetric and positive semidefinite: check it, or give more digits")
    return np.asarray((matrix + matrix.T) / 2 + tolerance * np.eye(size))


def region_of(
    values: Mapping[str, float],
    stderrs: Floats | None,
    covariance: Floats | None,
    shots: Floats | None,
    *,
    alpha: float,
    rounding: float,
) -> Region:
    """The region for values with a covariance, else with counts of shots, else with errors, else without any."""
    labels, raw = tuple(values), np.array(list(values.values()))
    centre, tail = raw.clip(-1, 1), alpha / (2 * len(labels))
    slack, shape = np.full(len(labels), rounding), None
    confidence = f"at confidence {1 - alpha:.10g}"
    if covariance is not None:
        shape = special.chdtri(len(labels), alpha) * covariance
        if np.count_nonzero(covariance - np.diag(covariance.diagonal())):
            slack += abs(raw - centre)  # clipping can leave a tilted ellipsoid
        method = f"confidence ellipsoid {confidence}, for normal errors with the stated correlations"
    elif shots is not None:
        plus = np.round((1 + centre) / 2 * shots)
        low, high = (
            np.where(n > 0, special.betaincinv(n.clip(1), shots - n + 1, tail), 0) for n in (plus, shots - plus)
        )
        centre, slack = low - high, slack + 1 - high - low
        method = f"simultaneous Clopper-Pearson intervals {confidence}, valid under any correlation"
    elif stderrs is not None:
        sigmas = -special.ndtri(tail)
        slack += sigmas * stderrs
        method = f"simultaneous intervals of {sigmas:.2f} standard errors {confidence}, valid under any correlation"
    else:
        method = "point result, with no statistical confidence"
    return Region(labels, centre, slack, shape, rounding, method)


def finite(number: object, what: str, least: float = -math.inf) -> float:
    """`number` as a float, if it is real, finite and at least `least`."""
    if isinstance(number, int | float | np.integer | np.floating) and math.isfinite(number) and number >= least:
        return float(number)
    limit = f" of at least {least:g}" if math.isfinite(least) else ""
    raise InputError(f"{what} is {number!r}: give a finite real number{limit}")
