"""Which run `--resume` means, and whether it may be continued."""

import platform
from collections.abc import Callable
from datetime import UTC, datetime

from labgme.errors import InputError
from labgme.records.database import Unreachable
from labgme.records.record import Damaged, Record, Summary
from labgme.records.spool import Spool
from labgme.records.store import Filter, storable
from labgme.wording.claims import withheld

HEARTBEAT_SECONDS = 30.0  # a live run rewrites its record this often, so that other hosts can tell that it is alive
SILENCE_SECONDS = 120.0  # after four missed heartbeats a run counts as dead, and may be resumed elsewhere

_CUT_SHORT = (None, "interrupted", "fault")
_ENDED = ("certified", "budget")


def this_host() -> str:
    return storable(platform.node())


def latest_record(spool: Spool, run: str | None, has_other_goal: Callable[[Record], bool] = lambda _: False) -> Record:
    """The newest intact record of a run: from the database, or from the spool while the database is out of reach.

    None means the latest run that was cut short, or the very latest if that has ended and `has_other_goal`. In a shared
    database, only this computer's runs count.
    """
    try:
        spool.deliver_all()
        if run is None:
            host = None if spool.store.location.file else this_host()
            summaries = spool.store.find(Filter(host=host))[0]
            latest = max(summaries, key=lambda summary: summary.updated_at, default=None)
            if latest and latest.stop_reason in _ENDED and has_other_goal(record := spool.store.get(latest.run_id)):
                return record.checked()
            run = _latest_cut_short(summaries, spool)
        return spool.store.get(run).checked()
    except Damaged as error:
        raise InputError(f"{error}, or start a new run") from None
    except Unreachable as error:
        if run is None and (waiting := spool.waiting()[0]):
            run = _latest_cut_short([record.summary for record in waiting], spool)
        if run and (copy := spool.get(run)):
            return copy
        raise Unreachable(f"{error}, and no copy of the run waits here: resume when it is back") from None


def check_resumable(record: Record, scope: str | None, *, other_goal: bool = False) -> None:
    """Refuse a run that has its answer and no `other_goal`, or that may be alive beyond the lock of `scope`."""
    goal_met = record.status is not None and record.status.stop_reason == "certified"
    if not other_goal and (record.stop_reason == "certified" or (goal_met and record.stop_reason is not None)):
        raise InputError(
            f"run {record.run_id} has ended with its certificate: give a stronger goal, or start a new run"
        )
    if record.stop_reason == "assumption_failed" or (record.status and withheld(record.status, None)):
        raise InputError(f"run {record.run_id} failed a test of its assumptions: remove the cause and start a new run")
    leg = record.legs[-1]
    silence = (datetime.now(UTC) - datetime.fromisoformat(record.summary.updated_at)).total_seconds()
    if leg["open"] and (scope is None or leg["scope"] != scope) and silence < SILENCE_SECONDS:
        raise InputError(
            f"run {record.run_id} may still be going on {leg['host']!a}: stop it there, "
            f"or try again in {SILENCE_SECONDS - silence:.0f} s"
        )


def _latest_cut_short(summaries: list[Summary], spool: Spool) -> str:
    candidates = [summary for summary in summaries if summary.stop_reason in _CUT_SHORT]
    if not candidates:
        place = spool.store.location.name
        raise InputError(f"no run of this computer in {place} is unfinished or interrupted: give a run id")
    return max(candidates, key=lambda summary: summary.updated_at).run_id
