"""What the caches save: the first and second demo beside an earlier commit's, and the first and second plan.

python -m tests.benchmarks.first_use [COMMIT]
"""

import subprocess
import sys
import tempfile
import time

import numpy as np

from tests.benchmarks.releases import checked_out
from tests.benchmarks.waiting import empty_caches

ROUNDS = 5


def seconds(source, folder, *arguments):
    settings = empty_caches(folder) | {"PYTHONPATH": str(source), "LABGME_SPOOL": f"{folder}/spool"}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "labgme", *arguments], cwd=folder, env=settings, capture_output=True, check=True
    )
    return time.perf_counter() - began


def twice(source, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        return [seconds(source, folder, *arguments) for _ in range(2)]


def plans():
    with tempfile.TemporaryDirectory() as folder:
        plan = ("plan", "--efficiency", "0.25", "--graph")
        seconds("", folder, *plan, "path:3")  # This compiles the inner loops.
        return [[seconds("", folder, *plan, graph) for _ in range(2)] for graph in ("path:6", "path:7")]


def main(commit="694dbc3"):
    with tempfile.TemporaryDirectory() as folder:
        sources = "", checked_out(commit, folder)
        demos = [[twice(source, "demo", "--seed", "1") for source in sources] for _ in range(ROUNDS + 1)][1:]
    rows = [*np.median(demos, axis=0), *np.median([plans() for _ in range(ROUNDS)], axis=0)]
    print("| Command | First | Second |\n|---|---|---|")
    for name, (first, second) in zip(("demo", f"demo of {commit}", "plan path:6", "plan path:7"), rows, strict=True):
        print(f"| {name} | {first:.2f} s | {second:.2f} s |")


if __name__ == "__main__":
    main(*sys.argv[1:])
