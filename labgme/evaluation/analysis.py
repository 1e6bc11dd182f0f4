"""All witnesses on one table: the closed forms first, then the searches."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from labgme._types import Json
from labgme.errors import InputError
from labgme.evaluation import ppt
from labgme.evaluation.criteria import Criteria
from labgme.evaluation.evidence import Evidence, flips_of, implied_floors, sign_at
from labgme.evaluation.fidelity import fidelity_limit, infidelity_weights
from labgme.evaluation.programs import Programs
from labgme.evaluation.region import narrowest_intervals, unphysical
from labgme.evaluation.rows import Rows
from labgme.theory.cutrank import least_cut_rank, partition_cut_rank
from labgme.theory.gf2 import bits
from labgme.theory.group import subset_of
from labgme.theory.pauli import letters_of
from labgme.theory.sdp import check_consistent, sdp_lower_bound
from labgme.witnesses import cosets
from labgme.witnesses.choice import WitnessKind
from labgme.witnesses.witness import Claim

_CHECKED_WITH_OTHERS = 64


class Analysis:
    """Every result holds on the same confidence regions, so one alpha covers them all."""

    def __init__(self, rows: Rows, kind: WitnessKind) -> None:
        self._rows, self._kind, self._target = rows, kind, rows.group.target
        self._stated = self._evidence(0)
        flips = flips_of(self._stated[0])
        self._aligned = self._evidence(flips) if flips else self._stated
        #: The vertices whose generator came out negative.
        self.flipped = bits(flips)
        terms = {term.label for term in self._target.terms}
        self._has_further = bool(rows.settings or rows.stabilizers.keys() - terms)
        #: What makes the table one that no state gives, if anything does.
        self.fault: str | None = None
        # On generators and edge terms alone, the local witnesses leave little for the bound on cosets to find.
        reach = cosets.MAX_MODES if self._has_further else ppt.MAX_MODES
        self._searches = kind == "best" and self._target.modes <= reach
        #: Lower bounds on the absolute values of the terms that the table lacks.
        self.floors = self._sdp_floors()
        if self._searches and not self.fault and (rows.settings or rows.values.keys() - terms):
            self.fault = self._contradiction()
        region = rows.regions[0].with_ranges(self._implied_terms())
        self.criteria = Criteria(self._target, region, self.floors, self.flipped, monotone=bool(self.fault))
        self._closed_forms = [
            (evidence, weights)
            for evidence in self._aligned
            for weights in infidelity_weights(evidence, monotone=bool(self.fault))
            if self._has_further
        ]
        self._found: dict[tuple[Claim, bool], Json | None] = {}

    def witness(self, claim: Claim, *, search: bool = True) -> Json | None:
        """A witness against the claim that the whole region violates, as plain data."""
        if (claim, search) not in self._found:
            found = next(filter(None, self._witnesses(claim, search)), None)
            if found and found["kind"] != "paper":
                found |= {"claim": claim, "flipped": self.flipped}
            self._found[claim, search] = found
        return self._found[claim, search]

    def least_k(self) -> int | None:
        """A witness for k serves every larger k, so bisection finds the least. The closed forms narrow the range."""
        modes = self._target.modes
        least = bisect_left(range(modes + 1), True, 2, key=lambda k: self.witness(k, search=False) is not None)
        if least > 2 and self.witness(least - 1) is not None:
            least = bisect_left(range(least - 1), True, 2, key=lambda k: self.witness(k) is not None)
        return least if least <= modes else None

    def fidelity(self) -> float | None:
        """A lower limit on the fidelity to the target as stated. The closed forms take the digits as they stand."""
        limits = [self.criteria.fidelity()]
        for evidence in self._stated if self._has_further else ():
            for weights in infidelity_weights(evidence, monotone=bool(self.fault)):
                limits.append(fidelity_limit(evidence, weights) + self._rows.rounding * abs(weights).sum())
            if self._searches and not self.fault:
                limits.append(Programs(evidence).fidelity())
        known = [limit for limit in limits if limit is not None]
        return float(np.clip(max(known), 0, 1)) if known else None

    def _witnesses(self, claim: Claim, search: bool) -> Iterator[Json | None]:
        if self._kind == "paper":
            yield self.criteria.paper(claim)
            return
        yield self.criteria.best(claim, search=False)
        yield self._fidelity_witness(claim)
        if search:
            yield self.criteria.best(claim, search=True)
        if search and self._searches and not self.fault:
            yield from (Programs(evidence).witness(claim) for evidence in self._aligned)

    def _fidelity_witness(self, claim: Claim) -> Json | None:
        """The rule F > 2^-r, with the best closed form for F."""
        if not self._closed_forms:
            return None
        evidence, weights = max(self._closed_forms, key=lambda form: fidelity_limit(*form))
        rank = (
            least_cut_rank(self._target, claim) if isinstance(claim, int) else partition_cut_rank(self._target, claim)
        )
        return evidence.witness("fidelity", weights, float(weights.sum()) - 1 + 0.5**rank)

    def _evidence(self, flips: int) -> list[Evidence]:
        """The evidence of each region, but for one that adds no stabilizer to the one before."""
        joints = self._rows.joints(flips)
        every = [Evidence.of(self._rows.group, region, flips, joints) for region in self._rows.regions]
        return every[:1] + [wider for wider in every[1:2] if len(wider.subsets) > len(every[0].subsets)]

    def _sdp_floors(self) -> dict[str, float]:
        rows, target = self._rows, self._target
        stderrs = np.zeros(len(rows.values)) if rows.errors.stderrs is None else rows.errors.stderrs
        self.fault = unphysical(list(rows.values), np.array(list(rows.values.values())), stderrs, rows.rounding)
        intervals = narrowest_intervals(rows.regions)
        if rows.tallies:  # counts hold too many stabilizers to put them all into one program per term
            intervals = {label: intervals[label] for label in rows.core}
        lacking = [term for term in target.terms if term.label not in intervals]
        if not self.fault:
            try:
                heavy = self._heavy()
                check_consistent({label: both for label, both in intervals.items() if label not in heavy})
                return {term.label: max(sdp_lower_bound([term.label], intervals).value, 0.0) for term in lacking}
            except InputError as error:
                self.fault = str(error).rpartition(":")[0] or str(error)
        # An edge's two generators alone always fit some state.
        ends = {term.label: [target.terms[vertex].label for vertex in term.vertices] for term in lacking}
        known = {label: {end: intervals[end] for end in pair if end in intervals} for label, pair in ends.items()}
        return {label: max(sdp_lower_bound([label], pair).value, 0.0) for label, pair in known.items()}

    def _heavy(self) -> set[str]:
        """The stabilizers of a long table that only `_contradiction` checks, which is far faster on them."""
        further = self._rows.stabilizers.keys() - self._rows.core if self._searches else set()
        return set(sorted(further, key=lambda label: (len(letters_of(label)), label))[_CHECKED_WITH_OTHERS:])

    def _contradiction(self) -> str | None:
        """Values that no state has would violate witnesses too, whatever the entanglement."""
        for evidence in self._aligned:
            if names := Programs(evidence).contradiction():
                more = f" and {len(names) - 6} more" if names[6:] else ""
                return f"no quantum state has the values of {', '.join(names[:6])}{more} within their errors"
        return None

    def _implied_terms(self) -> dict[str, tuple[float, float]]:
        """The ranges that further stabilizers give the missing terms. This also raises their `floors`."""
        if not self._has_further:
            return {}
        lacking = {subset_of(term): term for term in self._target.terms if term.label in self.floors}
        evidence, ranges = self._aligned[-1], {}
        for subset, floor in implied_floors(evidence, list(lacking)).items():
            label, sign = lacking[subset].label, lacking[subset].sign * sign_at(subset, evidence.flips)
            self.floors[label] = max(self.floors[label], floor)
            ranges[label] = (sign * self.floors[label], float(sign))
        return ranges
