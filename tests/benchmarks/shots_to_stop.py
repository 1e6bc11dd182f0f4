"""Median signal shots to a GME certificate in simulated runs of the emitter, against the plan and the limit.

python -m tests.benchmarks.shots_to_stop [GRAPH:RUNS ...]
python -m tests.benchmarks.shots_to_stop plans|manual|long

Runs that charge second photons and runs that assume there are none see the same shots, which are summed once. `plans`
forecasts the paper's 27 states at a gain that is exact, and known to 1 % and to 3 %. `manual` compares every forecast
in the manual's tables with its command. `long` compares plan and runs at larger k.
"""

import json
import subprocess
import sys

import numpy as np

import labgme
from labgme.drivers.simulator import SimulatorSettings
from labgme.moments.tally import Tally
from tests.analyses import started
from tests.manual.quoted_plans import TOLERANCE, in_the_manual

EFFICIENCY = 0.25
GUARDS = ("charged", "assumed")
CASES = ("path:4:31", "path:6:15", "ring:6:11", "grid:3x2:11")
#: 2 ln(1 / alpha) variance / margin² of the best witness on all stabilizers, for a known state with no second photons.
LIMITS = {"path:4": 6.6e4, "path:6": 4.2e5, "ring:6": 6.9e5, "grid:3x2": 1e6, "tree:2": 8.4e6, "path:8": 2.4e6}
LIMITS |= {"ring:8": 4.7e6, "grid:4x2": 2.1e7, "grid:3x3": 8e7, "path:12": 1.3e8}
PAPER_GRAPHS = [
    *(f"{family}:{modes}" for family in ("path", "ring") for modes in range(4, 13)),
    *(f"grid:{columns}x2" for columns in range(2, 7)),
    *("grid:3x3", "tree:1", "tree:2", "tree:3"),
]
#: The graph, the efficiency, and two values of k.
LONG = (("path:12", 0.5, (2, 4)), ("path:40", 0.5, (14, 20)), ("grid:10x2", 0.7, (14, 18)))


def shots_to_stop(target, efficiency, settings, seed, block):
    """For each of `settings`. A run that fails a check never stops."""
    source = SimulatorSettings(efficiency=efficiency, seed=seed, block=block).build(target)
    running = {at: started(target, **one) for at, one in enumerate(settings)}
    tally, shots, blocks = Tally(running[0].design.layout, threads=1), {}, source.blocks()
    while running:
        for total in tally.add(tally.reduce(*next(blocks))):
            for at in list(running):
                running[at] = analysis = running[at].advanced(total)
                if analysis.goal_met or analysis.failures:
                    shots[at] = np.inf if running.pop(at).failures else total.shots
    return [shots[at] for at in range(len(settings))]


def quartiles(target, efficiency, settings, runs, planned):
    block = int(np.clip(planned // 16, 2**12, 2**20))
    runs = [shots_to_stop(target, efficiency, settings, seed, block) for seed in range(runs)]
    return np.quantile(runs, [0.25, 0.5, 0.75], axis=0).T


def medians(cases):
    print("| State | Runs | Second photons | Median | Quartiles | Median / plan | Median / limit | Paper's plan |")
    print("|---" * 8 + "|")
    for case in cases:
        graph, _, runs = case.rpartition(":")
        target = labgme.Target.of(graph)
        plans = [labgme.plan(target, EFFICIENCY, second_photons=guard) for guard in GUARDS]
        settings = [{"second_photons": guard} for guard in GUARDS]
        found = quartiles(target, EFFICIENCY, settings, int(runs), plans[0].best.shots)
        for guard, plan, (low, median, high) in zip(GUARDS, plans, found, strict=True):
            cells = f"{median:.2e} | {low:.1e} to {high:.1e} | {median / plan.best.shots:.2f}"
            cells += f" | {median / LIMITS.get(graph, np.nan):.2f} | {plan.paper.shots or np.inf:.1e}"
            print(f"| {graph} | {runs} | {guard} | {cells} |", flush=True)


def plans():
    for graph in PAPER_GRAPHS:
        exact, *others = (labgme.plan(graph, EFFICIENCY, gain_uncertainty=share) for share in (0, 0.01, 0.03))
        shots = ", ".join(f"{plan.best.shots or np.inf:.1e}" for plan in (exact, *others))
        print(f"{graph}: GME in {shots} shots; the paper's k is {exact.paper.certified_k}", flush=True)


def manual():
    for arguments, quoted in in_the_manual().items():
        done = subprocess.run([sys.executable, "-m", "labgme", *arguments, "--json"], capture_output=True, check=True)
        shots = json.loads(done.stdout)["shots"]
        agrees = abs(quoted / shots - 1) <= TOLERANCE if quoted and shots else quoted == shots
        print(*arguments, f"gives {shots or np.inf:.1e}:", "as quoted" if agrees else f"NOT {quoted}", flush=True)


def long():
    print("| State | Efficiency | k | Median of 7 | Median / plan |\n" + "|---" * 5 + "|")
    for graph, efficiency, ks in LONG:
        target = labgme.Target.of(graph)
        planned = [labgme.plan(target, efficiency, target_k=k).best.shots for k in ks]
        found = quartiles(target, efficiency, [{"target_k": k} for k in ks], 7, min(planned))
        for k, plan, (_, median, _) in zip(ks, planned, found, strict=True):
            print(f"| {graph} | {efficiency} | {k} | {median:.2e} | {median / plan:.2f} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (plans, manual, long)}
    if sys.argv[1:] and sys.argv[1] in parts:
        parts[sys.argv[1]]()
    else:
        medians(sys.argv[1:] or CASES)
