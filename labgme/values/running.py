"""Means and errors that build up batch by batch."""

from __future__ import annotations

from dataclasses import dataclass

from labgme._types import Floats


@dataclass(frozen=True)
class Running:
    """A weighted mean over batches. Its error comes from the scatter within each batch, which drift hardly enters."""

    #: The sum of weight times shots.
    weight: float
    total: Floats
    #: The covariance matrix of `total`, or only its diagonal.
    scatter: Floats
    #: The sum over batches of (weight² shots)² / (groups - 1), and of weight² shots: for the degrees of freedom.
    unevenness: float
    spread: float

    @classmethod
    def of(cls, shots: Floats, totals: Floats, *, matrix: bool, weight: float = 1.0) -> Running:
        """One batch, from `totals` shaped (quantities, groups)."""
        groups, count = len(shots), float(shots.sum())
        sums = totals.sum(axis=1)
        residuals = weight * (totals - sums[:, None] * (shots / count)) * (groups / (groups - 1)) ** 0.5
        scatter = residuals @ residuals.T if matrix else (residuals**2).sum(axis=1)
        spread = weight**2 * count
        return cls(weight * count, weight * sums, scatter, spread**2 / (groups - 1), spread)

    def __add__(self, other: Running) -> Running:
        return Running(*(mine + vars(other)[name] for name, mine in vars(self).items()))

    @property
    def mean(self) -> Floats:
        """The weighted mean."""
        return self.total / self.weight

    @property
    def covariance(self) -> Floats:
        """The covariance of the mean, or its diagonal."""
        return self.scatter / self.weight**2

    @property
    def per_shot(self) -> Floats:
        """The covariance per signal shot, the reference's share included, or its diagonal."""
        return self.scatter / self.spread

    @property
    def shots(self) -> float:
        """How many equally weighted shots would give the same error."""
        return self.weight**2 / self.spread

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the scatter, after Satterthwaite."""
        return self.spread**2 / self.unevenness
