"""The reduced SDP against the dense one, on edge terms.

python -m tests.benchmarks.sdp
"""

from functools import partial
from statistics import median

import networkx as nx

from labgme.theory.sdp import check_consistent, sdp_lower_bound
from labgme.theory.target import Target
from tests.benchmarks.bounds import timed
from tests.theory.oracles import dense_sdp


def edge_cases(qubits):
    """The middle edge of two joined stars acts on every qubit."""
    target = Target.of(nx.Graph([(0, 1), *((leaf % 2, leaf) for leaf in range(2, qubits))]))
    goal = target.terms[qubits].label
    values = {term.label: (0.9, 0.01) for term in target.terms if term.label != goal}
    generators = {term.label: values[term.label] for term in target.terms[:2]}
    yield "two generators", goal, generators
    yield "every other term", goal, values
    yield "non-commuting", goal, generators | {"Z0": (0.1, 0.01), "X2": (0.05, 0.01), "X0X3": (0.02, 0.01)}


def main():
    sdp_lower_bound(["Z0"], {"X0": (0.5, 0), "Z0": (0.5, 0)})  # imports cvxpy
    for qubits in (6, 12):
        for name, goal, measured in edge_cases(qubits):
            solve = partial(sdp_lower_bound, [goal], measured)
            seconds = median(timed(solve)[1] for _ in range(5))
            line = f"{qubits:2} qubits, {name:17} reduced {solve().value:.6f} in {seconds * 1e3:6.1f} ms"
            if qubits == 6:
                value, dense = timed(dense_sdp, [goal], measured, qubits)
                line += f", dense {value:.6f} in {dense:.1f} s: {dense / seconds:.0f} x"
            print(line)
    for name in ("ring:10", "grid:6x2", "grid:10x10"):
        measured = {term.label: (0.9, 0.01) for term in Target.of(name).terms}
        print(f"check_consistent on {name}: {timed(check_consistent, measured)[1] * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
