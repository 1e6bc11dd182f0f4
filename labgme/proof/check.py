"""The result of testing one assumption."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Check:
    """The test of one assumption.

    Attributes:
        name: The assumption, such as `multi-photon`.
        state: `pending` holds a new certificate back unless it is `inconclusive`, and `failed` withholds it for good.
        detail: What the test found, in words.
        inconclusive: Whether it is pending only because the shots are too few to pass it. They show no fault.
    """

    name: str
    state: Literal["passed", "pending", "failed"]
    detail: str
    inconclusive: bool = False

    @property
    def holds_back(self) -> bool:
        """Whether no new certificate may be granted."""
        return self.state != "passed" and not self.inconclusive
