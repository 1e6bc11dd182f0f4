"""The theorem for two photons per mode, against dense matrices and the independent see-saw."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import labgme
from labgme.analysis.stored import state_of
from labgme.certifier import status_of
from labgme.proof.blocks import PlacedBlock
from labgme.proof.claims import KInseparable
from labgme.proof.inequalities import StabilizerWeights
from labgme.proof.witness import Guard, Witness
from labgme.theory.gf2 import bits
from tests import faulty, seesaw
from tests.analyses import objections, started
from tests.emulated import Emulator, graph_state
from tests.long_emulated import LongEmulator, dephased
from tests.witnesses.test_group import random_target


def by_vertices(weights):
    return {tuple(bits(subset)): weight for subset, weight in weights.items()}


def least_on_products(witness, sides=None):
    weights = by_vertices(witness.weights)
    most = seesaw.best_product(witness.target, weights, np.array(witness.guard.prices), 2, sides=sides, starts=4).value
    return sum(weights.values()) - most


def random_witness(target, claim, rng):
    """Its one-photon bound and its searched bound are out of the way, so that the theorem's is the least."""
    subsets = tuple(range(1, 1 << claim.graph(target).modes))
    weights = rng.random(len(subsets))
    proof, helper = (StabilizerWeights(subsets, tuple(x.tolist())) for x in (weights, weights * rng.random()))
    guard = Guard("proven", np.inf, tuple(rng.uniform(1, 9, target.modes)), helper)
    return Witness(target, claim, (proof,), frozenset(subsets), guard)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_the_least_eigenvalue_and_no_product_state_is_below_it(seed):
    """The last two have a random frame. The last is a block of two modes with its neighbours."""
    target, claim, sides = random_target(3, seed) if seed > 1 else labgme.Target.of("path:3"), KInseparable(2), None
    if seed == 3:
        block = PlacedBlock(target, target.edges[0])
        target, claim, sides = block.patch, block.claim, [(0,), (1,)]
    witness = random_witness(target, claim, np.random.default_rng(seed))
    weights, helper = (by_vertices(x) for x in (witness.weights, witness.guard.helper.weights(target)))
    matrix = sum(weights.values()) * np.eye(27) - seesaw.operator(target, weights, np.array(witness.guard.prices), 2)
    spare = sum(helper.values()) - witness.guard.helper.bound(witness.graph, claim)
    kept = [int(f"{number:b}", 3) for number in range(8)]
    matrix[np.ix_(kept, kept)] -= spare * np.eye(8) - seesaw.operator(target, helper)
    assert 0 < np.linalg.eigvalsh(matrix)[0] - witness.bound < 1e-6
    assert witness.bound < least_on_products(witness, sides)


def test_what_proves_nothing_is_refused():
    good = random_witness(labgme.Target.of("path:2"), KInseparable(2), np.random.default_rng(0))
    for change, words in [
        ({"helper": None}, "has a helper"),
        ({"kind": "classical"}, "has a helper"),
        ({"prices": (1.0,)}, "a price for each mode"),
        ({"helper": StabilizerWeights((1, 4), (1.0, 1.0))}, "none of this graph's"),
        ({"helper": StabilizerWeights((1, 2), (1.0, np.inf))}, "not finite"),
    ]:
        with pytest.raises(labgme.InputError, match=words), np.errstate(all="ignore"):
            _ = replace(good, guard=replace(good.guard, **change)).bound
    with pytest.raises(labgme.InputError, match="reaches 6 modes, and not 7"):
        _ = random_witness(labgme.Target.of("path:7"), KInseparable(2), np.random.default_rng(0)).bound


@cache
def certified(witness):
    start = started("path:3", second_photons="proven", witness=witness)
    source = Emulator(start.design.layout, graph_state(start.design.target, 0.1), 0.5)
    return next(analysis for analysis in source.run(start, 0, 1e9, growth=6) if analysis.goal_met)


@pytest.mark.parametrize("kind", ["best", "paper"])
def test_a_run_certifies_with_proven_witnesses_that_the_see_saw_does_not_break(kind):
    analysis = certified(kind)
    witnesses = {one for epoch in analysis.evidence.epochs for one in epoch.witnesses}
    assert {one.guard.kind for one in (*witnesses, *(w.witness for w in analysis.survey.book.wagers.values()))} == {
        "proven"
    }
    last = analysis.evidence.epochs[-1].witnesses[0]
    assert last.bound <= least_on_products(last) < 1.3 * last.bound
    status = status_of(analysis)
    assert status.assumptions[0].startswith("The proof holds for up to 2 photons per mode")
    assert objections(state_of(analysis), status.to_json()) == []


@pytest.mark.parametrize("edit", ["cheaper", "unproven"])
def test_a_stored_guard_is_proven_again(edit):
    state = copy.deepcopy(state_of(certified("best")))
    guard = state["ledger"]["proofs"][0][-1]
    if edit == "cheaper":
        guard["numbers"][1] *= 0.5
    else:
        guard.update(kind="two photons", terms=[], numbers=guard["numbers"][:4])
    with pytest.raises(labgme.InputError, match=r"its proof does not give|lacks its proof"):
        labgme.Certifier.from_state(state)


def test_rare_second_photons_do_not_pass():
    rng, certifier = np.random.default_rng(0), labgme.Certifier("path:2", second_photons="proven")
    for _ in range(4):
        status = certifier.update(*faulty.separable_pair(0.004, 1.0)(2**19, rng))
    assert (status.certified_k, status.margin.value < 0, status.one_photon.certified_k) == (None, True, 2)


def test_beyond_its_reach_only_small_blocks_are_claimed(cli):
    for settings in ({}, {"target_k": 5}, {"goal": "depth:6"}):
        with pytest.raises(labgme.InputError, match=r"reaches 6 modes.*aim at depth:5 or less"):
            labgme.Certifier("path:15", second_photons="proven", **settings)
    assert cli("demo", "--graph", "path:7", "--second-photons", "proven").refused("reaches 6 modes")
    start = started("path:15", second_photons="proven", goal="depth:2")
    assert max(test.block.patch.modes for test in start.survey.charter.tests) == 6
    source = LongEmulator(start.design.layout, 0.5)
    *_, end = source.run(start, source.means(dephased(start.design.target, 0.7)), 0, 8e6, first=2**21)
    assert (end.certified.depth, any(end.evidence.epochs[-1].witnesses)) == (2, False)
    assert "only blocks of at most 6 modes" in status_of(end).assumptions[0]
