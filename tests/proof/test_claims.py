"""A claim's bounds follow from its partitions, so a new kind of claim is one class."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from labgme import Target
from labgme.analysis.analysis import Analysis
from labgme.analysis.stored import restored, state_of
from labgme.certifier import status_of
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.proof.claims import Claim, KInseparable
from labgme.proof.inequalities import Hunter, LocalWeights, PaperCriterion, PptMixture, StabilizerWeights
from labgme.proof.ppt import transpositions
from labgme.proof.witness import Witness
from labgme.theory.gf2 import bits
from labgme.theory.group import local_subsets
from labgme.theory.partitions import partitions_into
from tests.dense import best_product_state, operator, partitions, random_graph
from tests.emulated import Emulator, graph_state


@dataclass(frozen=True)
class EntangledTogether(Claim):
    """The state is no mixture of products in each of which these modes are divided."""

    together: frozenset

    def partitions(self, modes):
        return tuple(sides for sides in partitions_into(modes, 2) if all(self.together & set(side) for side in sides))

    def implies(self, other):
        return other == self

    @property
    def words(self):
        return f"entanglement of the modes {sorted(self.together)}"


@pytest.mark.parametrize(("modes", "k"), [(2, 2), (4, 2), (5, 3), (5, 5)])
def test_the_partitions_are_all_there_are(modes, k):
    listed = [frozenset(map(frozenset, one)) for one in partitions_into(modes, k)]
    assert len(set(listed)) == len(listed)
    assert set(listed) == {frozenset(map(frozenset, one)) for one in partitions(list(range(modes)), k)}


@pytest.mark.parametrize("seed", range(6))
def test_the_fast_bounds_for_k_are_those_of_its_partitions(seed):
    rng = np.random.default_rng(seed)
    target = Target.of(random_graph(5, rng))
    claim, weights = KInseparable(2 + seed % 3), rng.uniform(-0.2, 1, len(target.terms))
    assert claim.cut_pairs(target) == Claim.cut_pairs(claim, target)
    assert claim.cut_rank(target) == Claim.cut_rank(claim, target)
    assert set(claim.splits(target).sides) >= set(Claim.splits(claim, target).sides)
    listed = min(cuts.least_sum(weights) for cuts in Claim.cuts(claim, target))
    assert claim.cuts(target)[0].least_sum(weights) == pytest.approx(listed)


@pytest.mark.parametrize("seed", range(4))
def test_no_product_state_violates_any_inequality_of_a_new_claim(seed):
    rng = np.random.default_rng(seed)
    target, claim, every = (
        Target.of(random_graph(4, rng)),
        EntangledTogether(frozenset({0, 1 + seed % 3})),
        range(1, 16),
    )
    local, numbers = local_subsets(target), tuple(rng.uniform(-0.3, 1, 15))
    multipliers = rng.normal(0, 0.1, transpositions(target.edges, claim.partitions(4)).shape[1])
    for part in [
        PaperCriterion(rng.random(), local[-1:]),
        Hunter((1, 3, 4, 12), ((1, 3), (3, 12))),
        LocalWeights(local, numbers[: len(local)]),
        StabilizerWeights(tuple(every), numbers),
        PptMixture(tuple(every), numbers, tuple(multipliers)),
    ]:
        witness = Witness(target, claim, (part,), every)
        terms = {subset: target.stabilizer(bits(subset)) for subset in witness.weights}
        matrix = sum(witness.weights[one] * term.sign * operator(term.label, 4) for one, term in terms.items())
        for partition in claim.partitions(4):
            ket = best_product_state(matrix, partition, rng)
            assert sum(witness.weights.values()) - (ket.conj() @ matrix @ ket).real >= witness.bound, part.kind


@pytest.mark.parametrize(("together", "met"), [({0, 1}, True), ({1, 2}, False)])
def test_a_new_claim_is_searched_tested_and_stored_with_no_other_change(together, met, monkeypatch):
    monkeypatch.setattr(AnalysisSettings, "claim", lambda *_: EntangledTogether(frozenset(together)))
    start = Analysis.start(Design(Target.of("path:3"), AnalysisSettings()))
    rho = graph_state(start.design.target, 0.05, without=2)
    *_, end = Emulator(start.design.layout, rho, 0.8).run(start, 0, 1e7, growth=3)
    assert (end.goal_met, end.certified_k) == (met, 3)
    assert status_of(restored(json.loads(json.dumps(state_of(end))))) == status_of(end)
