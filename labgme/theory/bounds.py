"""The separability bounds of Theorem 1 in arXiv:2504.21076.

With deficits d = 1 - |<S>|, every k-separable state has sum d_i + gamma sum d_ij >= R_k(gamma), the least
gamma v + (1 - gamma) m over all k-cuts. v counts the vertices that touch the cut, and m is its maximum matching.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from labgme._types import Edge
from labgme.errors import InputError
from labgme.theory.budget import OverBudget, WorkBudget
from labgme.theory.graphs import GraphLike
from labgme.theory.ordering import narrow_order, widths
from labgme.theory.pareto import Frontier, Pair, Pairs, breakpoints
from labgme.theory.partitions import check_k
from labgme.theory.relaxations import relaxed_frontier
from labgme.theory.sweep import sweep
from labgme.theory.target import Target

_WORK = 25_000_000  # a few seconds' worth: for the exact sweep, and again for the relaxations
_SWEEP_WIDTH = 10  # a wider frontier has too many partitions for any effort
_DENSE_MODES = 12  # up to here, all 4 million partitions can be listed
MAX_EFFORT = 100  # several minutes
NOT_EXACT = "On so wide a graph the separability bounds are not exact. The result holds, but the true k may be lower."


@dataclass(frozen=True)
class Bounds:
    """`frontier[k]` holds the Pareto-minimal (v, m) over k-cuts, for k from 2 to `modes`.

    When `exact` is false the pairs are proven lower bounds: every k-cut lies at or above one of them.
    """

    frontier: Mapping[int, Pairs]
    exact: bool
    method: str
    modes: int
    edges: int

    def reduction(self, k: int, gamma: float) -> float:
        """R_k(gamma)."""
        return reduction(self.pairs(k), gamma)

    def margin(self, k: int, gamma: float, vertex_sum: float, edge_sum: float) -> float:
        """The criterion on sum |<S_i>| and sum |<S_i S_j>|: a positive margin proves k-inseparability."""
        return vertex_sum - self.modes + gamma * (edge_sum - self.edges) + self.reduction(k, gamma)

    def threshold(self, k: int) -> tuple[float, float]:
        """The white-noise fraction below which the graph state is certified k-inseparable, and the best gamma."""
        return white_noise_threshold(self.pairs(k), self.modes, self.edges)

    def pairs(self, k: int) -> Pairs:
        """`frontier[k]`, with an InputError for a k out of range."""
        check_k(k, self.modes)
        return self.frontier[k]


def separability_bounds(graph: GraphLike | Target, *, effort: int = 1) -> Bounds:
    """The bounds for every k. `effort` multiplies the work allowed, which is a few seconds' worth.

    >>> separability_bounds("ring:6").frontier[3]
    ((4, 2),)
    """
    if not 1 <= effort <= MAX_EFFORT:
        raise InputError(f"effort {effort} is out of range: choose 1 to {MAX_EFFORT}")
    target = Target.of(graph)
    frontier, exact, method = _solved(target.edges, effort * _WORK)
    return Bounds(dict(frontier), exact, method, target.modes, len(target.edges))


def reduction(pairs: Iterable[Pair], gamma: float) -> float:
    """The least gamma v + (1 - gamma) m over `pairs`."""
    if not 0 <= gamma <= 1:
        raise InputError(f"gamma = {gamma} is out of range: the criterion holds for gamma from 0 to 1")
    return float(min(m + gamma * (v - m) for v, m in pairs))


def candidate_gammas(pairs: Iterable[Pair]) -> tuple[float, ...]:
    """0, the breakpoints of `reduction` and 1. The best gamma for any data is among them."""
    return tuple(map(float, breakpoints(pairs)))


def white_noise_threshold(pairs: Pairs, modes: int, edges: int) -> tuple[float, float]:
    """The largest R(gamma) / (n + gamma |E|), and the least gamma that reaches it."""
    ratios = {g: min(m + g * (v - m) for v, m in pairs) / (modes + g * edges) for g in breakpoints(pairs)}
    gamma = max(ratios, key=ratios.__getitem__)
    return float(ratios[gamma]), float(gamma)


@lru_cache(maxsize=128)
def _solved(edges: tuple[Edge, ...], work: int) -> tuple[Frontier, bool, str]:
    graph = Target(edges).graph
    n = len(graph)
    if 2 * len(edges) == n * (n - 1):
        # The cut is a complete multipartite graph, whose matching is min(n - largest block, n // 2).
        return {k: ((n, min(k - 1, n // 2)),) for k in range(2, n + 1)}, True, "closed form for complete graphs"
    order = narrow_order(graph)
    if n <= _DENSE_MODES or max(widths(graph, order)) <= _SWEEP_WIDTH:
        with suppress(OverBudget):
            return sweep(graph, order, WorkBudget(work // 5 if n <= _DENSE_MODES else work)), True, "frontier sweep"
    if n <= _DENSE_MODES:
        from labgme.theory.dense import dense_frontier

        return dense_frontier(graph), True, "search over all partitions"
    frontier, method = relaxed_frontier(graph, order, work)
    return frontier, False, method
