"""The set of true values that a table allows, at the stated confidence."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from labgme._types import Floats, Ints
from labgme.errors import InputError

_FLOAT_SLACK = 1e-9
_UNPHYSICAL_SIGMAS = 5


@dataclass(frozen=True)
class Errors:
    """What is known of the values' errors. A covariance goes before shots, and shots go before standard errors."""

    stderrs: Floats | None = None
    covariance: sparse.csr_array | None = None
    shots: Floats | None = None

    def method(self, alpha: float) -> str:
        """The kind of region in words."""
        confidence = f"at confidence {1 - alpha:.10g}"
        if self.covariance is not None:
            return f"confidence ellipsoid {confidence}, for normal errors with the stated correlations"
        if self.shots is not None:
            return f"simultaneous Clopper-Pearson intervals {confidence}, valid under any correlation"
        if self.stderrs is not None:
            return f"simultaneous intervals for normal errors {confidence}, valid under any correlation"
        return "point result, with no statistical confidence"


@dataclass(frozen=True)
class Region:
    """The true values are `centre + box + ellipsoid`: |box| <= `slack`, and the ellipsoid has the matrix `shape`.

    One region covers every witness at once, so signs, weights and k may all be chosen on the same data.
    """

    labels: tuple[str, ...]
    centre: Floats
    slack: Floats
    shape: sparse.csr_array | None
    #: The share of `slack` that is only the table's rounding.
    rounding: float

    @property
    def half_widths(self) -> Floats:
        """The half-widths of the box around the whole region."""
        return self.slack if self.shape is None else self.slack + np.sqrt(self.shape.diagonal())

    def intervals(self) -> dict[str, tuple[float, float]]:
        """`{label: (centre, half-width)}` of that box."""
        return dict(zip(self.labels, zip(self.centre.tolist(), self.half_widths.tolist(), strict=True), strict=True))

    def with_ranges(self, ranges: Mapping[str, tuple[float, float]]) -> Region:
        """The region with further labels, each known to lie between two ends."""
        ends = np.array(list(ranges.values())).reshape(-1, 2)
        centre, slack = np.append(self.centre, ends.mean(axis=1)), np.append(self.slack, np.ptp(ends, axis=1) / 2)
        none = sparse.csr_array((len(ranges), len(ranges)))
        shape = None if self.shape is None else sparse.csr_array(sparse.block_diag([self.shape, none]))
        return Region((*self.labels, *ranges), centre, slack, shape, self.rounding)


def narrowest_intervals(regions: Sequence[Region]) -> dict[str, tuple[float, float]]:
    """`{label: (centre, half-width)}`, each from the first region that has it."""
    return {label: interval for region in reversed(regions) for label, interval in region.intervals().items()}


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


def regions_of(
    values: Mapping[str, float], errors: Errors, tiers: Sequence[Collection[str]], *, alpha: float, rounding: float
) -> list[Region]:
    """Regions that all hold at once with probability 1 - alpha: an ellipsoid for each tier, or one box.

    `tiers` are growing sets of labels, of which the last holds all. Each has an equal share of alpha, so the values
    of the first lose little confidence however many others there are.
    """
    labels, raw = tuple(values), np.array(list(values.values()))
    members = [np.array([label in tier for label in labels]) for tier in dict.fromkeys(map(frozenset, tiers))]
    share = alpha / len(members)
    if errors.covariance is not None:
        return [_ellipsoid(labels, raw, errors.covariance, np.flatnonzero(tier), share, rounding) for tier in members]
    tails = sum(share * tier / (2 * tier.sum()) for tier in members)
    centre, slack = raw.clip(-1, 1), np.full(len(labels), rounding)
    if errors.shots is not None:
        plus = np.round((1 + centre) / 2 * errors.shots)
        low, high = (least_chance(hits, errors.shots, tails) for hits in (plus, errors.shots - plus))
        centre, slack = low - high, slack + 1 - high - low
    elif errors.stderrs is not None:
        slack -= special.ndtri(tails) * errors.stderrs
    return [Region(labels, centre, slack, None, rounding)]


def _ellipsoid(
    labels: Sequence[str], raw: Floats, covariance: sparse.csr_array, rows: Ints, alpha: float, rounding: float
) -> Region:
    shape = special.chdtri(len(rows), alpha) * covariance[rows][:, rows]
    centre, slack = raw[rows].clip(-1, 1), np.full(len(rows), rounding)
    if shape.count_nonzero() > np.count_nonzero(shape.diagonal()):
        slack += abs(raw[rows] - centre)  # clipping can leave a tilted ellipsoid
    return Region(tuple(labels[row] for row in rows), centre, slack, shape, rounding)


def least_chance(hits: ArrayLike, shots: ArrayLike, alpha: ArrayLike) -> Floats:
    """Clopper and Pearson's exact lower limit on a probability, which fails with a chance of at most alpha."""
    hits, shots = np.asarray(hits, float), np.asarray(shots, float)
    return np.where(hits > 0, special.betaincinv(hits.clip(1), shots - hits + 1, np.asarray(alpha, float)), 0)


def finite(number: object, what: str, least: float = -math.inf) -> float:
    """`number` as a float, if it is real, finite and at least `least`."""
    if isinstance(number, int | float | np.integer | np.floating) and math.isfinite(number) and number >= least:
        return float(number)
    limit = f" of at least {least:g}" if math.isfinite(least) else ""
    raise InputError(f"{what} is {number!r}: give a finite real number{limit}")
