"""Recheck the blocks that a stored run has certified."""

import numpy as np

from labgme.analysis.analysis import Analysis
from labgme.analysis.mapping import review_of
from labgme.proof.evidence import STATED
from labgme.proof.survey import Grant, Survey
from labgme.proof.verdict import least_violations

EARLIER_BLOCKS = "the error budget at the time of the blocks that only just passed"
#: Honest sums stay within so many standard errors of what any state allows.
_SIGMAS = 20


def audit_blocks(analysis: Analysis) -> tuple[list[str], list[str]]:
    """The problems, and what could not be checked.

    A record holds the budget of its last batch. So a block that was granted then must still stand. An earlier one
    mostly does, but its evidence may have fallen back since. Then only the sums that it was granted on can be checked.
    """
    survey, known = analysis.survey, analysis.known
    if survey is None or known is None:
        return ["there are blocks without shots"] if survey and survey.grants else [], []
    epochs, problems = analysis.evidence.epochs, []
    tested = sum(np.append(epoch.shots[STATED], epoch.deficits[STATED]) for epoch in epochs)
    scatter = np.median(survey.sums.second[STATED].diagonal()[1:] / known.stated.scatter.diagonal())
    if not (np.allclose(survey.sums.first[STATED], tested, 1e-6, 1e-6 * known.stated.weight) and scatter > 0.5):
        problems.append("the sums of the blocks' tests do not match the tested batches")
    if not analysis.certified.blocks:
        return problems, []
    charter, tests = survey.charter, np.array([grant.test for grant in survey.grants])
    in_tree = [grant.in_tree for grant in survey.grants]
    thresholds = np.where(in_tree, charter.tree_thresholds[tests], charter.thresholds[tests])
    review = review_of(survey, tests, analysis.tested_budget, analysis.checks)
    violations = least_violations(survey, tests, thresholds, review)
    unchecked = []
    for grant, violation, now in zip(
        survey.grants, violations, survey.book.concurrences(tests, violations), strict=True
    ):
        is_last = np.allclose(grant.n, survey.totals.n[..., grant.test], 1e-12, 0)
        stands = violation > 0 and now >= grant.concurrence * (1 - 1e-6)
        if not _is_earlier(survey, grant) or (is_last and (review.doubts or not stands)):
            problems.append(f"the stored sums do not allow the block {sorted(charter.tests[grant.test].block.modes)}")
        elif not stands:
            unchecked = [EARLIER_BLOCKS]
    return problems, unchecked


def _is_earlier(survey: Survey, grant: Grant) -> bool:
    """Whether the shots since a grant can have led from its sums to the present ones. A deficit is at most 2."""
    x, xx, n = (
        now[..., grant.test] - then for now, then in zip(survey.totals, (grant.x, grant.xx, grant.n), strict=False)
    )
    size, rounding = abs(survey.book.coefficients[[grant.test]]).sum(), 1e-6 * (1 + grant.xx)
    fallen = 2 * size * n + _SIGMAS * np.sqrt(xx.clip(0))
    return bool((xx >= -rounding).all() and (n >= -1e-6 * grant.n).all() and (x >= -fallen - rounding).all())
