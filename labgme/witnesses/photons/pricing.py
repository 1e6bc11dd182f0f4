"""Put a price on second photons into a witness that holds for one photon per mode."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from labgme._types import Floats
from labgme.theory.target import Target
from labgme.witnesses.expectation import Expectation, coefficients_of
from labgme.witnesses.photons.search import Guard, low_points, lowest_points
from labgme.witnesses.termset import TermSet
from labgme.witnesses.witness import Claim, Part, Witness, verified

#: The bound lies this share below the lowest value that was found, for searches that stopped short of the very bottom.
_SAFETY = 0.004
#: The prices that are tried, per unit of weight on a mode. Neighbours differ by 9 %.
_PRICES = 2 ** np.arange(-4, 16, 1 / 8)
_FIRST_PRICE = 48
#: A search on this many modes does not find the best state in every stretch, so it is charged the next higher price.
_LONG = 15


def with_guard(target: Target, plain: Witness, guard: Guard, prices: Floats, known: float) -> Witness | None:
    """The witness at these prices. `known` is the least value on any separable state that was met before."""
    terms, weights = plain.terms(target)
    coefficients = np.concatenate([weights, prices])
    lowest = min(known, float(lowest_points(guard, terms, plain.claim, coefficients)[0] @ coefficients))
    part = Part(guard, numbers=(min(plain.bound, lowest * (1 - _SAFETY)), *prices.tolist()))
    return verified(target, plain.claim, (*plain.parts, part), (plain.weights != 0).astype(float))


def priced(plain: Witness, guard: Guard, expected: Expectation) -> Witness | None:
    """A witness with fixed weights, at the price that gives the expected state the best score."""
    target = expected.terms.target
    terms, weights = plain.terms(target)
    owners, modes, _ = terms.factors
    shape = np.bincount(modes, abs(weights)[owners], target.modes)
    fixed = coefficients_of(plain, expected.terms)
    step = np.concatenate([np.zeros(len(expected.terms)), shape])
    # A witness that is likely to fail gets the price that suits a better state.
    shortfall = max(float(fixed @ expected.point) - 0.9 * plain.bound, 0)
    spreads = np.sqrt(fixed**2 @ expected.variances + _PRICES**2 * (step**2 @ expected.variances))
    expected_sums = fixed @ expected.point - shortfall + _PRICES * (step @ expected.point)
    claim = plain.claim if guard == "two photons" else 2
    bounds, tried, at = np.full(len(_PRICES), plain.bound), set[int](), _FIRST_PRICE
    while not tried & {at, at + 1}:
        tried.add(at)
        values, pairs = _cuts(guard, terms, claim, tuple(weights.tolist()), tuple(shape.tolist()), at)
        bounds = np.minimum(bounds, (values[:, None] + pairs[:, None] * _PRICES).min(axis=0))
        margins = bounds - expected_sums
        at = int(np.argmax(margins / spreads if margins.max() > 0 else margins))
    price = _PRICES[min(at + (target.modes >= _LONG), len(_PRICES) - 1)]
    return with_guard(target, plain, guard, price * shape, bounds[at] if bounds[at] < plain.bound else np.inf)


@lru_cache(maxsize=512)
def _cuts(
    guard: Guard, terms: TermSet, claim: Claim, weights: tuple[float, ...], shape: tuple[float, ...], at: int
) -> tuple[Floats, Floats]:
    """The weighted deficits and the weighted <a†²a²> of the low points at one price."""
    points = low_points(guard, terms, claim, np.concatenate([weights, _PRICES[at] * np.array(shape)]), at + 1)
    return points[:, : len(terms)] @ weights, points[:, len(terms) :] @ shape
