"""What is known about the state so far, as an immutable value."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Literal, TypeAlias

from labgme._types import Floats, Json, Partition
from labgme.systematics.check import Check
from labgme.systematics.entry import Systematic
from labgme.values.estimate import Estimate

StopReason: TypeAlias = Literal["certified", "budget", "exhausted", "assumption_failed", "interrupted", "fault"]

_BY_LABEL = ("terms", "sdp_bounds", "stabilizers", "aligned_terms")


@dataclass(frozen=True)
class Progress:
    """One point of a run's trace. `margin` is NaN until the target has a witness."""

    shots: int
    certified_k: int | None
    evidence: float
    margin: Estimate


@dataclass(frozen=True)
class Status:
    """The verdict after the shots seen so far."""

    #: The least k for which k-inseparability is certified: 2 is GME. None is undecided, never "separable".
    certified_k: int | None
    #: `certified` once the goal is met, `assumption_failed` once a check has failed, and None until then.
    stop_reason: Literal["certified", "assumption_failed"] | None
    shots: int
    reference_shots: int
    #: Pauli values by label, with the stated gain and phases.
    terms: Mapping[str, Estimate]
    #: For the terms that `max_weight` leaves out: estimates of the lower bound that the others put on their size.
    sdp_bounds: Mapping[str, Estimate]
    #: A lower confidence limit on the fidelity to the target, valid however often it is looked at.
    fidelity_bound: float | None
    #: The logarithm of the e-value for the goal over log(1 / alpha): the test is passed at 1.
    evidence: float
    #: By how much the goal's witness is violated: 1 for the ideal state, 0 on the bound.
    margin: Estimate
    #: A forecast of the further shots to the goal; None while there is none, or if the goal looks out of reach.
    shots_left: int | None
    target_k: int
    alpha: float
    #: A fixed partition, if that is the goal, and whether separability across it is ruled out.
    partition: Partition | None
    partition_certified: bool
    #: How the separability bounds were found, in words.
    bound_method: str
    #: Per mode: the measured detection efficiency, and the learned phase in radians on top of the stated one.
    efficiency: tuple[float, ...]
    phases: tuple[float, ...]
    checks: tuple[Check, ...]
    #: What the certificate rests on, a sentence each.
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    #: The covariance of `terms`, in their order. It is not part of `to_json`.
    covariance: Floats | None = field(default=None, repr=False, compare=False)
    #: The further stabilizers that are measured, like `terms`.
    stabilizers: Mapping[str, Estimate] = field(default_factory=dict)
    #: `terms` at the learned phases if those fit clearly better than the stated ones, and else empty.
    aligned_terms: Mapping[str, Estimate] = field(default_factory=dict)
    #: <a†a> per mode.
    photons: tuple[Estimate, ...] = ()
    #: The error budget.
    systematics: tuple[Systematic, ...] = ()

    @property
    def should_stop(self) -> bool:
        """Whether more shots are of no use: the goal is met, or an assumption has failed."""
        return self.stop_reason is not None

    def _repr_html_(self) -> str:
        from labgme.status.notebook import status_html

        return status_html(self)

    def to_json(self) -> Json:
        """Strict JSON data, with null for NaN."""
        data = asdict(self)
        del data["covariance"]
        plain: Json = json.loads(json.dumps(data), parse_constant=lambda _: None)
        return plain

    @classmethod
    def from_json(cls, data: Json) -> Status:
        """The status of `to_json`."""
        rebuilt: Json = {
            **{key: {label: _estimate(one) for label, one in data.get(key, {}).items()} for key in _BY_LABEL},
            "photons": tuple(map(_estimate, data.get("photons", ()))),
            "systematics": tuple(Systematic(**entry) for entry in data.get("systematics", ())),
            "margin": _estimate(data["margin"]),
            "partition": data["partition"] and tuple(map(tuple, data["partition"])),
            "checks": tuple(Check(**check) for check in data["checks"]),
            **{key: tuple(data[key]) for key in ("efficiency", "phases", "assumptions", "warnings")},
        }
        return cls(**(data | rebuilt))


def _estimate(data: Json) -> Estimate:
    return Estimate(*(math.nan if data[key] is None else data[key] for key in ("value", "stderr")))
