"""One line of the error budget."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Systematic:
    """An effect of the chain, and how much of the goal's margin it could explain."""

    name: str
    #: In the worst mode: photons for `noise mismatch`, an amplitude for `offset`, and otherwise a share. For `second
    #: photons` it is the mean <a†²a²>.
    size: float
    origin: Literal["measured", "stated", "assumed"]
    #: The share of the margin that it could explain, which is taken off. None while there is no margin.
    share: float | None
    #: The size at which it could explain all that is surely left of the margin. None if there is no such size.
    voids_at: float | None
    #: The same in words, such as "holds unless the gain is more than 14 % low".
    detail: str
