"""The states of an acquisition, and the legal moves between them."""

from typing import Literal, TypeAlias

from labgme.errors import RunFault

RunState: TypeAlias = Literal["waiting", "running", "stopping", "ended"]

_MOVES: dict[RunState, tuple[RunState, ...]] = {
    "waiting": ("running", "stopping"),  # for a monitor; nothing is armed
    "running": ("stopping",),
    "stopping": ("ended",),  # the source is being stopped and the instruments switched off
    "ended": (),  # the sums are final
}


def moved(state: RunState, to: RunState) -> RunState:
    """`to`, if an acquisition may go there from `state`."""
    if to not in _MOVES[state]:
        raise RunFault(f"an acquisition cannot go from {state} to {to}")
    return to
