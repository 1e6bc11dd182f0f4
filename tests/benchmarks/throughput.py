"""Speed, precision and memory of the stream, as ratios within one run. It needs an idle machine.

python -m tests.benchmarks.throughput [kernel] [stabilizers] [live] [stop] [precision] [scaling] [endurance]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"  # the baselines get one core, as the kernel

import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import psutil

import labgme
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.drivers.simulator import SimulatorSettings
from labgme.moments.layout import Layout
from labgme.moments.reduction import reduce_block, units_of
from labgme.moments.sums import MomentSums
from labgme.moments.tally import Tally
from labgme.records.store import Store
from labgme.runner.roles import acquire_stream, monitor_stream, run_here
from labgme.runner.settings import RecordSettings, RunSettings
from labgme.shots import Block, Source
from labgme.streaming.link import StreamSettings
from tests.analyses import started
from tests.benchmarks.baselines import by_matrix_products, one_by_one
from tests.runs import free_addresses

GRAPHS = ("path:4", "ring:12", "grid:10x2", "path:100")
BLOCK = 2**19


class Replay(Source):
    """Overlapping windows of one simulated block, which cost no time to make and are good for timing only.

    It serves as its own settings.
    """

    def __init__(self, target, count, efficiency=0.25):
        super().__init__()
        source = SimulatorSettings(efficiency=efficiency, seed=1, block=BLOCK + count).build(target)
        self.long, self.count, self.times = source.read(0), count, []

    def blocks(self, start=0):
        for index in range(self.count):
            self.times.append(time.perf_counter())
            yield Block(*(shots[index : index + BLOCK] for shots in self.long))

    def build(self, target):
        return self

    def check(self, **options):
        return {}

    model_dump = check


def seconds(work, repeats=5):
    """The shortest of some runs, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times[1:])


def kernel_seconds(target, block, threads):
    layout, units = Layout.of(target.modes, target.terms), units_of(block)
    repeats = max(5, 50_000 // len(layout.monomials))
    return seconds(lambda: reduce_block(block, layout, units, (10**9, 10**9), threads), repeats)


def update_times(target, source, threads, witness="paper"):
    certifier, times = labgme.Certifier(target, threads=threads, witness=witness), []
    for block in source.blocks():
        began = time.perf_counter()
        certifier.update(*block)
        times.append(time.perf_counter() - began)
    return np.array(times)


def kernel():
    square = np.ones((2000, 2000), np.float32)
    limit = 2 * 2000**3 / seconds(lambda: square @ square)
    print(f"One core multiplies float32 matrices at {limit / 1e9:.0f} GFLOP/s.\n")
    print(
        "| Graph | Moments | Mshots/s | / one by one | / matrix products | / matrix rate | `update` / one by one ",
        end="",
    )
    print("| Two threads / one |")
    print("|---" * 8 + "|")
    for target in map(labgme.Target.of, GRAPHS):
        layout, source = Layout.of(target.modes, target.terms), Replay(target, 32)
        block = next(source.blocks())
        part = block.signal[: 2**15 if target.modes > 12 else 2**18]
        if not np.allclose(one_by_one(layout, part[:4096]), by_matrix_products(layout, part[:4096]), 1e-3, 50):
            raise AssertionError("the baselines disagree")
        plain, blocked = (
            seconds(lambda f=f, on=(layout, part): f(*on), 2) * 2 * BLOCK / len(part)
            for f in (one_by_one, by_matrix_products)
        )
        one, two = (kernel_seconds(target, block, threads) for threads in (1, 2))
        update = update_times(target, source, 1)[16:].mean()
        share = 2 * len(layout.monomials) * 2 * BLOCK / one / limit
        cells = (
            f"{BLOCK / one / 1e6:.2g} | {plain / one:.1f} | {blocked / one:.1f} | {share:.0%} | {plain / update:.1f}"
        )
        print(f"| {target.name} | {len(layout.monomials) - 1:,} | {cells} | {one / two:.2f} |", flush=True)


def stabilizers():
    """Whole updates of a run that is past its first searches, against those of grid:10x2 with the paper's terms."""
    print("| Graph | Terms | Moments | Mshots/s | Of the matrix rate | / grid:10x2 |\n" + "|---" * 6 + "|")
    square, graphs = (
        np.ones((2000, 2000), np.float32),
        ("grid:10x2", "path:6", "ring:8", "grid:4x2", "path:12", "grid:6x2"),
    )
    limit, ladder = 2000**3 / seconds(lambda: square @ square), None
    for target in map(labgme.Target.of, graphs):
        design = Design(target, AnalysisSettings())
        update = np.median(update_times(target, Replay(target, 9), 1, "best" if design.further else "paper")[3:])
        ladder, moments = ladder or update, len(design.layout.monomials)
        cells = f"{BLOCK / update / 1e6:.2g} | {2 * BLOCK * moments / update / limit:.0%} | {ladder / update:.2f}"
        print(f"| {target.name} | {len(design.tested)} | {moments - 1:,} | {cells} |", flush=True)


def whole_run(target, source, over_tcp, stop, witness="best"):
    """The trace and the record of a run with an observer. Over TCP its two ends are threads of this process."""
    traces = []
    observers = [lambda _status, trace, _reason: traces.append(trace)]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as pool:
        record, stream = RecordSettings(db=f"{folder}/runs.sqlite"), StreamSettings.parse(free_addresses())
        settings = RunSettings(target, AnalysisSettings(witness=witness), source, record=record, stream=stream)
        if over_tcp:
            pool.submit(acquire_stream, settings, lambda *_: None)
        outcome = (monitor_stream if over_tcp else run_here)(settings, observers, stop=stop)
        return traces[-1], Store(record.db).get(outcome.run_id)


def live():
    print("| Graph | Files, of the kernel's rate | A live source | Over TCP |\n|---|---|---|---|")
    for graph, count in zip(GRAPHS, (2000, 400, 48, 160), strict=True):
        target, shares = labgme.Target.of(graph), []
        source = Replay(target, count)
        tally = Tally(Layout.of(target.modes, target.terms))
        for block in islice(source.blocks(), 16 + count // 4):
            tally.add(tally.reduce(*block))
        alone = np.diff(source.times)[16:].mean()
        for source.live, over_tcp in ((False, False), (True, False), (True, True)):
            source.times.clear()
            whole_run(target, source, over_tcp, stop=False, witness="paper")
            shares.append(alone / np.diff(source.times)[count // 4 :].mean())
        print(f"| {graph} |", *(f"{share:.0%} |" for share in shares), flush=True)


def stop():
    target = labgme.Target.of("path:4")
    for over_tcp, rate in ((False, 1e6), (True, 1e6), (True, None)):
        late = Counter()
        for seed in range(20):
            source = SimulatorSettings(efficiency=0.25, seed=seed, block=2**17, rate=rate)
            trace, record = whole_run(target, source, over_tcp, stop=True)
            deciding = next(point.shots for point in trace if point.certified_k == 2)
            late[(trace[-1].shots + record.ending.get("shots_after_verdict", 0) - deciding) // source.block] += 1
        how = f"{'TCP' if over_tcp else 'One process'}, {'1e6 shots/s' if rate else 'unpaced'}"
        print(f"{how}: runs by their blocks after the deciding one: {dict(sorted(late.items()))}")


def precision():
    for graph in ("path:4", "ring:12"):
        target = labgme.Target.of(graph)
        block = SimulatorSettings(efficiency=0.25, gain=1e-12, offset=3e-5, seed=2, block=2**21).build(target).read(0)
        status = labgme.Certifier(target, gain=1e-12, witness="paper").update(*block)
        analysis, units = started(target, gain=1e-12, witness="paper"), units_of(block)
        sums = (
            one_by_one(analysis.design.layout, (part.astype(complex) - units.offset) / units.scale, float)
            for part in block
        )
        exact = analysis.readout.pooled(MomentSums(units, *(row[None] for row in sums)))
        worst = max(abs(term.value - x) / term.stderr for term, x in zip(status.terms.values(), exact, strict=True))
        print(f"{graph}: terms differ from float64 by at most {worst:.1e} standard errors.")


def scaling():
    targets = [labgme.Target.of(f"path:{modes}") for modes in (10, 25, 50, 100)]
    times = [np.median(update_times(target, Replay(target, 24), 1)[12:]) / target.modes for target in targets]
    print(
        "Time per update and mode, relative to path:10:",
        *(f"{t.name} {x / times[0]:.2f}" for t, x in zip(targets, times, strict=True)),
    )


def endurance():
    target = labgme.Target.of("path:4")
    certifier, source = labgme.Certifier(target), SimulatorSettings(white_noise=0.6, seed=3, block=BLOCK).build(target)
    blocks, tenths = source.blocks(), []
    for _ in range(10):
        spent = 0
        for block in islice(blocks, 400):
            began = time.perf_counter()
            status = certifier.update(*block)
            spent += time.perf_counter() - began
        tenths.append((spent, psutil.Process().memory_info().rss))
    time_ratio, memory_ratio = np.divide(tenths[-1], tenths[1])
    print(
        f"{status.shots:.1e} shots on path:4, last tenth over second: time {time_ratio:.2f}, memory {memory_ratio:.3f}."
    )
    print(f"The verdict is k = {status.certified_k}, with the stop reason {status.stop_reason}.")


def main(*names):
    parts = {part.__name__: part for part in (kernel, stabilizers, live, stop, precision, scaling, endurance)}
    for name in names or parts:
        parts[name]()
        print()


if __name__ == "__main__":
    main(*sys.argv[1:])
