"""Rechecking a record: its digest, and its verdict against its moment sums."""

from labgme.records.record import Record, plain
from labgme.records.store import storable
from labgme.status.claims import claims_of


def verify(record: Record) -> list[str]:
    """All that is wrong with a record; nothing if it is as it was written and its verdict follows from its state."""
    problems = [] if record.intact else ["the digest does not fit: the record was altered after it was written"]
    try:
        problems += _contradictions(record) + _audit(record)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        problems.append(f"the verdict cannot be recomputed from the record: {error!r:.200}")
    return problems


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
    return problems


def _audit(record: Record) -> list[str]:
    if record.state is None:
        return [] if record.status is None else ["the record has a status, but no state to recompute it from"]
    from labgme.status.audit import audit

    return audit(record.state, record.document["status"])
