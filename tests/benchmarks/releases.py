"""Whole updates on the paper's terms, side by side with an earlier commit, on one core.

python -m tests.benchmarks.releases [COMMIT]
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

GRAPHS = ("path:4", "ring:12", "path:35")
BLOCKS = (2**15, 2**17, 2**19)
SHOTS = 2**23  # in a run
TURN = 2**19  # shots
RUNS = 4  # The first of each version compiles and searches, and is left out.


def serve():
    """Time one turn of updates for each line of input, with whichever labgme this process imports."""
    import labgme

    for line in sys.stdin:
        graph, file, block, turn = line.split()
        block, turn = int(block), int(turn)
        if not turn:
            certifier, stock = labgme.Certifier(graph, witness="paper", threads=1), np.load(file)
        began = time.perf_counter()
        for index in range(turn * TURN // block, (turn + 1) * TURN // block):
            first = index * (block + 1) % (stock.shape[1] - block)  # No two blocks begin alike.
            certifier.update(*stock[:, first : first + block])
        print(time.perf_counter() - began, flush=True)


def checked_out(commit, folder):
    """An earlier commit, laid out as it is installed."""
    archive = subprocess.check_output(["git", "archive", commit, "labgme", "drivers", "streaming"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for name in ("drivers", "streaming"):
        Path(folder, name).rename(Path(folder, "labgme", name))
    return folder


def server(folder):
    settings = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-P", __file__, "--serve"], env=settings, **pipes)


def run_seconds(versions, *case):
    """The versions take turns, so that both meet the same spells of a slow machine."""
    seconds = np.zeros(len(versions))
    for turn in range(SHOTS // TURN):
        for at, version in enumerate(versions):
            print(*case, turn, file=version.stdin, flush=True)
            seconds[at] += float(version.stdout.readline())
    return seconds


def main(commit="ca794da"):
    from labgme import Target
    from labgme.drivers.simulator import SimulatorSettings

    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    print(f"Time of the updates of a run of {SHOTS:.2g} shots, over that of {commit}\n")
    print("| Graph |", *(f"Blocks of 2^{block.bit_length() - 1} |" for block in BLOCKS), "\n" + "|---" * 4 + "|")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        versions = [
            stack.enter_context(server(root)) for root in (Path(__file__).parents[2], checked_out(commit, folder))
        ]
        for graph in GRAPHS:
            stock = SimulatorSettings(efficiency=0.25, seed=1, block=2**20).build(Target.of(graph)).read(0)
            np.save(file := f"{folder}/stock.npy", stock)
            cells = []
            for block in BLOCKS:
                now, then = np.sum([run_seconds(versions, graph, file, block) for _ in range(RUNS)][1:], axis=0)
                cells.append(f"{now / then:.2f} |")
            print(f"| {graph} |", *cells, flush=True)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main(*sys.argv[1:])
