"""What is known about the state so far, as an immutable value."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Literal, Self, TypeAlias

from labgme._types import Floats, Json, Partition
from labgme.proof.check import Check
from labgme.proof.results import EntangledBlock, LocalizableBlock, OnePhoton, depth_of
from labgme.systematics.entry import Systematic
from labgme.values.estimate import Estimate

StopReason: TypeAlias = Literal["certified", "budget", "exhausted", "assumption_failed", "interrupted", "fault"]

_BY_LABEL = ("terms", "sdp_bounds", "stabilizers", "aligned_terms")
_PLAIN_LISTS = ("efficiency", "phases", "assumptions", "warnings", "assumption_topics")


@dataclass(frozen=True)
class Findings:
    """The fields of a `labgme.Status`, whose docstring explains them."""

    certified_k: int | None
    stop_reason: Literal["certified", "assumption_failed"] | None
    shots: int
    reference_shots: int
    terms: Mapping[str, Estimate]
    sdp_bounds: Mapping[str, Estimate]
    fidelity_bound: float | None
    evidence: float
    margin: Estimate
    shots_left: int | None
    target_k: int
    alpha: float
    partition: Partition | None
    partition_certified: bool
    bound_method: str
    efficiency: tuple[float, ...]
    phases: tuple[float, ...]
    checks: tuple[Check, ...]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    covariance: Floats | None = field(default=None, repr=False, compare=False)
    stabilizers: Mapping[str, Estimate] = field(default_factory=dict)
    aligned_terms: Mapping[str, Estimate] = field(default_factory=dict)
    photons: tuple[Estimate, ...] = ()
    systematics: tuple[Systematic, ...] = ()
    #: A status from before this field has its guard against second photons first among the assumptions.
    assumption_topics: tuple[str, ...] = ("photons",)
    goal: str | None = None
    depth: int = 1
    blocks: tuple[EntangledBlock, ...] = ()
    inseparable: bool = False
    localizable: tuple[LocalizableBlock, ...] = ()
    #: A status from before these two fields has the goal's error budget, and states its gain among the assumptions.
    systematics_of: str | None = None
    gain_uncertainty: float | None = None
    #: A status from before this field has its own k and depth here.
    one_photon: OnePhoton = field(default_factory=OnePhoton)

    @property
    def should_stop(self) -> bool:
        """Whether more shots are of no use: the goal is met, or an assumption has failed."""
        return self.stop_reason is not None

    def to_json(self) -> Json:
        """Strict JSON data, with null for NaN."""
        data = asdict(replace(self, sdp_bounds=dict(self.sdp_bounds)))
        del data["covariance"]
        plain: Json = json.loads(json.dumps(data), parse_constant=lambda _: None)
        return plain

    @classmethod
    def from_json(cls, data: Json) -> Self:
        """The status of `to_json`, given as `data`."""
        rebuilt: Json = {
            **{key: {label: _estimate(one) for label, one in data.get(key, {}).items()} for key in _BY_LABEL},
            "photons": tuple(map(_estimate, data.get("photons", ()))),
            "systematics": tuple(Systematic(**entry) for entry in data.get("systematics", ())),
            "blocks": tuple(EntangledBlock(tuple(block["modes"])) for block in data.get("blocks", ())),
            "localizable": tuple(
                LocalizableBlock(tuple(one["modes"]), one["concurrence"]) for one in data.get("localizable", ())
            ),
            "margin": _estimate(data["margin"]),
            "partition": data["partition"] and tuple(map(tuple, data["partition"])),
            "checks": tuple(Check(**check) for check in data["checks"]),
            **{key: tuple(data[key]) for key in _PLAIN_LISTS if key in data},
        }
        rebuilt |= {} if "depth" in data else _implied_by_k(data)
        own = {"certified_k": data["certified_k"], "depth": (data | rebuilt)["depth"]}
        rebuilt["one_photon"] = OnePhoton(**data.get("one_photon", own))
        return cls(**(data | rebuilt))


def _implied_by_k(data: Json) -> Json:
    """What the k of a status from before the entanglement map says of the newer claims."""
    modes, k = len(data["efficiency"]), data["certified_k"]
    whole = (EntangledBlock(tuple(range(modes))),) if k == 2 else ()
    return {"depth": depth_of(modes, k, ()), "inseparable": k == 2, "blocks": whole}


def _estimate(data: Json) -> Estimate:
    return Estimate(*(math.nan if data[key] is None else data[key] for key in ("value", "stderr")))
