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
from labgme.estimation.question import Question
from labgme.theory.target import Target
from labgme.witnesses.choice import WitnessKind, choose_witness
from labgme.witnesses.proposals import Proposals
from labgme.witnesses.search import Goal
from labgme.witnesses.witness import Claim, Witness

# The prior: deficits grow with a term's weight, by an amount that all terms share, one that all edges share, and a
# little of their own. The figures are those of present transmon emitters.
_PER_WEIGHT, _PER_WEIGHT_DOUBT, _EDGE_DOUBT, _OWN_DOUBT = 0.035, 0.02, 0.03, 0.03
#: A witness for a better state than the real one loses far more than one for a worse state, so witnesses are chosen
#: for deficits this many standard deviations above the expected ones.
_CAUTION = 1.2
#: The search's full budget, a few seconds on the longest graphs, is spent only once a run is this long.
_SHOTS_FOR_FULL_EFFORT, _LEAST_EFFORT = 1e8, 0.03


@dataclass(frozen=True)
class Belief:
    """A normal distribution over the measured terms' deficits."""

    mean: Floats
    covariance: Floats

    @classmethod
    def prior(cls, question: Question) -> Belief:
        """What is expected before any shots."""
        weight = np.array([term.weight for term in question.terms], float)
        edge = np.array([len(term.vertices) - 1 for term in question.terms], float)
        shared = _PER_WEIGHT_DOUBT**2 * np.outer(weight, weight) + _EDGE_DOUBT**2 * np.outer(edge, edge)
        mean = _PER_WEIGHT * weight * question.left + (1 - question.left)
        return cls(mean, shared + _OWN_DOUBT**2 * np.eye(len(weight)))

    def given(self, deficits: Floats, variances: Floats) -> Belief:
        """The posterior after independent estimates of the deficits."""
        gain = np.linalg.solve(self.covariance + np.diag(variances), self.covariance).T
        return Belief(self.mean + gain @ (deficits - self.mean), self.covariance - gain @ self.covariance)

    @property
    def doubt(self) -> float:
        """The standard deviation of the sum of the deficits."""
        return float(np.sqrt(abs(self.covariance.sum())))

    def margins(self, weights: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of 1 - weights @ deficits, for each row of `weights`."""
        return 1 - weights @ self.mean, np.sqrt(abs((weights @ self.covariance * weights).sum(axis=-1))) + 1e-12


def hoped_for(margin: Floats, doubt: Floats) -> Floats:
    """The mean of a normal margin, given that it is positive: only then does the run's length matter."""
    hoped: Floats = margin + doubt * np.sqrt(2 / np.pi) / special.erfcx(-margin / doubt / np.sqrt(2))
    return hoped.clip(1e-9, 1)


def next_witnesses(
    question: Question,
    belief: Belief,
    variances: Floats,
    shots: float,
    current: Sequence[Witness | None],
    passed: Sequence[bool],
) -> list[Witness | None]:
    """A witness per claim. The full search serves the goal, and the next k in line if the goal is met or far off."""
    belief = replace(belief, mean=belief.mean + _CAUTION * belief.covariance.sum(axis=1) / belief.doubt)
    quick = _chooser(question, belief.mean, variances)(question.claims[question.goal], 0, None)
    share, doubt = 1.0, 0.0
    if quick is not None:
        share, doubt = map(float, belief.margins(question.weights_of(quick) / quick.bound))
    # A state that may be out of reach is taken to be a little better than it seems, so that there is a witness.
    hope = 1 - np.clip(doubt - share, 0, 2 * doubt) / max(1 - share, 1e-3)
    choose = _chooser(question, belief.mean * np.clip(hope, 0.3, 1), variances)
    searched = {question.goal}
    if passed[question.goal] or share < -3 * doubt:
        searched.add(max((at for at in range(question.target.modes - 1) if not passed[at]), default=0))
    effort = min(max(shots / _SHOTS_FOR_FULL_EFFORT, _LEAST_EFFORT), 1)
    chosen: list[Witness | None] = []
    for at, claim in enumerate(question.claims):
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


def _chooser(question: Question, deficits: Floats, variances: Floats) -> _Chooser:
    target = question.target
    full = question.over_all_terms(deficits.clip(1e-4, 2), 1)
    # Keep each edge within what its generators allow, or the search would chase a state that cannot exist.
    ends = full[np.array(target.edges)]
    known = question.measured[np.array(target.edges)].all(axis=1)
    possible = full[target.modes :].clip(abs(ends[:, 0] - ends[:, 1]), ends.sum(axis=1))
    full[target.modes :] = np.where(known, possible, full[target.modes :])
    coarse = np.exp(np.round(4 * np.log(variances / variances.min())) / 4)
    columns = question.measured, full, question.over_all_terms(coarse, 1)
    return _Chooser(target, question.settings.witness, *(tuple(column.tolist()) for column in columns))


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
