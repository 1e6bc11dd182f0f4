"""Which explanation fits the pattern of the terms best: a healthy state, one weak spot, or columns in another order."""

from functools import lru_cache
from itertools import combinations, permutations
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse, special

from labgme._types import Floats, Ints
from labgme.design.design import Design
from labgme.search.posterior import prior_of
from labgme.values.products import Products

#: Healthy states differ from the prior's shape by this much per term, however many shots there are.
_SHAPE_ERROR = 0.05
#: A weak spot is named if chance gives it this rarely, and it takes this share off its terms.
_CHANCE, _LEAST_LOSS = 1e-4, 0.2
#: On more modes than this, only swaps of two, shifts, the reverse and transposed grids are tried as orders.
_ALL_ORDERS_UP_TO = 6
#: Limits on time and memory: the swaps, the terms that are fitted, and their moments under all orders together.
_MOST_SWAPS, _TERMS_FOR_ORDERS, _MOST_PRODUCTS = 100, 40, 2_000_000


class Spot(NamedTuple):
    """A gate on an edge, a mode, or the phase that all modes have in common."""

    kind: Literal["gate", "mode", "common phase"]
    modes: tuple[int, ...]


class Fit(NamedTuple):
    """Terms as `level` times a typical emitter's, less `loss` of that where the spot acts."""

    #: How much of χ² it explains.
    explained: float
    level: float
    stderr: float
    spot: Spot | None = None
    loss: float = 0.0
    loss_stderr: float = 0.0
    #: The column that holds each vertex, if it is another than its own.
    order: tuple[int, ...] | None = None


def fit_terms(design: Design, values: Floats, variances: Floats) -> Fit:
    """The best fit with the columns as they are. It has a spot only if that is significantly worse than the rest."""
    typical, weights = _typical(design, variances)
    information, signal = float(typical**2 @ weights), float((typical * weights) @ values)
    plain = Fit(signal**2 / information * (signal > 0), signal / information, information**-0.5)
    spots, affected = _spots(design)
    # What is left of each spot's pattern after the common level is taken out.
    shared = affected @ (typical**2 * weights)
    own = np.maximum(affected**2 @ (typical**2 * weights) - shared**2 / information, 1e-12)
    losses = (shared * plain.level - affected @ (typical * weights * values)) / own
    at = int(np.argmax(losses * np.sqrt(own)))
    level, sigmas = plain.level + losses[at] * shared[at] / information, losses[at] * own[at] ** 0.5
    if sigmas < -special.ndtri(_CHANCE / len(spots)) or not 0 < _LEAST_LOSS * level < losses[at]:
        return plain
    return Fit(plain.explained + sigmas**2, level, plain.stderr, spots[at], losses[at] / level, own[at] ** -0.5 / level)


def fit_orders(design: Design, moments: Floats, variances: Floats) -> Fit:
    """The best fit with the columns in another order, from the terms whose moments the run has for it."""
    orders, terms, matrix, known = _orders(design)
    typical, weights = (x[terms] for x in _typical(design, variances))
    information = known @ (typical**2 * weights) + 1e-300
    signal = (known * (matrix @ moments).reshape(known.shape)) @ (typical * weights)
    explained = signal**2 / information * (signal > 0)
    # Symmetries of the graph give equal fits, of which the one that moves the fewest columns comes first.
    at = int(np.argmax(explained > (1 - 1e-2) * explained.max()))
    return Fit(explained[at], signal[at] / information[at], information[at] ** -0.5, order=tuple(orders[at].tolist()))


def _typical(design: Design, variances: Floats) -> tuple[Floats, Floats]:
    return 1 - prior_of(design).mean[: len(design.tested)], 1 / (variances + _SHAPE_ERROR**2)


@lru_cache(maxsize=8)
def _spots(design: Design) -> tuple[list[Spot], Floats]:
    """The spots, and the share of each term that is lost if one fails altogether."""
    target, terms = design.target, design.tested.terms
    holds = np.zeros((target.modes, len(terms)), bool)
    for at, term in enumerate(terms):
        holds[list(term.vertices), at] = True
    first, second = holds[np.transpose(target.edges)]
    gates, modes = [Spot("gate", edge) for edge in target.edges], [Spot("mode", (i,)) for i in range(target.modes)]
    # Under a random common phase, a term keeps the part in which raising and lowering operators balance.
    turning = np.count_nonzero(design.transverse, axis=1)
    balanced = special.comb(turning, turning // 2) / 2.0**turning * (turning % 2 == 0)
    # A weak gate lowers the terms with either generator; at the phases that suit it best, those with exactly one. A
    # mode may lose its phase, or everything.
    patterns = [first | second, first ^ second, holds, (design.transverse + design.along_z).T > 0, [1 - balanced]]
    return [*gates, *gates, *modes, *modes, Spot("common phase", ())], np.vstack(patterns).astype(float)


@lru_cache(maxsize=4)
def _orders(design: Design) -> tuple[Ints, Ints, sparse.csr_array, Floats]:
    """The orders, the quietest terms, the map to those terms under each order, and where it has all that they need."""
    modes = design.target.modes
    plain = np.arange(modes)
    if modes <= _ALL_ORDERS_UP_TO:
        orders = np.array(list(permutations(plain)))
    else:
        pairs = sorted(combinations(plain[:_MOST_SWAPS], 2), key=lambda pair: pair[1] - pair[0])[:_MOST_SWAPS]
        swaps = [np.where(plain == i, j, np.where(plain == j, i, plain)) for i, j in pairs]
        transposes = [plain.reshape(rows, -1).T.ravel() for rows in range(2, modes) if modes % rows == 0]
        orders = np.array([*swaps, *transposes, plain[::-1], np.roll(plain, 1), np.roll(plain, -1)])
    orders = orders[np.argsort((orders != plain).sum(axis=1), kind="stable")]
    variances = design.variances(np.full(modes, 4.0), 1)[: len(design.tested)]
    terms = np.argsort(variances, kind="stable")[:_TERMS_FOR_ORDERS]
    sizes = np.count_nonzero(Products.of(design.tested).operators[terms], axis=2).prod(axis=1)
    terms = terms[: max(1, np.count_nonzero(sizes.cumsum() * len(orders) <= _MOST_PRODUCTS))]
    products = Products.of(design.tested).copies(np.tile(terms, len(orders)))
    order_of_row = np.repeat(orders, len(terms), axis=0)
    moved = products._replace(modes=np.take_along_axis(order_of_row, products.modes, axis=1))
    matrix = moved.matrix(design.layout)
    complete = np.diff(matrix.indptr) == np.count_nonzero(products.operators, axis=2).prod(axis=1)
    return orders, terms, matrix, complete.reshape(len(orders), -1).astype(float)
