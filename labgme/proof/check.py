"""The result of testing one assumption."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Check:
    """The test of one assumption.

    Attributes:
        name: The assumption, such as `multi-photon`.
        state: `pending` holds a new certificate back, and `failed` withholds it for good.
        detail: What the test found, in words.
    """

    name: str
    state: Literal["passed", "pending", "failed"]
    detail: str
