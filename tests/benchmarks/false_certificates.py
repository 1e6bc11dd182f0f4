"""How often do states exactly on the bound get a certificate, when the verdict is looked at after every block?

python -m tests.benchmarks.false_certificates [RUNS PER CASE] [ALPHA]
"""

import sys
from typing import NamedTuple

import numpy as np

import labgme
from labgme.moments.tally import Tally
from tests.analyses import after, started
from tests.heterodyne import broken, vacuum
from tests.impostors import on_the_bound

BLOCK = 4096
_ASSUMED = {"second_photons": "assumed"}


class Case(NamedTuple):
    name: str
    graph: str
    #: The state is the even mixture of the graph state without each of these. With none, it is the one that a see-saw
    #: finds on the bound of the run's first witness.
    vertices: list
    efficiency: float
    options: dict
    random_phases: bool = False


#: Only `assumed` leaves states of one photon exactly on the bound: the default's lies a little beyond it.
CASES = [
    Case("path:3, either end cut off", "path:3", [0, 2], 0.8, _ASSUMED),
    Case("path:3, random phases", "path:3", [0, 2], 0.9, _ASSUMED, random_phases=True),
    Case("path:2, with two photons", "path:2", [], 0.9, {}),
    Case("path:4, the paper's witness", "path:4", [0, 3], 0.9, _ASSUMED | {"witness": "paper"}),
    Case("path:4, k = 3, weight 3 at most", "path:4", [1, 2], 0.9, _ASSUMED | {"target_k": 3, "max_weight": 3}),
    Case("ring:4, independent noise", "ring:4", [0, 1, 2, 3], 1.0, _ASSUMED | {"noise": "independent"}),
    Case(
        "path:3, gain at the top of its interval",
        "path:3",
        [0, 2],
        0.9,
        _ASSUMED | {"gain": 0.8, "gain_uncertainty": 0.25},
    ),
    Case("path:2, efficiency 0.25", "path:2", [0, 1], 0.25, _ASSUMED),
    Case("ring:6, with terms of weight 6", "ring:6", [], 1.0, _ASSUMED),
    Case("path:7, with terms of weight 7", "path:7", [0, 6], 1.0, _ASSUMED),
]


def source_of(case):
    if case.vertices:
        draw, modes = broken(case.graph, case.vertices, case.efficiency), labgme.Target.of(case.graph).modes
        return lambda count, rng: (draw(count, rng), vacuum(count, modes, case.efficiency, rng))
    return on_the_bound(case.graph, case.efficiency, photons=1 if case.options else 2)


def false_results(case, seeds, alpha, blocks):
    """In how many runs the sequential test is ever passed, and in how many the guards then let a certificate out."""
    source, passed, certified = source_of(case), 0, 0
    for seed in seeds:
        rng = np.random.default_rng([seed, CASES.index(case)])
        analysis = started(case.graph, alpha=alpha, **case.options)
        tally, turn = (
            Tally(analysis.design.layout, threads=1),
            np.exp(2j * np.pi * rng.random(analysis.design.layout.modes) * case.random_phases),
        )
        signal, reference = source(blocks * BLOCK, rng)
        looks = []
        for block in zip(np.split(signal * turn, blocks), np.split(reference, blocks), strict=True):
            analysis = after(analysis, tally.add(tally.reduce(*block)))
            looks.append((analysis.progress.evidence >= 1, analysis.goal_met))
        passed, certified = np.add([passed, certified], np.any(looks, axis=0))
        if case.vertices and analysis.failures:
            raise AssertionError(f"an honest run failed a check: {analysis.failures}")
    return passed, certified


def main(runs=100, alpha=0.05):
    print(f"{runs} runs per case, 24 looks each, alpha = {alpha}\n\n| State | Test passed | Certified |\n|---|---|---|")
    totals = np.zeros(2, int)
    for case in CASES:
        counts = false_results(case, range(int(runs)), float(alpha), blocks=24)
        totals += counts
        print(f"| {case.name} | {counts[0]} | {counts[1]} |", flush=True)
    print(f"| All {int(runs) * len(CASES)} runs | {totals[0]} | {totals[1]} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
