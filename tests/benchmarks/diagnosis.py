"""How often does the first warning name the fault, after 5e6 shots at an efficiency of 0.25?

python -m tests.benchmarks.diagnosis [GRAPH ...]

The diagnosis does not depend on the guard against second photons, whose searches are left out to save time.
"""

import sys
from itertools import combinations

import numpy as np

import labgme
from labgme.certifier import status_of
from labgme.drivers.simulator import SimulatorSettings
from labgme.moments.tally import Tally
from tests import faulty
from tests.analyses import started

RUNS = 20
#: Words of the first warning.
FAULTS = {
    "no light": "There is no light",
    "an empty mode": "Mode 2 holds no light",
    "a gain that is too high": "the gain is stated too high",
    "two columns swapped": "columns are probably in another order",
    "phases": "The phases are off",
    "a weak gate": "The gate on edge 1-2 looks weak",
    "a fast drift": "faster than the run can follow",
    "slipped triggers": "Triggers have",
    "none": "just too few shots",
}


def weak_gate(target, efficiency, failing=0.5):
    """The gate on edge 1-2 does nothing in this share of the shots."""
    bits = np.indices([2] * target.modes).reshape(target.modes, -1)
    kets = (
        np.prod([1 - 2 * bits[i] * bits[j] for i, j in set(target.edges) - lost], axis=0) for lost in (set(), {(1, 2)})
    )
    states = [[(tuple(range(target.modes)), ket / 2 ** (target.modes / 2))] for ket in kets]
    return faulty.mixture(states, [1 - failing, failing], efficiency)


def blocks(fault, target, efficiency, seed, block):
    rng, order = np.random.default_rng(seed), np.arange(target.modes)
    if fault == "a weak gate":
        source = weak_gate(target, efficiency)
        while True:
            yield source(block, rng)
    if fault == "two columns swapped":
        pair = list(rng.choice(list(combinations(order, 2))))
        order[pair] = order[pair[::-1]]
    chain = {
        "no light": {"dark_modes": "all"},
        "an empty mode": {"dark_modes": [2]},
        "a gain that is too high": {"gain": 0.75},
        "phases": {"phases": tuple(rng.uniform(-3, 3, target.modes))},
        "a fast drift": {"phase_drift": 300.0},
    }.get(fault, {})
    for signal, reference in (
        SimulatorSettings(efficiency=efficiency, seed=seed, block=block, **chain).build(target).blocks()
    ):
        both = signal[:, order], reference[:, order]
        yield slipped(*both, rng) if fault == "slipped triggers" else both


def slipped(signal, reference, rng):
    """A third of all stretches of 1,000 shots begin on a wrong slot."""
    stretches = np.array_split(np.hstack([signal, reference]), len(signal) // 1000)
    shifts = rng.integers(1, 2 * signal.shape[1], len(stretches)) * (rng.random(len(stretches)) < 1 / 3)
    return np.hsplit(np.concatenate([np.roll(one, shift, 1) for one, shift in zip(stretches, shifts, strict=True)]), 2)


def warnings_of(fault, graph, efficiency, seed, shots, **settings):
    """After `shots`, whether or not the run could have stopped before."""
    analysis = started(graph, **settings)
    tally = Tally(analysis.design.layout, threads=1)
    for block in blocks(fault, analysis.design.target, efficiency, seed, int(shots // 10)):
        for total in tally.add(tally.reduce(*block)):
            analysis = analysis.advanced(total)
        if tally.total.shots >= shots or analysis.failures:
            return status_of(analysis, ended=True).warnings
    return ()


def is_right(fault, warnings):
    """A healthy state is certified, or has too few shots, or is plainly out of reach: nothing in it is blamed."""
    if fault != "none":
        return bool(warnings) and FAULTS[fault] in warnings[0]
    blames = [
        *list(FAULTS.values())[:-1],
        "looks weak",
        "little coherence",
        "no light",
        "too low?",
        "terms are low",
        "drift",
    ]
    return not any(words in warning for words in blames for warning in warnings)


if __name__ == "__main__":
    for graph in sys.argv[1:] or ("path:4", "ring:6", "path:40"):
        for fault in FAULTS if labgme.Target.of(graph).modes <= 6 else ["none"]:
            found = [warnings_of(fault, graph, 0.25, seed, 5e6, second_photons="assumed") for seed in range(RUNS)]
            wrong = [warnings[:1] for warnings in found if not is_right(fault, warnings)]
            print(f"{graph}, {fault}: right in {RUNS - len(wrong)}/{RUNS}", *wrong, flush=True)
