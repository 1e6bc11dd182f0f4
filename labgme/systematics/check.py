"""The result of testing one assumption."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Check:
    """The test of one assumption. `pending` holds a new certificate back, and `failed` withholds it for good."""

    name: str
    state: Literal["passed", "pending", "failed"]
    detail: str
