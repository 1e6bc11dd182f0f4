"""Limits on searches. Work is counted and not timed, so every machine finds the same result."""

from dataclasses import dataclass


class OverBudget(Exception):
    """A search has used up its work."""


@dataclass
class WorkBudget:
    """The work that a search may still do, in the search's own unit."""

    left: int

    def spend(self, work: int) -> None:
        self.left -= work
        if self.left < 0:
            raise OverBudget
