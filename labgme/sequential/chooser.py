"""The best witness of all kinds for one expected state, for a run and for its plan alike."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from labgme._types import Floats
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.sequential.posterior import prior_of
from labgme.theory.cutrank import least_cut_rank
from labgme.theory.target import Target
from labgme.witnesses.choice import WitnessKind, choose_witness
from labgme.witnesses.expectation import Expectation
from labgme.witnesses.group import Found, group_witness
from labgme.witnesses.photons.pricing import priced
from labgme.witnesses.photons.search import Guard
from labgme.witnesses.proposals import Proposals
from labgme.witnesses.search import Goal
from labgme.witnesses.termset import TermSet, subset_of
from labgme.witnesses.witness import Claim, Part, Witness

#: A k is granted only with all larger ones. So those share its witness, and pass with it, unless their own scores this
#: much better and is sure to pass first.
_OWN_WITNESS = 1.3
#: Witnesses on the generators and edge terms are searched if their closed forms come this near to the best.
_PROMISING = 0.4
#: A witness that would need this many times the shots so far can wait: the next bets are a small part of those.
_HORIZON = 16
#: The local search's whole budget is a few seconds on the longest graphs, so a short run spends less.
_SHOTS_FOR_FULL_EFFORT, _LEAST_EFFORT = 2e7, 1 / 32
#: What the price of two-photon states leaves of a score, at most.
_PRICE_LEAVES = 0.45
#: Up to this size every cut rank gets a witness on all stabilizers, and beyond it every doubling of the rank.
_FEW_MODES = 8
#: The typical state is sought at this noise, and with these shares of the prior's deficits until one is within reach.
_TYPICAL_NOISE, _TYPICAL_DEFICITS = 4.0, (1.1, 0.8, 0.4, 0.1)


class Chooser:
    """Witnesses for a state near `point`, whose entries have these variances per shot."""

    def __init__(
        self, design: Design, point: Floats, variances: Floats, shots: float = math.inf, most_effort: float = 1.0
    ) -> None:
        """`shots` are those of the run so far."""
        self._most_effort = most_effort
        self._needed = -2 * math.log(design.settings.alpha)  # shots times score²
        self._worthwhile = math.sqrt(self._needed / (_HORIZON * shots))
        self._design, self.expected = design, Expectation(design.tested, point, variances)
        self._local = _LocalChoice.of(design, point, variances)

    def quick(self, claim: Claim, current: Witness | None) -> Witness | None:
        """What shows, without a search, whether the claim is within reach. It may lack the guard."""
        typical = _typical(self._design, claim).witness if self._design.any_weights else None
        return max(self._local.witness(claim, 0, None), typical, current, key=self._relative_margin)

    def best(
        self, claim: Claim, current: Witness | None = None, lower: Witness | None = None, *, search: bool = True
    ) -> Witness | None:
        """`lower` is a witness for a smaller k, which holds for this claim too."""
        design, score = self._design, self.expected.score_of
        if design.settings.witness == "paper":
            return self._guarded(self._local.witness(claim, 0, None), current)
        shared = lower and replace(lower, claim=claim)
        # A witness from before the guard, in a resumed run, does not go on.
        best = current if current and bool(current.guard) == bool(design.guard) else None
        if design.any_weights and (search or self._has_own_rank(claim)):
            typical = _typical(design, claim)
            best = max(best, typical.witness, key=score)
            if search:
                best = (
                    group_witness(
                        self.expected, claim, design.guard, typical.points, [best, shared], self._worthwhile
                    ).witness
                    or best
                )
        bar = max(score(best), score(shared) * (_OWN_WITNESS if score(shared) > 0 else 1))
        local = self._local.witness(claim, 0, lower)
        if search and (bar <= 0 or claim != 2 or score(local) > _PROMISING * bar):
            local = self._local.witness(claim, self._effort(max(bar, score(local))), lower)
        # Without a search, a price is worth its time only if it may leave a clear gain.
        dear = design.guard == "two photons" and not search and (best or shared) is not None
        if (_PRICE_LEAVES * score(local) > max(bar, 0)) if dear else (score(local) > bar):
            best = max(best, self._guarded(local, current), key=score)
        if shared and score(best) <= score(shared) * (_OWN_WITNESS if score(shared) > 0 and not search else 1):
            return shared
        return best

    def _effort(self, score: float) -> float:
        """The share of the search's budget that a run with this score repays, in steps so that searches repeat."""
        shots = self._needed / max(score, self._worthwhile, 1e-9) ** 2
        return float(np.clip(2 ** np.round(np.log2(shots / _SHOTS_FOR_FULL_EFFORT)), _LEAST_EFFORT, self._most_effort))

    def _relative_margin(self, witness: Witness | None) -> float:
        return -np.inf if witness is None else self.expected.margin_of(witness) / witness.bound

    def _has_own_rank(self, claim: Claim) -> bool:
        target = self._design.target
        if not isinstance(claim, int):
            return False
        rank, before = least_cut_rank(target, claim), least_cut_rank(target, claim - 1) if claim > 2 else 0
        return rank > before if target.modes <= _FEW_MODES else rank.bit_length() > before.bit_length()

    def _guarded(self, plain: Witness | None, current: Witness | None) -> Witness | None:
        if plain is None or self._design.guard is None:
            return plain
        if current and current.parts[:-1] == plain.parts and self.expected.score_of(current) > 0:
            return current
        return priced(plain, self._design.guard, self.expected)


def _typical(design: Design, claim: Claim) -> Found:
    """The witness for a typical emitter. It depends on no run, so one search serves all, and gives each its start."""
    return _searched(design.tested, design.guard, claim)


@lru_cache(maxsize=64)
def _searched(terms: TermSet, guard: Guard | None, claim: Claim) -> Found:
    target, local = terms.target, {subset_of(term): term.label for term in terms.target.terms}
    lacking = [label for subset, label in local.items() if subset not in terms.subsets]
    design = Design(target, AnalysisSettings(), [subset for subset in terms.subsets if subset not in local], lacking)
    variances, points = design.variances(np.full(target.modes, _TYPICAL_NOISE), 1), None
    for share in _TYPICAL_DEFICITS:
        found = group_witness(
            Expectation(design.tested, share * prior_of(design).mean, variances), claim, guard, points
        )
        if found.witness:
            break
        points = found.points
    return found


@dataclass(frozen=True)
class _LocalChoice:
    """Witnesses on the generators and edge terms. It is hashable, so that runs from one prior share their first."""

    target: Target
    kind: WitnessKind
    measured: tuple[float, ...]
    deficits: tuple[float, ...]
    variances: tuple[float, ...]

    @classmethod
    def of(cls, design: Design, point: Floats, variances: Floats) -> _LocalChoice:
        target = design.target
        full = design.over_all_terms(point.clip(1e-4, 2), 1)
        # Keep each edge within what its generators allow, or the search would chase a state that cannot exist.
        ends = full[np.array(target.edges)]
        known = design.measured[np.array(target.edges)].all(axis=1)
        possible = full[target.modes :].clip(abs(ends[:, 0] - ends[:, 1]), ends.sum(axis=1))
        full[target.modes :] = np.where(known, possible, full[target.modes :])
        coarse = np.exp(np.round(4 * np.log(variances / variances[: len(design.terms)].min())) / 4)
        columns = design.measured, full, design.over_all_terms(coarse, 1)
        return cls(target, design.settings.witness, *(tuple(column.tolist()) for column in columns))

    def witness(self, claim: Claim, effort: float, lower: Witness | None) -> Witness | None:
        """Without a guard. The proof of `lower` is tried too, as its bound may be higher for this claim."""
        reusable = lower is not None and self.kind == "best" and "stabilizers" not in lower.kind
        return _choose(
            self, claim, effort, tuple(p for p in lower.parts if p != lower.guard) if lower and reusable else ()
        )


@lru_cache(maxsize=4)
def _prepared(choice: _LocalChoice) -> tuple[Proposals, Goal]:
    goal = Goal(np.array(choice.deficits), np.zeros(len(choice.deficits)), np.diag(choice.variances))
    proposals = Proposals(choice.target, np.array(choice.measured), goal.deficits)
    return proposals, replace(goal, deficits=proposals.deficits)


@lru_cache(maxsize=256)
def _choose(choice: _LocalChoice, claim: Claim, effort: float, also: tuple[Part, ...]) -> Witness | None:
    proposals, goal = _prepared(choice)
    return choose_witness(proposals, claim, goal, choice.kind, effort=effort, also=[also] if also else [])
