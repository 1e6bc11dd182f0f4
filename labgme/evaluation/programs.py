"""The best witnesses on all measured stabilizers, for graphs whose syndromes can be listed.

Clarabel only proposes weights. Their limit and their margin are then worked out by plain arithmetic, so a solver's
error can lose a certificate but never give one.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from labgme._types import Floats, Json
from labgme.evaluation import ppt
from labgme.evaluation.evidence import Evidence
from labgme.theory.pauli import letters_of
from labgme.theory.programs import TOLERANCE, load_cvxpy
from labgme.witnesses import cosets
from labgme.witnesses.cosets import spectrum_of
from labgme.witnesses.witness import Claim

#: For weights on all stabilizers: their limit on a set of states, and the stabilizers' values in its extreme states.
_Extremes: TypeAlias = Callable[[Floats], tuple[float, Floats]]

_OWN_WEIGHTS = 128  # the lightest stabilizers each get a weight; the others share one per number of qubits
_ROUNDS = 50
_NEW_CUTS = 100
_KEPT_CUTS = 300
_ROUNDING = 1e-10  # charged against a limit, per unit of weight
_LARGEST_FIDELITY_WEIGHT = 10


class Programs:
    """The searches on one piece of evidence."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._target = evidence, evidence.group.target
        self._bundles = _bundles(evidence)
        self._expansion = evidence.expansion @ self._bundles
        #: The stabilizers that have any weight.
        self._subsets = np.flatnonzero(self._expansion.sum(axis=1))
        region = evidence.region
        self._centre, self._slack = region.centre @ self._bundles, region.slack @ self._bundles
        self._root: Floats | None = None
        if region.shape is not None:
            variances, axes = np.linalg.eigh((self._bundles.T @ region.shape @ self._bundles).toarray())
            self._root = (axes * np.sqrt(variances.clip(0))).T

    def witness(self, claim: Claim) -> Json | None:
        """A violated witness: of PPT mixtures on few qubits, else of the bound on cosets of syndromes."""
        if self._target.modes <= ppt.MAX_MODES:
            return self._ppt_witness(claim)
        splits = cosets.splits_for(self._target, claim)

        def extremes(weights: Floats) -> tuple[float, Floats]:
            limit = cosets.largest_value(splits, self._subsets, weights)
            return limit, cosets.highest_points(splits, self._subsets, weights, -np.inf, _NEW_CUTS)

        return self._separating("cosets", extremes, _ROUNDING)

    def contradiction(self) -> list[str]:
        """The observables of a proof that no state lies in the region, the weightiest first; none without a proof."""

        def extremes(weights: Floats) -> tuple[float, Floats]:
            spectrum = self._spectrum(weights)
            return float(spectrum.max()), cosets.signs_of(self._subsets, np.argsort(-spectrum)[:_NEW_CUTS]).T

        # With the whole group, a negative chance of the least likely syndrome is the proof, if there is any.
        singles = np.arange(len(self._evidence.worst)) < len(self._evidence.subsets)
        rarest = self._spectrum(self._on_stabilizers(self._evidence.region.centre * singles)).argsort()[:1]
        weights = np.zeros(len(singles))
        weights[singles] = -cosets.signs_of(self._evidence.subsets, rarest)[:, 0]
        found = self._violated("positivity", weights, extremes(self._on_stabilizers(weights))[0], TOLERANCE)
        found = found or self._separating("positivity", extremes, TOLERANCE)
        return sorted(found["weights"], key=lambda label: -abs(found["weights"][label])) if found else []

    def fidelity(self) -> float:
        """A lower limit on the fidelity. Any weights with W(e) <= b + [e = 0] give F >= their least sum - b."""
        cp = load_cvxpy()
        weights, limit = cp.Variable(len(self._centre)), cp.Variable()
        syndromes = np.argsort(np.bitwise_count(np.arange(1 << self._target.modes)), kind="stable")[:_KEPT_CUTS]
        best = 0.0
        for _ in range(_ROUNDS):
            points = self._observed(cosets.signs_of(self._subsets, syndromes).T)
            limits = [points @ weights <= limit + (syndromes == 0), cp.abs(weights) <= _LARGEST_FIDELITY_WEIGHT]
            if (hope := _maximum(self._least(weights) - limit, limits)) is None:
                break
            found = self._bundles @ weights.value
            excess = self._spectrum(self._on_stabilizers(found))
            excess[0] -= 1
            best = max(best, self._evidence.least(found) - excess.max() - _ROUNDING * abs(found).sum())
            if hope < best + 1e-5:
                break
            binding = syndromes[np.argsort(-excess[syndromes])[:_KEPT_CUTS]]
            syndromes = np.union1d(binding, np.argsort(-excess)[:_NEW_CUTS])
        return float(best)

    def _ppt_witness(self, claim: Claim) -> Json | None:
        cp = load_cvxpy()
        transposed = ppt.transpositions(self._target.edges, claim)
        every = np.arange(1 << self._target.modes)
        weights, limit, spectrum = cp.Variable(len(self._centre)), cp.Variable(), cp.Variable(len(every))
        multipliers = cp.Variable(transposed.shape[1], nonneg=True)
        limits = [
            spectrum == self._observed(cosets.signs_of(self._subsets, every).T) @ weights,
            spectrum[np.arange(transposed.shape[0]) % len(every)] + transposed @ multipliers <= limit,
            cp.norm1(weights) <= 1,
        ]
        if _maximum(self._least(weights) - limit, limits) is None:
            return None
        found = self._bundles @ _without_dust(weights.value)
        proven = ppt.proven_limit(transposed, self._spectrum(self._on_stabilizers(found)), multipliers.value)
        return self._evidence.witness("ppt", found, proven + _ROUNDING * (1 + abs(multipliers.value).max()))

    def _separating(self, kind: str, extremes: _Extremes, tolerance: float) -> Json | None:
        """A witness that parts the region from a convex set of states, by cutting planes.

        The square of the weights is charged. That finds a witness whenever there is one, and in far fewer rounds.
        """
        cp = load_cvxpy()
        weights, limit = cp.Variable(len(self._centre)), cp.Variable()
        gain = self._least(weights) - limit - cp.sum_squares(weights) / 2
        proposed = self._centre
        points = np.zeros((0, len(proposed)))
        for _ in range(_ROUNDS):
            found = self._bundles @ _without_dust(proposed)
            proven, highest = extremes(self._on_stabilizers(found))
            if witness := self._violated(kind, found, proven, tolerance):
                return witness
            binding = points[np.argsort(-points @ proposed)[:_KEPT_CUTS]]
            points = np.unique(np.concatenate([binding, self._observed(highest)]), axis=0)
            # The optimum is half the squared distance from the region to the mixtures of the points so far.
            if (_maximum(gain, [points @ weights <= limit]) or 0) < 1e-8:
                break
            proposed = weights.value
        return None

    def _violated(self, kind: str, weights: Floats, limit: float, tolerance: float) -> Json | None:
        return self._evidence.witness(kind, weights, limit + tolerance * abs(weights).sum())

    def _least(self, weights: Any) -> Any:
        """`Evidence.least`, for the solver."""
        cp = load_cvxpy()
        reach = 0 if self._root is None else cp.norm2(self._root @ weights)
        return self._centre @ weights - self._slack @ cp.abs(weights) - reach

    def _on_stabilizers(self, weights: Floats) -> Floats:
        """Weights on the observables, as weights on the stabilizers."""
        return np.asarray(self._evidence.expansion @ weights)[self._subsets]

    def _observed(self, points: Floats) -> Floats:
        """Rows of the stabilizers' values, as rows of the bundles' values."""
        return np.asarray(points @ self._expansion[self._subsets])

    def _spectrum(self, weights: Floats) -> Floats:
        return spectrum_of(self._target.modes, self._subsets, weights)


def _bundles(evidence: Evidence) -> sparse.csc_array:
    """Column j takes the mean of the observables that share the solver's weight j."""
    sizes = np.array([len(letters_of(label)) for label in evidence.region.labels[: len(evidence.subsets)]])
    factors = np.bitwise_count(evidence.subsets)
    keys = np.arange(len(evidence.region.labels))
    shared = np.lexsort((factors, sizes, factors > 1))[_OWN_WEIGHTS:]
    keys[shared] = -sizes[shared]
    _, columns, members = np.unique(keys, return_inverse=True, return_counts=True)
    return sparse.csc_array((1 / members[columns], (np.arange(len(keys)), columns)))


def _without_dust(weights: Floats) -> Floats:
    return np.where(abs(weights) > 1e-7 * abs(weights).max(), weights, 0)


def _maximum(gain: Any, limits: list[Any]) -> float | None:
    """Solve for the variables. None is a failure of the solver, which only means that no witness is found."""
    cp = load_cvxpy()
    problem = cp.Problem(cp.Maximize(gain), limits)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL, max_threads=1)
    except cp.SolverError:
        return None
    return float(problem.value) if problem.value is not None and np.isfinite(problem.value) else None
