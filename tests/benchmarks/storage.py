"""The size of a run's record at 1e6 and 1e10 shots.

python -m tests.benchmarks.storage

Nobody waits for 1e10 simulated shots here: each small block's sums are multiplied to stand for a long stretch of the
run. That makes the verdict meaningless, and gives the record the sums, epochs and trace of a run of that length.
"""

import os
import tempfile
from pathlib import Path

from labgme.analysis.stored import state_of
from labgme.certifier import status_of
from labgme.drivers.simulator import SimulatorSettings
from labgme.moments.sums import MomentSums
from labgme.moments.tally import Tally
from labgme.records.record import RunHeader
from labgme.records.recorder import Recorder
from labgme.theory.target import Target
from tests.analyses import started

BLOCK = 4096


def database_bytes(analysis, file):
    recorder = Recorder.start(file, RunHeader(analysis.design.target.to_json(), {}, {}))
    recorder.finish(status_of(analysis), analysis.trace, state_of(analysis), "budget", {})
    return file.stat().st_size


def sizes(graph, folder):
    target = Target.of(graph)
    analysis = started(target)
    source, tally = SimulatorSettings(seed=1, white_noise=0.5, block=BLOCK).build(target), Tally(analysis.design.layout)
    blocks, total = source.blocks(), None
    for goal in (10**6, 10**10):
        while total is None or total.shots < goal:
            before = tally.total
            after = tally.add(tally.reduce(*next(blocks)))[-1]
            block = after - before if before else after
            times = total.shots // (40 * BLOCK) + 1 if total else 1
            stretch = MomentSums(block.units, times * block.signal, times * block.reference)
            total = total + stretch if total else stretch
            analysis = analysis.advanced(total)
        yield database_bytes(analysis, folder / f"{target.modes}-{goal}.sqlite")


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["LABGME_SPOOL"] = folder
        for graph in ("path:4", "ring:12", "path:30"):
            short, long = sizes(graph, Path(folder))
            print(f"{graph}: {short / 1e6:.2f} MB at 1e6 shots, {long / 1e6:.2f} MB at 1e10", flush=True)


if __name__ == "__main__":
    main()
