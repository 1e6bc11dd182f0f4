"""Write `first_schema.sqlite`, the database that every later version must open.

python -m tests.records.make_fixture

Once a version is released, its fixture stays as it is: a new schema gets a new file.
"""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

from labgme.records.schema import REVISIONS
from labgme.runner import run
from tests.records.live_runs import write_config

FIXTURE = Path(__file__).with_name("first_schema.sqlite")

#: The settings of its runs, by how each ends.
RUNS = {
    "certified": {"graph": "path:2", "white_noise": 0.05},
    "assumption_failed": {"graph": "path:2", "white_noise": 0.05, "gain": 0.2},
    "budget": {"graph": "path:2", "blocks": 3},
}


def main():
    if REVISIONS != ("0001",):
        raise SystemExit("the schema has moved on, so this code can no longer write the first one")
    with tempfile.TemporaryDirectory() as folder, patch("platform.node", return_value="fridge"):
        os.environ["LABGME_SPOOL"], db = folder, str(Path(folder, "labgme.sqlite"))
        for ending, settings in RUNS.items():
            if (found := run(write_config(folder, **settings), db=db).stop_reason) != ending:
                raise SystemExit(f"the run that should end as {ending} ended as {found}")
        FIXTURE.unlink(missing_ok=True)
        with closing(sqlite3.connect(db)) as connection:
            connection.execute("VACUUM INTO ?", [str(FIXTURE)])
    print(f"wrote {FIXTURE.name}, {FIXTURE.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
