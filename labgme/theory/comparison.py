"""The yardsticks of arXiv:2504.21076: its first-order error bar, and the two witnesses that it is compared with.

These judge exact or simulated values. None of them is a statistical test, and no certificate rests on them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from labgme._types import Floats, Partition
from labgme.errors import InputError
from labgme.theory.bounds import candidate_gammas, separability_bounds
from labgme.theory.cutrank import least_cut_rank
from labgme.theory.graphs import GraphLike
from labgme.theory.ordering import narrow_order
from labgme.theory.sdp import Measured, sdp_lower_bound
from labgme.theory.target import Target, Term

_ROUNDING = 1e-9  # simple separable states sit exactly on the bounds
#: A graph can have far too many colourings to list, so only so many are tried, within so many steps of the search.
_COLOURINGS, _COLOURING_STEPS = 2_000, 50_000


@dataclass(frozen=True)
class Margin:
    """How far W = sum |<S_i>| + gamma sum |<S_i S_j>| lies above its k-separable bound, and W's first-order error."""

    value: float
    stderr: float
    gamma: float


def criterion_margin(
    graph: GraphLike | Target,
    values: Mapping[str, float],
    k: int = 2,
    *,
    gamma: float | None = None,
    covariance: ArrayLike | None = None,
) -> Margin:
    """The paper's criterion on `{canonical label: value}`, at `gamma` or else at the gamma of the largest margin.

    The error is sqrt(g C g), where g is the gradient of W and `covariance` C has its rows in the order of `values`; a
    vector stands for its diagonal. A missing term is replaced by its SDP bound from all values, each within one
    standard error, and enters g through the bound's sensitivities.
    """
    target = Target.of(graph)
    bounds = separability_bounds(target)
    matrix = _covariance(covariance, len(values))
    widths = np.sqrt(matrix.diagonal()).tolist()
    measured = {label: (value, width) for (label, value), width in zip(values.items(), widths, strict=True)}
    vertex_sum, vertex_slopes = _absolute_sum(target.terms[: target.modes], measured)
    edge_sum, edge_slopes = _absolute_sum(target.terms[target.modes :], measured)
    choices = candidate_gammas(bounds.pairs(k)) if gamma is None else (gamma,)
    margins = {choice: bounds.margin(k, choice, vertex_sum, edge_sum) for choice in choices}
    best = max(margins, key=margins.__getitem__)
    gradient = vertex_slopes + best * edge_slopes
    return Margin(margins[best], math.sqrt(max(0, float(gradient @ matrix @ gradient))), best)


def toth_guehne_k(graph: GraphLike | Target, generators: Sequence[float] | Floats) -> int | None:
    """2 if sum |<S_i>| > n - 1 proves GME (Tóth and Gühne, Phys. Rev. A 72, 022340, eq. 45), else None."""
    modes = Target.of(graph).modes
    if len(generators) != modes:
        raise InputError(f"{len(generators)} values were given: give the {modes} generators, in vertex order")
    return 2 if np.minimum(np.abs(generators), 1).sum() > modes - 1 + _ROUNDING else None


def colouring_k(graph: GraphLike | Target, projector: Callable[[Sequence[int]], float]) -> int | None:
    """The least k for which the witness of Zhou, Zhao, Yuan and Ma proves k-inseparability, or None.

    `projector(vertices)` is <prod (1 + S_i) / 2>. Then F >= sum_c <P_c> - (colours - 1), and F > 2^-r(k) is the
    witness. The best of the colourings with the fewest colours is taken, among the first 2,000.
    """
    target = Target.of(graph)
    expectation = cache(projector)
    fidelity = max(1 + sum(expectation(colour) - 1 for colour in colouring) for colouring in _colourings(target.graph))
    proven = (k for k in range(2, target.modes + 1) if fidelity > 2.0 ** -least_cut_rank(target, k) + _ROUNDING)
    return next(proven, None)


def _covariance(covariance: ArrayLike | None, size: int) -> Floats:
    matrix = np.zeros(size) if covariance is None else np.asarray(covariance, float)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"the covariance must be {size} finite variances or a {size}x{size} matrix, one row per value")
    slack = _ROUNDING * abs(matrix).max(initial=0)
    symmetric = np.allclose(matrix, matrix.T, 0, slack) and (matrix.diagonal() >= 0).all()
    if not symmetric or (covariance is not None and np.linalg.eigvalsh(matrix).min(initial=0) < -slack):
        raise InputError("the covariance is not symmetric and positive semidefinite: check its entries")
    return matrix


def _absolute_sum(terms: Sequence[Term], measured: Measured) -> tuple[float, Floats]:
    """sum |<term>|, and its gradient by the measured values."""
    total, slopes = 0.0, dict.fromkeys(measured, 0.0)
    for label in (term.label for term in terms):
        if label in measured:
            if not math.isfinite(value := measured[label][0]):
                raise InputError(f"{label} = {value}: give a finite value")
            total += min(abs(value), 1)
            slopes[label] += math.copysign(1, value)
        else:
            bound = sdp_lower_bound([label], measured)
            total += bound.value
            slopes |= {used: slopes[used] + bound.sensitivities[used] for used in bound.used}
    return total, np.array(list(slopes.values()))


def _colourings(graph: nx.Graph[int]) -> list[Partition]:
    order = narrow_order(graph)
    greedy = nx.greedy_color(graph, lambda *_: order)
    most = max(greedy.values()) + 1
    for colours in range(2, most + 1):
        if found := list(islice(_backtrack(graph, order, colours), _COLOURINGS)):
            return found
    return [tuple(tuple(vertex for vertex in graph if greedy[vertex] == colour) for colour in range(most))]


def _backtrack(graph: nx.Graph[int], order: Sequence[int], colours: int) -> Iterator[Partition]:
    stack: list[tuple[int, Partition]] = [(0, ())]
    for _ in range(_COLOURING_STEPS):
        if not stack:
            return
        placed, classes = stack.pop()
        if placed == len(order):
            yield tuple(tuple(sorted(members)) for members in classes)
            continue
        neighbours = set(graph[order[placed]])
        for index, members in enumerate((*classes, ())[:colours]):
            if neighbours.isdisjoint(members):
                stack.append((placed + 1, (*classes[:index], (*members, order[placed]), *classes[index + 1 :])))
