"""Speed, scaling and accuracy of the simulation: `python -m tests.benchmarks.simulation [--tails DRAWS]`."""

import argparse
import time
from functools import partial

import numpy as np
from scipy import stats

from labgme.drivers.simulator import SimulatorSettings
from labgme.simulation.parameters import EmitterParameters
from labgme.simulation.states import state_for
from labgme.theory.target import Target
from tests import faulty
from tests.simulation import dense

BLOCK = 2**17
CASES = {
    "emitter": ["path:4", "path:6", "path:12", "ring:6", "grid:3x2", "tree:2", "grid:3x3", "path:100"],
    "white": ["path:6", "path:100", "grid:10x2", "complete:20"],
}


def seconds(job, repeats=5):
    """The least processor time of several runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def speed(rng):
    print("model, graph: million signal and reference shots per second, signal time over NumPy's for plain noise")
    for model, graphs in CASES.items():
        for graph in graphs:
            state = state_for(graph, model=model)
            signal, vacuum = (seconds(partial(draw, BLOCK, 0.3, rng)) for draw in (state.shots, state.reference_shots))
            plain = seconds(partial(rng.standard_normal, (BLOCK, 2 * state.target.modes), np.float32))
            print(f"{model}, {graph}: {BLOCK / signal / 1e6:.2f}, {BLOCK / vacuum / 1e6:.1f}, {signal / plain:.2f}")


def faults(rng):
    clean, compressed = (SimulatorSettings(compression=share).build(Target.of("path:6")) for share in (0, 0.01))
    ratio = seconds(partial(compressed.read, 0)) / seconds(partial(clean.read, 0))
    print(f"compression makes a block of path:6 take {ratio:.1f} times as long")
    for name, case in (faulty.IMPOSTORS | faulty.UNDECIDABLE | faulty.GOOD).items():
        print(f"test source, {name}: {BLOCK / seconds(partial(case.source, BLOCK, rng)) / 1e6:.0f} million shots/s")


def exact(graph):
    state = state_for(graph)
    return state.values(), state.fidelity()


def scaling():
    for short, long in (("path:100", "path:1000"), ("ring:100", "ring:1000"), ("grid:10x3", "grid:100x3")):
        few, many = (seconds(partial(exact, graph), 2) for graph in (short, long))
        print(f"values and fidelity: {long} takes {many:.2f} s, {many / few:.1f} times as long as {short}")


def accuracy(rng, blocks=400):
    """Over all Pauli strings, the scores of an exact sampler have a root mean square of 1."""
    for graph, shape in (("path:4", (4, 1)), ("grid:2x2", (2, 2))):
        state, expected = state_for(graph), dense.pauli_values(dense.emitted_grid(*shape, EmitterParameters()))
        scores = sum(dense.pauli_scores(state.shots(BLOCK, 0.9, rng), 0.9, expected) for _ in range(blocks))
        scores /= np.sqrt(blocks)
        rms, largest = np.mean(scores**2) ** 0.5, abs(scores).max()
        print(f"{graph}, {blocks * BLOCK:.1e} shots: rms score {rms:.2f}, largest {largest:.2f}")


def tails(rng, draws):
    """Vacuum has P(|S|² > x) = exp(-x)."""
    state, levels, blocks = state_for("path:4"), np.array([10, 14, 17, 20, 22]), int(draws / BLOCK / 4) + 1
    counts = np.zeros(len(levels), int)
    for _ in range(blocks):
        sizes = abs(state.reference_shots(BLOCK, 1.0, rng))
        counts += (sizes[sizes > 3][:, None] ** 2 > levels).sum(0)
    for level, count in zip(levels, counts, strict=True):
        law = stats.poisson(4 * blocks * BLOCK * np.exp(-level))
        print(f"|S|² > {level}: {count} draws, expected {law.mean():.1f} ± {law.std():.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tails", type=float, help="only count the tails of this many vacuum draws")
    rng = np.random.default_rng(0)
    if draws := parser.parse_args().tails:
        tails(rng, draws)
    else:
        speed(rng)
        faults(rng)
        scaling()
        accuracy(rng)


if __name__ == "__main__":
    main()
