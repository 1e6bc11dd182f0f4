"""The witnesses on generators and edge terms, tested against a confidence region."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from labgme._types import Floats, Json
from labgme.evaluation.region import Region
from labgme.theory.bounds import candidate_gammas, reduction
from labgme.theory.target import Target
from labgme.witnesses.choice import choose_witness
from labgme.witnesses.proposals import Proposals
from labgme.witnesses.search import Goal
from labgme.witnesses.witness import Claim, cut_pairs


class Criteria:
    """Each test returns the witness that the whole region violates, as plain data, or None."""

    def __init__(
        self, target: Target, region: Region, floors: Mapping[str, float], flipped: list[int], *, monotone: bool
    ) -> None:
        """`floors` are lower bounds on the absolute values of the terms that the region lacks.

        A local Z on the `flipped` vertices turns the state into the target's kind.
        """
        self._target, self._region, self._monotone = target, region, monotone
        position = {label: at for at, label in enumerate(region.labels)}
        self._rows = np.array([position.get(term.label, -1) for term in target.terms])
        self._measured = (self._rows >= 0).astype(float)
        self._signs = np.array([term.sign for term in target.terms]) * self._measured
        self._values = region.centre[self._rows] * self._signs
        self._floors = np.array([floors.get(term.label, 0.0) for term in target.terms]) * (1 - self._measured)
        self._shape = None if region.shape is None else region.shape[self._rows][:, self._rows].toarray()
        self._aligned = self._goal(np.array([(-1) ** len({*t.vertices} & {*flipped}) for t in target.terms]))
        self._proposals = Proposals(target, self._measured, self._aligned.deficits + self._aligned.slack)

    @property
    def deficits(self) -> Floats:
        """1 - |value| per term, with the floor for an unmeasured one."""
        return np.asarray(1 - abs(self._values) - self._floors)

    def _goal(self, flips: Floats) -> Goal:
        signs = flips * self._signs
        covariance = None if self._shape is None else self._shape * np.outer(signs, signs)
        slack = self._region.slack[self._rows] * self._measured
        return Goal(1 - flips * self._values, slack, covariance, self._monotone)

    def paper(self, claim: Claim) -> Json | None:
        """The paper's criterion on absolute values, at the gamma of largest margin."""
        goal = self._goal(np.where(self._values < 0, -1.0, 1.0))
        worst = np.minimum(self.deficits + goal.slack, 1)
        pairs, tried = cut_pairs(self._target, claim), []
        for gamma in candidate_gammas(pairs):
            weights = np.where(np.arange(len(worst)) < self._target.modes, 1.0, gamma)
            bound = reduction(pairs, gamma)
            tried.append((bound - weights @ worst - _reach(goal, weights), gamma, bound))
        margin, gamma, bound = max(tried)
        return {"kind": "paper", "gamma": gamma, "bound": bound, "margin": float(margin)} if margin > 1e-9 else None

    def best(self, claim: Claim, *, search: bool) -> Json | None:
        """The paper's criterion, or else the strongest mixture of all kinds."""
        if found := self.paper(claim):
            return found
        goal = self._aligned
        enough = 0 if goal.covariance is None else 1
        witness = choose_witness(self._proposals, claim, goal, "best", effort=float(search), enough=enough)
        if witness is None or (margin := goal.margin(witness) - _reach(goal, witness.weights)) <= 0:
            return None
        return witness.to_json(self._target) | {"margin": margin}

    def fidelity(self) -> float | None:
        """A lower limit on the fidelity to the target as stated, signs included."""
        goal, modes = self._goal(np.ones(len(self._values))), self._target.modes
        ends = goal.deficits[np.array(self._target.edges)]
        # No state has d_ij < |d_i - d_j|, and such data must not raise the bound.
        deficits = np.maximum(goal.deficits, np.concatenate([np.zeros(modes), abs(ends[:, 0] - ends[:, 1])]))
        goal = replace(goal, deficits=deficits, slack=(goal.slack - self._region.rounding).clip(0))
        proposals = Proposals(self._target, self._measured, deficits + goal.slack)
        spread = self._region.half_widths[self._rows] - self._region.rounding
        forests = proposals.fidelity(deficits + spread), replace(proposals.fidelity(deficits), terms=())
        limits = [
            1 - weights @ deficits - abs(weights) @ goal.slack - _reach(goal, weights)
            for weights in map(proposals.infidelity_weights, forests)
            if weights is not None
        ]
        return float(np.clip(max(limits), 0, 1)) if limits else None


def _reach(goal: Goal, weights: Floats) -> float:
    """How far the ellipsoid extends along `weights`."""
    return 0.0 if goal.covariance is None else max(float(weights @ goal.covariance @ weights), 0.0) ** 0.5
