"""How long a live source waits for labgme, and how soon the pump is off after SIGTERM. Nothing is cached at the start.

python -m tests.benchmarks.waiting [source] [terminate]
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from tests.pump import mock_pump
from tests.runs import process, read_until

GRAPHS = ("path:6", "ring:6")
BLOCK, RATE = 2**17, 5e5  # signal shots, and as many reference shots
STOCK = 2**23  # shots that are drawn beforehand, so that the source itself costs no time


@contextmanager
def busy_processes(number):
    with ExitStack() as stack:
        for _ in range(number):
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"])).kill)
        yield


def empty_caches(folder):
    return os.environ | {"NUMBA_CACHE_DIR": f"{folder}/code", "LABGME_WITNESSES": f"{folder}/witnesses"}


def paced_run(graph, folder):
    """The run itself, in a process of its own. Like an instrument, its source takes nothing until it is asked."""
    import numpy as np

    import labgme

    stock, waits, moments = np.load(f"{folder}/stock.npy"), [], []

    def instrument():
        moments.append(time.perf_counter())
        for index in count():
            time.sleep(BLOCK / RATE)
            first = index * BLOCK % (STOCK - BLOCK - 1)  # A later round through the stock is shifted by a shot.
            moments.append(time.perf_counter())
            yield stock[0, first : first + BLOCK], stock[1, first : first + BLOCK]
            waits.append(time.perf_counter() - moments[-1])

    began = time.perf_counter()
    settings = {"target": {"graph": graph}, "analysis": {"gain_uncertainty": 0.04}, "budget": {"seconds": 30}}
    outcome = labgme.run(settings, instrument(), db=f"{folder}/runs.sqlite", progress=lambda status: None)
    cells = f"{moments[0] - began:.0f} s | {sum(waits) / (moments[-1] - moments[0]):.2%} | {1000 * max(waits):.0f} ms"
    print(f"{cells} | {len(moments) - 1 - outcome.status.shots // BLOCK} | {outcome.stop_reason}", end="")


def source():
    import numpy as np

    from labgme import Target
    from labgme.drivers.simulator import SimulatorSettings

    print("| Graph | Busy processes | Preparation | Waited | Longest wait | Blocks after the deciding one | End |")
    print("|---" * 7 + "|")
    for graph in GRAPHS:
        stock = SimulatorSettings(efficiency=0.25, seed=1, block=STOCK).build(Target.of(graph)).read(0)
        for busy in (0, 2):
            with tempfile.TemporaryDirectory() as folder:
                np.save(f"{folder}/stock.npy", stock)
                command = [sys.executable, "-m", __spec__.name, "paced_run", graph, folder]
                with busy_processes(busy):
                    cells = subprocess.check_output(command, env=empty_caches(folder), text=True)
            print(f"| {graph} | {busy} | {cells} |", flush=True)


def terminate():
    """SIGTERM comes as the run says that it is searching: before it is armed, or afterwards."""
    print("| Armed | Busy processes | Pump off after | Exit after |\n" + "|---" * 4 + "|")
    for armed, busy in ((False, 0), (False, 2), (True, 0), (True, 2)):
        with tempfile.TemporaryDirectory() as folder, mock_pump() as pump, busy_processes(busy):
            switch = "\n".join(f"{key} = {value!r}" for key, value in pump.table(2).items() if key != "readings")
            Path(folder, "run.toml").write_text(
                '[target]\ngraph = "ring:6"\n[analysis]\ngain_uncertainty = 0.04\n[record]\ndb = "runs.sqlite"\n'
                f'[source]\nkind = "simulator"\nefficiency = 0.25\nseed = 1\nrate = {RATE}\n[[instruments]]\n{switch}'
            )
            with process("run", f"{folder}/run.toml", env=empty_caches(folder)) as running:
                for word in ("evidence", "searching")[not armed :]:
                    read_until(running, word)
                began = time.perf_counter()
                running.send_signal(signal.SIGTERM)
                while pump.on:
                    time.sleep(0.005)
                off = time.perf_counter() - began
                running.communicate()
                print(f"| {armed} | {busy} | {off:.2f} s | {time.perf_counter() - began:.1f} s |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["paced_run"]:
        paced_run(*sys.argv[2:])
    else:
        for name in sys.argv[1:] or ("source", "terminate"):
            {"source": source, "terminate": terminate}[name]()
