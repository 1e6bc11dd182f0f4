"""How often do states exactly on the bound get a certificate, when the status is looked at after every block?

python -m tests.benchmarks.false_certificates [RUNS PER CASE] [ALPHA]
"""

import sys
from typing import NamedTuple

import numpy as np

import labgme
from tests.heterodyne import broken, vacuum

BLOCK = 2000


class Case(NamedTuple):
    name: str
    graph: str
    #: The state is the even mixture of the graph state without each of these.
    vertices: list
    efficiency: float
    options: dict
    random_phases: bool = False


CASES = [
    Case("path:3, either end cut off", "path:3", [0, 2], 0.8, {}),
    Case("path:3, random phases", "path:3", [0, 2], 0.9, {}, random_phases=True),
    Case("path:2, efficiency 0.25", "path:2", [0, 1], 0.25, {}),
    Case("path:4, the paper's witness", "path:4", [0, 3], 0.9, {"witness": "paper"}),
    Case("path:4, k = 3, weight 3 at most", "path:4", [1, 2], 0.9, {"target_k": 3, "max_weight": 3}),
    Case("ring:4, independent noise", "ring:4", [0, 1, 2, 3], 1.0, {"noise": "independent"}),
    Case("path:3, gain at the top of its interval", "path:3", [0, 2], 0.9, {"gain": 0.8, "gain_uncertainty": 0.25}),
]


def false_results(case, seeds, alpha, blocks):
    """In how many runs the sequential test is ever passed, and in how many the guards then let a certificate out."""
    draw, passed, certified = broken(case.graph, case.vertices, case.efficiency), 0, 0
    for seed in seeds:
        rng = np.random.default_rng([seed, CASES.index(case)])
        certifier = labgme.Certifier(case.graph, alpha=alpha, threads=1, **case.options)
        modes = certifier.target.modes
        turn = np.exp(2j * np.pi * rng.random(modes) * case.random_phases)
        signal, reference = draw(blocks * BLOCK, rng) * turn, vacuum(blocks * BLOCK, modes, case.efficiency, rng)
        looks = [
            certifier.update(*block)
            for block in zip(np.split(signal, blocks), np.split(reference, blocks), strict=True)
        ]
        passed += any(status.evidence >= 1 for status in looks)
        certified += any((status.certified_k or np.inf) <= status.target_k for status in looks)
        if looks[-1].stop_reason == "assumption_failed":
            raise AssertionError(f"an honest run failed a check: {looks[-1].warnings}")
    return passed, certified


def main(runs=250, alpha=0.05):
    print(
        f"{runs} runs per case, 100 looks each, alpha = {alpha}\n\n| State | Test passed | Certified |\n|---|---|---|"
    )
    totals = np.zeros(2, int)
    for case in CASES:
        counts = false_results(case, range(int(runs)), float(alpha), blocks=100)
        totals += counts
        print(f"| {case.name} | {counts[0]} | {counts[1]} |", flush=True)
    print(f"| All {int(runs) * len(CASES)} runs | {totals[0]} | {totals[1]} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
