"""No k-separable state may violate a witness, and the search must find the best one."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import labgme
from labgme.proof.claims import InseparableAcross, KInseparable
from labgme.proof.cuts import cuts_across, cuts_into
from labgme.proof.region import Region
from labgme.search.extremes import cut_points
from labgme.search.local import LocalForms
from labgme.search.mixtures import best_local
from labgme.theory.group import local_subsets
from labgme.witnesses.witness import Part, verified
from tests.dense import best_product_state, partitions, random_graph, stabilizers

SEEDS = st.integers(0, 2**32)


def forms_of(target, deficits, variances=None, measured=slice(None)):
    shape = None if variances is None else sparse.csr_array(np.diag(variances[measured]))
    subsets = tuple(np.array(local_subsets(target))[measured].tolist())
    return LocalForms(target, Region(subsets, 1 - deficits[measured], np.zeros(len(subsets)), shape))


def chosen(forms, claim, kind):
    if kind == "best":
        return best_local(forms, claim, 1)
    return max(forms.closed_forms(claim, paper_only=True), key=forms.margin, default=None)


def as_array(target, weights):
    return np.array([weights.get(subset, 0) for subset in local_subsets(target)])


def cut_polytope(target, partition):
    """`rows @ s <= limits`: each edge's four probabilities are at least 0, and at most 1/2 if it is cut."""
    block = {vertex: at for at, part in enumerate(partition) for vertex in part}
    rows = []
    for (at, (i, j)), (x, y) in product(enumerate(target.edges), product((1, -1), repeat=2)):
        row = np.zeros(len(target.terms))
        row[[i, j, target.modes + at]] = x, y, x * y
        rows += [-row, row] if block[i] != block[j] else [-row]
    return np.array(rows), np.ones(len(rows))


def least_by_linear_program(target, partition, weights):
    return weights.sum() + linprog(-weights, *cut_polytope(target, partition), bounds=(-1, 1)).fun


@given(SEEDS)
def test_the_sweep_equals_a_linear_program_per_partition(seed):
    rng = np.random.default_rng(seed)
    target = labgme.Target.of(random_graph(int(rng.integers(2, 6)), rng))
    k, weights = int(rng.integers(2, target.modes + 1)), rng.uniform(rng.choice([-0.5, 0]), 1, len(target.terms))
    every = list(partitions(list(range(target.modes)), k))
    least = [least_by_linear_program(target, partition, weights) for partition in every]
    assert cuts_into(target, k).least_sum(weights) == pytest.approx(min(least), abs=1e-7)
    assert cuts_across(target, tuple(map(tuple, every[0]))).least_sum(weights) == pytest.approx(least[0], abs=1e-7)
    points = cut_points(cuts_into(target, k), weights)
    assert (points @ weights).min() == pytest.approx(min(least), abs=1e-7)
    polytopes = [cut_polytope(target, partition) for partition in every]
    assert all(any((rows @ (1 - point) <= limits).all() for rows, limits in polytopes) for point in points)


@given(SEEDS)
def test_no_product_state_that_is_optimised_against_a_witness_violates_it(seed):
    rng = np.random.default_rng(seed)
    target = labgme.Target.of(random_graph(int(rng.integers(3, 6)), rng))
    size, k = len(target.terms), int(rng.integers(2, target.modes + 1))
    every = list(partitions(list(range(target.modes)), k))
    claim = KInseparable(k) if rng.random() < 0.8 else InseparableAcross(tuple(map(tuple, (every := every[:1])[0])))
    measured, deficits = rng.random(size) < rng.choice([0.75, 1]), rng.uniform(0.08, 0.16, size)
    variances = 10 ** rng.uniform(0, 2, size) if rng.random() < 0.7 else None
    witness = chosen(forms_of(target, deficits, variances, measured), claim, rng.choice(["best"] * 4 + ["paper"]))
    if witness is None:
        assert not measured.all()
        return
    weights = as_array(target, witness.weights)
    assert not weights[~measured].any()
    matrix = np.tensordot(weights, stabilizers(target), 1)
    for partition in every:
        ket = best_product_state(matrix, partition, rng, rounds=5)
        assert weights.sum() - (ket.conj() @ matrix @ ket).real >= witness.bound


@given(SEEDS)
def test_hunters_bound_is_below_the_fidelity(seed):
    rng = np.random.default_rng(seed)
    target = labgme.Target.of(random_graph(5, rng))
    syndromes, chances = np.array(list(product((0, 1), repeat=5))), rng.dirichlet(np.r_[60, np.full(31, 0.3)])
    deficits = np.array([2 * chances @ (syndromes[:, term.vertices].sum(axis=1) % 2) for term in target.terms])
    weights = as_array(target, forms_of(target, deficits).hunter(deficits).weights(target))
    assert 1 - deficits[:5].sum() / 2 <= 1 - weights @ deficits <= chances[0] + 1e-12


def test_the_search_has_at_least_the_margin_per_error_of_the_best_local_witness():
    """The best margin per standard deviation is the distance to the hull of all cuts, found here by brute force."""
    import cvxpy as cp

    target, deficits = labgme.Target.of("path:4"), np.array([0.07, 0.12, 0.12, 0.1, 0.09, 0.14, 0.12])
    spread = np.array([1, 9, 9, 1, 3, 27, 3.0])
    every = list(partitions([0, 1, 2, 3], 2))
    shares, parts = cp.Variable(len(every), nonneg=True), cp.Variable((len(every), 7))
    inside = [cut_polytope(target, partition)[0] @ parts[at] <= shares[at] for at, partition in enumerate(every)]
    distance = cp.norm((1 - deficits - cp.sum(parts, axis=0)) / spread)
    local = cp.Problem(cp.Minimize(distance), [*inside, cp.sum(shares) == 1]).solve(cp.CLARABEL)
    forms = forms_of(target, deficits, spread**2)
    best, paper = (forms.score(chosen(forms, KInseparable(2), kind)) for kind in ("best", "paper"))
    assert best >= 0.999 * local > 2 * paper


@pytest.mark.parametrize(("graph", "swept"), [("path:60", True), ("complete:7", False)])
def test_a_long_graph_needs_no_enumeration_and_a_wide_one_falls_back(graph, swept):
    target = labgme.Target.of(graph)
    deficits = np.where(np.arange(len(target.terms)) < target.modes, 0.004, 0.007)
    spread = np.array([9.0**term.weight for term in target.terms])
    forms = forms_of(target, deficits, spread)
    best, paper = (chosen(forms, KInseparable(3), kind) for kind in ("best", "paper"))
    assert forms.score(best) >= forms.score(paper) > 0
    assert ("local" in best.kind) == (cuts_into(target, 3) is not None) == swept


def test_the_search_beats_the_closed_forms_at_a_large_k():
    target = labgme.Target.of("path:60")
    deficits = np.where(np.arange(len(target.terms)) < target.modes, 0.135, 0.19)
    forms = forms_of(target, deficits)
    closed, searched = (forms.score(best_local(forms, KInseparable(17), effort)) for effort in (0, 0.3))
    assert closed < 0 < searched


@pytest.mark.parametrize(
    "part",
    [
        Part("paper", numbers=(1.5,)),
        Part("paper", -1.0, numbers=(0.5,)),
        Part("fidelity", terms=(3, 4, 5)),
        Part("fidelity", terms=(0,)),
        Part("implied", terms=(3, 0, 2)),
    ],
)
def test_a_false_proof_is_refused(part):
    with pytest.raises(labgme.InputError):
        verified(labgme.Target.of("ring:3"), 2, [part], np.ones(6))
