"""The tests of the blocks, against their definitions written out group by group."""

import math
from dataclasses import replace

import numpy as np
import pytest

from labgme import InputError, Target
from labgme.proof.blocks import PlacedBlock
from labgme.proof.check import Check
from labgme.proof.evidence import Deficits, Mixture
from labgme.proof.inequalities import Hunter
from labgme.proof.survey import BlockTest, Book, Charter, GroupSums, Survey, Wager
from labgme.proof.verdict import Review, grant_blocks, grant_tree, least_violations
from labgme.proof.witness import Guard, Witness
from labgme.theory.group import local_subsets
from labgme.theory.termset import TermSet
from tests.analyses import started

PATH = Target.of("path:4")
TERMS = TermSet.of(PATH, local_subsets(PATH))
EDGES = [PlacedBlock(PATH, modes) for modes in [(0, 1), (2, 1), (3, 2)]]
MIXTURE = Mixture((0.5, 1), (0.3, 0.7), (0.9, 0.1))
ALL = np.arange(3)


def book(alpha=0.01, share=0.01, stake=0.02):
    """Each edge has the witness d_i / 2 + d_j / 2 + 3 <a†²a²> of its first mode >= 0.45."""
    tests = tuple(BlockTest(block, form, share) for form, block in enumerate(EDGES))
    wagers = {}
    for form, block in enumerate(EDGES):
        guard = Guard("classical", 0.45, (3.0,) + (0.0,) * (block.patch.modes - 1))
        wagers[form] = Wager(Witness(block.patch, block.claim, (Hunter((1, 2)),), (1, 2, 3), guard), stake)
    return Book(Charter(TERMS, alpha, MIXTURE, tests, ((0,), (1,), (2,)), 0.9), wagers)


def batch(rng, deficits=0.2, groups=40, size=1, scatter=1):
    """Groups of about 10 times `size` shots. The frames differ, so that mixing them up would show."""
    shots = size * rng.integers(9, 12, groups).astype(float)
    means = np.append(np.broadcast_to(deficits, 4), [0] * 3 + [0.01] * 4)[:, None]
    return Deficits(
        shots, shots * means + scatter * rng.normal(size=(2, 11, groups)) * np.append(np.full(7, 3), [0.3] * 4)[:, None]
    )


def survey(batches, trusts=None, **options):
    sums = GroupSums.none(TERMS)
    for one, trust in zip(batches, trusts or [1] * len(batches), strict=True):
        sums = sums.after(one, trust)
    return Survey(book(**options), sums)


def bets(batches, trusts, block, frame, priced, excess=0.0):
    """x of every group, for a violation of more than `excess`."""
    (i, j), found = block.modes, []
    for one, trust in zip(batches, trusts, strict=True):
        sums = one.sums[frame]
        violations = (0.45 - excess) * one.shots - sums[i] / 2 - sums[j] / 2 - 3 * priced * sums[7 + i]
        found += list(0.02 * (trust if frame else 1) * violations)
    return np.array(found)


def log_evidence(batches, trusts, block, excess=0.0):
    def reading(priced):
        total = 0
        for frame, frame_share in enumerate((0.9, 0.1)):
            x = bets(batches, trusts, block, frame, priced, excess)
            squares = x @ x
            total += frame_share * sum(
                share * math.exp(f * x.sum() - f**2 * squares / 2) for f, share in [(0.5, 0.3), (1, 0.7)]
            )
        return math.log(total)

    return min(reading(True), reading(False))


def clean(charge=0.0, error=0.0, checks=()):
    return Review(checks, np.full((2, 2, 3), charge), np.full((2, 2, 3), error))


def test_the_evidence_is_that_of_the_bets_on_every_group():
    rng, trusts = np.random.default_rng(0), [0.2, 1, 0.7]
    batches = [batch(rng, [0.1, 0.2, 0.5, 0.6]) for _ in trusts]
    expected = [log_evidence(batches, trusts, block) for block in EDGES]
    assert survey(batches, trusts).log_evidence == pytest.approx(expected)


@pytest.mark.parametrize(("size", "scatter"), [(1, 1), (8, 0.5)])
def test_every_violation_up_to_the_limit_is_ruled_out_and_hardly_any_beyond(size, scatter):
    """In the second case the groups' mean outweighs their scatter, so that the squares fall as the limit rises."""
    rng, trusts = np.random.default_rng(1), [0.5, 1]
    batches = [batch(rng, 0.1, 200, size, scatter) for _ in trusts]
    found = survey(batches, trusts)
    limits = least_violations(found, ALL, found.charter.thresholds, clean())
    for block, limit in zip(EDGES, limits, strict=True):
        assert min(log_evidence(batches, trusts, block, c) for c in np.linspace(0, limit, 30)) >= -math.log(1e-4)
        assert log_evidence(batches, trusts, block, limit + 1e-3) < -math.log(1e-4)
    granted = grant_blocks(found, ALL, clean())
    assert [grant.concurrence for grant in granted.grants] == pytest.approx(2 * limits)


def test_a_limit_does_not_leap_over_violations_that_are_not_ruled_out():
    """These stakes are far too high for a violation of 0, and just right for one of 0.225."""
    batches = [batch(np.random.default_rng(2), 0.1, 200, 100, 0.1)]
    found = survey(batches)
    assert log_evidence(batches, [1], EDGES[0]) < 0 < log_evidence(batches, [1], EDGES[0], 0.225) + math.log(1e-4)
    assert not least_violations(found, ALL, found.charter.thresholds, clean()).any()


@pytest.mark.parametrize(("factor", "count"), [(1.05, 1), (0.95, 0)])
def test_a_block_is_granted_at_exactly_its_share_of_alpha(factor, count):
    batches = [batch(np.random.default_rng(3), [0.1, 0.1, 1, 1], 100)]
    passing = math.exp(-survey(batches).log_evidence[0])
    assert len(grant_blocks(survey(batches, alpha=factor * passing / 0.01), ALL, clean()).grants) == count


@pytest.mark.parametrize(("factor", "count"), [(1.05, 3), (0.95, 0)])
def test_the_tree_is_granted_whole_once_its_last_edge_passes_at_the_undivided_share(factor, count):
    batches = [batch(np.random.default_rng(4), [0.05, 0.05, 0.1, 0.3], 100)]
    passing = math.exp(-survey(batches).log_evidence.min())
    found = grant_tree(survey(batches, alpha=factor * passing / 0.9), ALL, clean())
    assert [(grant.in_tree, grant.concurrence) for grant in found.grants] == [(True, 0)] * count


@pytest.mark.parametrize("grant", [grant_blocks, grant_tree])
def test_a_doubt_a_charge_or_its_error_holds_every_block_back(grant):
    found = survey([batch(np.random.default_rng(5), 0.1, 300)])
    gain = found.totals.x.max()
    assert len(grant(found, ALL, clean()).grants) == 3
    for review in (clean(checks=[Check("doubt", "pending", "")]), clean(charge=gain), clean(error=gain)):
        assert grant(found, ALL, review).grants == ()


@pytest.mark.parametrize("goal", [None, "depth:5", "depth:13", "depth:16", "localizable:2", "inseparable"])
def test_all_claims_of_a_run_share_one_alpha_and_the_goal_gets_most(goal):
    start = started("path:16", goal=goal, alpha=0.01, second_photons="assumed")
    charter = start.survey.charter
    shares, tree = np.exp(-charter.thresholds), np.exp(-charter.tree_thresholds[list(charter.tree[0])]).sum()
    assert start.evidence.alpha + shares.sum() + tree == pytest.approx(0.01)
    aimed = {None: start.evidence.alpha, "depth:16": start.evidence.alpha, "inseparable": tree}
    assert (aimed.get(goal) or shares[charter.sizes == start.design.block_goal.modes].sum()) > 0.008


def test_the_kernel_refuses_what_would_spend_more_alpha_or_test_another_block():
    sound = book()
    with pytest.raises(InputError, match="at most 1"):
        book(share=0.04)
    with pytest.raises(InputError, match="one block"):
        replace(sound.charter, tree=((0, 1), (2,)))
    with pytest.raises(InputError, match="stake"):
        book(stake=-1).totals(GroupSums.none(TERMS))
    with pytest.raises(InputError, match="not about the block"):
        Book(sound.charter, {1: sound.wagers[0]}).totals(GroupSums.none(TERMS))
    with pytest.raises(InputError, match="not measured"):
        Book(replace(sound.charter, terms=TermSet.of(PATH, (1, 4, 8))), sound.wagers).relative(0)
    with pytest.raises(InputError, match="weight"):
        GroupSums.none(TERMS).after(batch(np.random.default_rng(0)), 1.5)
