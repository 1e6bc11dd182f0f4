"""The course of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass

from labgme._types import Json
from labgme.values.estimate import Estimate


@dataclass(frozen=True)
class Progress:
    """One point of a run's trace.

    Attributes:
        shots: The signal shots so far.
        certified_k: The least k that was certified by then, or None.
        evidence: The goal's evidence, as in a `Status`.
        margin: The violation of the goal's witness. It is NaN until there is a witness.
        depth: The entanglement depth that was certified by then. None in a trace of a release before 0.5.0.
    """

    shots: int
    certified_k: int | None
    evidence: float
    margin: Estimate
    depth: int | None = None

    def to_json(self) -> Json:
        """One flat object, with null for NaN."""
        numbers = {"evidence": self.evidence, "margin": self.margin.value, "margin_stderr": self.margin.stderr}
        known = {key: number if math.isfinite(number) else None for key, number in numbers.items()}
        return {"shots": self.shots, "certified_k": self.certified_k} | known | {"depth": self.depth}

    @classmethod
    def from_json(cls, data: Json) -> Progress:
        """The point of `to_json`, given as `data`."""
        keys = "evidence", "margin", "margin_stderr"
        evidence, margin, stderr = (math.nan if data[key] is None else data[key] for key in keys)
        return cls(data["shots"], data["certified_k"], evidence, Estimate(margin, stderr), data.get("depth"))
