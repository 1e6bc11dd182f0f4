"""Reading for people: deliver what waits, then find runs."""

from labgme.errors import InputError
from labgme.records.database import Unreachable
from labgme.records.record import Record, Summary
from labgme.records.spool import Spool
from labgme.records.store import Filter, Store


class Archive:
    """A database together with the records that wait for it. `warnings` collects what the user should know."""

    def __init__(self, db: str | None) -> None:
        self.store = Store(db)
        self._spool = Spool(self.store)
        try:
            self.warnings = self._spool.deliver_all()
        except Unreachable as error:
            self.warnings = [f"{error}; records are waiting in {self._spool.folder}"]

    def find(self, wanted: Filter) -> list[Summary]:
        """The matching runs in the database, newest first."""
        try:
            found, warnings = self.store.find(wanted)
        except Unreachable as error:
            raise self._with_remedy(error) from None
        self.warnings += warnings
        return found

    def get(self, run: str) -> Record:
        """The record of a run id, a unique start of one, or `last`; the waiting copy if it could not be delivered."""
        try:
            return self.store.get(run)
        except (Unreachable, InputError) as error:
            if record := self._spool.get(run):
                return record
            raise (self._with_remedy(error) if isinstance(error, Unreachable) else error) from None

    def _with_remedy(self, error: Unreachable) -> Unreachable:
        waiting = ", ".join(record.run_id for record in self._spool.waiting()[0])
        return Unreachable(f"{error}: try again when it is back" + (f"; waiting for it: {waiting}" if waiting else ""))
