"""Search all mixtures of the paper's criterion, Hunter's bound and local weights.

The program maximises `bound - weights @ deficits - slack @ |weights| - weights @ covariance @ weights / 2`, whose
optimum has the most margin per standard deviation. Without a covariance the unit matrix stands in. That finds a
violated witness exactly when the linear program does, and in far fewer rounds. Clarabel is called directly, since
modelling each small program with cvxpy would take longer than solving it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from labgme._types import Floats
from labgme.proof.claims import Claim
from labgme.proof.inequalities import Inequality, LocalWeights
from labgme.proof.witness import Witness
from labgme.search.cutting_planes import CuttingPlanes, Proposal, rising
from labgme.search.extremes import cut_points
from labgme.search.local import LocalForms

#: Later rounds gain next to nothing.
_ROUNDS = 60
#: A few seconds' work each. Work is counted and not timed, so that results repeat. For finding points it is arcs times
#: components, and for the solver points times terms squared, both summed over the rounds.
_POINT_WORK, _SOLVER_WORK = 2e9, 4e8
#: A solution rests on one point per term. This many more are kept, which saves rounds on few modes.
_SPARE_POINTS = 50
#: Keeps the program bounded where the covariance is singular. Weights are otherwise of the order of 1.
_LARGEST_WEIGHT = 1e3
#: A point is not added if it would take less than this share off the program's value.
_CLOSE_ENOUGH = 1e-3


@dataclass(frozen=True)
class _Mixture(Proposal):
    """A solution. Its `weights` and `limit` are those of the local part."""

    proof: list[Inequality]
    value: float
    #: The point nearest to the deficits that obeys all inequalities so far.
    nearest: Floats


def best_local(
    forms: LocalForms, claim: Claim, effort: float, *, enough: float = np.inf, also: Iterable[Witness | None] = ()
) -> Witness | None:
    """The witness of the best score: a closed form, one of `also`, or else a mixture. It may have no margin.

    `effort` scales the search's work, and 0 leaves the search out. A score above `enough` ends it.
    """
    best = max([*forms.closed_forms(claim), *also], key=forms.score, default=None)
    if effort and forms.score(best) <= enough:
        mixture = _best_mixture(forms, claim, effort, enough)
        if forms.score(mixture) > max(forms.score(best), 0):
            return mixture
    return best


def _best_mixture(forms: LocalForms, claim: Claim, effort: float, enough: float) -> Witness | None:
    terms = len(forms.subsets)
    every = claim.cuts(forms.target)
    every = every if all(cuts.components <= cuts.network.capacity for cuts in every) else []
    program = _MixtureProgram(forms, claim, effort * _SOLVER_WORK)
    program.add([*forms.paper(claim), forms.hunter(forms.deficits), *forms.implied])

    def lowest(weights: Floats, count: int) -> Floats:
        points = np.vstack([np.zeros((0, terms)), *(cut_points(cuts, weights) for cuts in every)])
        return np.asarray(points[rising(points, weights)[:count]])

    work = sum(len(cuts.network.term) * (cuts.components + 1) for cuts in every)
    rounds = min(_ROUNDS, int(effort * _POINT_WORK / max(work, 1)))
    planes = CuttingPlanes[_Mixture](lowest(np.ones(terms), terms + _SPARE_POINTS), keep=2 * terms + _SPARE_POINTS)
    best = None
    for mixture, low in planes.rounds(program.solve, lambda mixture: lowest(mixture.weights, terms), rounds):
        best = max(best, forms.witness(claim, mixture.proof), key=forms.score)
        has_news = program.add([forms.hunter(mixture.nearest)]) or (low @ mixture.weights < mixture.limit).any()
        if mixture.value < 1e-8 or forms.score(best) > enough or not has_news:
            break
    return best


class _MixtureProgram:
    """Its variables are the weights, their sizes, the local weights, the local bound and the closed forms' shares."""

    def __init__(self, forms: LocalForms, claim: Claim, work: float) -> None:
        self._forms, self._claim, self._work_left = forms, claim, work
        self._parts: dict[Inequality, tuple[list[float], float]] = {}
        region, rows = forms.region, np.flatnonzero(forms.measured)
        self._costs = np.concatenate([forms.over_all_terms(x, 0) for x in (1 - region.centre, region.slack)])
        self._covariance = np.eye(len(forms.subsets))
        if region.shape is not None:
            own = [region.rows[forms.subsets[row]] for row in rows]
            typical = np.median(region.shape.diagonal())
            self._covariance[np.ix_(rows, rows)] = region.shape.toarray()[np.ix_(own, own)] / (typical or 1)

    def add(self, parts: Iterable[Inequality]) -> bool:
        """Let the mixture use these closed forms too, and say whether any is new."""
        fresh = [part for part in parts if part not in self._parts]
        for part in fresh:
            weights = part.weights(self._forms.target)
            column = [weights.get(subset, 0.0) for subset in self._forms.subsets]
            self._parts[part] = column, part.bound(self._forms.target, self._claim)
        return bool(fresh)

    def solve(self, points: Floats) -> _Mixture | None:
        """None once the work is spent, or if the solver fails."""
        terms = len(self._forms.subsets)
        self._work_left -= len(points) * terms**2
        if self._work_left < 0:
            return None
        columns, bounds = (np.array(column) for column in zip(*self._parts.values(), strict=True))
        one = sparse.eye_array(terms)
        # The weights are the local ones plus the closed forms'. Without points there is no local part.
        zero: list[list[Any]] = [[one, None, -one, None, sparse.coo_array(-columns.T)]]
        if not len(points):
            zero += [[None, None, one, None, None], [None, None, None, sparse.eye_array(1), None]]
        # The maximally mixed state obeys every inequality. Without it, a closed form that excludes all other points at
        # hand could be added and taken away again through the local weights, for an unbounded gain.
        obeying = np.vstack([points, np.ones(terms)])
        at_most: list[list[Any]] = [
            [None, one, None, None, None],  # sizes <= the largest weight, or 0 if unmeasured
            [one, -one, None, None, None],  # weights <= sizes
            [-one, None if self._forms.monotone else -one, None, None, None],  # weights >= 0, or >= -sizes
            [None, None, None, None, -sparse.eye_array(len(bounds))],  # shares >= 0
            [None, None, sparse.coo_array(-obeying), sparse.coo_array(np.ones((len(obeying), 1))), None],
        ]
        matrix = sparse.block_array(zero + at_most, format="csc")
        equalities = terms if len(points) else 2 * terms + 1
        right = np.zeros(matrix.shape[0])
        right[equalities : equalities + terms] = self._forms.measured * _LARGEST_WEIGHT
        linear = np.concatenate([self._costs, np.zeros(terms), [-1], -bounds])
        quadratic: Any = sparse.triu(self._covariance, format="csc")
        quadratic.resize((len(linear), len(linear)))
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(right) - equalities)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        result = clarabel.DefaultSolver(quadratic, linear, matrix, right, cones, settings).solve()
        if not np.isfinite([*result.x, result.obj_val]).all():
            return None
        weights, _, local, (limit,), shares = np.split(result.x, np.cumsum([terms, terms, terms, 1]))
        dust, value = 1e-6 * abs(weights).max(), -result.obj_val
        proof = [replace(part, share=x) for part, x in zip(self._parts, shares.tolist(), strict=True) if x > dust]
        if len(points) and abs(local).max() > dust:
            proof.append(LocalWeights(self._forms.subsets, tuple(local.tolist())))
        return _Mixture(local, limit - _CLOSE_ENOUGH * value, None, proof, value, -np.array(result.z[:terms]))
