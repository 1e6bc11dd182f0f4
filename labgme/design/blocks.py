"""Which blocks of a graph a run tests. The choice depends on the graph alone, and never on the shots."""

from functools import lru_cache

from labgme.proof.blocks import PlacedBlock
from labgme.theory.target import Target

#: Blocks of every size up to this are tested, from every vertex. Few states allow larger ones.
_EVERY_SIZE = 12
#: Beyond that, each size exceeds the one before by this share, and blocks start at this share of their size apart.
_COARSENESS = 1 / 4


def block_sizes(modes: int) -> list[int]:
    """The sizes that are tested on a graph of so many modes, besides that of the goal."""
    sizes = [2]
    while sizes[-1] < modes:
        sizes.append(min(sizes[-1] + (1 if sizes[-1] < _EVERY_SIZE else int(_COARSENESS * sizes[-1])), modes))
    return sizes


@lru_cache(maxsize=64)
def blocks_of(target: Target, size: int) -> tuple[PlacedBlock, ...]:
    """Blocks of one size that cover the graph, the cheapest first. On a path these are its stretches."""
    if size == 2:
        others = [PlacedBlock(target, edge) for edge in target.edges]
    else:
        starts = range(0, target.modes, 1 if size <= _EVERY_SIZE else int(_COARSENESS * size))
        others = [_grown(target, start, size, forward=True) for start in starts]
    distinct: dict[int, PlacedBlock] = {}
    for block in (*cheapest_blocks(target, size), *others):
        distinct.setdefault(block.members, block)
    return tuple(distinct.values())


@lru_cache(maxsize=64)
def cheapest_blocks(target: Target, size: int) -> tuple[PlacedBlock, ...]:
    """The block that needs the fewest shots, and the cheapest one apart from it in case that part of the state is poor.

    Each neighbour outside is a factor Z, which is the noisiest. So the cheapest blocks lie at the ends of a graph.
    """
    degrees = target.graph.degree
    starts = sorted(range(target.modes), key=lambda mode: degrees[mode])
    starts = starts if size <= _EVERY_SIZE else starts[:_EVERY_SIZE]
    grown = (_grown(target, start, size, forward=False) for start in starts)
    best, *others = sorted(grown, key=lambda block: len(block.with_neighbours))
    cheap = [block for block in others if len(block.with_neighbours) == len(best.with_neighbours)]
    apart = [block for block in cheap if not block.members & best.members]
    return (best, *apart[:1])


def _grown(target: Target, start: int, size: int, *, forward: bool) -> PlacedBlock:
    """Grow by the vertex that brings the fewest new neighbours. `forward` prefers the modes after `start`."""
    graph, modes = target.graph, [start]
    frontier = set(graph[start])
    reached = frontier | {start}

    def cost(mode: int) -> tuple[bool, int, int]:
        ahead = (mode - start) % target.modes
        return forward and 2 * ahead > target.modes, sum(other not in reached for other in graph[mode]), ahead

    while len(modes) < size:
        modes.append(mode := min(frontier, key=cost))
        frontier = (frontier - {mode}) | (set(graph[mode]) - reached)
        reached |= frontier
    return PlacedBlock(target, tuple(modes))
