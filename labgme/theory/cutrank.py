"""Cut ranks, which turn a fidelity into k-inseparability.

A state that is separable across a bipartition has fidelity at most 2^-rank with the graph state, where the rank is
that of the adjacency matrix between the two sides over GF(2) (Hein, Eisert and Briegel). A partition may be grouped in
two in any way, so F > 2^-r proves k-inseparability when every k-partition has a grouping of rank r or more.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

import networkx as nx

from labgme._types import Edge
from labgme.theory.budget import OverBudget, WorkBudget
from labgme.theory.gf2 import rank
from labgme.theory.graphs import GraphLike, adjacency_rows
from labgme.theory.group import products
from labgme.theory.ordering import narrow_order
from labgme.theory.partitions import check_k, parse_partition
from labgme.theory.relaxations import covered_edges
from labgme.theory.target import Target

_WORK = 4_000_000  # the search over partitions is exponential, so after this much work a weaker bound is taken
_ALL_GROUPINGS = 50_000  # groupings times vertices, up to which every grouping of a fixed partition is tried


def least_cut_rank(graph: GraphLike | Target, k: int) -> int:
    """A proven lower bound on r(k), the least over k-partitions of the largest cut rank of a grouping in two.

    It is exact on paths, and wherever a search with a fixed amount of work ends, as on all the paper's graphs.
    """
    target = Target.of(graph)
    check_k(k, target.modes)
    return 1 if k == 2 else _ranks(target.edges)[k]


def partition_cut_rank(graph: GraphLike | Target, partition: str | Iterable[Iterable[int]]) -> int:
    """The largest cut rank over the groupings of the blocks in two; with many blocks, over some good groupings."""
    target = Target.of(graph)
    blocks = parse_partition(partition, target.modes)
    rows = adjacency_rows(target.graph, range(target.modes))
    masks = [sum(1 << mode for mode in block) for block in blocks]
    if target.modes << (len(blocks) - 1) <= _ALL_GROUPINGS:
        return max(_cut_rank(rows, side) for side in products(masks[1:]))
    block_of = {mode: index for index, block in enumerate(blocks) for mode in block}
    depths = nx.single_source_shortest_path_length(nx.Graph((block_of[i], block_of[j]) for i, j in target.edges), 0)
    side = sum(masks[block] for block, depth in depths.items() if depth % 2)
    best = _cut_rank(rows, side)
    for mask in (masks * 2)[: _ALL_GROUPINGS // target.modes]:
        if (flipped := _cut_rank(rows, side ^ mask)) >= best:
            side, best = side ^ mask, flipped
    return max(best, least_cut_rank(target, len(blocks)))


@lru_cache(maxsize=128)
def _ranks(edges: tuple[Edge, ...]) -> tuple[int, ...]:
    """Entry k is the bound on r(k)."""
    graph = Target(edges).graph
    search = _Search(adjacency_rows(graph, narrow_order(graph)))
    covered = covered_edges(graph)
    girth = _girth(graph)
    ranks = [0, 0]
    for r in range(1, len(graph) // 2):
        blocks = min(len(graph), _most_blocks_by_degree(r, covered, girth))
        ranks += [r] * (search.most_blocks(r, len(ranks) - 1, blocks) + 1 - len(ranks))
    return (*ranks, *[len(graph) // 2] * (len(graph) + 1 - len(ranks)))


def _most_blocks_by_degree(r: int, covered: Sequence[int], girth: float) -> int:
    """An upper bound on the blocks of a partition whose groupings all have rank r or less.

    Colour a spanning tree of the blocks in two, so that k - 1 edges which form a forest cross the grouping. If the
    crossing edges hold no cycle, the rank is their least vertex cover; if they do, it is at least girth / 2 - 1. In any
    case r rows and r columns span the matrix, and every vertex with a crossing edge is next to one of those.
    """
    return covered[r] + 1 if 2 * (r + 1) < girth else covered[2 * r]


def _girth(graph: nx.Graph[int]) -> float:
    """A lower bound on the length of a cycle, exact where that is cheap."""
    cycles = graph.number_of_edges() - len(graph) + 1
    if cycles <= 1:
        return len(nx.find_cycle(graph)) if cycles else float("inf")
    return float(nx.girth(graph)) if len(graph) <= 400 else 3


class _Search:
    """Finds the most blocks at a cut rank, depth first. Ranks only grow as vertices are placed, which prunes it."""

    def __init__(self, rows: list[int]) -> None:
        self._rows = rows
        self._budget = WorkBudget(_WORK)
        self._known: list[dict[int, int]] = [{} for _ in range(len(rows) + 1)]

    def most_blocks(self, r: int, found: int, bound: int) -> int:
        """The most blocks at rank r, known to lie from `found` to `bound`; `bound` once the budget is spent."""
        modes = len(self._rows)
        # Entry s of `sides` joins the blocks 1, 2, ... that the bits of s name; block 0 is always on the other side.
        stack = [(1, [0])]
        try:
            while stack and found < bound:
                placed, sides = stack.pop()
                blocks = len(sides).bit_length()
                if blocks + modes - placed <= found or not self._fits(placed, sides, r):
                    continue
                if placed == modes:
                    found = blocks
                    continue
                vertex = 1 << placed
                may_join = blocks + modes - placed - 1 > found
                self._budget.spend(10 + len(sides) * (blocks + 1 if may_join else 2))
                if may_join:
                    stack.append((placed + 1, sides))
                    for block in range(blocks - 1):
                        stack.append((placed + 1, [side | vertex * (s >> block & 1) for s, side in enumerate(sides)]))
                stack.append((placed + 1, sides + [side | vertex for side in sides]))
        except OverBudget:
            return bound
        return found

    def _fits(self, placed: int, sides: list[int], r: int) -> bool:
        known = self._known[placed]
        for side in reversed(sides):
            if side not in known:
                self._budget.spend(10 + 2 * placed)
                known[side] = _cut_rank(self._rows[:placed], side)
            if known[side] > r:
                return False
        return True


def _cut_rank(rows: Sequence[int], side: int) -> int:
    return rank([row & side for vertex, row in enumerate(rows) if row & side and not side >> vertex & 1])
