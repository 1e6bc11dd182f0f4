"""Which of a run's many tests a status speaks of: the one that meets the goal or leads towards it, or the strongest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from labgme._types import Floats
from labgme.design.goals import BlockGoal
from labgme.proof.evidence import PRICED, Evidence
from labgme.proof.survey import Survey


class Standing(NamedTuple):
    """How far one test has come."""

    #: The weights and prices of its witness, for a bound of 1. None while it has no witness.
    relative: Floats | None
    #: Its log e-value over the value that passes it.
    evidence: float
    #: Its position among the claims about all modes, or else among the survey's tests.
    claim: int | None = None
    test: int | None = None


def of_claim(evidence: Evidence, at: int) -> Standing:
    """The standing of a k or of a partition."""
    relative = None
    if evidence.epochs and (epoch := evidence.epochs[-1]).bounds[at] > 0:
        relative = epoch.coefficients[PRICED, at] / epoch.bounds[at]
    return Standing(relative, float(evidence.log_evidence[at]) / evidence.threshold, claim=at)


def of_test(survey: Survey, at: int, *, in_tree: bool = False) -> Standing:
    """The standing of a block. One that is granted shows an evidence of at least 1, even if that has fallen since."""
    book, charter = survey.book, survey.charter
    threshold = (charter.least_thresholds if in_tree else charter.thresholds)[at]
    evidence = float(survey.log_evidence[at] / threshold)
    granted = any(grant.test == at for grant in survey.grants)
    return Standing(book.relative(at), max(evidence, 1.0) if granted else evidence, test=at)


def largest_granted(survey: Survey, *, localizable: bool = False) -> Standing:
    """Of the largest granted blocks, the one with the most evidence to spare."""
    sizes, spare = survey.charter.sizes, survey.log_evidence - survey.charter.thresholds
    tests = [grant.test for grant in survey.grants if grant.concurrence > 0 or not localizable]
    return of_test(survey, max(tests, key=lambda at: (sizes[at], spare[at])))


def leading(survey: Survey, goal: BlockGoal) -> Standing:
    """Of the tests that could meet a goal, the one that is nearest to passing. For the tree it is the last edge's."""
    charter, placed = survey.charter, survey.book.stakes > 0
    if goal.kind != "inseparable":
        tests = np.flatnonzero(placed & (charter.sizes >= goal.modes))
        ahead = (survey.log_evidence - charter.thresholds)[tests]
        return of_test(survey, int(tests[ahead.argmax()])) if len(tests) else Standing(None, 0.0)
    ahead = np.where(placed, survey.log_evidence - charter.least_thresholds, -np.inf)
    best_of_edges = [max(edge, key=ahead.__getitem__) for edge in survey.open_edges]
    last = min(best_of_edges, key=ahead.__getitem__, default=None)
    return Standing(None, 0.0) if last is None or not placed[last] else of_test(survey, last, in_tree=True)


def weakest_link(survey: Survey) -> Standing:
    """Of the granted blocks that join all modes, the one whose violation is the least sure."""
    x, xx = survey.totals[:2]
    sigmas = (x / np.sqrt(np.maximum(xx, 1e-300))).max(axis=0).min(axis=0)
    parts = {mode: frozenset([mode]) for mode in range(survey.charter.terms.target.modes)}
    for at in sorted({grant.test for grant in survey.grants}, key=lambda at: -sigmas[at]):
        joined = frozenset[int]().union(*(parts[mode] for mode in survey.charter.tests[at].block.modes))
        parts |= dict.fromkeys(joined, joined)
        if len(joined) == len(parts):
            return of_test(survey, at, in_tree=True)
    return Standing(None, 0.0)
