"""The entanglement map as data for figures, and as lines of text."""

from collections.abc import Sequence
from typing import NamedTuple

from labgme._types import Edge
from labgme.proof.results import Block, Localizable, ranges_of
from labgme.wording.words import at_least

_NAMED = 4  # blocks, edges or lengths in a line, so that it fits 80 columns


class MapEdge(NamedTuple):
    """What is certified of one edge of the graph."""

    first: int
    second: int
    #: The size of the largest certified block that holds it, or 0.
    block: int
    #: The highest limit on the concurrence that can be localized between its two modes, or 0.
    concurrence: float


def map_edges(blocks: Sequence[Block], localizable: Sequence[Localizable], edges: Sequence[Edge]) -> list[MapEdge]:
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


def best_by_length(localizable: Sequence[Localizable]) -> dict[int, float]:
    """The highest concurrence for each length from 2 modes up. A block's limit holds for its parts too."""
    longest = max((len(block.modes) for block in localizable), default=0)
    best = dict.fromkeys(range(2, longest + 1), 0.0)
    for block in localizable:
        best[len(block.modes)] = max(best[len(block.modes)], block.concurrence)
    for length in range(longest - 1, 1, -1):
        best[length] = max(best[length], best[length + 1])
    return best


def block_rows(blocks: Sequence[Block], localizable: Sequence[Localizable]) -> list[tuple[str, str]]:
    """Each block's modes and its concurrence, the largest first."""
    limits = {block.modes: "-" for block in blocks} | {
        one.modes: f"≥ {at_least(one.concurrence)}" for one in localizable
    }
    return [(ranges_of(modes), limits[modes]) for modes in sorted(limits, key=lambda modes: (-len(modes), modes))]


def map_lines(blocks: Sequence[Block], localizable: Sequence[Localizable], edges: Sequence[Edge]) -> dict[str, str]:
    """The map in a few lines, by their names. Those that would say nothing new are left out."""
    lines, entries = {}, map_edges(blocks, (), edges)
    if blocks and not (len(blocks) == 1 and all(edge.block for edge in entries)):
        lines["blocks"] = _some([ranges_of(block.modes).replace(", ", "+") for block in blocks])
        lines["block by edge"] = "".join(
            "." if not edge.block else str(edge.block) if edge.block < 10 else "+" for edge in entries
        )
        if missing := [f"{edge.first}-{edge.second}" for edge in entries if not edge.block]:
            lines["open edges"] = _some(missing)
    if best := best_by_length(localizable):
        lengths = sorted({2, (2 + max(best)) // 2, max(best)})
        lines["concurrence"] = (
            ", ".join(f"{at_least(best[length])} over {length}" for length in lengths) + " modes, at least"
        )
    return lines


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
