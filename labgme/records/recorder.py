"""Writing a run's record while the run goes.

Every version of the record goes first to a local file and then to the database, each on a thread of its own, so
that a database which hangs delays neither acquisition nor the next local copy.
"""

import os
import secrets
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from labgme import __version__
from labgme._types import Json
from labgme.analysis.trace import Progress
from labgme.errors import InputError
from labgme.records.background import BackgroundWriter
from labgme.records.lock import RunLock
from labgme.records.record import FORMAT, VERSION, Record, RunHeader, new_run_id, plain, timestamp
from labgme.records.resuming import HEARTBEAT_SECONDS, check_resumable, latest_record, this_host
from labgme.records.spool import Spool
from labgme.records.store import Store, Superseded, storable
from labgme.records.urls import redact, redact_all
from labgme.status.findings import StopReason
from labgme.wording.claims import claims_of
from labgme.wording.status import Status

DATABASE_SECONDS = 10.0  # a run's start and end wait only this long for it, since the record can wait on disk
DISK_SECONDS = 60.0  # they wait longer for the local disk, since nothing else would hold the record
RETRY_SECONDS = 5.0  # between attempts after a failed write, so that a broken database is not asked in a tight loop


class _Result(NamedTuple):
    status: Status
    trace: tuple[Progress, ...]
    state: Json
    stop_reason: StopReason | None = None
    ending: Json | None = None

    def to_json(self) -> Json:
        told = {"status": self.status.to_json(), "ending": self.ending, "stop_reason": self.stop_reason}
        found = {"shots": self.status.shots, "trace": [point.to_json() for point in self.trace], "state": self.state}
        content: Json = redact_all(plain(told)) | plain(found | claims_of(self.status, self.stop_reason))
        return content


class _Update(NamedTuple):
    result: _Result | None
    open: bool = True


class Recorder:
    """The writer of one run. Get one from `start` or `resume`, and end with `finish`, or else `close`."""

    def __init__(self, spool: Spool, lock: RunLock, content: Json) -> None:
        self.run_id: str = content["run_id"]
        self.location = spool.store.location
        #: After the end: why neither the database nor a waiting file holds it; None if one does.
        self.lost: str | None = None
        self._spool, self._lock = spool, lock
        self._leg: Json = {
            "writer": secrets.token_hex(8),
            "after": content["sequence"],
            "host": this_host(),
            "scope": lock.scope,
            "started_at": timestamp(),
            "software": __version__,
        }
        self._earlier_legs = content["legs"]
        self._record = Record(content)
        self._result: _Result | None = None
        self._changed: Json = {}
        self._file: Path | None = None
        self._backlog: list[str] | None = None
        self._closed = False
        self._to_database = BackgroundWriter(self._deliver, retry=RETRY_SECONDS)
        self._to_disk = BackgroundWriter(self._write, retry=RETRY_SECONDS, repeat=HEARTBEAT_SECONDS)

    @classmethod
    def start(cls, db: str | os.PathLike[str] | None, header: RunHeader) -> Self:
        """Record a new run as unfinished. A database that is out of reach is no error, but an unusable one is."""
        spool, content = Spool(Store(db)), _first_content(header)
        return cls(spool, RunLock(content["run_id"]), content)._claimed()

    @classmethod
    def resume(
        cls,
        db: str | os.PathLike[str] | None,
        run_id: str | None,
        *,
        accept: Callable[[Record], object] | None = None,
        has_other_goal: Callable[[Record], bool] = lambda _: False,
    ) -> tuple[Self, Record]:
        """Take over a run, by default the latest that was cut short, and return its last checkpoint too.

        `accept` sees the record first, and may refuse it by raising; then nothing has changed. A run that has met its
        goal goes on only if it `has_other_goal` than the one that it is now given.
        """
        spool = Spool(Store(db))
        run_id = latest_record(spool, None if run_id == "last" else run_id, has_other_goal).run_id
        lock = RunLock(run_id)
        try:
            record = latest_record(spool, run_id)  # The last owner may have written again before it let go.
            check_resumable(record, lock.scope, other_goal=has_other_goal(record))
            if accept:
                accept(record)
        except BaseException:
            lock.release()
            raise
        return cls(spool, lock, record.document)._claimed(), record

    def note_goal(self, analysis: Json) -> None:
        """The `[analysis]` settings have another goal. They are stored with the next status, which is about it."""
        earlier = self._record.document["settings"]
        self._leg["earlier_goal"] = {key: earlier["analysis"].get(key) for key in ("goal", "target_k")}
        self._changed = {"settings": earlier | {"analysis": analysis}}

    @property
    def superseded(self) -> bool:
        """Whether another process has taken the run over, so that this one should stop."""
        return isinstance(self._to_database.error, Superseded)

    @property
    def warnings(self) -> list[str]:
        """What is amiss with recording just now."""
        delivered = self._to_database.error is None
        loss = self._loss(delivered=delivered)
        return [loss] if loss else self._warnings(delivered=delivered)

    def checkpoint(self, status: Status, trace: Sequence[Progress], state: Json) -> None:
        """Have the run saved as it stands, and return at once. `state` must not be changed afterwards."""
        if not self._closed:
            self._result = _Result(status, tuple(trace), state)
            self._to_disk.send(_Update(self._result))

    def finish(
        self, status: Status, trace: Sequence[Progress], state: Json, stop_reason: StopReason, ending: Json
    ) -> list[str]:
        """Save the run's end, and return warnings, such as where the record waits for the database."""
        self._result = _Result(status, tuple(trace), state, stop_reason, ending)
        return self.close()

    def close(self) -> list[str]:
        """Let go of the run as it was last saved, and return warnings. After `finish` it does nothing."""
        if self._closed:
            return []
        try:
            delivered = self._save(_Update(self._result, open=False))
            self.lost = self._loss(delivered=delivered)
            return [self.lost] if self.lost else self._warnings(delivered=delivered)
        finally:
            self._stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _claimed(self) -> Self:
        self._save(_Update(None))
        error = self._to_database.error
        if isinstance(error, InputError | Superseded):
            self._stop()
            self._spool.discard(self._record)
            if isinstance(error, Superseded):
                raise InputError(f"run {self.run_id} has just been resumed by another process: leave it to that one")
            raise error
        return self

    def _save(self, update: _Update) -> bool:
        """Write the update and wait for it, and return whether the database has it."""
        self._to_disk.send(update)
        if not self._to_disk.wait(DISK_SECONDS):
            self._file = None  # The local file holds only an earlier state.
            return False
        return self._to_database.wait(DATABASE_SECONDS)

    def _stop(self) -> None:
        self._closed = True
        self._to_disk.stop()
        self._to_database.stop()
        self._lock.release()

    def _write(self, update: _Update) -> None:
        self._record = Record.sealed(
            self._record.document
            | (update.result.to_json() | self._changed if update.result else {})
            | {
                "sequence": self._record.sequence + 1,
                "updated_at": timestamp(),
                "host": self._leg["host"],
                "software": __version__,
                "legs": [*self._earlier_legs, self._leg | {"open": update.open}],
            }
        )
        try:
            self._file = self._spool.keep(self._record)
        except OSError:
            self._file = None  # The database may still take it.
        self._to_database.send(self._record)

    def _deliver(self, record: Record) -> None:
        self._spool.deliver(record)
        if self._backlog is None:
            self._backlog = self._spool.deliver_all()

    @property
    def _cause(self) -> str:
        return str(self._to_database.error or f"the database {self.location.name} does not answer")

    def _loss(self, *, delivered: bool) -> str | None:
        if self._to_disk.error:
            return redact(f"the latest state of run {self.run_id} is NOT recorded: {self._to_disk.error!r}")
        if delivered or self._file or self.superseded:
            return None
        return redact(f"run {self.run_id} is NOT recorded: {self._cause}, and {self._spool.folder} cannot be written")

    def _warnings(self, *, delivered: bool) -> list[str]:
        warnings = list(self._backlog or ())
        if self.superseded:
            warnings.append(self._cause)
        elif not delivered:
            listing = self.location.command("list")
            warnings.append(f"{self._cause}; the record is waiting in {self._file} for the next run or `{listing}`")
        return [redact(warning) for warning in warnings]


def _first_content(header: RunHeader) -> Json:
    given = redact_all(plain(vars(header) | {"tags": {str(key): str(value) for key, value in header.tags.items()}}))
    names = {"sample": given["sample"], "operator": given["operator"], "graph": given["target"].get("name", "graph")}
    return {
        "format": FORMAT,
        "version": VERSION,
        "run_id": new_run_id(),
        "sequence": 0,
        "started_at": timestamp(),
        "shots": 0,
        **claims_of(None, None),
        "stop_reason": None,
        **given,
        **{key: None if name is None else storable(str(name)) for key, name in names.items()},
        "legs": [],
        "ending": None,
        "status": None,
        "trace": [],
        "state": None,
    }
