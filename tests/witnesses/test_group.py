"""Witnesses on the cheap stabilizers and their guards, against searches that share no code with them."""

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from labgme import InputError, Target
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.proof.cosets import signs_of
from labgme.proof.inequalities import SyndromeFidelity
from labgme.search.cutting_planes import least_variance
from labgme.search.fidelity import best_rules
from labgme.theory.frames import target_from
from labgme.witnesses.witness import Part, verified
from tests import seesaw
from tests.impostors import first_witness


def random_target(modes, seed):
    rng = np.random.default_rng(seed)
    graph = nx.random_labeled_tree(modes, seed=seed)
    graph.add_edges_from(edge for edge in list(nx.non_edges(graph)) if rng.random() < 0.3)
    target = Target.of(graph)
    if seed % 2:
        return target.with_frame(Rotation.random(modes, rng).as_matrix())
    return target_from(graph, frame=",".join(rng.choice(["I", "H", "S"], modes)))


def excesses(target, efficiency=0.25, **settings):
    """By how much the best one-photon, two-photon and classical states exceed the bound, per ideal margin."""
    weights, prices, most = first_witness(target, efficiency, **settings)
    found = [seesaw.best_product(target, weights)[0]]
    if prices.any():
        found += [seesaw.best_product(target, weights, prices, 2)[0], seesaw.best_coherent(target, weights, prices)[0]]
    return (np.array(found) - most) / (sum(weights.values()) - most)


@pytest.mark.parametrize(("modes", "seed"), [(2, 1), (3, 2), (3, 3), (4, 4), (4, 5)])
def test_no_separable_light_violates_a_charged_witness_and_some_comes_near(modes, seed):
    assert -0.02 < excesses(random_target(modes, seed)).max() <= 0


@pytest.mark.parametrize(("modes", "seed"), [(4, 6), (5, 7), (6, 8)])
def test_states_of_one_photon_reach_the_bound_without_a_guard(modes, seed):
    assert -1e-3 < excesses(random_target(modes, seed), second_photons="assumed")[0] <= 0


def test_the_papers_witness_is_guarded_too():
    assert excesses(Target.of("path:3"), witness="paper").max() <= 0


@pytest.mark.long
@pytest.mark.parametrize(("graph", "k", "too_cheap"), [("path:7", 2, 3), ("path:15", 2, 3), ("star:7", 7, 10)])
def test_no_classical_light_passes_on_more_modes(graph, k, too_cheap):
    weights, prices, most = first_witness(graph, 0.25, k)
    assert seesaw.best_coherent(Target.of(graph), weights, prices, starts=32)[0] <= most
    assert seesaw.best_coherent(Target.of(graph), weights, prices / too_cheap, starts=32)[0] > most


@pytest.mark.parametrize(
    "parts",
    [
        [Part("stabilizers", 1, (8,), (1.0,))],
        [Part("stabilizers", 1, (1, 2), (1.0, np.nan))],
        [Part("stabilizers", 1, (1, 2, 4), (1.0,) * 3), Part("classical", numbers=(1.0, -1.0, 1.0, 1.0))],
        [Part("stabilizers", 1, (1, 2, 4), (1.0,) * 3), Part("two photons", numbers=(1.0, 1.0))],
    ],
)
def test_a_malformed_proof_is_refused(parts):
    with pytest.raises(InputError):
        verified(Target.of("path:3"), 2, parts, np.ones(5))


def test_a_guard_cannot_claim_more_than_its_search_finds():
    whole = Part("stabilizers", 1, tuple(range(1, 8)), (0.25,) * 7)
    plain, guarded = (
        verified(Target.of("path:3"), 2, parts, np.ones(5))
        for parts in ([whole], [whole, Part("two photons", numbers=(5.0, 2.0, 2.0, 2.0))])
    )
    assert 0.5 < guarded.bound < 0.9 < plain.bound == pytest.approx(1)


def test_least_variance_solves_a_problem_by_hand():
    found = least_variance(np.array([[1.0, 1], [1, 0]]), np.array([1, 0.1]), np.array([1.0, 3]))
    assert found.coefficients == pytest.approx([0.75, 0.25])
    assert found.ranking.tolist() == [0, 1]
    assert least_variance(np.array([[1.0], [-1]]), np.ones(2), np.ones(1)) is None


def test_infidelity_weights_hold_at_every_syndrome_and_get_tighter():
    design = Design(Target.of("ring:5"), AnalysisSettings())
    terms, variances = design.tested, design.variances(np.full(5, 4.0), 1)[: len(design.tested)]
    rules = best_rules(terms, np.full(len(terms), 0.2), variances, [0.3, 1e-3])
    forms = [np.array(list(rule.weights(design.target).values())) for rule in rules]
    for weights in forms:
        assert (weights @ (1 - signs_of(terms.subsets, np.arange(1, 32)))).min() == pytest.approx(1)
    assert forms[0].sum() > 1.05 * forms[1].sum() > 31 / 32
    with pytest.raises(InputError, match="every syndrome"):
        SyndromeFidelity(terms.subsets[:1], (1.0,)).weights(design.target)


@pytest.mark.parametrize(("graph", "max_weight"), [("path:8", None), ("ring:6", 4), ("path:15", None)])
def test_the_further_stabilizers_are_light_and_few(graph, max_weight):
    design = Design(Target.of(graph), AnalysisSettings(max_weight=max_weight))
    assert bool(design.further) == (graph != "path:15")
    assert max(term.weight for term in design.tested.terms) <= (max_weight or 8)
    assert len(set(design.tested.subsets)) == len(design.tested)
    assert len(design.layout.names) < 18_200
    assert not Design(design.target, AnalysisSettings(witness="paper")).further
