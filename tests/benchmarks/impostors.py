"""By how much can the independent searches make separable light exceed the bounds of the witnesses in use?

python -m tests.benchmarks.impostors [charged] [proven]

The figures are shares of the ideal state's margin, and must not be positive.
"""

import sys

import numpy as np

import labgme
from labgme.proof.survey import Book
from labgme.search.scout import Scout
from tests import blocks, seesaw
from tests.analyses import started
from tests.impostors import first_witness
from tests.witnesses.test_group import excesses, random_target


def attack(targets, **settings):
    for target in targets:
        found = excesses(target, **settings).round(4)
        print(f"{target.name} {target.edges}: one photon, two photons, classical {found}", flush=True)


def random_targets():
    return [random_target(modes, 10 * modes + seed) for modes in (4, 5, 6) for seed in range(8 - modes)]


def charged():
    attack([*map(labgme.Target.of, ("path:6", "ring:6", "grid:3x2")), *random_targets()])
    for graph, k in (("tree:3", 2), ("path:12", 2), ("path:40", 2), ("path:40", 14), ("grid:10x2", 14)):
        weights, prices, most = first_witness(graph, 0.25, k)
        found = seesaw.best_coherent(labgme.Target.of(graph), weights, prices)[0]
        print(f"{graph}, k = {k}: classical {(found - most) / (sum(weights.values()) - most):.4f}", flush=True)


def proven():
    """The witnesses for GME, and those of every shape of block in a path."""
    attack([*map(labgme.Target.of, ("path:4", "path:6", "ring:6")), *random_targets()], second_photons="proven")
    start = started("path:6", goal="depth:4", second_photons="proven")
    tests = list({test.form: at for at, test in enumerate(start.survey.charter.tests)}.values())
    book = Scout(start.scout.levels, 4).backing(start.design, Book(start.survey.charter), tests)
    found = np.array([blocks.excesses_in_use(book, at, 2) for at in tests if book.stakes[at]])
    print(f"{len(found)} witnesses of blocks: classical, two photons {found.max(axis=0).round(4)}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("charged", "proven"):
        {"charged": charged, "proven": proven}[name]()
