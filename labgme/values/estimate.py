"""A measured number."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error. Before there are enough shots both are NaN."""

    value: float
    stderr: float
