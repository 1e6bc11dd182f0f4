"""The local folder in which records wait until the database has them."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

from labgme.errors import InputError
from labgme.formats.atomic import write_atomically
from labgme.records.files import read_record
from labgme.records.record import Damaged, Record
from labgme.records.store import Store, Superseded, only_match


def local_folder() -> Path:
    """`LABGME_SPOOL`, else the user's folder for application state."""
    if chosen := os.environ.get("LABGME_SPOOL"):
        return Path(chosen).absolute()
    base = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_STATE_HOME")
    return Path(base or os.path.expanduser("~/.local/state"), "labgme").absolute()  # noqa: PTH111 - never raises


class Spool:
    """The waiting records of one database, as files `DATABASE.RUN.SEQUENCE.json`.

    A file never changes, and goes only once the database or a later file holds its content. So any number of
    processes may deliver at once, and be killed at any moment.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self.folder = local_folder()
        self._key = hashlib.sha256(os.fsencode(store.location.name)).hexdigest()[:12]

    def keep(self, record: Record) -> Path:
        """Write a record in place of its run's earlier ones."""
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        path = self._path(record)
        write_atomically(path, json.dumps(record.document).encode(), draft=self.folder / f"{record.run_id}.tmp")
        for earlier in self.files(record.run_id):
            if earlier < path:
                _remove(earlier)
        return path

    def files(self, run_id: str = "*") -> list[Path]:
        """The waiting files, each run's oldest first."""
        try:
            return sorted(self.folder.glob(f"{self._key}.{run_id}.*.json"))
        except OSError:
            return []

    def waiting(self) -> tuple[list[Record], list[str]]:
        """The latest waiting record of each run, and a warning for each unreadable file."""
        records, warnings = {}, []
        for path in self.files():
            try:
                record = read_record(path).checked()
                records[record.run_id] = record
            except FileNotFoundError:
                continue  # delivered meanwhile
            except (InputError, Damaged, OSError) as error:
                warnings.append(f"the waiting record {path} is left where it is: {error}")
        return list(records.values()), warnings

    def get(self, run: str) -> Record | None:
        """The waiting record of a run id, or of a unique start of one."""
        matches = {record.run_id: record for record in self.waiting()[0] if record.run_id.startswith(run.lower())}
        return matches[only_match(run, list(matches))] if run and matches else None

    def deliver(self, record: Record) -> None:
        """Put a record into the database, and drop the files that it makes needless."""
        try:
            self.store.put(record)
        except Superseded as error:
            raise Superseded(f"{error}; {self._set_aside(record)}") from None
        self.discard(record)

    def deliver_all(self) -> list[str]:
        """Deliver every waiting record, and return warnings about those that can never be."""
        records, warnings = self.waiting()
        for record in records:
            try:
                self.deliver(record)
            except (Superseded, Damaged) as error:
                warnings.append(str(error))
        return warnings

    def discard(self, record: Record) -> None:
        """Drop the files of a record and of its forerunners."""
        for path in self.files(record.run_id):
            if path <= self._path(record):
                _remove(path)

    def _set_aside(self, record: Record) -> str:
        path = self.folder / f"superseded-{record.run_id}-{record.legs[-1]['writer']}.json"
        try:
            write_atomically(path, json.dumps(record.document).encode())
        except OSError as error:
            return f"the other branch cannot be kept ({error})"
        self.discard(record)
        return f"the other branch is kept in {path}"

    def _path(self, record: Record) -> Path:
        return self.folder / f"{self._key}.{record.run_id}.{record.sequence:09d}.json"


def _remove(path: Path) -> None:
    with suppress(OSError):  # Windows refuses while another process reads it, and a later delivery removes it.
        path.unlink()
