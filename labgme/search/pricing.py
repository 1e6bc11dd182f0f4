"""Choose the price of second photons for a witness whose weights are fixed."""

from functools import lru_cache

import numpy as np

from labgme._types import Floats
from labgme.guards.lowest import guarded, low_points, searched_claim, weighted_terms
from labgme.proof.claims import Claim
from labgme.proof.witness import GuardKind, Witness, coefficients_of
from labgme.search.expectation import Expectation, useful
from labgme.search.proven import ProvenSearch
from labgme.search.saved import Found, saved_search
from labgme.theory.termset import TermSet

#: The prices that are tried, per unit of weight on a mode. Neighbours differ by 9 %, which is fine enough.
_PRICES = 2 ** np.arange(-4, 16, 1 / 8)
#: The position of the price 4, where the search starts. A start far from the best price only costs searches.
_FIRST_PRICE = 48
#: On this many modes a search misses the best state in some stretch of the graph, so the next higher price is taken.
_LONG = 15
#: A witness that the expected state hardly violates is priced as if it had this margin, or the price would run away.
_LEAST_MARGIN = 0.1


def priced(plain: Witness, guard: GuardKind, expected: Expectation) -> Witness | None:
    """The witness at the price that gives the expected state the best score."""

    def search() -> Found:
        if guard == "proven":
            return Found(ProvenSearch(expected, plain.claim, None, plain=plain).run(0).witness)
        return Found(_best_priced(plain, guard, expected))

    found = saved_search(search, plain.target, plain.claim, plain.measured, plain.proof, guard, *expected.inputs)
    return found.witness


def _best_priced(plain: Witness, guard: GuardKind, expected: Expectation) -> Witness | None:
    """Try one price after another.

    A higher price raises the bound, and also the variance. Each search at one price limits the bound at all prices, and
    the next search is at the price that then looks best.
    """
    modes, (terms, weights) = plain.target.modes, weighted_terms(plain)
    owners, factor_modes, _ = terms.factors
    per_mode = np.bincount(factor_modes, abs(weights)[owners], modes)
    fixed = coefficients_of(plain, expected.terms)
    per_price = np.concatenate([np.zeros(len(expected.terms)), per_mode])
    unpriced_sum = min(float(fixed @ expected.point), (1 - _LEAST_MARGIN) * plain.bound)
    expected_sums = unpriced_sum + _PRICES * (per_price @ expected.point)
    spreads = np.sqrt(fixed**2 @ expected.variances + _PRICES**2 * (per_price**2 @ expected.variances))
    problem = guard, terms, searched_claim(guard, plain.claim), tuple(weights.tolist()), tuple(per_mode.tolist())
    bounds, tried, at = np.full(len(_PRICES), plain.bound), set[int](), _FIRST_PRICE
    while not tried & {at, at + 1}:
        tried.add(at)
        deficits, pairs = _low_sums(*problem, at)
        bounds = np.minimum(bounds, (deficits[:, None] + pairs[:, None] * _PRICES).min(axis=0))
        margins = bounds - expected_sums
        at = int(np.argmax(margins / spreads if margins.max() > 0 else margins))
    price = _PRICES[min(at + (modes >= _LONG), len(_PRICES) - 1)]
    return useful(guarded(plain, guard, price * per_mode, bounds[at] if bounds[at] < plain.bound else np.inf))


@lru_cache(maxsize=512)
def _low_sums(
    guard: GuardKind, terms: TermSet, claim: Claim, weights: tuple[float, ...], per_mode: tuple[float, ...], at: int
) -> tuple[Floats, Floats]:
    """The weighted deficits and the weighted <a†²a²> of the low points at one price."""
    points = low_points(guard, terms, claim, np.concatenate([weights, _PRICES[at] * np.array(per_mode)]), at + 1)
    return points[:, : len(terms)] @ weights, points[:, len(terms) :] @ per_mode
