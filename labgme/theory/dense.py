"""The exact frontier of a small graph that has no narrow order, by a compiled search with a growing matching."""

from __future__ import annotations

import networkx as nx
import numpy as np

from labgme._types import Ints, compiled
from labgme.theory.pareto import Frontier, frontier_of


def dense_frontier(graph: nx.Graph[int]) -> Frontier:
    """The minimal pairs (v, m) for each k. Every partition is visited, so it serves up to a dozen vertices."""
    modes = len(graph)
    least = _least_vertices(nx.to_numpy_array(graph, range(modes)).astype(np.int64))
    return frontier_of(((k, int(least[k, m]), m) for k, m in np.argwhere(least <= modes).tolist()), modes)


@compiled(_nrt=True)  # It allocates its arrays, since few graphs need it.
def _least_vertices(adjacency: Ints) -> Ints:
    """Entry (k, m) is the least v over partitions into k blocks with matching m. Row i of the work arrays is the
    state before vertex i is placed."""
    n = len(adjacency)
    least = np.full((n + 1, n // 2 + 1), n + 1)
    block, blocks, matched, touched = np.full(n, -1), np.full(n + 1, 0), np.full(n + 1, 0), np.full(n + 1, 0)
    mates, trail = np.full((n + 1, n), -1), np.full((n, 3), 0)
    vertex = 0
    while vertex >= 0:
        block[vertex] += 1
        if block[vertex] > blocks[vertex]:
            block[vertex] = -1
            vertex -= 1
            continue
        after = vertex + 1
        blocks[after], touched[after] = max(blocks[vertex], block[vertex] + 1), touched[vertex]
        for other in range(vertex):
            mates[after, other] = mates[vertex, other]
            if adjacency[vertex, other] and block[other] != block[vertex]:
                touched[after] |= 1 << other | 1 << vertex
        mates[after, vertex] = -1
        v = 0
        for other in range(after):
            v += touched[after] >> other & 1
        matched[after] = matched[vertex]
        if v >= 2 * matched[vertex] + 2:
            matched[after] += _augment(adjacency, block, mates[after], vertex, trail)
        if after < n:
            vertex = after
        else:
            least[blocks[n], matched[n]] = min(least[blocks[n], matched[n]], v)
    return least


@compiled(inner=True)
def _augment(adjacency: Ints, block: Ints, mate: Ints, newest: int, trail: Ints) -> int:
    """1 if an alternating path of cut edges from the newest vertex enlarges the matching, which is then changed.

    Every simple path is tried, so odd cycles need no care. A row of `trail` is (vertex, partner tried, vertices used).
    """
    depth = 0
    trail[0, 0], trail[0, 1], trail[0, 2] = newest, -1, 1 << newest
    while depth >= 0:
        trail[depth, 1] += 1
        vertex, other, used = trail[depth, 0], trail[depth, 1], trail[depth, 2]
        if other == newest:
            depth -= 1
        elif adjacency[vertex, other] and block[vertex] != block[other] and not used >> other & 1:
            if mate[other] < 0:
                for step in range(depth + 1):
                    mate[trail[step, 0]], mate[trail[step, 1]] = trail[step, 1], trail[step, 0]
                return 1
            depth += 1
            trail[depth, 0], trail[depth, 1], trail[depth, 2] = mate[other], -1, used | 1 << other | 1 << mate[other]
    return 0
