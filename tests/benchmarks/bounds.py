"""The frontier sweep against enumeration, and how far it gets on wide graphs.

python -m tests.benchmarks.bounds
"""

import json
import time

import networkx as nx

from labgme.theory.bounds import candidate_gammas, separability_bounds
from labgme.theory.ordering import narrow_order, widths
from labgme.theory.pauli import parse_label
from labgme.theory.target import Target
from tests.data import ROOT
from tests.theory.oracles import enumerated_frontier, shuffled

NARROW = ["path:100", "ring:100", "grid:50x2", "grid:34x3", "tree:33", "grid:7x4", "grid:25x4", "cthulhu:8"]
WIDE = ["grid:20x5", "grid:7x7", "grid:10x10", "grid:44x44"]
IBM = ROOT.parent / "shared/data/ibm-graph-state"


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def main():
    truth, enumeration = timed(enumerated_frontier, nx.path_graph(12))
    assert truth == separability_bounds("path:12").frontier
    print(f"enumeration of path:12: {enumeration:.1f} s")
    graphs = {name: Target.of(name).graph for name in NARROW + WIDE}
    graphs["random tree of 100"] = nx.random_labeled_tree(100, seed=1)
    graphs["dense random of 12"] = nx.gnp_random_graph(12, 0.8, seed=1)
    for name, graph in graphs.items():
        graph = shuffled(graph, 1)
        bounds, seconds = timed(separability_bounds, graph)
        width = max(widths(graph, narrow_order(graph)))
        print(f"{name:20} width {width:2} {seconds:5.2f} s {enumeration / seconds:6.0f} x  {bounds.method}")
    if IBM.exists():
        hardware()


def hardware():
    target = Target.of(nx.Graph(json.loads((IBM / "103_node_graph.json").read_text())["edge list"]))
    table = json.loads((IBM / "figure2_data.json").read_text())["drop"]["1.0"]
    means = {parse_label(label, 103, qiskit_order=True): mean for label, (mean, _) in table.items()}
    deficits = [1 - min(means[term.label], 1) for term in target.terms]
    vertices, edges = sum(deficits[:103]), sum(deficits[103:])
    print(f"103 qubits, width {max(widths(target.graph, narrow_order(target.graph)))}: {vertices=:.2f} {edges=:.2f}")
    for effort in (1, 30):
        bounds, seconds = timed(separability_bounds, target, effort=effort)
        least = min(
            k
            for k, pairs in bounds.frontier.items()
            if any(vertices + gamma * edges < bounds.reduction(k, gamma) for gamma in candidate_gammas(pairs))
        )
        print(f"effort {effort}: {seconds:.1f} s, {bounds.method}; the criterion reaches k = {least}")
        print({k: bounds.frontier[k] for k in (2, 3, 10, least - 1, least, 60)})


if __name__ == "__main__":
    main()
