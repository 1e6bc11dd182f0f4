"""The bound on any products of generators, against dense states."""

from functools import reduce
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from labgme import Target
from labgme.proof.claims import InseparableAcross, KInseparable
from labgme.proof.inequalities import StabilizerWeights
from labgme.search.extremes import coset_points
from labgme.theory.gf2 import bits

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def operator(target, subset):
    axes = dict(target.stabilizer(bits(subset)).axes)
    return reduce(np.kron, [np.tensordot(axes[m], PAULIS, 1) if m in axes else np.eye(2) for m in range(target.modes)])


def largest_value(target, claim, subsets, weights):
    """The most that the kernel allows for the weighted sum of the values."""
    return weights.sum() - StabilizerWeights(tuple(subsets.tolist()), tuple(weights)).bound(target, claim)


def best_product(matrix, side, modes, rng):
    order = [*side, *(mode for mode in range(modes) if mode not in side)]
    small, large = 2 ** len(side), 2 ** (modes - len(side))
    tensor = matrix.reshape([2] * 2 * modes).transpose(order + [modes + mode for mode in order])
    tensor = tensor.reshape(small, large, small, large)
    left = rng.normal(size=(12, small)) + 1j * rng.normal(size=(12, small))
    for _ in range(25):
        right = np.linalg.eigh(np.einsum("sa,abcd,sc->sbd", left.conj(), tensor, left))[1][..., -1]
        values, vectors = np.linalg.eigh(np.einsum("sb,abcd,sd->sac", right.conj(), tensor, right))
        left = vectors[..., -1]
    return values.max()


@pytest.mark.parametrize("seed", range(6))
def test_no_product_state_beats_the_bound_and_rank_one_reaches_it(seed):
    rng = np.random.default_rng(seed)
    target = Target.of(nx.connected_watts_strogatz_graph(4 + seed % 2, 2 + 2 * (seed == 5), 0.5, seed=seed))
    subsets = np.arange(1, 2**target.modes)
    weights = rng.normal(0.5, 1, len(subsets))
    matrix = sum(weight * operator(target, int(subset)) for subset, weight in zip(subsets, weights, strict=True))
    found = []
    for side in (*combinations(range(target.modes), 1), *combinations(range(target.modes), 2)):
        claim = InseparableAcross((side, tuple(set(range(target.modes)) - set(side))))
        found.append(largest_value(target, claim, subsets, weights))
        reached = best_product(matrix, side, target.modes, rng)
        assert reached <= found[-1] + 1e-9
        assert claim.splits(target).ranks[0] > 1 or reached == pytest.approx(found[-1], abs=1e-3)
    assert largest_value(target, KInseparable(2), subsets, weights) == pytest.approx(max(found))


@pytest.mark.parametrize(("graph", "k", "fidelity"), [("path:6", 2, 1 / 2), ("path:6", 6, 1 / 8), ("ring:9", 3, 1 / 4)])
def test_the_whole_group_bounds_the_fidelity_by_the_cut_rank(graph, k, fidelity):
    target = Target.of(graph)
    subsets, weights = np.arange(2**target.modes), np.full(2**target.modes, 0.5**target.modes)
    assert largest_value(target, KInseparable(k), subsets, weights) == pytest.approx(fidelity)


def test_cutting_planes_come_best_first():
    target, subsets = Target.of("grid:3x2"), np.arange(1, 64)
    weights = np.random.default_rng(1).random(63)
    values = (1 - coset_points(KInseparable(2).splits(target), subsets, weights, 9)) @ weights
    assert values[0] == pytest.approx(largest_value(target, KInseparable(2), subsets, weights))
    assert len(values) == 9
    assert (np.diff(values) < 1e-9).all()
