"""The set of true values that a table allows, at the stated confidence."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from labgme._types import Floats, Ints
from labgme.errors import InputError
from labgme.proof.limits import ROUNDING, UNPHYSICAL_SIGMAS
from labgme.proof.region import Region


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


def narrowest_intervals(regions: Sequence[Region[str]]) -> dict[str, tuple[float, float]]:
    """`{label: (centre, half-width)}`, each from the first region that has it."""
    rows = (zip(one.keys, one.centre.tolist(), one.half_widths.tolist(), strict=True) for one in reversed(regions))
    return {label: (centre, width) for own in rows for label, centre, width in own}


def rounding_of(values: Sequence[float], written: int | None, stated: int | None) -> float:
    """Half a unit of the last of the `stated` decimals, or else of those that were written, or that the values need.

    Unless their decimals are stated, values such as 1 and 0.9 count as exact.
    """
    if written is None:
        written = next((places for places in range(12) if all(round(v, places) == v for v in values)), 12)
    decimals = written if stated is None else stated
    return ROUNDING + (0.5 * 10.0**-decimals if stated is not None or decimals >= 2 else 0)


def unphysical(labels: Sequence[str], values: Floats, stderrs: Floats, rounding: float) -> str | None:
    """What is wrong, if values lie beyond ±1 by more than their errors explain."""
    excess = abs(values) - 1 - UNPHYSICAL_SIGMAS * stderrs - min(rounding, 1e-4)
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
) -> list[Region[str]]:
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
        # A rounded mean leaves a range of counts. If it fits none exactly, the two that are nearest stand in.
        fewest = np.ceil((1 + centre - rounding) / 2 * errors.shots).clip(0)
        most = np.floor((1 + centre + rounding) / 2 * errors.shots).clip(max=errors.shots)
        plus = least_chance(np.minimum(fewest, most), errors.shots, tails)
        minus = least_chance(errors.shots - np.maximum(fewest, most), errors.shots, tails)
        centre, slack = plus - minus, ROUNDING + 1 - plus - minus
    elif errors.stderrs is not None:
        slack -= special.ndtri(tails) * errors.stderrs
    return [Region(labels, centre, slack, None)]


def _ellipsoid(
    labels: Sequence[str], raw: Floats, covariance: sparse.csr_array, rows: Ints, alpha: float, rounding: float
) -> Region[str]:
    shape = special.chdtri(len(rows), alpha) * covariance[rows][:, rows]
    centre, slack = raw[rows].clip(-1, 1), np.full(len(rows), rounding)
    if shape.count_nonzero() > np.count_nonzero(shape.diagonal()):
        slack += abs(raw[rows] - centre)  # clipping can leave a tilted ellipsoid
    return Region(tuple(labels[row] for row in rows), centre, slack, shape)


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
