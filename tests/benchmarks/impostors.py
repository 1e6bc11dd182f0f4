"""By how much can the independent searches make separable light exceed the bounds of the witnesses in use?

python -m tests.benchmarks.impostors

The figures are shares of the ideal state's margin, and must not be positive.
"""

import labgme
from tests import seesaw
from tests.impostors import first_witness
from tests.witnesses.test_group import excesses, random_target

if __name__ == "__main__":
    targets = [labgme.Target.of(graph) for graph in ("path:6", "ring:6", "grid:3x2")]
    for target in targets + [
        random_target(modes, 10 * modes + seed) for modes in (4, 5, 6) for seed in range(8 - modes)
    ]:
        print(
            f"{target.name} {target.edges}: one photon, two photons, classical {excesses(target).round(4)}", flush=True
        )
    for graph, k in (("tree:3", 2), ("path:12", 2), ("path:40", 2), ("path:40", 14), ("grid:10x2", 14)):
        weights, prices, most = first_witness(graph, 0.25, k)
        found = seesaw.best_coherent(labgme.Target.of(graph), weights, prices)[0]
        print(f"{graph}, k = {k}: classical {(found - most) / (sum(weights.values()) - most):.4f}", flush=True)
