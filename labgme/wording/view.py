"""What is said about a status. Every view takes its claims from here, so that none can say more than another."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast

from labgme.status.findings import Findings
from labgme.wording.claims import claims_of, partition_text, withheld
from labgme.wording.readings import BudgetRow, budget_line, budget_rows
from labgme.wording.words import at_least, ending_of, verdict_words

if TYPE_CHECKING:
    from labgme.theory.target import Target

_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


@dataclass(frozen=True)
class View:
    """A status, or None before the first checkpoint, and how its run ended. `live` says that it is going on now."""

    status: Findings | None
    stop_reason: str | None = None
    live: bool = False

    @cached_property
    def failed(self) -> bool:
        return withheld(self.status, self.stop_reason) if self.status else self.stop_reason == "assumption_failed"

    @cached_property
    def certified_k(self) -> int | None:
        return cast(int | None, claims_of(self.status, self.stop_reason)["certified_k"])

    @cached_property
    def certified_partition(self) -> str | None:
        return cast(str | None, claims_of(self.status, self.stop_reason)["certified_partition"])

    @property
    def claims_something(self) -> bool:
        return bool(self.certified_k or self.certified_partition)

    @property
    def goal_met(self) -> bool:
        return self.claims_something and self.status is not None and self.status.stop_reason == "certified"

    @property
    def verdict(self) -> str:
        return verdict_words(self.certified_k, self.certified_partition, failed=self.failed)

    @property
    def tone(self) -> str:
        """`good` for the goal's certificate, `bad` for a failed assumption, and `open` otherwise."""
        return "bad" if self.failed else "good" if self.goal_met else "open"

    @property
    def ending(self) -> str:
        return "running" if self.live and self.stop_reason is None else ending_of(self.stop_reason)

    @property
    def headline(self) -> str:
        if self.failed:
            return "No certificate: an assumption failed"
        if self.certified_k == 2:
            return "Genuine multipartite entanglement certified"
        if self.certified_k:
            return f"{self.certified_k}-inseparability certified"
        if self.certified_partition:
            return f"Inseparable across {self.certified_partition}"
        return "Undecided" if self.status and self.status.shots else "No shots yet"

    @property
    def explanation(self) -> str:
        status = self.status
        if self.failed:
            causes = [check.detail for check in status.checks if check.state == "failed"] if status else []
            return f"The shots prove nothing about entanglement: {'; '.join(causes).rstrip('.') or 'see the checks'}."
        if status is None or not status.shots:
            return "Nothing has been measured, so nothing is claimed."
        if not self.claims_something:
            return f"{self.shortfall} That does not mean that the state is separable."
        promise = f"Under the stated assumptions, the chance of a false certificate is at most {status.alpha:g}."
        return f"{self.shortfall} {promise}".lstrip()

    @property
    def shortfall(self) -> str:
        """Says that the goal is not met; empty if it is."""
        return "" if self.goal_met else f"The goal, {self.goal}, has not been reached."

    @property
    def goal(self) -> str:
        if self.status and self.status.partition:
            return f"inseparability across {partition_text(self.status.partition)}"
        return "GME" if not self.status or self.status.target_k == 2 else f"{self.status.target_k}-inseparability"

    @property
    def tiles(self) -> list[tuple[str, str, str]]:
        """The figures at the head of a page: name, value and remark."""
        if (status := self.status) is None or not status.shots:
            return []
        tiles = [("Signal shots", scientific(status.shots), f"and {scientific(status.reference_shots)} of reference")]
        if not self.failed:
            share = math.floor(100 * min(max(status.evidence, 0), 1)) if math.isfinite(status.evidence) else 0
            left = float(f"{status.shots_left or 0:.2g}")
            ahead = f"about {scientific(left)} more shots" if left else f"towards {self.goal}"
            tiles.append(("Evidence", f"{share} %", ahead))
            if status.fidelity_bound:
                tiles.append(("Fidelity", f"≥ {at_least(status.fidelity_bound)}", "if the assumptions hold"))
        if known := [value for value in status.efficiency if value is not None and math.isfinite(value)]:
            spread = f"modes from {min(known):.3f} to {max(known):.3f}"
            tiles.append(("Efficiency", f"{sum(known) / len(known):.3f}", spread))
        return tiles

    @property
    def budget(self) -> list[BudgetRow]:
        return budget_rows(self.status, certified=self.goal_met) if self.status else []

    def methods(self, target: Target, software: str) -> str:
        """A passage for a methods section; empty before the first shot."""
        if (status := self.status) is None or not status.shots:
            return ""
        count = len(status.terms) + len(status.stabilizers)
        measured = (
            f"We estimated {count} stabilizers of the {target.modes}-mode graph state from "
            f"{status.shots:,} heterodyne shots and {status.reference_shots:,} vacuum reference shots, and tested "
            f"for entanglement with labgme {software}, which builds on Li et al., arXiv:2504.21076."
        )
        if self.failed:
            return f"{measured} A test of the assumptions failed, so no conclusion is drawn."
        if not self.claims_something:
            return f"{measured} The test was inconclusive."
        claims = []
        if self.certified_k:
            k = self.certified_k
            claims.append("genuine multipartite entanglement" if k == 2 else f"{k}-inseparability")
        if self.certified_partition:
            claims.append(f"inseparability across the partition {self.certified_partition}")
        sentences = [
            measured,
            f"A sequential test, valid at any stopping time, certified {' and '.join(claims)} "
            f"at significance level α = {status.alpha:g}, under the assumptions listed with the record.",
        ]
        if status.aligned_terms:
            sentences.append("Each mode's phase was learned from earlier shots, which leaves the test valid.")
        if guard := dict(zip(status.assumption_topics, status.assumptions, strict=False)).get("photons"):
            sentences.append(f"As for second photons: {guard}")
        if self.goal_met:
            sentences += _budget_sentences(status)
        return " ".join(sentences)


def _budget_sentences(status: Findings) -> list[str]:
    """The error budget's sum, and the limits on the effects that the run could not measure."""
    if not (total := budget_line(status)):
        return []
    names = ", ".join(entry.name for entry in status.systematics)
    unmeasured = (row for row in budget_rows(status, certified=True) if row.origin != "measured" and row.detail)
    return [
        f"Systematic effects ({names}) could explain {total}, and the test allows for that.",
        *(f"The certificate {row.detail}." for row in unmeasured),
    ]


def scientific(count: float) -> str:
    """`12,500`, or `1.25 × 10⁶` from a million on."""
    if count < 1e6:
        return f"{count:,.0f}"
    mantissa, _, exponent = f"{count:.2e}".partition("e")
    return f"{float(mantissa):g} × 10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
