"""Kill `labgme run` at random moments, resume it, and compare its moment sums with an uninterrupted run's.

python -m tests.benchmarks.crashes [--kills 20] [--postgresql]

Each run is killed twice, so half of the kills hit a resumed run. `--postgresql` needs `.ci/postgres` in front.
"""

import argparse
import os
import random
import tempfile
from contextlib import nullcontext
from pathlib import Path

from labgme.records.verification import verify
from labgme.runner import run
from tests.records.live_runs import kill_run, only_record, write_config
from tests.records.servers import fresh_database

BLOCKS, BLOCK, SECONDS = 100, 5_000, 2.0


def faults_of(record):
    found = verify(record)
    return found.problems + found.warnings


def crash_and_resume(folder, db, kills, rng):
    """The shots on record after each kill, and the record once the run is complete."""
    saved, record = [], None
    for _ in range(kills):
        left = 1 - (record.summary.shots / (BLOCKS * BLOCK) if record else 0)
        config = write_config(folder, block=BLOCK, blocks=BLOCKS, rate=BLOCKS * BLOCK / SECONDS)
        # The power puts a good share of the kills into the first moments, when the database is being created.
        delay = 1.5 * SECONDS * left * rng.random() ** rng.choice([1, 3])
        alive = kill_run(config, db, folder / "spool", resume=record and record.run_id, after=delay)
        record = only_record(db)
        if record and (problems := faults_of(record)):
            raise SystemExit(f"a killed run does not verify: {problems}")
        if alive:
            saved.append(record.summary.shots if record else None)
        if record and record.stop_reason:
            return saved, record
    run(write_config(folder, block=BLOCK, blocks=BLOCKS), db=db, resume=record and record.run_id)
    return saved, only_record(db)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--postgresql", action="store_true")
    options, rng = parser.parse_args(), random.Random(1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["LABGME_SPOOL"] = str(folder / "spool")
        run(write_config(folder, block=BLOCK, blocks=BLOCKS), db=str(folder / "calm.sqlite"))
        expected = only_record(str(folder / "calm.sqlite"))
        kills, results = 0, []
        while kills < options.kills:
            with fresh_database() if options.postgresql else nullcontext(str(folder / f"{len(results)}.sqlite")) as db:
                saved, record = crash_and_resume(folder, db, min(2, options.kills - kills), rng)
            kills += len(saved)
            same_evidence = abs(record.status.evidence - expected.status.evidence) < 1e-9
            results.append(record.state["sums"] == expected.state["sums"] and same_evidence and not faults_of(record))
            print(
                f"shots on record after each kill: {saved}; {'identical' if results[-1] else 'DIFFERENT'}", flush=True
            )
    print(f"{kills} kills; {sum(results)} of {len(results)} runs ended with identical moment sums and evidence")
    raise SystemExit(not all(results))


if __name__ == "__main__":
    main()
