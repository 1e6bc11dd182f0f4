"""Where the survey of the blocks meets the checks and the error budget."""

from collections.abc import Sequence

import numpy as np

from labgme._types import Ints
from labgme.proof.check import Check
from labgme.proof.evidence import FRAMES
from labgme.proof.survey import Survey
from labgme.proof.verdict import Review, grant_blocks, grant_tree, least_violations
from labgme.systematics.budget import ErrorBudget


def review_of(
    survey: Survey, tests: Ints, budget: ErrorBudget, checks: Sequence[Check], frames: Sequence[int] = FRAMES
) -> Review:
    """What the chain could have added to some tests, each judged on its own block and that block's neighbours.

    A frame that is left out of `frames` is charged all of its gain.
    """
    budget, priced = budget.on(survey.charter.patches(tests)), survey.book.coefficients[tests].toarray()
    readings = np.array([priced, priced * (np.arange(priced.shape[1]) < len(survey.charter.terms))])
    staked_shots = survey.totals.n[..., tests]
    charge, error = np.full_like(staked_shots, np.inf), np.zeros_like(staked_shots)
    for frame in frames:
        charge[frame], error[frame] = staked_shots[frame] * budget.bias(frame, readings)
    return Review(checks, charge, error)


def with_block_grants(survey: Survey, budget: ErrorBudget, checks: Sequence[Check], depth: int = 0) -> Survey:
    """Put the tests whose evidence is enough before the kernel.

    A review takes time, so the others are left out, and so are blocks of up to `depth` modes.
    """
    charter = survey.charter
    if depth >= charter.terms.target.modes:
        return survey
    evidence = np.where(charter.sizes > depth, survey.log_evidence, 0)
    waiting = evidence >= charter.thresholds
    waiting[[grant.test for grant in survey.grants if not grant.in_tree]] = False
    if len(tests := np.flatnonzero(waiting)):
        survey = grant_blocks(survey, tests, review_of(survey, tests, budget, checks))
    in_tree = evidence >= charter.tree_thresholds
    if in_tree.any() and survey.open_edges and all(in_tree[list(edge)].any() for edge in survey.open_edges):
        tests = np.flatnonzero(in_tree)
        survey = grant_tree(survey, tests, review_of(survey, tests, budget, checks))
    return survey


def concurrences_of(survey: Survey, budget: ErrorBudget) -> dict[tuple[int, ...], float]:
    """For each block that has one: the lower limit on its localizable concurrence, now or when it was granted."""
    grants = [grant for grant in survey.grants if grant.concurrence > 0]
    if not grants:
        return {}
    tests = np.array([grant.test for grant in grants])
    # The frame that fits worse would add little, at twice the time.
    review = review_of(survey, tests, budget, (), [budget.frame])
    violations = least_violations(survey, tests, survey.charter.thresholds[tests], review)
    found: dict[tuple[int, ...], float] = {}
    for grant, now in zip(grants, survey.book.concurrences(tests, violations).tolist(), strict=True):
        modes = tuple(sorted(survey.charter.tests[grant.test].block.modes))
        found[modes] = min(max(found.get(modes, 0), now, grant.concurrence), 1.0)
    return found
