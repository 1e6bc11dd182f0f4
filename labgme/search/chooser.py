"""The best witness of all kinds for one expected state, for a run and for its plan alike."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from labgme._types import Floats
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.proof.claims import Claim
from labgme.proof.inequalities import Inequality, StabilizerWeights
from labgme.proof.region import Region
from labgme.proof.witness import COVER_TWO_PHOTONS, GuardKind, Witness
from labgme.search.expectation import Expectation
from labgme.search.group import group_witness
from labgme.search.local import LocalForms
from labgme.search.mixtures import best_local
from labgme.search.posterior import prior_of
from labgme.search.pricing import priced
from labgme.search.saved import Found, saved_search
from labgme.theory.group import local_subsets, subset_of
from labgme.theory.target import Target
from labgme.theory.termset import TermSet

#: A claim is granted only together with all weaker ones. So those use its witness, and pass with it, unless their own
#: scores this many times higher and is sure to pass first.
_OWN_WITNESS = 1.3
#: For GME, mixtures on the generators and edge terms seldom win. They are searched only if their closed forms have
#: this share of the best score.
_PROMISING = 0.4
#: A witness that would need this many times the shots so far can wait, since the next bets are a small part of those.
_HORIZON = 16
#: The search for mixtures takes seconds on the longest graphs. A run of fewer shots than this does not repay that, and
#: spends a share of the work, down to the least.
_SHOTS_FOR_FULL_EFFORT, _LEAST_EFFORT = 2e7, 1 / 32
#: The guard against states of two photons leaves a witness at most this share of its score.
_PRICE_LEAVES = 0.45
#: Up to this many modes, every cut rank gets a witness on all stabilizers. Beyond, searches are slow, and only every
#: doubling of the rank gets one.
_FEW_MODES = 8
#: The typical emitter is read at an efficiency of 0.25.
_TYPICAL_NOISE = 4.0
#: Its deficits are these shares of the prior's, which are tried in turn until a witness has a margin.
_TYPICAL_DEFICITS = (1.1, 0.8, 0.4, 0.1)


class Chooser:
    """Witnesses for a state near `point`, whose entries have these variances per shot, in a run of `shots` so far."""

    def __init__(
        self, design: Design, point: Floats, variances: Floats, shots: float = math.inf, most_effort: float = 1.0
    ) -> None:
        self._design, self._most_effort = design, most_effort
        self.expected = Expectation(design.tested, point, variances)
        self._local = _LocalValues.of(design, point, variances)
        #: A run takes about this number, over the score squared, in shots.
        self._needed = -2 * math.log(design.settings.alpha)
        self._worthwhile = math.sqrt(self._needed / (_HORIZON * shots))

    def quick(self, claim: Claim, current: Witness | None) -> Witness | None:
        """A witness that shows, without a search, whether the claim is within reach. It may lack the guard."""
        if not self._design.reaches_all_modes:
            return None
        typical = _typical(self._design.tested, self._design.guard, claim).witness if self._design.any_weights else None
        return max(_local_witness(self._local, claim, 0, ()), typical, current, key=self.expected.margin_of)

    def best(
        self, claim: Claim, current: Witness | None = None, shared: Witness | None = None, *, search: bool = True
    ) -> Witness | None:
        """`current` is the witness in use. `shared` is that of a stronger claim, which serves this one too."""
        design, score = self._design, self.expected.score_of
        if not design.reaches_all_modes:
            return None
        if design.settings.witness == "paper":
            return self._guarded(_local_witness(self._local, claim, 0, ()), current)
        # A resumed run may have a witness from before second photons had a price, which must not go on.
        best = current if current and bool(current.guard) == bool(design.guard) else None
        if design.any_weights and (search or self._has_own_rank(claim)):
            typical = _typical(design.tested, design.guard, claim)
            best = max(best, typical.witness, key=score)
            if search:
                at_hand = best, shared
                found = group_witness(self.expected, claim, design.guard, typical.points, at_hand, self._worthwhile)
                best = found.witness or best
        to_beat = max(score(best), score(shared) * (_OWN_WITNESS if score(shared) > 0 else 1))
        local = self._best_local(claim, shared, to_beat, search=search)
        # Pricing against states of two photons is slow, and worth that only for a clear gain.
        slow = design.guard in COVER_TWO_PHOTONS and (best or shared) is not None
        if (_PRICE_LEAVES * score(local) > max(to_beat, 0)) if slow else (score(local) > to_beat):
            best = max(best, self._guarded(local, current), key=score)
        lead = _OWN_WITNESS if score(shared) > 0 and not search else 1
        return shared if shared and score(best) <= lead * score(shared) else best

    def _best_local(self, claim: Claim, shared: Witness | None, to_beat: float, *, search: bool) -> Witness | None:
        """Without a guard. The proof of `shared` is tried too, as its bound may be higher for this claim."""
        also = shared.proof if shared and StabilizerWeights.kind not in shared.kind else ()
        local = _local_witness(self._local, claim, 0, also)
        score = self.expected.score_of(local)
        if not search or (claim.k == 2 and to_beat > 0 and score <= _PROMISING * to_beat):
            return local
        shots = self._needed / max(to_beat, score, self._worthwhile, 1e-9) ** 2
        effort = 2 ** np.round(np.log2(shots / _SHOTS_FOR_FULL_EFFORT))  # in steps, so that searches repeat
        return _local_witness(self._local, claim, float(np.clip(effort, _LEAST_EFFORT, self._most_effort)), also)

    def _has_own_rank(self, claim: Claim) -> bool:
        """Whether a claim's cut rank exceeds that of the next stronger one, so that its own witness can be better."""
        target, claims = self._design.target, self._design.claims
        stronger = [other for other in claims if other != claim and other.implies(claim)]
        rank, before = claim.cut_rank(target), stronger[-1].cut_rank(target) if stronger else 0
        return rank > before if target.modes <= _FEW_MODES else rank.bit_length() > before.bit_length()

    def _guarded(self, plain: Witness | None, current: Witness | None) -> Witness | None:
        if plain is None or self._design.guard is None:
            return plain
        if current and current.guard and current.proof == plain.proof and self.expected.score_of(current) > 0:
            return current
        return priced(plain, self._design.guard, self.expected)


@lru_cache(maxsize=64)
def _typical(terms: TermSet, guard: GuardKind | None, claim: Claim) -> Found:
    """The witness for a typical emitter. It depends on no run, so one search serves all, and gives each its start."""
    target = terms.target
    lacking = [term.label for term in target.terms if subset_of(term) not in terms.members]
    further = [subset for subset in terms.subsets if subset not in local_subsets(target)]
    design = Design(target, AnalysisSettings(), further, lacking)
    variances, points = design.variances(np.full(target.modes, _TYPICAL_NOISE), 1), None
    for share in _TYPICAL_DEFICITS:
        found = group_witness(Expectation(terms, share * prior_of(design).mean, variances), claim, guard, points)
        if found.witness:
            break
        points = found.points
    return found


@dataclass(frozen=True)
class _LocalValues:
    """The expected generators and edge terms. It is hashable, so that runs from one prior share their first search."""

    target: Target
    paper_only: bool
    subsets: tuple[int, ...]
    deficits: tuple[float, ...]
    variances: tuple[float, ...]

    @classmethod
    def of(cls, design: Design, point: Floats, variances: Floats) -> _LocalValues:
        subsets = design.tested.subsets[: len(design.terms)]
        deficits = dict(zip(subsets, point.clip(1e-4, 2).tolist(), strict=False))
        # Each edge is kept within what its generators allow, or the search would chase a state that cannot exist.
        for a, b in ((1 << i, 1 << j) for i, j in design.target.edges):
            if {a, b, a ^ b} <= deficits.keys():
                deficits[a ^ b] = min(max(deficits[a ^ b], abs(deficits[a] - deficits[b])), deficits[a] + deficits[b])
        own = variances[: len(subsets)]
        coarse = np.exp(np.round(4 * np.log(own / own.min())) / 4)  # in steps of 28 %, so that searches repeat
        paper_only = design.settings.witness == "paper"
        return cls(design.target, paper_only, subsets, tuple(deficits.values()), tuple(coarse.tolist()))


@lru_cache(maxsize=4)
def _forms(values: _LocalValues) -> LocalForms:
    shape = sparse.csr_array(np.diag(values.variances))
    centre = 1 - np.array(values.deficits)
    return LocalForms(values.target, Region(values.subsets, centre, 0 * centre, shape))


@lru_cache(maxsize=256)
def _local_witness(values: _LocalValues, claim: Claim, effort: float, also: tuple[Inequality, ...]) -> Witness | None:
    forms = _forms(values)
    if values.paper_only:
        return max(forms.closed_forms(claim, paper_only=True), key=forms.margin, default=None)

    def search() -> Found:
        return Found(best_local(forms, claim, effort, also=[forms.witness(claim, also)] if also else []))

    if not effort:
        return search().witness
    inputs = values.deficits, values.variances, effort, also
    return saved_search(search, values.target, claim, forms.region.rows, *inputs).witness
