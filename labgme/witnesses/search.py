"""Search all mixtures of the paper's, fidelity and local witnesses, by generating cuts as they are needed.

The program maximises `bound - weights @ deficits - slack @ |weights| - weights @ covariance @ weights / 2`, whose
optimum has the most margin per standard deviation: the second-order cone problem, as a quadratic program. Without
a covariance the unit matrix stands in. That finds a violated witness exactly when the linear program does, and in
far fewer rounds. Clarabel is called directly, since modelling each small program anew would take longer than
solving it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from labgme._types import Floats
from labgme.witnesses.local import lowest_points, network_of
from labgme.witnesses.proposals import Proposals
from labgme.witnesses.witness import Claim, Part, Witness, inequality, verified

_ROUNDS = 60
_CUT_BUDGET = 2e9  # arcs times components times rounds; work is counted, not timed, so that results repeat
_SOLVER_BUDGET = 4e8  # cuts times terms squared, over all rounds
_SPARE_CUTS = 50
_LARGEST_WEIGHT = 1e3
_CLOSE_ENOUGH = 1e-3


@dataclass(frozen=True)
class Goal:
    """What a witness is chosen for. `slack` is by how much each deficit may be off, either way."""

    deficits: Floats
    slack: Floats
    covariance: Floats | None = None
    #: Allow no negative weight, for data that no state fits, which negative weights could turn into a certificate.
    monotone: bool = False

    def margin(self, witness: Witness) -> float:
        """The violation that is left after the slack."""
        return float(witness.bound - witness.weights @ self.deficits - abs(witness.weights) @ self.slack)

    def score(self, witness: Witness) -> float:
        """The margin per standard deviation, or per bound if it is negative or there is no covariance."""
        margin = self.margin(witness)
        if self.covariance is None or margin <= 0:
            return margin / witness.bound
        return margin / math.sqrt(max(float(witness.weights @ self.covariance @ witness.weights), 1e-300))


def best_witness(proposals: Proposals, claim: Claim, goal: Goal, effort: float, enough: float) -> Witness | None:
    """The best verified witness that the search meets. It ends early at a score above `enough`."""
    target = proposals.target
    components = claim if isinstance(claim, int) else 0
    network = network_of(target, None if isinstance(claim, int) else claim)
    network = network if network is not None and components <= network.capacity else None
    program = _CuttingPlanes(proposals, claim, goal)
    program.add_parts([*proposals.paper(claim), proposals.fidelity(proposals.deficits), *proposals.implied])
    rounds, terms = _ROUNDS, len(target.terms)
    if network is not None:
        rounds = min(rounds, int(effort * _CUT_BUDGET / (len(network.term) * (components + 1))))
        points = lowest_points(network, np.ones(terms), components)
        program.add_points(_lowest(points, np.ones(terms), terms + _SPARE_CUTS))
    best, work = None, 0
    for _ in range(rounds):
        work += len(program.points) * terms**2
        if work > effort * _SOLVER_BUDGET or (solution := program.solve()) is None:
            break
        witness = verified(target, claim, solution.parts, proposals.measured)
        if witness is not None and (best is None or goal.score(witness) > goal.score(best)):
            best = witness
        if solution.value < 1e-8 or (best is not None and goal.score(best) > enough):
            break
        fresh = program.add_parts([proposals.fidelity(solution.nearest)])
        if network is not None:
            # Solving costs time with every cut, so only those nearest to binding stay, and the most violated join.
            program.points = _lowest(program.points, solution.local, 2 * terms + _SPARE_CUTS)
            points = _lowest(lowest_points(network, solution.local, components), solution.local, terms)
            violated = points @ solution.local < solution.limit - _CLOSE_ENOUGH * solution.value
            fresh += program.add_points(points[violated])
        if not fresh:
            break
    return best


def _lowest(points: Floats, weights: Floats, count: int) -> Floats:
    lowest: Floats = points[np.argsort(points @ weights, kind="stable")[:count]]
    return lowest


@dataclass(frozen=True)
class _Solution:
    parts: list[Part]
    value: float
    #: The local weights, and the bound that the cuts so far allow them.
    local: Floats
    limit: float
    #: The point nearest to the deficits that satisfies all inequalities so far.
    nearest: Floats


class _CuttingPlanes:
    """Its variables are the weights, their sizes, the local weights, the local bound and the parts' shares."""

    def __init__(self, proposals: Proposals, claim: Claim, goal: Goal) -> None:
        self._proposals, self._claim, self._goal = proposals, claim, goal
        self._parts: dict[Part, tuple[Floats, float]] = {}
        self.points: Floats = np.zeros((0, len(goal.deficits)))

    def add_parts(self, parts: list[Part]) -> int:
        fresh = [part for part in parts if part not in self._parts]
        self._parts |= {part: inequality(self._proposals.target, self._claim, part) for part in fresh}
        return len(fresh)

    def add_points(self, points: Floats) -> int:
        known = len(self.points)
        self.points = np.unique(np.concatenate([self.points, points]), axis=0)
        return len(self.points) - known

    def solve(self) -> _Solution | None:
        goal, measured = self._goal, self._proposals.measured
        terms, parts = len(measured), len(self._parts)
        columns, bounds = (np.array(column) for column in zip(*self._parts.values(), strict=True))
        one, unit = sparse.eye_array(terms), sparse.eye_array(1)
        equalities: list[list[Any]] = [[one, None, -one, None, sparse.coo_array(-columns.T)]]
        if not len(self.points):
            equalities += [[None, None, one, None, None], [None, None, None, unit, None]]
        # The maximally mixed state obeys every inequality. Without it, a part that excludes all other points at
        # hand could be added and taken away again through the local weights, for an unbounded gain.
        points = np.concatenate([self.points, np.ones((1, terms))])
        limits: list[list[Any]] = [
            [None, one, None, None, None],
            [one, -one, None, None, None],
            [-one, None if goal.monotone else -one, None, None, None],
            [None, None, None, None, -sparse.eye_array(parts)],
            [None, None, sparse.coo_array(-points), sparse.coo_array(np.ones((len(points), 1))), None],
        ]
        matrix = sparse.block_array(equalities + limits, format="csc")
        fixed = terms if len(self.points) else 2 * terms + 1
        right = np.zeros(matrix.shape[0])
        right[fixed : fixed + terms] = measured * _LARGEST_WEIGHT
        linear = np.concatenate([goal.deficits * measured, goal.slack * measured, np.zeros(terms), [-1], -bounds])
        covariance = np.eye(terms) if goal.covariance is None else goal.covariance
        typical = np.median(covariance.diagonal()[measured > 0])
        quadratic: Any = sparse.triu(covariance / (typical if typical > 0 else 1), format="csc")
        quadratic.resize((len(linear), len(linear)))
        cones = [clarabel.ZeroConeT(fixed), clarabel.NonnegativeConeT(len(right) - fixed)]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        result = clarabel.DefaultSolver(quadratic, linear, matrix, right, cones, settings).solve()
        x = np.array(result.x)
        if not np.isfinite([*x, result.obj_val]).all():
            return None
        local, shares = x[2 * terms : 3 * terms], x[3 * terms + 1 :]
        tiny = 1e-6 * abs(x[:terms]).max()
        chosen = [replace(part, share=s) for part, s in zip(self._parts, shares.tolist(), strict=True) if s > tiny]
        if len(self.points) and abs(local).max() > tiny:
            chosen.append(Part("local", numbers=tuple(local.tolist())))
        return _Solution(chosen, -result.obj_val, local, float(x[3 * terms]), -np.array(result.z[:terms]))
