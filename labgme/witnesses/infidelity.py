"""Weights on any stabilizers with 1 - F <= weights @ deficits.

The fidelity F is the chance of the syndrome 0, where every deficit is 0. So any weights will do whose sum of deficits
is at least 1 at every other syndrome.
"""

from collections.abc import Sequence

import numpy as np

from labgme._types import Floats
from labgme.errors import InputError
from labgme.witnesses.cosets import signs_of, spectrum_of
from labgme.witnesses.shortest import least_variance
from labgme.witnesses.termset import TermSet

_ROUNDS = 40
_CLOSE_ENOUGH = 0.995


def proven_weights(terms: TermSet, weights: Floats) -> Floats:
    """`weights`, scaled so that they bound the infidelity."""
    least = float(_deficit_sums(terms, weights)[1:].min())
    if not least > 1e-6:
        raise InputError("these weights do not bound the fidelity")
    return weights if 1 <= least < 1 + 1e-6 else weights * (1 + 1e-9) / least


def infidelity_weights(terms: TermSet, deficits: Floats, variances: Floats, errors: Sequence[float]) -> list[Floats]:
    """For each statistical error, the weights that give about the best bound at these deficits. None may exist.

    They minimise `weights @ deficits` plus the error, which grows with the variance from that of the quietest weights.
    """
    quietest = _nearest(terms, np.zeros(len(terms)), variances)
    if quietest is None:
        return []
    least = float(quietest**2 @ variances)
    found = (_nearest(terms, -deficits * least / (error * variances), variances) for error in errors)
    return [quietest if weights is None else weights for weights in found]


def _nearest(terms: TermSet, centre: Floats, variances: Floats) -> Floats | None:
    """The valid weights that are nearest to `centre`, by cutting planes."""
    weights, rows = centre, np.zeros((0, len(terms)))
    for _ in range(_ROUNDS):
        sums = _deficit_sums(terms, weights)
        lowest = 1 + np.argsort(sums[1:], kind="stable")[: len(terms)]
        if sums[lowest[0]] > _CLOSE_ENOUGH:
            break
        rows = np.vstack([rows, 1 - signs_of(terms.subsets, lowest).T])
        if (found := least_variance(rows, 1 - rows @ centre, variances)) is None:
            return None
        weights, rows = centre + found.coefficients, rows[found.ranking[: 2 * len(terms)]]
    return proven_weights(terms, weights) if _deficit_sums(terms, weights)[1:].min() > 0.5 else None


def _deficit_sums(terms: TermSet, weights: Floats) -> Floats:
    return np.asarray(weights.sum() - spectrum_of(terms.target.modes, terms.subsets, weights))
