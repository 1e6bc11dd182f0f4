"""Rechecking a record: its digest, and its verdict against its moment sums."""

from labgme.analysis.trace import Progress
from labgme.design.settings import AnalysisSettings
from labgme.moments.codec import unpack_array
from labgme.records.record import Record, plain
from labgme.records.store import storable
from labgme.status.audit import Audit, audit, differences
from labgme.wording.claims import claims_of

#: The parts of a record that only the run itself could know. The digest alone vouches for them.
_TESTIMONY = ["trace before its last point", "settings outside [analysis]", "source", "calibration", "instruments"]
_TESTIMONY += ["ending", "times, names and tags"]


def verify(record: Record, *, search: bool = True) -> Audit:
    """It finds no problem if the record is as it was written and follows from its state. `search` is as for `audit`."""
    problems = [] if record.intact else ["the digest does not fit: the record was altered after it was written"]
    found = Audit([], [], [])
    try:
        problems += _contradictions(record)
        if record.state is not None:
            found = audit(record.state, record.document["status"], finished=bool(record.stop_reason), search=search)
        elif record.status is not None or record.trace:
            problems.append("the record has a status or a trace, but no state to recompute it from")
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        problems.append(f"the verdict cannot be recomputed from the record: {error!r:.200}")
    return Audit(problems + found.problems, found.unchecked + _TESTIMONY, found.warnings)


def _contradictions(record: Record) -> list[str]:
    """Where the summary, which lists and reports show, departs from the status, which the audit covers."""
    document, status = record.document, record.status
    expected = plain(claims_of(status, record.stop_reason) | {"shots": status.shots if status else 0})
    problems = [
        f"{key} is {document[key]!a}, but the status gives {value!a}"
        for key, value in expected.items()
        if document[key] != value
    ]
    if record.stop_reason == "certified" and not (status and status.stop_reason == "certified"):
        problems.append("the run is said to have ended certified, but its status has not met the goal")
    if document["graph"] != storable(document["target"]["name"]):
        problems.append("the graph's name is not the target's")
    if record.state and record.state["target"] != document["target"]:
        problems.append("the target is not the one that the moment sums were analysed for")
    if record.state:
        used = AnalysisSettings.parse(record.state["settings"])
        if used != AnalysisSettings.parse(document["settings"]["analysis"]):
            problems.append("the settings that are shown are not those that the moment sums were analysed with")
    if record.state and (measured := (document["calibration"] or {}).get("cross_phase")):
        control = record.state.get("control")
        if not control or unpack_array(control["cross_phase"])[0].tolist() != measured:
            problems.append("the faults that were charged are not those of the calibration that is shown")
    if status and record.trace:
        present = Progress(status.shots, status.certified_k, status.evidence, status.margin, status.depth)
        last = document["trace"][-1]
        # A trace from before the depth was tested has none.
        if any(differences(last | {"depth": last.get("depth") or status.depth}, present.to_json(), ())):
            problems.append("the trace does not end at the status")
    return problems
