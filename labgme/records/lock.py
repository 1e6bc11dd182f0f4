"""Proof that no other process of this user on this computer is writing a run."""

import hashlib
import os
import platform
import sqlite3
from contextlib import suppress

from labgme.errors import InputError
from labgme.records.spool import local_folder


def lock_scope() -> str:
    """A name shared by exactly those processes that see each other's locks."""
    return hashlib.sha256(os.fsencode(f"{platform.node()} {local_folder()}")).hexdigest()[:12]


class RunLock:
    """Keeps a second process from writing a run. It is a SQLite lock, which is freed when its process dies."""

    def __init__(self, run_id: str) -> None:
        self._path = local_folder() / f"{run_id}.lock"
        self._connection: sqlite3.Connection | None = None
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._connection = sqlite3.connect(self._path, timeout=0.5, isolation_level=None, check_same_thread=False)
            self._connection.execute("PRAGMA journal_mode=OFF")
            self._connection.execute("BEGIN EXCLUSIVE")
        except (OSError, sqlite3.Error) as error:
            self._close()
            if getattr(error, "sqlite_errorname", None) == "SQLITE_BUSY":
                raise InputError(f"run {run_id} is still going in another process: stop that one first") from None

    @property
    def scope(self) -> str | None:
        """Whom the lock keeps out; None if the folder cannot be written, which must not prevent a run."""
        return lock_scope() if self._connection else None

    def release(self) -> None:
        if self._connection:
            self._close()
            with suppress(OSError):
                self._path.unlink()

    def _close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
