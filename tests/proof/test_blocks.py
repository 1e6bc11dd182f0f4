"""The theorem of the blocks, and what follows from it, against dense matrices and brute force."""

from functools import reduce
from itertools import combinations

import numpy as np
import pytest

import labgme
from labgme import InputError, Target
from labgme.design.blocks import block_sizes, blocks_of, cheapest_blocks
from labgme.proof.blocks import BlockEntangled, PlacedBlock, concurrence_per_violation
from labgme.proof.inequalities import Hunter, PaperCriterion
from labgme.proof.results import depth_of, joins_all, largest_blocks, least_k_of, ranges_of
from labgme.proof.survey import Book
from labgme.proof.witness import Witness
from labgme.search.scout import Scout
from tests import blocks
from tests.analyses import started
from tests.dense import PAULI, operator, partitions
from tests.emulated import density, graph_state


@pytest.mark.parametrize(("modes", "size"), [(4, 2), (5, 3), (5, 4), (6, 3), (7, 2)])
def test_no_product_across_a_cut_through_the_block_violates_its_witnesses(modes, size):
    rng = np.random.default_rng(10 * modes + size)
    block = blocks.random_block(blocks.random_target(modes, rng), size, rng)
    assert max(blocks.excess(block, witness, starts=1) for witness in blocks.random_witnesses(block, rng)) < 1e-7


def test_a_product_reaches_the_bound_of_a_block_in_a_path():
    block = PlacedBlock(Target.of("path:5"), (2, 1, 3))
    hunter, *_ = blocks.random_witnesses(block, np.random.default_rng(0))
    assert blocks.excess(block, hunter) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("modes", "size"), [(2, 2), (4, 2), (5, 3)])
def test_the_claim_rules_out_every_cut_through_the_block_and_no_other(modes, size):
    sides = {tuple(sorted(next(side for side in both if 0 in side))) for both in BlockEntangled(size).partitions(modes)}
    assert sides == set(blocks.cuts_through(modes, range(size)))


@pytest.mark.parametrize(("modes", "turn"), [((1, 2), 0), ((3, 2), 0), ((0, 1, 2), 0), ((3, 2), 1)])
def test_light_with_second_photons_does_not_pass_the_guard_of_a_block(modes, turn):
    """The best such light has two photons in a neighbour. The prices are read from where a run applies them."""
    start = started(Target.of("path:4").with_frame(np.roll(np.eye(3), turn, 0) * np.ones((4, 1, 1))))
    charter = start.survey.charter
    at = next(at for at, test in enumerate(charter.tests) if set(test.block.modes) == set(modes))
    book = Scout(start.scout.levels, 4.0).backing(start.design, Book(charter), [at])
    assert book.witness(at).guard.kind == "two photons"
    assert -0.05 < blocks.excesses_in_use(book, at, 2).max() < 0


def test_the_guards_search_settles_in_a_frame_that_needs_high_prices():
    start = started(blocks.random_target(4, np.random.default_rng(1)))
    book = Scout(start.scout.levels, 4.0).backing(start.design, Book(start.survey.charter), [0, 1])
    assert all(-0.006 < blocks.excesses_in_use(book, at, 2).max() < -0.002 for at in (0, 1))


def test_a_block_has_the_guard_that_its_size_with_the_neighbours_allows():
    start = started("path:9")
    charter = start.survey.charter
    tests = [
        next(at for at, one in enumerate(charter.tests) if one.block.modes == modes)
        for modes in [(0, 1), (2, 3, 4, 5, 6)]
    ]
    book = Scout(start.scout.levels, 4.0).backing(start.design, Book(charter), tests)
    assert [book.witness(at).guard.kind for at in tests] == ["two photons", "classical"]
    assert [np.flatnonzero(book.relative(at)[-9:]).tolist() for at in tests] == [[0, 1, 2], [1, 2, 3, 4, 5, 6, 7]]


@pytest.mark.parametrize("modes", [(0, 2), (0, 2, 1), (1, 1), (3, 4), (0,)])
def test_a_block_must_be_connected_and_in_the_graph(modes):
    block = PlacedBlock(Target.of("path:4"), modes)
    with pytest.raises(InputError, match="block"):
        block.claim.graph(block.patch)


def wootters(rho):
    flipped = np.kron(PAULI["Y"], PAULI["Y"])
    roots = np.sort(np.sqrt(abs(np.linalg.eigvals(rho @ flipped @ rho.conj() @ flipped))))
    return max(roots[-1] - roots[:-1].sum(), 0)


def localized(rho, first, last):
    """On a path of four: the mean concurrence after Y on the modes between two, and Z on those outside."""
    others = [mode for mode in range(4) if mode not in (first, last)]
    bases = {mode: np.linalg.eigh(PAULI["Y" if first < mode < last else "Z"])[1] for mode in others}
    total = 0
    for outcomes in np.ndindex(2, 2):
        kets = dict(
            zip(others, (bases[mode][:, [one]] for mode, one in zip(others, outcomes, strict=True)), strict=True)
        )
        projector = reduce(np.kron, [kets.get(mode, np.eye(2)) for mode in range(4)])
        total += wootters(projector.conj().T @ rho @ projector)  # It is not normalised, which gives the weight.
    return total


@pytest.mark.parametrize("seed", range(4))
def test_measurements_localize_at_least_the_stated_concurrence(seed):
    rng, target = np.random.default_rng(seed), Target.of("path:4")
    rho = 0.8 * graph_state(target) + 0.2 * density(rng.standard_normal(32).view(complex))
    result = labgme.evaluate(target, {t.label: np.trace(rho @ operator(t.label, 4)).real for t in target.terms})
    assert {len(block.modes) for block in result.localizable} == {2, 3, 4}
    for block in result.localizable:
        assert all(localized(rho, *pair) >= block.concurrence for pair in combinations(block.modes, 2))


def test_the_stated_concurrence_is_exact_for_one_dephased_mode():
    target, z = Target.of("path:4"), operator("Z1", 4)
    rho = 0.8 * graph_state(target) + 0.2 * z @ graph_state(target) @ z
    result = labgme.evaluate(target, {t.label: np.trace(rho @ operator(t.label, 4)).real for t in target.terms})
    assert result.localizable[-1].concurrence == pytest.approx(localized(rho, 0, 3)) == pytest.approx(0.6)


def test_only_a_bound_on_the_fidelity_gives_a_concurrence():
    block = PlacedBlock(Target.of("path:3"), (0, 1))
    proofs = [(Hunter((1, 2), share=4),), (PaperCriterion(0),), (Hunter((1, 2)), PaperCriterion(0))]
    assert [concurrence_per_violation(Witness(block.patch, block.claim, one, (1, 2, 3))) for one in proofs] == [
        0.5,
        0,
        0,
    ]


@pytest.mark.parametrize("modes", range(2, 7))
def test_the_depth_of_a_k_and_the_k_of_a_block_are_those_of_all_partitions(modes):
    every = [one for count in range(1, modes + 1) for one in partitions(list(range(modes)), count)]
    for k in range(2, modes + 1):
        assert depth_of(modes, k, ()) == min(max(map(len, one)) for one in every if len(one) < k)
        block = set(range(k))
        assert least_k_of(modes, None, [block]) == 1 + max(
            len(one) for one in every if any(block <= set(part) for part in one)
        )
    assert (depth_of(modes, None, ()), least_k_of(modes, None, ())) == (1, None)


@pytest.mark.parametrize("seed", range(30))
def test_blocks_join_all_modes_if_every_cut_divides_one(seed):
    rng = np.random.default_rng(seed)
    chosen = [rng.choice(5, rng.integers(2, 4), replace=False).tolist() for _ in range(3)]
    divided = {side for block in chosen for side in blocks.cuts_through(5, block)}
    assert joins_all(5, chosen) == (len(divided) == 2**4 - 1)


def test_the_largest_blocks_lie_in_no_other():
    found = largest_blocks(9, 5, [(4, 3), (1, 0), (2, 1, 0), (2, 3), (0, 1, 2)])
    assert [block["modes"] for block in found] == [(0, 1, 2), (2, 3), (3, 4)]
    assert [block.modes for block in largest_blocks(3, 2, [(0, 1)])] == [(0, 1, 2)]
    assert ranges_of([9, 4, 3, 5, 11, 12]) == "3-5, 9, 11-12"


@pytest.mark.parametrize(("graph", "count"), [("path:30", 23), ("ring:30", 30)])
def test_every_stretch_of_a_chain_is_tested(graph, count):
    found = {frozenset(block.modes) for block in blocks_of(Target.of(graph), 8)}
    assert found == {frozenset((first + step) % 30 for step in range(8)) for first in range(count)}


def test_the_cheapest_blocks_lie_at_both_ends_and_share_their_witnesses():
    first, last = cheapest_blocks(Target.of("path:30"), 6)
    assert (sorted(first.modes), sorted(last.modes), first.patch) == ([*range(6)], [*range(24, 30)], last.patch)
    assert [sorted(one.modes) for one in cheapest_blocks(Target.of("grid:10x2"), 4)] == [[0, 1, 2, 3], [16, 17, 18, 19]]
    assert block_sizes(30) == [*range(2, 13), 15, 18, 22, 27, 30]
