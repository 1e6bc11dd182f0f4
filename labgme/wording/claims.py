"""What a status may claim, given how its run ended."""

from collections.abc import Sequence

from labgme._types import Json
from labgme.proof.results import depth_of
from labgme.status.findings import Findings


def withheld(status: Findings, stop_reason: str | None) -> bool:
    """Whether a failed assumption voids all that the status claims."""
    failed = any(check.state == "failed" for check in status.checks)
    return failed or "assumption_failed" in (stop_reason, status.stop_reason)


def claims_of(status: Findings | None, stop_reason: str | None) -> Json:
    """What a run may claim: its `certified_k`, `certified_partition` and `fidelity_bound`."""
    if status is None or withheld(status, stop_reason):
        return dict.fromkeys(("certified_k", "certified_partition", "fidelity_bound"))
    return {
        "certified_k": status.certified_k,
        "certified_partition": partition_text(status.partition or ()) if status.partition_certified else None,
        # A database column returns neither an integer nor a negative zero, and the digest would notice.
        "fidelity_bound": None if status.fidelity_bound is None else status.fidelity_bound + 0.0,
    }


def reach_of(status: Json | None, certified_k: int | None) -> Json:
    """From a stored status: its `depth`, whether it is `inseparable`, and the most `localizable_modes`.

    Every claim implies some k, so there is none without one. A status from before these claims has those of its k.
    """
    if not (status and certified_k):
        return {"depth": 1, "inseparable": False, "localizable_modes": 0}
    return {
        "depth": status.get("depth") or depth_of(len(status["efficiency"]), certified_k, ()),
        "inseparable": status.get("inseparable", certified_k == 2),
        "localizable_modes": max((len(block["modes"]) for block in status.get("localizable", ())), default=0),
    }


def partition_text(partition: Sequence[Sequence[int]]) -> str:
    """A partition as `0,1/2,3`. Importing `format_partition` instead would make every list of runs load networkx."""
    return "/".join(",".join(map(str, block)) for block in partition)
