"""Lower limits on the fidelity in closed form, at any number of qubits.

Each is a set of weights with 1 - F <= weights @ deficits, where an observable's deficit d is 1 minus its value.

Measuring all generators gives a syndrome e, the list of those that fail, and F is the chance of e = 0. Every other e
fails at least one of any tests that generate the group, so 1 - F is at most the sum of their chances to fail. That is
d/2 for a stabilizer, and 1 - P for a setting whose stabilizers all pass with chance P. Hunter's inequality takes off
(d_a + d_b - d_ab)/4 for each pair of a forest; see docs/proofs.md.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import combinations

import networkx as nx
import numpy as np

from labgme._types import Floats
from labgme.evaluation.evidence import Evidence, strongest_basis
from labgme.theory.gf2 import Span


def infidelity_weights(evidence: Evidence, *, monotone: bool) -> Iterator[Floats]:
    """The closed forms that the evidence allows. With `monotone`, only those without negative weights."""
    singles, modes = len(evidence.subsets), evidence.group.target.modes
    tests = {row: (1 / 2, [subset]) for row, subset in enumerate(evidence.subsets)}
    tests |= {row: (1, list(joint.subsets)) for row, joint in enumerate(evidence.joints, singles) if joint.is_subgroup}

    def union_bound(rows: Iterable[int]) -> Iterator[Floats]:
        """A state that passes tests which generate the group is the target, so 1 - F is at most their failures."""
        weights, span = np.zeros(len(evidence.worst)), Span()
        for row in rows:
            if span.extend(tests[row][1]):
                weights[row] = tests[row][0]
        if len(span) == modes:
            yield weights

    def failures_per_generator(row: int) -> float:
        return float(tests[row][0] * (1 - evidence.worst[row]) / len(tests[row][1]))

    yield from union_bound(sorted(tests, key=failures_per_generator))
    yield from union_bound(row for row in tests if row >= singles)
    if not monotone:
        yield from _hunter(evidence)
    if singles + 1 == 1 << modes:
        yield np.where(np.arange(len(evidence.worst)) < singles, 0.5**modes, 0)
        for row, joint in enumerate(evidence.joints, singles):
            if not joint.is_subgroup:
                yield np.where(np.arange(len(evidence.worst)) == row, 1 - 0.5**modes, 0)


def fidelity_limit(evidence: Evidence, weights: Floats) -> float:
    """The least fidelity in the region that `weights` allow."""
    return 1 - float(weights.sum()) + evidence.least(weights)


def _hunter(evidence: Evidence) -> Iterator[Floats]:
    """The union bound on the strongest generators, less the chances that two fail at once along a forest of pairs."""
    basis, _ = strongest_basis(evidence)
    if len(basis) < evidence.group.target.modes:
        return
    subsets, deficits = evidence.subsets, 1 - evidence.worst
    row_of = {subset: row for row, subset in enumerate(subsets)}
    pairs: nx.Graph[int] = nx.Graph()
    for first, second in combinations(basis, 2):
        product = row_of.get(subsets[first] ^ subsets[second])
        if product is not None and (overlap := deficits[first] + deficits[second] - deficits[product]) > 0:
            pairs.add_edge(first, second, weight=overlap, product=product)
    weights = np.zeros(len(deficits))
    weights[basis] = 1 / 2
    for first, second, pair in nx.maximum_spanning_edges(pairs):
        weights[[first, second, pair["product"]]] += (-1 / 4, -1 / 4, 1 / 4)
    yield weights
