"""Vertex orders with a narrow frontier: few placed vertices that still have an unplaced neighbour."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import TypeAlias

import networkx as nx

_Neighbours: TypeAlias = Mapping[int, Sequence[int]]

_WORK = 12_000  # vertices and edges visited over all starting points, so a large graph gets fewer starts


def narrow_order(graph: nx.Graph[int]) -> list[int]:
    """An order of small vertex separation, whatever the numbering. The same graph always gets the same order.

    It is the best of greedy and depth-first orders from several starts. Each component is placed in one run, in which
    every vertex but the first has an earlier neighbour.
    """
    order: list[int] = []
    for component in sorted(nx.connected_components(graph), key=min):
        neighbours = {vertex: sorted(graph[vertex]) for vertex in sorted(component)}
        order += min(_candidates(graph, neighbours), key=lambda found: sum(8**width for width in widths(graph, found)))
    return order


def widths(graph: nx.Graph[int], order: Sequence[int]) -> list[int]:
    """The size of the frontier after each vertex of `order`."""
    place = {vertex: index for index, vertex in enumerate(order)}
    change = [0] * len(order)
    for index, vertex in enumerate(order):
        change[index] += 1
        change[max([index, *(place[other] for other in graph[vertex])])] -= 1
    return list(accumulate(change))


def _candidates(graph: nx.Graph[int], neighbours: _Neighbours) -> Iterator[list[int]]:
    far = list(nx.bfs_tree(graph, min(neighbours), sort_neighbors=sorted))[-1]
    inwards = list(nx.bfs_tree(graph, far, sort_neighbors=sorted))[::-1]
    size = len(neighbours) + sum(map(len, neighbours.values()))
    stride = max(1, len(inwards) * size // _WORK)
    for start in dict.fromkeys((min(neighbours), far, *inwards[::stride])):
        yield _greedy(neighbours, start, newest_first=False)
        yield _greedy(neighbours, start, newest_first=True)
        yield _largest_branch_last(graph, start)


def _largest_branch_last(graph: nx.Graph[int], root: int) -> list[int]:
    """A depth-first order, which keeps the frontier of a tree within log2(n)."""
    children = nx.bfs_tree(graph, root, sort_neighbors=sorted)
    size: dict[int, int] = {}
    for vertex in reversed(list(children)):
        size[vertex] = 1 + sum(size[child] for child in children[vertex])
    order, stack = [], [root]
    while stack:
        order.append(stack.pop())
        stack += sorted(children[order[-1]], key=size.__getitem__, reverse=True)
    return order


def _greedy(neighbours: _Neighbours, start: int, *, newest_first: bool) -> list[int]:
    """Always place the neighbouring vertex that widens the frontier least."""
    unplaced = {vertex: set(others) for vertex, others in neighbours.items()}
    frees = dict.fromkeys(neighbours, 0)  # placed vertices that wait for this one alone
    seen: dict[int, int] = {}
    placed: dict[int, None] = {}
    heap = [(0, 0, 0, start)]
    while heap:
        vertex = heapq.heappop(heap)[-1]
        if vertex in placed:
            continue
        placed[vertex] = None
        changed = set(unplaced[vertex])
        for other in (vertex, *neighbours[vertex]):
            unplaced[other].discard(vertex)
            if other in placed and len(unplaced[other]) == 1:
                frees[min(unplaced[other])] += 1
                changed |= unplaced[other]
        for other in changed:
            age = -len(placed) if newest_first else seen.setdefault(other, len(placed))
            joined = len(neighbours[other]) - len(unplaced[other])
            heapq.heappush(heap, (bool(unplaced[other]) - frees[other], -joined, age, other))
    return list(placed)
