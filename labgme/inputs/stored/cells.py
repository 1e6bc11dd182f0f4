"""Which numbers of a file a selection takes, so that none is used twice."""

from __future__ import annotations

import math
from typing import NamedTuple


class Comb(NamedTuple):
    """A selection on an axis that is cut into rounds: `round * length + place`, for all `rounds` and `places`."""

    rounds: range
    places: range
    length: int

    def teeth(self) -> list[range]:
        """The same indices as plain ranges: one per round or one per place, whichever are fewer."""
        rounds, places, length = self
        if len(rounds) < len(places):
            return [range(one * length + places.start, one * length + places.stop, places.step) for one in rounds]
        return [range(rounds.start * length + one, rounds.stop * length, rounds.step * length) for one in places]


class Cells(NamedTuple):
    """Numbers in a file. `origin` is the same for every name and link that leads to their array."""

    origin: tuple[str, int]
    #: Rising indices for each axis. An axis that is missing at the end is taken whole.
    indices: tuple[range | Comb, ...]

    def overlaps(self, other: Cells) -> bool:
        """Whether a number belongs to both."""
        return self.origin == other.origin and all(map(_meet, self.indices, other.indices))


def _meet(one: range | Comb, other: range | Comb) -> bool:
    if isinstance(one, Comb) and isinstance(other, Comb) and one.length == other.length:
        return _meet(one.rounds, other.rounds) and _meet(one.places, other.places)
    if isinstance(one, Comb):
        return any(_meet(other, tooth) for tooth in one.teeth())
    return _meet(other, one) if isinstance(other, Comb) else _ranges_meet(one, other)


def _ranges_meet(one: range, other: range) -> bool:
    """Whether two ranges share an index. Shared ones recur with the least common multiple of the steps."""
    divisor = math.gcd(one.step, other.step)
    distance, remainder = divmod(other.start - one.start, divisor)
    if remainder:
        return False
    common = one.start + one.step * distance * pow(one.step // divisor, -1, other.step // divisor)
    least = max(one.start, other.start)
    return least + (common - least) % math.lcm(one.step, other.step) < min(one.stop, other.stop)
