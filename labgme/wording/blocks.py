"""The entanglement map as data for figures, and as lines of text."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from labgme._types import Edge
from labgme.proof.results import EntangledBlock, LocalizableBlock, ranges_of
from labgme.wording.words import at_least

_LINE = 48  # characters of blocks or edges, so that their line fits 80 columns
#: For an edge that lies in no certified block, and in one of 1 to 9 modes or of more.
_DIGITS = ".123456789+"


class MapEdge(NamedTuple):
    """What is certified of one edge of the graph."""

    first: int
    second: int
    #: The size of the largest certified block that holds it, or 0.
    block: int
    #: The highest limit on the concurrence that can be localized between its two modes, or 0.
    concurrence: float


def map_edges(
    blocks: Sequence[EntangledBlock], localizable: Sequence[LocalizableBlock], edges: Sequence[Edge]
) -> list[MapEdge]:
    """An entry for each edge."""
    sizes = [(set(block.modes), len(block.modes)) for block in blocks]
    limits = [(set(block.modes), block.concurrence) for block in localizable]
    return [
        MapEdge(
            i,
            j,
            max((size for modes, size in sizes if i in modes and j in modes), default=0),
            max((limit for modes, limit in limits if i in modes and j in modes), default=0.0),
        )
        for i, j in edges
    ]


def best_by_length(localizable: Sequence[LocalizableBlock]) -> dict[int, float]:
    """The highest concurrence for each length from 2 modes up. A block's limit holds for its parts too."""
    longest = max((len(block.modes) for block in localizable), default=0)
    best = dict.fromkeys(range(2, longest + 1), 0.0)
    for block in localizable:
        best[len(block.modes)] = max(best[len(block.modes)], block.concurrence)
    for length in range(longest - 1, 1, -1):
        best[length] = max(best[length], best[length + 1])
    return best


def block_rows(blocks: Sequence[EntangledBlock], localizable: Sequence[LocalizableBlock]) -> list[tuple[str, str]]:
    """Each block's modes and its concurrence, the largest first."""
    limits = {block.modes: "-" for block in blocks} | {
        one.modes: f"≥ {at_least(one.concurrence)}" for one in localizable
    }
    return [(ranges_of(modes), limits[modes]) for modes in sorted(limits, key=lambda modes: (-len(modes), modes))]


def map_lines(
    blocks: Sequence[EntangledBlock], localizable: Sequence[LocalizableBlock], edges: Sequence[Edge]
) -> dict[str, str]:
    """The map in a few lines, by their names. Those that would say nothing new are left out."""
    lines, entries = {}, map_edges(blocks, (), edges)
    if blocks and not (len(blocks) == 1 and all(edge.block for edge in entries)):
        lines["blocks"] = _some([ranges_of(block.modes) for block in blocks])
        lines["map"] = "".join(_DIGITS[min(edge.block, 10)] for edge in entries) + " (block size at each edge)"
        if missing := [f"{edge.first}-{edge.second}" for edge in entries if not edge.block]:
            lines["open edges"] = _some(missing)
    if best := best_by_length(localizable):
        longer = sorted({(2 + max(best)) // 2, max(best)} - {2})
        further = "".join(f", {at_least(best[length])} over {length}" for length in longer)
        lines["concurrence"] = f"at least {at_least(best[2])} over 2 modes{further}"
    return lines


def _some(names: Sequence[str]) -> str:
    """As many as fit a line, and at least one."""
    fitting = max(sum(length <= _LINE for length in accumulate(len(name) + 2 for name in names)), 1)
    more = f"; and {len(names) - fitting} more" if len(names) > fitting else ""
    return "; ".join(names[:fitting]) + more
