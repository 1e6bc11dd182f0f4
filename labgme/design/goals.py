"""The goals that blocks of modes can meet, as a user writes them."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

from labgme.errors import InputError


class BlockGoal(NamedTuple):
    """`depth:N`, `localizable:N` or `inseparable`."""

    kind: Literal["depth", "localizable", "inseparable"]
    #: The modes of a block that serves the goal. Inseparability rests on edges.
    modes: int = 2

    @classmethod
    def parse(cls, text: str) -> BlockGoal:
        """The goal that `text` names, in any case and with any spaces."""
        kind, colon, number = (part.strip() for part in text.lower().partition(":"))
        if kind == "inseparable" and not colon:
            return cls("inseparable")
        if kind in ("depth", "localizable") and re.fullmatch("[0-9]{1,6}", number) and int(number) >= 2:
            return cls("depth" if kind == "depth" else "localizable", int(number))
        raise InputError(
            f"{text!r:.40} is no goal: write depth:N or localizable:N for N of at least 2 modes, or inseparable; "
            "for GME or a k, give target_k (--target-k) in its place"
        )

    def __str__(self) -> str:
        return self.kind if self.kind == "inseparable" else f"{self.kind}:{self.modes}"

    @property
    def words(self) -> str:
        """The goal as a noun."""
        return {
            "depth": f"an entanglement depth of {self.modes}",
            "localizable": f"localizable entanglement over {self.modes} modes",
            "inseparable": "inseparability across every cut",
        }[self.kind]

    def is_met(self, depth: int, localizable_modes: int, *, inseparable: bool) -> bool:
        """Whether these claims meet the goal. `localizable_modes` is the largest block with a concurrence."""
        if self.kind == "inseparable":
            return inseparable
        return (depth if self.kind == "depth" else localizable_modes) >= self.modes

    def nearest_k(self, modes: int) -> int:
        """The largest k whose inseparability gives this depth. For the other goals it is 2."""
        return (modes - 1) // (self.modes - 1) + 1 if self.kind == "depth" else 2
