"""The sequential test and the rule for granting, against sums that are worked out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest

from labgme import InputError, Target
from labgme.proof.check import Check
from labgme.proof.claims import InseparableAcross, KInseparable
from labgme.proof.evidence import Bet, Deficits, Evidence, Mixture, step
from labgme.proof.inequalities import PaperCriterion
from labgme.proof.verdict import Review, grant, net_log_evidence
from labgme.proof.witness import Guard, Witness
from labgme.search.bettor import MIXTURE
from labgme.theory.group import local_subsets
from labgme.theory.termset import TermSet

TARGET = Target.of("path:4")
TERMS = TermSet.of(TARGET, local_subsets(TARGET))
CLAIMS = (KInseparable(2), KInseparable(3), KInseparable(4), InseparableAcross(((0, 1), (2, 3))))
PLAIN = Mixture((1.0,), (1.0,), (1.0, 0.0))
CLEAN = Review((), np.zeros((2, 2)), np.zeros((2, 2)))
#: The sum of the four generators' deficits is at least 1, and second photons have the price 3.
WITNESS = Witness(TARGET, CLAIMS[0], (PaperCriterion(0),), TERMS.members, Guard("classical", 1.0, (3.0,) * 4))


def start(alpha=0.01, mixture=PLAIN):
    return Evidence(TERMS, CLAIMS, alpha, mixture)


def bet(stakes=1.0, trust=1.0, witness=WITNESS):
    return Bet((witness,) * 4, np.ones((2, 4)) * stakes, np.zeros(4), trust)


def violating_by(*violations):
    """A batch of one shot per group, which violates `WITNESS` by these amounts."""
    sums = np.zeros((2, 11, len(violations)))
    sums[:, 0] = WITNESS.bound - np.array(violations)
    return Deficits(np.ones(len(violations)), sums)


def test_the_e_value_is_the_product_of_the_bets():
    rng, evidence = np.random.default_rng(0), start(mixture=MIXTURE)
    capital = {(frame, priced, f): 1.0 for frame in (0, 1) for priced in (0, 1) for f in MIXTURE.factors}
    for stakes, trust in [((0.02, 0.03), 0.4), ((0.02, 0.03), 0.9), ((0.05, 0.01), 1.0)]:
        shots, sums = rng.integers(10, 20, 5).astype(float), rng.normal(0.5, 2, (2, 11, 5))
        evidence = step(evidence, bet(np.array(stakes)[:, None], trust), Deficits(shots, sums))
        for frame, priced, f in capital:
            for group in range(5):
                own = sums[frame, :, group]
                violation = shots[group] - own[:4].sum() - 3 * priced * own[7:].sum()
                x = f * stakes[frame] * (trust if frame else 1) * violation
                capital[frame, priced, f] *= math.exp(x - x * x / 2)
    shares = dict(zip(MIXTURE.factors, MIXTURE.factor_shares, strict=True))
    readings = [
        sum(MIXTURE.frame_shares[frame] * shares[f] * capital[frame, priced, f] for frame in (0, 1) for f in shares)
        for priced in (0, 1)
    ]
    assert len(evidence.epochs) == 2
    assert evidence.log_evidence == pytest.approx([math.log(min(readings))] * 4, abs=1e-6)


@pytest.mark.parametrize("sigma", [0.1, 0.5, 2.0])
def test_on_the_bound_a_bet_is_at_best_fair(sigma):
    """The mean e-value after one normal group, by quadrature, against the Gaussian integral of docs/proofs.md."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    values = [math.exp(step(start(), bet(), violating_by(sigma * node)).log_evidence[0]) for node in nodes]
    mean = weights @ values / weights.sum()
    assert mean == pytest.approx((1 + sigma**2) ** -0.5 * math.exp(sigma**2 / (2 + 2 * sigma**2)), rel=1e-7)
    assert mean < 1


@pytest.mark.parametrize("groups", [4, 14, 60])
def test_the_test_is_passed_at_one_over_alpha_and_no_sooner(groups):
    e_value = math.exp(groups / 2)
    above, below = (step(start(share / e_value), bet(), violating_by(*[1] * groups)) for share in (1.000001, 0.999999))
    assert (above.passed(0), below.passed(0)) == (True, False)
    assert [len(grant(one, dict.fromkeys(range(4), CLEAN)).granted) for one in (above, below)] == [4, 0]


@pytest.mark.parametrize(
    ("winning", "granted"),
    [((1, 1, 1, 0), {0, 1, 2}), ((1, 0, 1, 0), {2}), ((1, 1, 0, 1), {3}), ((0, 1, 1, 1), {1, 2, 3})],
)
def test_a_k_is_granted_only_with_every_larger_one_and_a_partition_on_its_own(winning, granted):
    evidence = step(start(), bet(np.array(winning)), violating_by(*[1] * 20))
    assert [evidence.passed(at) for at in range(4)] == list(winning)
    assert grant(evidence, dict.fromkeys(range(4), CLEAN)).granted == granted


@pytest.mark.parametrize(("state", "granted"), [("passed", {0, 1, 2, 3}), ("pending", {2, 3}), ("failed", {2, 3})])
def test_a_check_in_doubt_holds_back_its_claim_and_every_stronger_one(state, granted):
    evidence = step(start(), bet(), violating_by(*[1] * 20))
    checks = [Check("one", "passed", ""), Check("other", state, "")]
    assert grant(evidence, dict.fromkeys(range(4), CLEAN) | {1: CLEAN._replace(checks=checks)}).granted == granted


@pytest.mark.parametrize(("charge", "error", "stands"), [(5.3, 0, True), (5.5, 0, False), (2, 3, True), (2, 4, False)])
def test_the_budget_and_its_own_error_are_taken_off_the_evidence(charge, error, stands):
    """Twenty bets of x = 1 have the log e-value 10, and the test needs 4.6."""
    evidence = step(start(), bet(), violating_by(*[1] * 20))
    review = Review((), np.array([[charge, 0], [0, 0]]), np.array([[error, 0], [0, 0]]))
    by_hand = 10 - charge - math.sqrt(2 * math.log(100)) * (math.sqrt(20 + error**2) - math.sqrt(20))
    assert net_log_evidence(evidence, 3, review) == pytest.approx(by_hand)
    assert bool(grant(evidence, {3: review}).granted) == stands


def test_a_step_changes_nothing_in_place_and_a_granted_claim_takes_no_more_bets():
    before = grant(step(start(), bet(), violating_by(*[1] * 20)), {2: CLEAN})
    later = step(before, bet(), violating_by(-2))
    assert later.log_evidence == pytest.approx([6, 6, 10, 6])
    assert replace(before).log_evidence == pytest.approx([10] * 4)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: bet(-1.0),
        lambda: bet(math.nan),
        lambda: bet(trust=-0.5),
        lambda: bet(witness=replace(WITNESS, claim=KInseparable(3))),
        lambda: bet(witness=replace(WITNESS, proof=(PaperCriterion(0, share=-1),))),
        lambda: bet(witness=replace(WITNESS, target=Target.of("star:4"))),
        lambda: bet(witness=replace(WITNESS, guard=Guard("classical", 1.0, (-1.0,) * 4))),
        lambda: Mixture((1.0, 2.0), (0.6, 0.6), (0.9, 0.1)),
        lambda: Mixture((-1.0,), (1.0,), (0.9, 0.1)),
    ],
)
def test_the_kernel_refuses_a_bet_that_would_not_be_fair(attempt):
    with pytest.raises(InputError):
        step(start(), attempt(), violating_by(1))
