"""One line of the error budget."""

from dataclasses import dataclass
from typing import Literal

Origin = Literal["measured", "stated", "assumed"]


@dataclass(frozen=True)
class Systematic:
    """An effect of the chain, and how much of the goal's margin it could explain.

    Attributes:
        name: The effect, such as `overlap`.
        size: In the worst mode. It is in photons for `noise mismatch`, an amplitude for `offset`, an <a†²a²> for
            `second photons` and `hidden compression`, in radians for `cross-phase`, and otherwise a share.
        origin: Whether the size was `measured`, `stated` by the user, or `assumed`.
        share: The share of the margin that it could explain, which is taken off. None while there is no margin.
        voids_at: The size at which it could explain all that is surely left of the margin. None if no size could.
        detail: The same in words, such as "holds unless the gain is more than 14 % low".
        stderr: The standard error of a size that was estimated from shots, and else None.
        below: If the size may be mere noise: a limit that the true size is below. Quote that, and not the size.
    """

    name: str
    size: float
    origin: Origin
    share: float | None
    voids_at: float | None
    detail: str
    stderr: float | None = None
    below: float | None = None


def percent(share: float) -> str:
    """Such as `14 %` or `0.035 %`."""
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"
