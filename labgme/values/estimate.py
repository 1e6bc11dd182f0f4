"""A measured number."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A measured number. Before there are enough shots, both of its fields are NaN.

    Attributes:
        value: The estimate.
        stderr: Its standard error.
    """

    value: float
    stderr: float
