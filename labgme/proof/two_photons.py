"""The theorem that extends a witness to two photons per mode.

On up to two photons per mode, the priced witness is the operator

    W = Σ w_a (1 - S_a) + Σ λ_i a†²a²_i,

with X = a + a†, Y = i(a† - a) and Z = 1 - 2 a†a in the stabilizers. Let P keep the part of a state that has at most one
photon in every mode. P acts on each mode by itself, so it turns a product across a partition into another such product.
Let U >= u be any inequality that those products obey at one photon per mode, the helper. Then <P (U - u) P> >= 0, and

    <W>  >=  <W - P (U - u) P>  >=  the least eigenvalue of W - P (U - u) P.

The optimiser only proposes the helper. A poor one gives a low bound, and never a wrong one.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from labgme._types import Floats, Ints
from labgme.errors import InputError
from labgme.proof.limits import MOST_TWO_PHOTON_MODES, ROUNDING
from labgme.proof.observables import Observable
from labgme.theory.target import Target
from labgme.theory.termset import TermSet

#: Real unless the target's frame makes it complex.
Matrix: TypeAlias = NDArray[Any]

_LOWERING = np.diag([1, 2**0.5], 1)
#: 1, X, Y and Z on 0, 1 and 2 photons.
PAULIS = np.array([np.eye(3), _LOWERING + _LOWERING.T, 1j * (_LOWERING.T - _LOWERING), np.diag([1, -1, -3])])


def two_photon_bound(
    target: Target,
    weights: Mapping[Observable, float],
    prices: Sequence[float],
    helper: Mapping[Observable, float],
    helper_bound: float,
) -> float:
    """A number that W falls below in no state of up to two photons per mode whose filtered part obeys the helper."""
    if target.modes > MOST_TWO_PHOTON_MODES:
        raise InputError(f"the proof for two photons reaches {MOST_TWO_PHOTON_MODES} modes, and not {target.modes}")
    if len(prices) != target.modes:
        raise InputError("the proof for two photons needs a price for each mode")
    matrix = operator_of(*_listed(target, weights), np.array(prices), *_listed(target, helper), helper_bound)
    return float(linalg.eigvalsh(matrix)[0] - ROUNDING * abs(matrix).sum(axis=0).max())


def operator_of(
    terms: TermSet, weights: Floats, prices: Floats, helpers: TermSet, helper_weights: Floats, helper_bound: float
) -> Matrix:
    """W - P (U - u) P, as a matrix on the 3^n photon numbers. The first mode's is the slowest digit of the index."""
    modes, kept = terms.target.modes, at_most_one_photon(terms.target.modes)
    matrix = _weighted_deficits(terms, weights, 2) + np.diag(pairs_of(modes) @ prices)
    helper = _weighted_deficits(helpers, helper_weights, 1) - helper_bound * np.eye(len(kept))
    matrix = matrix.astype(np.result_type(matrix, helper))
    matrix[np.ix_(kept, kept)] -= helper
    return matrix


@lru_cache(maxsize=16)
def stabilizer_matrices(terms: TermSet, most_photons: int) -> sparse.csr_array:
    """The matrices of the stabilizers, each flattened into one row."""
    owners, modes, axes = terms.factors
    parts = np.tile([1.0, 0, 0, 0], (len(terms), terms.target.modes, 1))  # of 1, X, Y and Z, in each term and mode
    parts[owners, modes] = np.pad(axes, ((0, 0), (1, 0)))
    factors = np.tensordot(parts, PAULIS[:, : most_photons + 1, : most_photons + 1], 1)
    product: Callable[..., Any] = sparse.kron
    rows = [reduce(product, map(sparse.coo_array, term)).reshape((1, -1)) for term in factors]
    matrices = sparse.csr_array(sparse.vstack(rows))
    matrices.eliminate_zeros()
    return matrices if matrices.data.imag.any() else matrices.real


@cache
def pairs_of(modes: int) -> Floats:
    """a†²a², shaped (3^n photon numbers, modes)."""
    return np.asarray(2.0 * (np.indices([3] * modes).reshape(modes, -1).T == 2))


def at_most_one_photon(modes: int) -> Ints:
    """The photon numbers that P keeps."""
    return np.flatnonzero(~pairs_of(modes).any(axis=1))


def _weighted_deficits(terms: TermSet, weights: Floats, most_photons: int) -> Matrix:
    size = (most_photons + 1) ** terms.target.modes
    weighted = (weights @ stabilizer_matrices(terms, most_photons)).reshape(size, size)
    return np.asarray(weights.sum() * np.eye(size) - weighted)


def _listed(target: Target, weights: Mapping[Observable, float]) -> tuple[TermSet, Floats]:
    subsets = tuple(subset for subset in weights if isinstance(subset, int) and 0 < subset < 1 << target.modes)
    if not subsets or len(subsets) < len(weights):
        raise InputError("the proof for two photons needs weights on this graph's stabilizers")
    return TermSet.of(target, subsets), np.array(list(weights.values()), float)
