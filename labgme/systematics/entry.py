"""One line of the error budget."""

from dataclasses import dataclass
from typing import Literal

Origin = Literal["measured", "stated", "assumed"]


@dataclass(frozen=True)
class Systematic:
    """An effect of the chain, and how much of the goal's margin it could explain.

    Attributes:
        name: The effect, such as `overlap`.
        size: In the worst mode. It is in photons for `noise mismatch`, an amplitude for `offset`, the mean <a†²a²> for
            `second photons`, and otherwise a share.
        origin: Whether the size was `measured`, `stated` by the user, or `assumed`.
        share: The share of the margin that it could explain, which is taken off. None while there is no margin.
        voids_at: The size at which it could explain all that is surely left of the margin. None if no size could.
        detail: The same in words, such as "holds unless the gain is more than 14 % low".
    """

    name: str
    size: float
    origin: Origin
    share: float | None
    voids_at: float | None
    detail: str
