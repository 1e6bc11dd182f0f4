"""Median signal shots to a GME certificate in simulated runs of the emitter, for both witnesses, against the plan.

python -m tests.benchmarks.shots_to_stop [GRAPH:RUNS ...]

Both witnesses see the same shots, which are summed once.
"""

import sys

import numpy as np

import labgme
from labgme.design.settings import AnalysisSettings
from labgme.drivers.simulator import SimulatorSettings
from labgme.moments.tally import Tally
from labgme.status.analysis import Analysis

EFFICIENCY = 0.25
KINDS = ("best", "paper")
#: Signal shots for 5 standard errors with the best fidelity witness and the paper's, if the noise were known exactly.
FIXED_SAMPLE = {"path:4": (8.8e5, 1.1e7), "path:6": (1.7e7, 2.0e8), "ring:6": (9.9e7, 1.0e8)}


def shots_to_stop(target, seed, block):
    source = SimulatorSettings(efficiency=EFFICIENCY, seed=seed, block=block).build(target)
    running = {kind: Analysis(target, AnalysisSettings(witness=kind)) for kind in KINDS}
    tally, shots, blocks = Tally(running["best"].layout, threads=1), {}, source.blocks()
    while running:
        for total in tally.add(tally.reduce(*next(blocks))):
            for analysis in running.values():
                analysis.advance(total)
        for kind in [kind for kind, analysis in running.items() if analysis.goal_met or analysis.failures]:
            shots[kind] = np.inf if running.pop(kind).failures else tally.total.shots
    return [shots[kind] for kind in KINDS]


def main(*cases):
    print("| State | Runs | Witness | Median | Quartiles | Median / plan | Median / fixed sample | Paper / best |")
    print("|---" * 8 + "|")
    for case in cases or ("path:4:101", "path:6:31", "ring:6:81"):
        graph, _, runs = case.rpartition(":")
        target = labgme.Target.of(graph)
        plan = labgme.plan(target, EFFICIENCY)
        block = min(2**18, plan.best.shots // 50)
        low, median, high = np.quantile(
            [shots_to_stop(target, seed, block) for seed in range(int(runs))], [0.25, 0.5, 0.75], axis=0
        )
        for at, kind in enumerate(KINDS):
            planned, fixed = getattr(plan, kind).shots, FIXED_SAMPLE.get(graph, (np.nan, np.nan))[at]
            cells = f"{median[at]:.2e} | {low[at]:.1e} to {high[at]:.1e} | "
            cells += f"{median[at] / planned:.2f} | {median[at] / fixed:.2f}"
            print(
                f"| {graph} | {runs} | {kind} | {cells} | {'' if at else f'{median[1] / median[0]:.2f}'} |", flush=True
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
