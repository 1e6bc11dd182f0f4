"""Connections to SQLite and PostgreSQL, with the schema brought up to date and errors put in words."""

import os
import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, Engine, NullPool, column, create_engine, false, inspect, select, table
from sqlalchemy.exc import DBAPIError, OperationalError, SQLAlchemyError

from labgme.errors import InputError, RunFault
from labgme.records.schema import REVISIONS, VERSION_TABLE, runs
from labgme.records.urls import Location, redact

_SQLITE_WAIT = 20  # seconds to wait for a lock, since SQLite lets only one process write at a time
#: The times are seconds, and short, so that a server that is gone shows as an error and not as a hang.
_POSTGRESQL_OPTIONS = {"connect_timeout": 5, "client_encoding": "utf8", "keepalives_idle": 10, "keepalives_interval": 5}
_MIGRATION_KEY = int.from_bytes(b"labgme")
_ALEMBIC = threading.Lock()  # Alembic keeps the running migration in module globals


class Unreachable(RunFault):
    """The database cannot be used now, but may be later."""


class Database:
    """Access to one database. Each transaction has a new connection, so none goes stale when a server restarts."""

    def __init__(self, location: Location) -> None:
        self.location = location
        options = {"timeout": _SQLITE_WAIT} if location.file else _POSTGRESQL_OPTIONS
        try:
            self._engine = create_engine(
                location.url,
                poolclass=NullPool,
                hide_parameters=True,
                connect_args={key: value for key, value in options.items() if key not in location.url.query},
            )
        except ImportError:
            raise InputError('PostgreSQL needs its driver: run pip install "psycopg[binary]"') from None
        except SQLAlchemyError as error:
            raise InputError(f"the database URL is malformed ({redact(str(error))}): correct it") from None

    def exists(self) -> bool:
        """Whether labgme has written here. Asking creates nothing."""
        if self.location.file and not os.path.exists(self.location.file):  # noqa: PTH110 - Path.exists may raise
            return False
        with self._connection() as connection:
            return self._revision(connection) is not None

    def check_writable(self) -> None:
        """Raise unless a record could be stored now. Asking creates and changes nothing."""
        file = self.location.file
        try:
            if file and not file.exists():
                tempfile.TemporaryFile(dir=file.parent).close()
                return
            with self._connection() as connection:
                has_tables = self._revision(connection) is not None
                if file:
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                if has_tables:
                    connection.execute(runs.insert().from_select(runs.c.keys(), select(runs).where(false())))
                    connection.execute(runs.update().where(false()).values(version=runs.c.version))
                else:
                    runs.create(connection)
                connection.rollback()
        except OSError as error:
            raise Unreachable(f"the database {file} cannot be written ({error.strerror}): name another") from None
        except Unreachable as error:
            raise Unreachable(f"{error}, so it cannot be written: mend that, or name another") from None

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """A transaction on the current schema, which is created or upgraded first if need be."""
        with self._connection() as connection:
            if self._revision(connection) != REVISIONS[-1]:
                self._migrate(connection)
            yield connection
            connection.commit()

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        try:
            with (_read_only_engine(self.location.file) or self._engine).connect() as connection:
                yield connection
        except SQLAlchemyError as error:
            cause = error.orig if isinstance(error, DBAPIError) else error
            if getattr(cause, "sqlite_errorname", None) == "SQLITE_NOTADB":
                raise InputError(f"{self.location.name} is not a SQLite database: name another file") from None
            reason = redact(str(cause)).strip().partition("\n")[0]
            raise Unreachable(f"the database {self.location.name} is out of reach ({reason})") from None

    def _revision(self, connection: Connection) -> str | None:
        if not inspect(connection).has_table(VERSION_TABLE):
            return None
        revision: str | None = connection.scalar(select(column("version_num")).select_from(table(VERSION_TABLE)))
        if revision is not None and revision not in REVISIONS:
            raise InputError(
                f"the database {self.location.name} has schema {revision!a}, which is newer than this labgme's "
                f"{REVISIONS[-1]!a}: upgrade labgme"
            )
        return revision

    def _migrate(self, connection: Connection) -> None:
        """Upgrade in one transaction, under a lock that makes other writers wait and then find the work done."""
        from alembic import command
        from alembic.config import Config

        connection.rollback()
        if self.location.file:
            _use_write_ahead_log(connection)
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_KEY})")
        if self._revision(connection) != REVISIONS[-1]:
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
            with _ALEMBIC:
                command.upgrade(config, "head")
        connection.commit()


def _read_only_engine(file: Path | None) -> Engine | None:
    """An engine for a SQLite file that cannot be written here, or None if the usual one is to be used.

    The usual one creates a write-ahead log even to read. But a log that exists holds data, and must not be bypassed.
    """
    if file is None or not os.path.exists(file) or os.path.exists(f"{file}-wal"):  # noqa: PTH110 - as in `exists`
        return None
    if all(
        os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids) for path in (file, file.parent)
    ):
        return None
    address = f"{file.as_uri()}?immutable=1"
    return create_engine("sqlite://", creator=lambda: sqlite3.connect(address, uri=True), poolclass=NullPool)


def _use_write_ahead_log(connection: Connection) -> None:
    """Let readers and a writer work at once. SQLite does not wait for this lock by itself."""
    deadline = time.monotonic() + _SQLITE_WAIT
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode=WAL").close()
            return
        except OperationalError as error:
            locked = getattr(error.orig, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))
            if not locked or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
