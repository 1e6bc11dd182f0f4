"""Putting records into the database, and finding them again."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, case, select
from sqlalchemy.dialects import postgresql, sqlite

from labgme.design.goals import BlockGoal
from labgme.errors import InputError, RunFault
from labgme.records.database import Database
from labgme.records.record import VERSION, Damaged, Record, Summary, descends, timestamp
from labgme.records.schema import SUMMARY_COLUMNS, decoded, record_of, row_of, runs, summary_of
from labgme.records.urls import Location

_SOUND = runs.c.stop_reason.is_distinct_from("assumption_failed")
_CLAIMS = runs.c.certified_k.is_not(None) | runs.c.certified_partition.is_not(None)

VERDICTS: Mapping[str, ColumnElement[bool]] = {
    "gme": _SOUND & (runs.c.certified_k == 2),
    "certified": _SOUND & _CLAIMS,
    "undecided": _SOUND & ~_CLAIMS,
    "withheld": ~_SOUND,
    "unfinished": runs.c.stop_reason.is_(None),
}


class Superseded(RunFault):
    """Another process has continued the run from an earlier checkpoint."""


@dataclass(frozen=True)
class Filter:
    """Which runs to find; all conditions must hold. A tag's value of None matches any value."""

    sample: str | None = None
    operator: str | None = None
    graph: str | None = None
    tags: tuple[tuple[str, str | None], ...] = ()
    since: datetime | None = None
    before: datetime | None = None
    verdict: str | None = None
    limit: int | None = None
    host: str | None = None
    goal: BlockGoal | None = None

    def conditions(self) -> list[ColumnElement[bool]]:
        """The conditions that are SQL. `admits` has the others."""
        wanted = {"sample": self.sample, "operator": self.operator, "graph": self.graph, "host": self.host}
        conditions = [runs.c[name] == storable(value) for name, value in wanted.items() if value is not None]
        if self.since:
            conditions.append(runs.c.started_at >= timestamp(self.since))
        if self.before:
            conditions.append(runs.c.started_at < timestamp(self.before))
        return conditions + ([VERDICTS[self.verdict]] if self.verdict else [])

    def admits(self, summary: Summary) -> bool:
        """Whether a run has the tags, and certifies the goal."""
        has_tags = all(key in summary.tags and value in (None, summary.tags[key]) for key, value in self.tags)
        return has_tags and (self.goal is None or summary.certifies(self.goal))


class Store:
    """The runs in one database. Only `put` creates the database."""

    def __init__(self, db: str | os.PathLike[str] | None = None) -> None:
        self.location = Location.of(db)
        self.database = Database(self.location)

    def put(self, record: Record) -> bool:
        """Store a record unless it, or a continuation of it, is there already; say whether it was stored.

        Putting is idempotent, which is what makes delivery exactly-once. A record that neither continues the
        stored one nor is continued by it raises `Superseded`.
        """
        row, this_run = row_of(record), runs.c.run_id == record.run_id
        insert = sqlite.insert if self.location.file else postgresql.insert
        with self.database.transaction() as connection:
            while True:  # A statement that changes no row has lost a race with another writer.
                lineage = select(runs.c.run_id, runs.c.legs, runs.c.sequence, runs.c.digest).where(this_run)
                if (found := connection.execute(lineage).mappings().first()) is None:
                    change = connection.execute(insert(runs).on_conflict_do_nothing().returning(runs.c.run_id), row)
                elif descends(stored := decoded(found), record.document):
                    return False
                elif descends(record.document, stored):
                    unchanged = runs.c.digest == stored["digest"]
                    change = connection.execute(runs.update().where(this_run, unchanged).returning(runs.c.run_id), row)
                else:
                    raise Superseded(f"run {record.run_id} was continued by another process, whose record stands")
                if change.all():
                    return True

    def get(self, run: str) -> Record:
        """The record of a run id, of a unique start of one, or of `last`. It may or may not be intact."""
        if not self.database.exists():
            raise InputError(f"there are no runs in {self.location.name}: name the database with --db or LABGME_DB")
        with self.database.transaction() as connection:
            query = select(runs).where(runs.c.run_id == self._resolve(connection, run))
            record = record_of(connection.execute(query).mappings().one())
        if record.document["version"] != VERSION:
            raise Damaged(f"run {record.run_id!a} has an unknown format version: it was altered, or upgrade labgme")
        return record

    def find(self, wanted: Filter) -> tuple[list[Summary], list[str]]:
        """The matching runs, newest first, and a warning for each unreadable one. No state is loaded."""
        found: list[Summary] = []
        warnings: list[str] = []
        if not self.database.exists():
            return found, warnings
        # A status is long, and adds nothing to the summary of a run that certifies nothing.
        status = case((runs.c.certified_k.is_not(None), runs.c.status), else_="null").label("status")
        query = select(*SUMMARY_COLUMNS, status).where(*wanted.conditions()).order_by(runs.c.started_at.desc())
        with self.database.transaction() as connection:
            for row in connection.execute(query.limit(None if wanted.tags or wanted.goal else wanted.limit)).mappings():
                try:
                    found += filter(wanted.admits, [summary_of(row)])
                except Damaged as error:
                    warnings.append(str(error))
        return found[: wanted.limit], warnings

    def _resolve(self, connection: Connection, run: str) -> str:
        query = select(runs.c.run_id).order_by(runs.c.started_at.desc())
        if run == "last":
            query = query.limit(1)
        else:
            query = query.where(runs.c.run_id.startswith(storable(run.lower()), autoescape=True)).limit(5)
        if not run or not (matches := connection.scalars(query).all()):
            listing = self.location.command("list")
            raise InputError(f"there is no run {run!a} in {self.location.name}: `{listing}` shows the ids")
        return only_match(run, matches)


def only_match(run: str, matches: Sequence[str]) -> str:
    """The one among some run ids that start with `run`."""
    if len(matches) > 1:
        raise InputError(f"{run!a} is the start of several run ids, {', '.join(map(ascii, matches))}: type more of it")
    return matches[0]


def storable(text: str) -> str:
    """`text` with escapes for what a text column refuses: NUL, and the undecodable bytes of a file name."""
    return text.replace("\0", "\\x00").encode(errors="backslashreplace").decode()
