"""All witnesses on one table: the closed forms first, then the searches. The kernel judges whatever they propose."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from labgme._types import Json
from labgme.errors import InputError
from labgme.evaluation import ppt
from labgme.evaluation.blocks import TableBlocks
from labgme.evaluation.fidelity import fidelity_rules
from labgme.evaluation.programs import Programs
from labgme.evaluation.region import narrowest_intervals, unphysical
from labgme.evaluation.rows import TableRows
from labgme.evaluation.stabilizers import flips_of, implied_floors, sign_at, singles_of, stabilizer_region
from labgme.proof import cosets
from labgme.proof.claims import Claim, KInseparable
from labgme.proof.fidelity import infidelity_weights
from labgme.proof.inequalities import FidelityRule, Implied, PaperCriterion, StabilizerWeights
from labgme.proof.observables import Observable
from labgme.proof.region import Region, margin_in
from labgme.proof.witness import Witness
from labgme.search.local import LocalForms
from labgme.search.mixtures import best_local
from labgme.theory.bounds import candidate_gammas, reduction
from labgme.theory.gf2 import bits
from labgme.theory.group import local_subsets, subset_of
from labgme.theory.numbering import outward
from labgme.theory.pauli import letters_of
from labgme.theory.sdp import NoStateFits, check_consistent, no_state_has, sdp_lower_bound
from labgme.witnesses.witness import described, name_of, proof_of

#: `check_consistent` gets only so many further stabilizers, since `_contradiction` is far faster on the rest.
_CHECKED_WITH_OTHERS = 64


class TableAnalysis:
    """Every result holds on the same confidence regions, so one alpha covers them all."""

    def __init__(self, rows: TableRows, *, paper_only: bool) -> None:
        self._rows, self._paper_only, self._group, self._target = rows, paper_only, rows.group, rows.group.target
        self._stated = self._regions(0)
        self._flips = flips_of(self._stated[0], self._target.modes)
        self._aligned = self._regions(self._flips) if self._flips else self._stated
        #: The vertices whose generator came out negative.
        self.flipped = bits(self._flips)
        terms = {term.label for term in self._target.terms}
        self._has_further = bool(rows.settings or rows.stabilizers.keys() - terms)
        # On generators and edge terms alone, the local witnesses leave little for the rule of the cosets to find.
        reach = cosets.MAX_MODES if self._has_further else ppt.MAX_MODES
        self._searches = not paper_only and self._target.modes <= reach
        #: What makes the table one that no state gives, if anything does.
        self.fault: str | None = None
        #: By subset: lower bounds on the absolute values of the generators and edge terms that the table lacks.
        self.floors = self._sdp_floors()
        if self._searches and not self.fault and (rows.settings or rows.values.keys() - terms):
            self.fault = self._contradiction()
        self._local = LocalForms(self._target, self._local_region(), monotone=bool(self.fault))
        sizes = self.floors | singles_of(self._local.region, abs(self._local.region.centre))
        #: 1 - |value| of each generator and edge term, with the floor for an unmeasured one.
        self.deficits = 1 - np.array([sizes[subset] for subset in self._local.subsets])
        self._absolute = self._absolute_region()
        rules = [(region, rule) for region in self._aligned for rule in self._rules(region)]
        self._best_rule = max(rules, key=lambda pair: self._fidelity_limit(*pair), default=None)
        self._found: dict[tuple[Claim, bool], Json | None] = {}

    def witness(self, claim: Claim, *, search: bool = True) -> Json | None:
        """A witness of the claim that a whole region violates, as plain data."""
        if (claim, search) not in self._found:
            violated = (pair for pair in self._proposals(claim, search) if margin_in(*pair) > 0)
            self._found[claim, search] = next((self._described(*pair) for pair in violated), None)
        return self._found[claim, search]

    def least_k(self) -> int | None:
        """A witness for k serves every larger k, so bisection finds the least. The closed forms narrow the range."""
        modes = self._target.modes
        least = bisect_left(range(modes + 1), True, 2, key=lambda k: bool(self.witness(KInseparable(k), search=False)))
        if least > 2 and self.witness(KInseparable(least - 1)):
            least = bisect_left(range(least - 1), True, 2, key=lambda k: bool(self.witness(KInseparable(k))))
        return least if least <= modes else None

    def concurrences(self, *, search: bool) -> dict[tuple[int, ...], float]:
        """The certified blocks, each with its localizable concurrence. `search` tries further stabilizers too."""
        plain = self._paper_only or bool(self.fault)
        further = self._aligned[-1] if search and self._has_further and not plain else None
        return TableBlocks(self._target, self._local.region, with_edges=not plain).concurrences(further)

    def fidelity(self) -> float | None:
        """A lower limit on the fidelity to the target as stated. The closed forms take the digits as they stand."""
        limits, rounding, local = [], self._rows.rounding_in_slack, self._stated_local_forms()
        hunter = local.hunter(local.over_all_terms(local.region.worst_deficits - rounding, 1))
        for rule in (hunter, replace(hunter, forest=())):
            with suppress(InputError):  # The measured terms need not generate the group.
                limits.append(self._fidelity_limit(local.region, rule, local.completion(rule), rounding))
        for region in self._stated:
            limits += [self._fidelity_limit(region, rule, (), rounding) for rule in self._rules(region)]
            if self._has_further and self._searches and not self.fault:
                searched = Programs(self._group, region).fidelity()
                limits.append(self._fidelity_limit(region, searched) if searched else 0)
        return float(np.clip(max(limits), 0, 1)) if limits else None

    def _proposals(self, claim: Claim, search: bool) -> Iterator[tuple[Region[Observable], Witness]]:
        """Witnesses, the quickest first, each with the region to test it in."""
        target, absolute, local = self._target, self._absolute, self._local
        gammas = reversed(candidate_gammas(claim.cut_pairs(target)))
        papers = (Witness(target, claim, (PaperCriterion(gamma),), absolute.rows) for gamma in gammas)
        yield absolute, max(papers, key=lambda witness: margin_in(absolute, witness))
        if self._paper_only:
            return
        enough = 0 if local.region.shape is None else 1
        if witness := best_local(local, claim, 0):
            yield local.region, witness
        if self._best_rule:
            region, rule = self._best_rule
            yield region, Witness(target, claim, (rule,), region.rows)
        if search and (witness := best_local(local, claim, 1, enough=enough)):
            yield local.region, witness
        for region in self._aligned if search and self._searches and not self.fault else ():
            programs = Programs(self._group, region)
            if found := ppt.ppt_mixture(programs, claim) if target.modes <= ppt.MAX_MODES else programs.cosets(claim):
                yield region, Witness(target, claim, (found,), region.rows)

    def _described(self, region: Region[Observable], witness: Witness) -> Json:
        margin, first = margin_in(region, witness), witness.proof[0]
        if region is self._absolute and isinstance(first, PaperCriterion):
            bound = reduction(witness.claim.cut_pairs(self._target), first.gamma)
            return {"kind": "paper", "gamma": first.gamma, "bound": bound, "margin": margin}
        data = described(witness, witness.claim, self._group)
        return data | {
            "kind": "cosets" if witness.kind == StabilizerWeights.kind else witness.kind,
            "weights": {outward(label, self._target): weight for label, weight in data["weights"].items()},
            "proof": proof_of(witness) if region is self._local.region else [],
            "margin": margin,
            "flipped": [self._target.numbers[vertex] for vertex in self.flipped],
        }

    def _rules(self, region: Region[Observable]) -> list[FidelityRule]:
        return list(fidelity_rules(self._target.modes, region, monotone=bool(self.fault))) if self._has_further else []

    def _fidelity_limit(
        self, region: Region[Observable], rule: FidelityRule, implied: tuple[Implied, ...] = (), rounding: float = 0
    ) -> float:
        """The least fidelity in a region whose slack is less by `rounding`."""
        weights = region.vector(infidelity_weights(self._target, rule, implied, region.rows))
        return 1 - region.greatest_deficit(weights) + rounding * float(abs(weights).sum())

    def _regions(self, flips: int) -> list[Region[Observable]]:
        """The stabilizers of the table's first region, and those of the second if it has more."""
        joints = self._rows.joints(flips)
        first, *others = (stabilizer_region(self._group, region, flips, joints) for region in self._rows.regions[:2])
        return [first, *(wider for wider in others if len(wider.keys) > len(first.keys))]

    def _local_region(self) -> Region[Observable]:
        """The generators and edge terms, with the missing ones that further stabilizers show to be positive."""
        region = self._aligned[0]
        subsets: list[Observable] = [subset for subset in local_subsets(self._target) if subset in region.rows]
        implied = implied_floors(self._aligned[-1], list(self.floors)) if self._has_further else {}
        self.floors |= {subset: max(floor, self.floors[subset]) for subset, floor in implied.items()}
        rows = np.array([region.rows[subset] for subset in subsets], int)
        measured = region.part(rows, subsets, np.ones(len(rows)))
        return measured.with_ranges({subset: (self.floors[subset], 1.0) for subset in implied})

    def _absolute_region(self) -> Region[Observable]:
        """The paper's criterion holds for absolute values. A value's sign may be turned, and 0 is always a floor."""
        local = self._local.region
        rows = np.flatnonzero(abs(local.centre) > local.slack)
        clear = local.part(rows, [local.keys[row] for row in rows], np.sign(local.centre[rows]))
        others = (subset for subset in local_subsets(self._target) if subset not in clear.rows)
        return clear.with_ranges({subset: (self.floors.get(subset, 0.0), 1.0) for subset in others})

    def _stated_local_forms(self) -> LocalForms:
        """With the target's own signs. No state has d_ij < |d_i - d_j|, and such values must not raise the fidelity."""
        aligned = self._local.region
        signs = np.array([sign_at(subset, self._flips) for subset in aligned.keys if isinstance(subset, int)], float)
        region = aligned.part(np.arange(len(signs)), aligned.keys, signs)
        values = dict(zip(region.keys, region.centre.tolist(), strict=True))
        for a, b in ((1 << i, 1 << j) for i, j in self._target.edges):
            if {a, b, a ^ b} <= values.keys():
                values[a ^ b] = min(values[a ^ b], 1 - abs(values[a] - values[b]))
        return LocalForms(self._target, replace(region, centre=np.array(list(values.values()))))

    def _sdp_floors(self) -> dict[int, float]:
        """This also finds the `fault` of a table that no state fits."""
        rows, target = self._rows, self._target
        stderrs = np.zeros(len(rows.values)) if rows.errors.stderrs is None else rows.errors.stderrs
        names = [outward(label, target) for label in rows.values]
        self.fault = unphysical(names, np.array(list(rows.values.values())), stderrs, rows.rounding)
        intervals = narrowest_intervals(rows.regions)
        if rows.tallies:  # Counts hold too many stabilizers to put them all into one program per term.
            intervals = {label: intervals[label] for label in rows.core}
        lacking = {subset_of(term): term for term in target.terms if term.label not in intervals}
        further = rows.stabilizers.keys() - rows.core if self._searches else set()
        heavy = set(sorted(further, key=lambda label: (len(letters_of(label)), label))[_CHECKED_WITH_OTHERS:])
        if not self.fault:
            try:
                check_consistent({label: both for label, both in intervals.items() if label not in heavy})
                return {subset: sdp_lower_bound([term.label], intervals).value for subset, term in lacking.items()}
            except NoStateFits as error:
                self.fault = no_state_has([outward(label, target) for label in error.labels])
        floors = {}
        for subset, term in lacking.items():  # An edge's two generators alone always fit some state.
            ends = (target.terms[vertex].label for vertex in term.vertices)
            pair = {end: intervals[end] for end in ends if end in intervals}
            floors[subset] = sdp_lower_bound([term.label], pair).value
        return floors

    def _contradiction(self) -> str | None:
        """Values that no state has would violate witnesses too, whatever the entanglement."""
        for region in self._aligned:
            if observables := Programs(self._group, region).contradiction():
                return no_state_has([outward(name_of(one, self._group), self._target) for one in observables])
        return None
