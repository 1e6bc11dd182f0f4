"""Search the weights on all measured stabilizers of a table, for graphs whose syndromes can be listed.

A long table has more observables than the solver can take, so the heavy ones share weights in bundles.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from labgme._types import Floats
from labgme.evaluation.stabilizers import singles_of
from labgme.proof.claims import Claim
from labgme.proof.cosets import signs_of, spectrum_of
from labgme.proof.inequalities import StabilizerWeights, SyndromeFidelity
from labgme.proof.limits import ROUNDING
from labgme.proof.observables import Observable, deficit_sums, members_of
from labgme.proof.region import Region
from labgme.search.cutting_planes import CuttingPlanes, Proposal
from labgme.search.extremes import coset_points, syndrome_points
from labgme.theory.group import Group
from labgme.theory.programs import TOLERANCE, load_cvxpy, maximum

#: So many of the lightest stabilizers each get a weight, which is all on 7 qubits. The others share one per size.
_OWN_WEIGHTS = 128
#: The rounds of a search, and the points that each adds and keeps. These hold a search to some seconds.
_ROUNDS, _NEW_POINTS, _KEPT_POINTS = 50, 100, 300
#: Keeps the fidelity's program bounded in its first rounds. The closed forms have weights below 1.
_LARGEST_FIDELITY_WEIGHT = 10


class Programs:
    """The searches in one region."""

    def __init__(self, group: Group, region: Region[Observable]) -> None:
        self.target, self.region = group.target, region
        #: Shaped (observables, bundles): a bundle is the mean of its observables.
        self._bundles = _bundles(group, region)
        self.size = self._bundles.shape[1]
        members = [members_of(observable) for observable in region.keys]
        sizes = np.array([len(own) for own in members])
        #: The stabilizers that make up the observables.
        self.subsets, rows = np.unique(np.concatenate(members), return_inverse=True)
        means = sparse.csc_array((np.repeat(1 / sizes, sizes), (rows, np.repeat(np.arange(len(sizes)), sizes))))
        #: Shaped (subsets, bundles).
        self._expansion = means @ self._bundles
        self._root: Floats | None = None
        if region.shape is not None:
            variances, axes = np.linalg.eigh((self._bundles.T @ region.shape @ self._bundles).toarray())
            self._root = (axes * np.sqrt(variances.clip(0))).T

    def bundled(self, points: Floats) -> Floats:
        """Rows of deficits of the `subsets`, as rows of deficits of the bundles."""
        return np.asarray(points @ self._expansion)

    def unbundled(self, weights: Floats) -> tuple[float, ...]:
        """Weights on the bundles as weights on the observables, without those that are only the solver's rounding."""
        return tuple((self._bundles @ np.where(abs(weights) > 1e-7 * abs(weights).max(), weights, 0)).tolist())

    def greatest_deficit(self, weights: Any) -> Any:
        """`Region.greatest_deficit`, for the solver's weights on the bundles."""
        cp, region = load_cvxpy(), self.region
        reach = 0 if self._root is None else cp.norm2(self._root @ weights)
        return (1 - region.centre) @ self._bundles @ weights + region.slack @ self._bundles @ cp.abs(weights) + reach

    def cosets(self, claim: Claim) -> StabilizerWeights | None:
        """Weights that the region violates by the rule of the cosets."""
        splits = claim.splits(self.target)
        found = self._separating(lambda weights: coset_points(splits, self.subsets, weights, _NEW_POINTS), ROUNDING)
        return None if found is None else StabilizerWeights(self.region.keys, self.unbundled(found))

    def contradiction(self) -> list[Observable]:
        """The observables of a proof that no state lies in the region, the weightiest first; none without a proof."""
        region, modes = self.region, self.target.modes
        # With the whole group, a negative chance of the least likely syndrome is the proof, if there is any.
        values = singles_of(region, region.centre)
        rarest = spectrum_of(modes, list(values), np.array(list(values.values()))).argsort()[:1]
        weights: dict[Observable, float] = dict(zip(values, -signs_of(list(values), rarest)[:, 0], strict=True))
        if deficit_sums(modes, weights).min() - TOLERANCE * len(weights) <= region.greatest_deficit(
            region.vector(weights)
        ):
            found = self._separating(lambda own: syndrome_points(modes, self.subsets, own, _NEW_POINTS, 0), TOLERANCE)
            weights = {} if found is None else dict(zip(region.keys, self.unbundled(found), strict=True))
        return sorted((key for key in weights if weights[key]), key=lambda key: -abs(weights[key]))

    def fidelity(self) -> SyndromeFidelity | None:
        """The weights of the best limit on the fidelity."""
        cp, modes = load_cvxpy(), self.target.modes
        weights = cp.Variable(self.size)

        def solve(points: Floats) -> Proposal | None:
            limits = [points @ weights >= 1, cp.abs(weights) <= _LARGEST_FIDELITY_WEIGHT]
            solved = maximum(-self.greatest_deficit(weights), limits) is not None
            return Proposal(weights.value, 1, None) if solved else None

        def search(proposal: Proposal) -> Floats:
            on_subsets = self._expansion @ proposal.weights
            return self.bundled(syndrome_points(modes, self.subsets, on_subsets, _NEW_POINTS, 1))

        fewest_failures = np.argsort(np.bitwise_count(np.arange(1 << modes)), kind="stable")[1:_KEPT_POINTS]
        planes = CuttingPlanes[Proposal](self.bundled(1 - signs_of(self.subsets, fewest_failures).T), _KEPT_POINTS)
        best, least_infidelity = None, 1.0
        for proposal, low in planes.rounds(solve, search, _ROUNDS):
            hoped = self.region.greatest_deficit(self._bundles @ proposal.weights)
            least = float(low[0] @ proposal.weights)
            if max(hoped, 1e-6) < least * least_infidelity:
                best, least_infidelity = self.unbundled(proposal.weights), hoped / least
            if hoped > least_infidelity - 1e-5:
                break
        return None if best is None else SyndromeFidelity(self.region.keys, best)

    def _separating(self, lowest: Callable[[Floats], Floats], tolerance: float) -> Floats | None:
        """Weights that part the region from a convex set, whose `lowest` points for weights on the `subsets` are known.

        The square of the weights is charged. That finds such weights whenever there are any, and in far fewer rounds.
        """
        cp = load_cvxpy()
        weights, bound = cp.Variable(self.size), cp.Variable()
        gain = bound - self.greatest_deficit(weights) - cp.sum_squares(weights) / 2

        def solve(points: Floats) -> Proposal | None:
            if not len(points):
                return Proposal(self.region.centre @ self._bundles, np.inf, None)
            # The optimum is half the squared distance from the region to the mixtures of the points so far.
            apart = (maximum(gain, [points @ weights >= bound]) or 0) >= 1e-8
            return Proposal(weights.value, float(bound.value), None) if apart else None

        def search(proposal: Proposal) -> Floats:
            return np.unique(self.bundled(lowest(self._expansion @ proposal.weights)), axis=0)

        planes = CuttingPlanes[Proposal](np.zeros((0, self.size)), _KEPT_POINTS)
        for proposal, low in planes.rounds(solve, search, _ROUNDS):
            margin = (low @ proposal.weights).min() - self.region.greatest_deficit(self._bundles @ proposal.weights)
            if margin > tolerance * abs(proposal.weights).sum():
                return proposal.weights
        return None


def _bundles(group: Group, region: Region[Observable]) -> sparse.csc_array:
    subsets = list(singles_of(region, region.centre))
    sizes = np.array([group.term(subset).weight for subset in subsets])
    generators = np.bitwise_count(subsets)
    keys = np.arange(len(region.keys))
    shared = np.lexsort((generators, sizes, generators > 1))[_OWN_WEIGHTS:]
    keys[shared] = -sizes[shared]
    _, columns, members = np.unique(keys, return_inverse=True, return_counts=True)
    return sparse.csc_array((1 / members[columns], (np.arange(len(keys)), columns)))
