"""When a claim is granted: its test is passed, also after the error budget, and no check is in doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labgme._types import Floats, Ints
from labgme.proof.check import Check
from labgme.proof.evidence import Evidence
from labgme.proof.survey import Survey

#: A lower limit on a violation is found to this share of the ideal state's, in so many steps at most.
_RESOLUTION, _MOST_STEPS = 2**-12, 64


class Review(NamedTuple):
    """What the chain's systematics have to say about the bets against one claim."""

    checks: Sequence[Check]
    #: The most that the chain could have added to the sum of the staked violations, and the standard error of that.
    #: Both are shaped (frames, readings), or (frames, readings, tests) for several tests of blocks.
    charge: Floats
    error: Floats

    @property
    def doubts(self) -> list[Check]:
        """The checks that hold a certificate back."""
        return [check for check in self.checks if check.holds_back]

    def net_gains(self, gains: Floats, squares: Floats, threshold: Floats | float) -> Floats:
        """The sums of x after the error budget.

        Bets with the squares Q pass the test at a gain of about √(2 Q ln(1 / alpha)). The charge's own error is added
        to Q in that expression, and what it adds to the gain that is needed is taken off too. This step is approximate.
        """
        allowance = np.sqrt(2 * threshold) * (np.sqrt(squares + self.error**2) - np.sqrt(squares))
        return np.asarray(gains - self.charge - allowance)


def net_log_evidence(evidence: Evidence, at: int, review: Review) -> float:
    """A claim's log e-value after the error budget."""
    gains, squares = (total[..., at] for total in evidence.totals)
    return float(evidence.mixture.log_evidence(review.net_gains(gains, squares, evidence.threshold), squares).min())


def stands(evidence: Evidence, at: int, review: Review) -> bool:
    """Whether a claim's own test allows a certificate."""
    return evidence.passed(at) and not review.doubts and net_log_evidence(evidence, at, review) >= evidence.threshold


def weaker_claims(evidence: Evidence, at: int) -> set[int]:
    """The claims of the same kind that a claim implies, itself included."""
    claim = evidence.claims[at]
    kin = (other for other, weaker in enumerate(evidence.claims) if type(weaker) is type(claim))
    return {other for other in kin if claim.implies(evidence.claims[other])}


def grant(evidence: Evidence, reviews: Mapping[int, Review]) -> Evidence:
    """Grant each of the reviewed claims that stands together with all weaker ones of its kind.

    Claims of one kind are nested. If any is false, there is a weakest false one, and every false certificate needs
    its test to pass. So all claims of a kind together cost one alpha.
    """
    standing = evidence.granted | {at for at, review in reviews.items() if stands(evidence, at, review)}
    fresh = {at for at in standing - evidence.granted if weaker_claims(evidence, at) <= standing}
    return replace(evidence, granted=evidence.granted | fresh) if fresh else evidence


def least_violations(survey: Survey, tests: Ints, thresholds: Floats, review: Review) -> Floats:
    """For some tests of blocks: a lower limit on the violation, after the error budget. It is 0 unless the test passes.

    A violation of at most c is tested by the bets x - c n. The limit rises from 0 in steps, and each rules out every c
    on its way. For the gain is least at the step's end, and the sum of squares, a parabola, is greatest at one of its
    two ends. So a limit above the true violation needs the one test of the true c to pass.
    """
    x, xx, n, xn, nn = survey.totals.of(tests)
    gains = review.net_gains(x, xx, thresholds)
    bounds = survey.book.bounds[tests]
    limits, step = np.zeros(len(tests)), bounds / 2
    for _ in range(_MOST_STEPS):
        if not (moving := step >= _RESOLUTION * bounds).any():
            break
        tried = limits + step
        squares = xx + np.maximum(limits * (limits * nn - 2 * xn), tried * (tried * nn - 2 * xn))
        passed = survey.charter.mixture.log_evidence(gains - tried * n, squares).min(axis=0) >= thresholds
        limits, step = np.where(passed & moving, tried, limits), np.where(passed, step, step / 2)
    return limits


def grant_blocks(survey: Survey, tests: Ints, review: Review) -> Survey:
    """Grant each of the reviewed tests that passes at its own share of alpha."""
    if review.doubts:
        return survey
    violations = least_violations(survey, tests, survey.charter.thresholds[tests], review)
    passed = violations > 0
    concurrences = survey.book.concurrences(tests[passed], violations[passed])
    return survey.granting(tests[passed].tolist(), concurrences.tolist(), in_tree=False)


def grant_tree(survey: Survey, tests: Ints, review: Review) -> Survey:
    """Grant the open edges of the tree, if each has a reviewed test that passes at the tree's share of alpha.

    The claim is that all edges of the tree are entangled. If it is false, the first edge that is not must have passed.
    That edge does not depend on the shots, so the edges need not divide the share.
    """
    passed = set(tests[least_violations(survey, tests, survey.charter.tree_thresholds[tests], review) > 0].tolist())
    if review.doubts or not all(passed.intersection(edge) for edge in survey.open_edges):
        return survey
    chosen = [max(passed.intersection(edge), key=survey.log_evidence.__getitem__) for edge in survey.open_edges]
    return survey.granting(chosen, [0.0] * len(chosen), in_tree=True)
