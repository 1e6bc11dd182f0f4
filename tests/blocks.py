"""Blocks of random graphs, and what independent searches over separable light make of their witnesses."""

from itertools import combinations

import numpy as np
from scipy.stats import special_ortho_group

from labgme import Target
from labgme.proof.blocks import PlacedBlock
from labgme.proof.inequalities import Hunter, LocalWeights, PaperCriterion, StabilizerWeights, SyndromeFidelity
from labgme.proof.survey import Book
from labgme.proof.witness import Witness
from labgme.theory.gf2 import bits
from labgme.theory.group import local_subsets
from tests import seesaw
from tests.dense import random_graph


def random_target(modes, rng):
    return Target.of(random_graph(modes, rng)).with_frame(special_ortho_group.rvs(3, modes, random_state=rng))


def random_block(target, size, rng):
    modes = [int(rng.integers(target.modes))]
    while len(modes) < size:
        modes.append(int(rng.choice(sorted({other for mode in modes for other in target.graph[mode]} - set(modes)))))
    return PlacedBlock(target, tuple(modes))


def random_witnesses(block, rng):
    """One for each kind of inequality, with weights that nobody has chosen."""
    graph = block.claim.graph(block.patch)
    local, every = local_subsets(graph), tuple(range(1, 1 << graph.modes))
    forest = tuple((1 << min(graph.graph[vertex]), 1 << vertex) for vertex in range(1, graph.modes))
    parts = [
        Hunter(local[: graph.modes], forest),
        PaperCriterion(rng.random()),
        LocalWeights(local, tuple(rng.uniform(-0.2, 1, len(local)))),
        StabilizerWeights(every, tuple(rng.uniform(-0.2, 1, len(every)))),
        SyndromeFidelity(every, tuple(rng.uniform(0.1, 1, len(every)))),
    ]
    return [Witness(block.patch, block.claim, (part,), every) for part in parts]


def cuts_through(modes, block):
    """One side of every split of all modes that divides the block."""
    sides = ((0, *others) for size in range(modes - 1) for others in combinations(range(1, modes), size))
    return [side for side in sides if set() < set(block) & set(side) < set(block)]


def excess(block, witness, starts=2):
    """By how much the best product across a cut through the block violates a witness, per unit of its bound."""
    weights = {tuple(bits(block.placed(subset))): weight for subset, weight in witness.weights.items()}
    sides = cuts_through(block.target.modes, block.modes)
    found = seesaw.best_product(block.target, weights, sides=sides, starts=starts).value
    return (witness.bound - sum(weights.values()) + found) / abs(witness.bound)


def excesses_in_use(book: Book, at, photons):
    """The same for a test's weights and prices as a run applies them, up to so many photons and for classical light."""
    terms, block = book.charter.terms, book.charter.tests[at].block
    numbers, prices = np.split(book.relative(at), [len(terms)])
    weights = {tuple(bits(subset)): number for subset, number in zip(terms.subsets, numbers, strict=True) if number}
    found = [seesaw.best_coherent(terms.target, weights, prices, starts=32 if photons else 256).value]
    if photons:
        sides = cuts_through(terms.target.modes, block.modes)
        found.append(seesaw.best_product(terms.target, weights, prices, photons, sides=sides, starts=4).value)
    return 1 - sum(weights.values()) + np.array(found)
