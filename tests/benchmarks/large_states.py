"""Depth, inseparability and localizable entanglement of large states.

python -m tests.benchmarks.large_states medians [GRAPH,GOAL,RUNS[,SETTING=VALUE] ...]
python -m tests.benchmarks.large_states shots GRAPH GOAL
python -m tests.benchmarks.large_states false [RUNS]
python -m tests.benchmarks.large_states bounds
python -m tests.benchmarks.large_states guards
python -m tests.benchmarks.large_states cost

`medians` are of whole runs of the emitter on emulated sums, and `shots` is one run on simulated shots. `false` counts
the runs with any false claim, on states that lie on the bounds. `bounds` and `guards` have independent searches attack
the witnesses of blocks. `cost` gives the time per shot and the size of the record on 100 modes.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import labgme
import labgme.records
from labgme.certifier import status_of
from labgme.drivers.simulator import SimulatorSettings
from labgme.proof.survey import Book
from labgme.records.store import Store
from labgme.search.scout import Scout
from labgme.simulation.states import state_for
from labgme.theory.frames import target_from
from tests import blocks
from tests.analyses import started
from tests.long_emulated import LongEmulator, dephased, of_simulated, of_stabilizers

EFFICIENCY = 0.25
CASES = (
    "path:35,depth:8,7",
    "path:35,depth:8,7,gain_uncertainty=0.01",
    "path:35,depth:8,7,gain_uncertainty=0.03",
    "path:35,inseparable,7,gain_uncertainty=0.03",
    "path:35,localizable:8,7,gain_uncertainty=0.01",
    "grid:10x2,depth:6,7,gain_uncertainty=0.01",
)


def medians(*cases):
    print("| State | Goal | Settings | Runs | Median | Quartiles | Median / plan |\n" + "|---" * 7 + "|")
    for case in cases or CASES:
        graph, goal, runs, *more = case.split(",")
        settings = {
            name: value if value.isalpha() else float(value) for name, value in (one.split("=") for one in more)
        }
        planned = labgme.plan(graph, EFFICIENCY, goal=goal, **settings).best.shots
        start = started(graph, goal=goal, **settings)
        emulator = LongEmulator(start.design.layout, EFFICIENCY)
        means, stops = emulator.means(of_simulated(state_for(graph))), []
        for seed in range(int(runs)):
            run = emulator.run(start, means, [seed, *goal.encode()], 100 * planned, 1.05, planned // 128)
            stops.append(next((analysis.total.shots for analysis in run if analysis.goal_met), np.inf))
        low, median, high = np.quantile(stops, [0.25, 0.5, 0.75])
        cells = f"{median:.2e} | {low:.1e} to {high:.1e} | {median / planned:.2f}"
        print(f"| {graph} | {goal} | {' '.join(more)} | {runs} | {cells} |", flush=True)


def shots(graph, goal):
    with tempfile.TemporaryDirectory() as folder:
        source = {"kind": "simulator", "efficiency": EFFICIENCY, "seed": 0, "block": 2**20}
        settings = {"target": {"graph": graph}, "analysis": {"goal": goal}, "source": source}
        outcome = labgme.run(settings, db=str(Path(folder, "runs.sqlite")))
    status = outcome.status
    print(f"{graph}, {goal}: {outcome.stop_reason} after {status.shots:.2e} shots, with {status.blocks[0]}")


def on_the_bound(kind, target, rng):
    """A state of a path, and whether a status makes a false claim about it."""
    modes, place = target.modes, int(rng.integers(target.modes - 1))

    def across(status, *together):
        return any(set(together) <= set(block.modes) for block in status.blocks)

    if kind == "a gate is missing":
        return dephased(target, 1, [(place, place + 1)]), lambda s: s.inseparable or across(s, place, place + 1)
    if kind == "a mode has no coherence":  # Every block that holds it has a fidelity of exactly 1/2.
        least_k = 3 if place else 2
        values = np.arange(modes) != place
        return dephased(target, values), lambda s: across(s, place) or (s.certified_k or modes) <= least_k
    if kind == "one of six modes has none, in each shot":  # The state is a mixture of such, with the same fidelity.
        six = set(range(6))
        state = of_stabilizers(target, lambda sets: [1 - len(six.intersection(one)) / 6 for one in sets])
        return state, lambda s: across(s, *six)
    # No pair with this mode can have a concurrence above 0.6, and the blocks' bounds are exactly that.
    state = dephased(target, np.where(np.arange(modes) == place, 0.6, 1))
    return state, lambda s: any(place in one.modes and one.concurrence > 0.6 for one in s.localizable)


def false(runs=1000, alpha=0.2):
    """Without the price of second photons, which would take the states off the bounds. Each run looks 11 times."""
    kinds = {"a gate is missing": "depth:6", "a mode has no coherence": "inseparable"}
    kinds |= {"one of six modes has none, in each shot": "depth:6", "a mode is partly dephased": "localizable:3"}
    target = labgme.Target.of("path:15")
    for kind, goal in kinds.items():
        start = started(target, goal=goal, alpha=alpha, second_photons="assumed")
        emulator, wrong, depths = LongEmulator(start.design.layout, 1), 0, []
        for seed in range(int(runs) // len(kinds)):
            state, is_false = on_the_bound(kind, target, np.random.default_rng(seed))
            statuses = [status_of(one) for one in emulator.run(start, emulator.means(state), seed, 1e6, 1.6, 8192)]
            wrong += any(map(is_false, statuses))
            depths.append(statuses[-1].depth)
        print(f"{kind}: {wrong} of {len(depths)} at alpha = {alpha}; median depth {np.median(depths):g}", flush=True)


def bounds():
    rng, worst = np.random.default_rng(0), {}
    for modes in (4, 5, 6, 7):
        for size in [*range(2, modes)] * 3:
            block = blocks.random_block(blocks.random_target(modes, rng), size, rng)
            for witness in blocks.random_witnesses(block, rng):
                worst.setdefault(witness.kind, []).append(blocks.excess(block, witness))
    for kind, found in worst.items():
        print(f"{kind}: {len(found)} witnesses, which products violate by {max(found):.1e} at most", flush=True)


def guards(*chosen):
    """Each case is a target, the photons per mode that the see-saw allows, and the noise."""
    rng = np.random.default_rng(1)
    cases = [(labgme.Target.of(graph), 2, 4) for graph in ("path:6", "grid:3x2", "star:5")]
    cases += [(blocks.random_target(5, rng), 2, noise) for noise in (1, 4, 8)]
    cases += [(target_from("path:5", frame="H,I,H,S,SQRT_X"), 2, 4), (labgme.Target.of("path:5"), 2, 1)]
    cases += [(blocks.random_target(7, rng), 1, 4), (labgme.Target.of("path:11"), 0, 4)]
    cases += [(labgme.Target.of("grid:5x2"), 0, 4)]
    for target, photons, noise in [cases[int(at)] for at in chosen] or cases:
        start = started(target, goal="depth:4")
        charter = start.survey.charter
        tests = list({test.form: at for at, test in enumerate(charter.tests)}.values())
        tests = rng.choice(tests, min(len(tests), 8 if photons else 24), replace=False).tolist()
        book = Scout(start.scout.levels, noise).backing(start.design, Book(charter), tests)
        found = np.array([blocks.excesses_in_use(book, at, photons) for at in tests if book.stakes[at]])
        words = f"{len(found)} witnesses; classical light, and up to {photons} photons: {found.max(axis=0).round(4)}"
        print(f"{target.name} of {target.modes} modes: {words}", flush=True)


def cost():
    target, times = labgme.Target.of("path:100"), {}
    pool = SimulatorSettings(efficiency=EFFICIENCY, seed=0, block=2**19).build(target).blocks()
    certifiers = {"k = 40": labgme.Certifier(target, target_k=40), "depth:8": labgme.Certifier(target, goal="depth:8")}
    for _ in range(24):
        signal, reference = next(pool)
        for goal, certifier in certifiers.items():
            began = time.perf_counter()
            certifier.update(signal, reference)
            times.setdefault(goal, []).append(time.perf_counter() - began)
    for goal, certifier in certifiers.items():
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "runs.sqlite")
            record = Store(file).get(labgme.records.save(certifier, file))
            exported = len(json.dumps(record.document, indent=1))
            sizes = f"{file.stat().st_size / 1e6:.1f} MB stored, {exported / 1e6:.1f} MB exported"
        print(f"goal {goal}: {np.median(times[goal][8:]) / 2**19 * 1e6:.2f} us a shot; {sizes}")


if __name__ == "__main__":
    {part.__name__: part for part in (medians, shots, false, bounds, guards, cost)}[sys.argv[1]](*sys.argv[2:])
