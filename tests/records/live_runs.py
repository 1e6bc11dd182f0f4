"""Real `labgme run` processes, to be killed."""

import subprocess
import sys
import time
from pathlib import Path

from labgme.records.reading import Archive
from labgme.records.store import Filter
from tests.records.examples import eventually


def write_config(
    folder, *, graph="path:3", efficiency=0.8, white_noise=0.9, block=10_000, blocks=40, rate=1e12, gain=1
):
    """A seeded run that saves after every block. By default its state is too noisy to end before its budget."""
    path = Path(folder, "run.toml")
    path.write_text(f"""
        version = 1
        target = {{ graph = "{graph}" }}
        budget = {{ shots = {block * blocks} }}
        record = {{ checkpoint_seconds = 0 }}
        [source]
        kind = "simulator"
        seed = 5
        efficiency = {efficiency}
        white_noise = {white_noise}
        gain = {gain}
        block = {block}
        rate = {rate}
    """)
    return path


def kill_run(config, db, spool, *, resume, after=0.0, when=lambda: True):
    """Start a run, and kill it `after` seconds from when it opens its record and `when()` holds.

    Returns whether the process was still alive. It gets no chance to clean up.
    """
    for stale in Path(spool).glob("*.lock"):  # so that a new one shows that the record is open
        stale.unlink()
    command = [
        sys.executable,
        "-m",
        "labgme",
        "run",
        str(config),
        "--db",
        db,
        *(["--resume", resume] if resume else []),
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: process.poll() is not None or (any(Path(spool).glob("*.lock")) and when()), 300)
            time.sleep(after)
            return process.poll() is None
        finally:
            process.kill()


def only_record(db):
    """The intact record of the database's one run, as `labgme runs` finds it; None if there is no run."""
    archive = Archive(db)
    found = archive.find(Filter())
    assert (len(found) <= 1, archive.warnings) == (True, [])
    return archive.get(found[0].run_id).checked() if found else None
