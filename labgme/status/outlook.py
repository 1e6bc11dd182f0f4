"""Whether more shots will reach the goal, how many, and else which goal they would reach."""

import math
from typing import Literal, NamedTuple

from labgme.analysis.analysis import Analysis
from labgme.design.design import Design
from labgme.proof.verdict import net_log_evidence
from labgme.search.forecast import shots_to_stop
from labgme.search.phases import phase_time
from labgme.search.posterior import Posterior, covariance_per_shot, prior_of
from labgme.search.prospects import MOST_SHOTS, best_goal, prospects_of, suggestion
from labgme.systematics.account import Account
from labgme.values.accumulated import Accumulated

#: A goal is out of reach if it would still be with a margin that is so many standard errors higher.
_SURE_SIGMAS = 3
#: A mode is empty if it has fewer photons than this, by so many standard errors.
_EMPTY, _EMPTY_SIGMAS = 0.05, 4.0
#: Until the phases have had this many times `phase_time` to show, a poor margin may be theirs.
_PATIENCE, _PATIENCE_WITH_FURTHER = 8, 30
#: A run that has outlasted its forecast is said to need this share of its shots again.
_LEAST_LEFT = 0.1


class Outlook(NamedTuple):
    """`unlikely` is a goal that a typical emitter misses, while the shots so far show no better state."""

    reach: Literal["open", "unlikely", "out"] = "open"
    shots_left: int | None = None


def outlook_of(analysis: Analysis, account: Account | None) -> Outlook:
    """`account` is that of the goal's test."""
    if analysis.goal_met:
        return Outlook(shots_left=0)
    if analysis.known is None or analysis.failures:
        return Outlook()
    if account is None:
        return Outlook("out")
    if analysis.design.block_goal:
        return _of_blocks(analysis, analysis.known, account)
    return _of_whole_state(analysis, analysis.known, account)


def phases_have_shown(design: Design, known: Accumulated) -> bool:
    """Whether wrong phases would have been learned by now."""
    patience = _PATIENCE_WITH_FURTHER if design.further else _PATIENCE
    needed = patience * phase_time(design, known.stated.per_shot.diagonal())
    return not design.settings.learn_phases or known.stated.shots > needed


def advice_of(analysis: Analysis) -> str:
    """A sentence on the best goal that is within reach of the state as it seems to be."""
    design, known = analysis.design, analysis.known
    assert known is not None
    found = best_goal(design, _posterior(design, known).mean, known.noise, known.reference_ratio)
    if found and found[0].kind == "depth" and found[0].modes <= analysis.certified.depth:
        return f"No depth beyond the certified {analysis.certified.depth} looks within reach."
    return suggestion(found)


def _posterior(design: Design, known: Accumulated) -> Posterior:
    variances = covariance_per_shot(design, known).diagonal() / known.tested.shots
    return prior_of(design).given(1 - known.tested.mean, variances)


def _of_whole_state(analysis: Analysis, known: Accumulated, account: Account) -> Outlook:
    design, relative, margin = analysis.design, analysis.certified.goal.relative, account.margin
    assert relative is not None
    photons, errors = known.single("n")
    # An empty mode leaves the state on the bound of GME at best, where the margin alone would never tell.
    if design.claims[design.goal].k == 2 and (photons + _EMPTY_SIGMAS * errors < _EMPTY).any():
        return Outlook("out")
    if margin.net + _SURE_SIGMAS * margin.stderr < 0 and phases_have_shown(design, known):
        return Outlook("out")
    expected, uncertainty = prior_of(design).margins(relative)
    if expected < 0 and _posterior(design, known).margins(relative)[0] < 0:
        return Outlook("unlikely")
    if not margin.stderr > 0:
        return Outlook()
    # The forecast takes the measured margin and the prior's, each weighted by how well it is known.
    heeded = uncertainty**2 / (uncertainty**2 + margin.stderr**2)
    share = float(expected + heeded * (margin.net - expected))
    evidence, goal = analysis.evidence, design.goal
    net = net_log_evidence(evidence, goal, analysis.review(goal)) if evidence.passed(goal) else None
    missing = evidence.threshold - (float(evidence.log_evidence[goal]) if net is None else net)
    variance = margin.stderr**2 * known.tested.shots
    return Outlook(shots_left=shots_to_stop(missing, share, math.sqrt(heeded) * margin.stderr, variance))


def _of_blocks(analysis: Analysis, known: Accumulated, account: Account) -> Outlook:
    design, survey, scout = analysis.design, analysis.survey, analysis.scout
    if survey is None or scout is None or (prospects := prospects_of(design, scout, survey.book)) is None:
        return Outlook("out")
    variances = covariance_per_shot(design, known).diagonal()
    margins, spreads = _posterior(design, known).margins(prospects.relative)
    margins = margins - account.lasting_bias()
    shots = prospects.shots(margins, variances)
    if shots <= MOST_SHOTS:
        return Outlook(shots_left=round(max(shots - known.stated.shots, _LEAST_LEFT * known.stated.shots)))
    if phases_have_shown(design, known) and prospects.shots(margins + _SURE_SIGMAS * spreads, variances) > MOST_SHOTS:
        return Outlook("out")
    typical = prospects.shots(prior_of(design).margins(prospects.relative)[0], variances)
    return Outlook("unlikely" if typical > MOST_SHOTS else "open")
