"""Choose the next witnesses and stakes from what earlier batches and a prior say about the state.

Nothing here bears on validity: any witness and stake that are fixed before their shots keep the promise. It only
sets how many shots a certificate takes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import special

from labgme._types import Floats
from labgme.design.design import Design
from labgme.theory.target import Target
from labgme.witnesses.choice import WitnessKind, choose_witness
from labgme.witnesses.proposals import Proposals
from labgme.witnesses.search import Goal
from labgme.witnesses.witness import Claim, Witness

# The prior: deficits grow with a term's weight, by an amount that all terms share, one that all edges share, and a
# little of their own. The figures are those of present transmon emitters.
_PER_WEIGHT, _PER_WEIGHT_SPREAD, _EDGE_SPREAD, _OWN_SPREAD = 0.035, 0.02, 0.03, 0.03
#: A witness for a better state than the real one loses far more than one for a worse state, so witnesses are chosen
#: for deficits this many standard deviations above the expected ones.
_CAUTION = 1.2
#: The search's full budget, a few seconds on the longest graphs, is spent only once a run is this long.
_SHOTS_FOR_FULL_EFFORT, _LEAST_EFFORT = 1e8, 0.03


@dataclass(frozen=True)
class Posterior:
    """A normal distribution over the measured terms' deficits."""

    mean: Floats
    covariance: Floats

    @classmethod
    def prior(cls, design: Design) -> Posterior:
        """What is expected before any shots."""
        weight = np.array([term.weight for term in design.terms], float)
        edge = np.array([len(term.vertices) - 1 for term in design.terms], float)
        shared = _PER_WEIGHT_SPREAD**2 * np.outer(weight, weight) + _EDGE_SPREAD**2 * np.outer(edge, edge)
        mean = _PER_WEIGHT * weight * design.left + (1 - design.left)
        return cls(mean, shared + _OWN_SPREAD**2 * np.eye(len(weight)))

    def given(self, deficits: Floats, variances: Floats) -> Posterior:
        """The posterior after independent estimates of the deficits."""
        gain = np.linalg.solve(self.covariance + np.diag(variances), self.covariance).T
        return Posterior(self.mean + gain @ (deficits - self.mean), self.covariance - gain @ self.covariance)

    @property
    def uncertainty(self) -> float:
        """The standard deviation of the sum of the deficits."""
        return float(np.sqrt(abs(self.covariance.sum())))

    def margins(self, weights: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of 1 - weights @ deficits, for each row of `weights`."""
        return 1 - weights @ self.mean, np.sqrt(abs((weights @ self.covariance * weights).sum(axis=-1))) + 1e-12


def positive_margin(margin: Floats, uncertainty: Floats) -> Floats:
    """The mean of a normal margin, given that it is positive: only then does the run's length matter."""
    expected: Floats = margin + uncertainty * np.sqrt(2 / np.pi) / special.erfcx(-margin / uncertainty / np.sqrt(2))
    return expected.clip(1e-9, 1)


def next_witnesses(
    design: Design,
    posterior: Posterior,
    variances: Floats,
    shots: float,
    current: Sequence[Witness | None],
    passed: Sequence[bool],
) -> list[Witness | None]:
    """A witness per claim. The full search serves the goal, and the next k in line if the goal is met or far off."""
    posterior = replace(
        posterior, mean=posterior.mean + _CAUTION * posterior.covariance.sum(axis=1) / posterior.uncertainty
    )
    quick = _chooser(design, posterior.mean, variances)(design.claims[design.goal], 0, None)
    share, uncertainty = 1.0, 0.0
    if quick is not None:
        share, uncertainty = map(float, posterior.margins(design.weights_of(quick) / quick.bound))
    # A state that may be out of reach is taken to be a little better than it seems, so that there is a witness.
    optimism = 1 - np.clip(uncertainty - share, 0, 2 * uncertainty) / max(1 - share, 1e-3)
    choose = _chooser(design, posterior.mean * np.clip(optimism, 0.3, 1), variances)
    searched = {design.goal}
    if passed[design.goal] or share < -3 * uncertainty:
        searched.add(max((at for at in range(design.target.modes - 1) if not passed[at]), default=0))
    effort = min(max(shots / _SHOTS_FOR_FULL_EFFORT, _LEAST_EFFORT), 1)
    chosen: list[Witness | None] = []
    for at, claim in enumerate(design.claims):
        lower = chosen[-1] if chosen and isinstance(claim, int) else None
        chosen.append(current[at] if passed[at] else choose(claim, effort * (at in searched), lower))
    return chosen


@dataclass(frozen=True)
class _Chooser:
    """Hashable inputs, so that runs which start from the same prior share their first witnesses."""

    target: Target
    kind: WitnessKind
    measured: tuple[float, ...]
    deficits: tuple[float, ...]
    variances: tuple[float, ...]

    def __call__(self, claim: Claim, effort: float, lower: Witness | None) -> Witness | None:
        """`lower` is a witness for a smaller k, whose proof holds for this one too."""
        return _choose(self, claim, effort, lower)


def _chooser(design: Design, deficits: Floats, variances: Floats) -> _Chooser:
    target = design.target
    full = design.over_all_terms(deficits.clip(1e-4, 2), 1)
    # Keep each edge within what its generators allow, or the search would chase a state that cannot exist.
    ends = full[np.array(target.edges)]
    known = design.measured[np.array(target.edges)].all(axis=1)
    possible = full[target.modes :].clip(abs(ends[:, 0] - ends[:, 1]), ends.sum(axis=1))
    full[target.modes :] = np.where(known, possible, full[target.modes :])
    coarse = np.exp(np.round(4 * np.log(variances / variances.min())) / 4)
    columns = design.measured, full, design.over_all_terms(coarse, 1)
    return _Chooser(target, design.settings.witness, *(tuple(column.tolist()) for column in columns))


@lru_cache(maxsize=4)
def _prepared(chooser: _Chooser) -> tuple[Proposals, Goal]:
    goal = Goal(np.array(chooser.deficits), np.zeros(len(chooser.deficits)), np.diag(chooser.variances))
    proposals = Proposals(chooser.target, np.array(chooser.measured), goal.deficits)
    return proposals, replace(goal, deficits=proposals.deficits)


@lru_cache(maxsize=256)
def _choose(chooser: _Chooser, claim: Claim, effort: float, lower: Witness | None) -> Witness | None:
    proposals, goal = _prepared(chooser)
    also = [lower.parts] if lower and chooser.kind == "best" else []
    return choose_witness(proposals, claim, goal, chooser.kind, effort=effort, also=also)
