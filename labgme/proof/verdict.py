"""When a claim is granted: its test is passed, also after the error budget, and no check is in doubt."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labgme._types import Floats
from labgme.proof.check import Check
from labgme.proof.evidence import Evidence


class Review(NamedTuple):
    """What the chain's systematics have to say about the bets against one claim."""

    checks: Sequence[Check]
    #: The most that the chain could have added to the sum of the staked violations, and the standard error of that.
    #: Both are shaped (frames, readings).
    charge: Floats
    error: Floats

    @property
    def doubts(self) -> list[Check]:
        """The checks that have not passed."""
        return [check for check in self.checks if check.state != "passed"]


def net_log_evidence(evidence: Evidence, at: int, review: Review) -> float:
    """A claim's log e-value after the error budget.

    Bets with the squares Q pass the test at a gain of about √(2 Q ln(1 / alpha)). The charge's own error is added to
    Q in that expression, and what it adds to the gain that is needed is taken off too. This step is approximate.
    """
    gains, squares = (total[..., at] for total in evidence.totals)
    allowance = math.sqrt(2 * evidence.threshold) * (np.sqrt(squares + review.error**2) - np.sqrt(squares))
    return float(evidence.mixture.log_evidence(gains - review.charge - allowance, squares).min())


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
