"""What follows from a certified k and from certified blocks: the depth, inseparability, and the map."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class EntangledBlock:
    """Modes that are genuinely entangled with each other. `block["modes"]` works too, as in JSON.

    Attributes:
        modes: Their numbers, ascending.
    """

    modes: tuple[int, ...]

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


@dataclass(frozen=True)
class LocalizableBlock(EntangledBlock):
    """A block in which measurements on the other modes can entangle any two.

    Attributes:
        modes: Their numbers, ascending.
        concurrence: A lower limit on the mean concurrence that the two are left with.
    """

    concurrence: float


@dataclass(frozen=True)
class OnePhoton:
    """What is certified under the paper's assumption that no mode holds a second photon. `["depth"]` works too.

    Attributes:
        certified_k: The least such k, or None.
        depth: The entanglement depth. It is 1 if there is none.
    """

    certified_k: int | None = None
    depth: int = 1

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


def by_length(concurrences: Mapping[tuple[int, ...], float]) -> tuple[LocalizableBlock, ...]:
    """The blocks with their concurrences, the shortest first."""
    return tuple(
        LocalizableBlock(modes, concurrences[modes]) for modes in sorted(concurrences, key=lambda own: (len(own), own))
    )


def least_k_of(modes: int, k: int | None, blocks: Collection[Collection[int]]) -> int | None:
    """The least k that follows from a certified k and from certified blocks.

    Every decomposition of the state has a pure part in which no cut divides a certified block of m modes. That part is
    a product of at most n - m + 1 factors.
    """
    return min([*([k] if k else []), *(modes - len(block) + 2 for block in blocks)], default=None)


def depth_of(modes: int, k: int | None, blocks: Collection[Collection[int]]) -> int:
    """The entanglement depth that follows. In a product of at most k - 1 factors, one has n / (k - 1) modes or more."""
    return max([math.ceil(modes / (k - 1)) if k else 1, *map(len, blocks)])


def joins_all(modes: int, blocks: Collection[Collection[int]]) -> bool:
    """Whether every cut divides one of the blocks, so that the state is inseparable across every cut."""
    joined, before = {0}, 0
    while len(joined) > before:
        before = len(joined)
        for block in blocks:
            if not joined.isdisjoint(block):
                joined.update(block)
    return len(joined) == modes


def largest_blocks(modes: int, k: int | None, blocks: Iterable[Collection[int]]) -> tuple[EntangledBlock, ...]:
    """The blocks that lie in no other, the largest first. GME of the whole state makes all modes one block."""
    kept: list[set[int]] = [set(range(modes))] if k == 2 else []
    for block in sorted(map(sorted, blocks), key=lambda block: (-len(block), block)):
        if not any(larger.issuperset(block) for larger in kept):
            kept.append(set(block))
    return tuple(EntangledBlock(tuple(sorted(block))) for block in kept)


def ranges_of(modes: Iterable[int]) -> str:
    """Modes as text, such as `0-7` or `3-5, 9`."""
    ordered = set(modes)
    firsts, lasts = (sorted(mode for mode in ordered if mode + step not in ordered) for step in (-1, 1))
    return ", ".join(
        f"{first}-{last}" if last > first else str(first) for first, last in zip(firsts, lasts, strict=True)
    )
