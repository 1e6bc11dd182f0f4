"""What is said about a status. Every view takes its claims from here, so that none can say more than another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

from labgme._types import Edge
from labgme.design.goals import BlockGoal
from labgme.proof.results import EntangledBlock, LocalizableBlock
from labgme.status.findings import Findings
from labgme.wording.blocks import best_by_length, map_lines
from labgme.wording.claims import claims_of, partition_text, withheld
from labgme.wording.readings import BudgetRow, budget_rows
from labgme.wording.words import at_least, ending_of, scientific, verdict_words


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
    def depth(self) -> int:
        return self.status.depth if self.status and self.certified_k else 1

    @property
    def inseparable(self) -> bool:
        return bool(self.status and self.certified_k and self.status.inseparable)

    @property
    def blocks(self) -> tuple[EntangledBlock, ...]:
        return self.status.blocks if self.status and self.certified_k else ()

    @property
    def localizable(self) -> tuple[LocalizableBlock, ...]:
        return self.status.localizable if self.status and self.certified_k else ()

    def map_lines(self, edges: Sequence[Edge]) -> dict[str, str]:
        """The entanglement map on a graph with these edges, as named lines of text."""
        return map_lines(self.blocks, self.localizable, edges)

    @property
    def one_photon(self) -> str:
        """The verdict under the paper's assumption of one photon per mode; empty unless it says more."""
        if self.status is None or self.failed:
            return ""
        k, depth = self.status.one_photon.certified_k, self.status.one_photon.depth
        if k is None or (k >= (self.certified_k or math.inf) and depth <= self.depth):
            return ""
        return verdict_words(k, depth=depth)

    @property
    def one_photon_note(self) -> str:
        """That verdict as a sentence, for beneath the run's own."""
        return self.one_photon and (
            f"Only if no mode holds a second photon, as the paper assumes and this run does not: {self.one_photon}."
        )

    @property
    def block_goal(self) -> BlockGoal | None:
        return BlockGoal.parse(self.status.goal) if self.status and self.status.goal else None

    @property
    def claims_something(self) -> bool:
        return bool(self.certified_k or self.certified_partition)

    @property
    def goal_met(self) -> bool:
        return self.claims_something and self.status is not None and self.status.stop_reason == "certified"

    @property
    def verdict(self) -> str:
        k, partition = self.certified_k, self.certified_partition
        return verdict_words(k, partition, failed=self.failed, depth=self.depth, inseparable=self.inseparable)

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
        goal = self.block_goal if self.goal_met else None
        if goal and goal.kind != "depth":
            longest = max(best_by_length(self.localizable), default=0)
            return f"{goal._replace(modes=longest).words.capitalize()} certified"
        aims_at_k = self.status is not None and self.status.target_k > 2
        if goal or (self.blocks and not aims_at_k and not self.certified_partition):
            return f"Entanglement depth of {self.depth} certified"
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
        if self.block_goal:
            return self.block_goal.words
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
            share = math.floor(100 * max(status.evidence, 0)) if math.isfinite(status.evidence) else 0
            left = float(f"{status.shots_left or 0:.2g}")
            ahead = f"about {scientific(left)} more shots" if left else f"towards {self.goal}"
            tiles.append(("Evidence", f"{share} %", ahead))
            if self.certified_k and self.certified_k > 2:
                cuts = "inseparable across every cut" if self.inseparable else f"{self.certified_k}-inseparable"
                tiles.append(("Depth", f"≥ {self.depth} modes", cuts))
            if best := best_by_length(self.localizable):
                tiles.append(("Localizable", f"over {max(best)} modes", f"concurrence ≥ {at_least(best[max(best)])}"))
            if status.fidelity_bound:
                tiles.append(("Fidelity", f"≥ {at_least(status.fidelity_bound)}", "if the assumptions hold"))
        if known := [value for value in status.efficiency if value is not None and math.isfinite(value)]:
            spread = f"modes from {min(known):.3f} to {max(known):.3f}"
            tiles.append(("Efficiency", f"{sum(known) / len(known):.3f}", spread))
        return tiles

    @property
    def budget_is_certified(self) -> bool:
        """Whether the error budget is that of a certified claim. In an old record it is always the goal's."""
        return self.goal_met or bool(self.claims_something and self.status and self.status.systematics_of)

    @property
    def budget(self) -> list[BudgetRow]:
        return budget_rows(self.status, certified=self.budget_is_certified) if self.status else []
