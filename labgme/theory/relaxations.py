"""Proven lower bounds on the pairs (v, m) of a graph that is too wide for the exact sweep."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate

import networkx as nx
import numpy as np

from labgme.theory.budget import OverBudget, WorkBudget
from labgme.theory.ordering import narrow_order, widths
from labgme.theory.pareto import Frontier, strongest
from labgme.theory.sweep import cover_sweep, matching_sweep, sweep, vertex_sweep

_SEPARATE_WIDTH = 8  # beyond this frontier even a sweep for v alone has too many states
_FLOW_WORK = 20_000  # vertices times edges, up to which the vertex connectivity is computed by flows


def relaxed_frontier(graph: nx.Graph[int], order: list[int], work: int) -> tuple[Frontier, str]:
    """The strongest bound that several relaxations prove together, and words for it.

    A partition cuts fewer edges of a spanning subgraph, so a bound for the subgraph holds for the graph.
    """
    tree = _thin_tree(graph, order)
    frontier = strongest(degree_frontier(graph), degree_frontier(tree))
    budget = WorkBudget(work // 8)
    with suppress(OverBudget):
        for cap in range(frontier[2][0][0], len(graph)):
            frontier = strongest(frontier, sweep(graph, order, budget, cap=cap))
    width = max(widths(graph, order))
    if width <= _SEPARATE_WIDTH:
        budget, bipartite = WorkBudget(work // 2), _bipartite_part(graph, order[0])
        with suppress(OverBudget):
            frontier = strongest(frontier, cover_sweep(bipartite, order, budget))
            frontier = strongest(frontier, vertex_sweep(graph, order, budget))
            if bipartite.number_of_edges() < graph.number_of_edges():
                frontier = strongest(frontier, matching_sweep(graph, order, budget))
            return frontier, "lower bound from separate sweeps for v and m, exact at gamma = 0 and 1"
    budget = WorkBudget(work // 4)
    with suppress(OverBudget):
        for subgraph, suborder in _spanning_subgraphs(graph, tree, width):
            budget.spend(20 * graph.number_of_edges())
            frontier = strongest(frontier, sweep(subgraph, suborder, budget))
    return frontier, "lower bound from small cuts, spanning subgraphs and degrees"


def degree_frontier(graph: nx.Graph[int]) -> Frontier:
    """v >= min(n, k - 1 + connectivity), and m >= the vertices that it takes to cover k - 1 edges.

    Unless all vertices touch the cut, those of one block separate its other vertices from the remaining blocks. The
    cut holds a forest of k - 1 edges, whose maximum matching is as large as its least vertex cover (König).
    """
    modes = len(graph)
    connectivity = 1
    if nx.is_biconnected(graph):
        connectivity = int(nx.node_connectivity(graph)) if modes * graph.number_of_edges() <= _FLOW_WORK else 2
    # Two vertices that are not joined have this many neighbours in common.
    connectivity = max(connectivity, 2 * min(degree for _, degree in graph.degree) + 2 - modes)
    covered = covered_edges(graph)
    return {k: ((min(modes, k - 1 + connectivity), bisect_left(covered, k - 1)),) for k in range(2, modes + 1)}


def covered_edges(graph: nx.Graph[int]) -> list[int]:
    """Entry i is at least the number of edges that any i vertices cover."""
    return [0, *accumulate(sorted((degree for _, degree in graph.degree), reverse=True))]


def _bipartite_part(graph: nx.Graph[int], root: int) -> nx.Graph[int]:
    """The edges between vertices of even and of odd distance from the root."""
    depth = nx.single_source_shortest_path_length(graph, root)
    return nx.Graph([(a, b) for a, b in graph.edges if depth[a] != depth[b]])


def _spanning_subgraphs(
    graph: nx.Graph[int], tree: nx.Graph[int], widest: int
) -> Iterator[tuple[nx.Graph[int], list[int]]]:
    """Ever wider subgraphs with their orders, grown from a spanning tree."""
    tree_order = narrow_order(tree)
    yield tree, tree_order
    for width in range(max(2, *widths(tree, tree_order)), widest + 1):
        subgraph = _widened(graph, tree, tree_order, width)
        if subgraph.number_of_edges() > tree.number_of_edges():
            yield subgraph, tree_order


def _thin_tree(graph: nx.Graph[int], order: list[int]) -> nx.Graph[int]:
    """A depth-first tree that always goes on to the vertex with the fewest ways out (Warnsdorff's rule)."""
    place = {vertex: index for index, vertex in enumerate(order)}
    exits = {vertex: set(graph[vertex]) for vertex in order}
    tree: nx.Graph[int] = nx.empty_graph(len(order))
    trail = [min(order, key=lambda vertex: len(exits[vertex]))]
    for other in graph[trail[0]]:
        exits[other].discard(trail[0])
    while trail:
        if not exits[trail[-1]]:
            trail.pop()
            continue
        vertex = min(exits[trail[-1]], key=lambda other: (len(exits[other]), place[other]))
        tree.add_edge(trail[-1], vertex)
        trail.append(vertex)
        for other in graph[vertex]:
            exits[other].discard(vertex)
    return tree


def _widened(graph: nx.Graph[int], tree: nx.Graph[int], order: list[int], width: int) -> nx.Graph[int]:
    """The tree with further edges, long ones first, as far as the frontier of `order` stays within `width`."""
    place = {vertex: index for index, vertex in enumerate(order)}
    leaves_at = [max([index, *(place[other] for other in tree[vertex])]) for index, vertex in enumerate(order)]
    frontier = np.array(widths(tree, order))
    subgraph = tree.copy()
    spans = (sorted((place[a], place[b])) for a, b in graph.edges)
    for first, last in sorted(spans, key=lambda span: (span[0] - span[1], span[0])):
        longer = frontier[leaves_at[first] : last]
        if (longer < width).all():
            longer += 1
            leaves_at[first] = max(leaves_at[first], last)
            subgraph.add_edge(order[first], order[last])
    return subgraph
