"""Describe an analysis as `Findings`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from labgme._threads import one_blas_thread
from labgme._types import Floats
from labgme.analysis.analysis import Analysis
from labgme.analysis.mapping import concurrences_of
from labgme.analysis.standing import Standing
from labgme.design.design import Design
from labgme.moments.sums import GROUPS, SetAside
from labgme.proof.results import by_length, largest_blocks, ranges_of
from labgme.status.assumptions import assumptions_of
from labgme.status.diagnosis import diagnosis_of, phases_matter
from labgme.status.findings import Findings
from labgme.status.outlook import Outlook, outlook_of
from labgme.status.sdp_bounds import SdpBounds
from labgme.status.shortage import gross_faults, why_undecided
from labgme.status.slips import SLIPS_IN_THE_SUMS, SLIPS_SET_ASIDE, slips_show
from labgme.systematics.account import Account
from labgme.systematics.cautions import cautions_of
from labgme.systematics.checks import set_aside_words
from labgme.theory.bounds import NOT_EXACT, separability_bounds
from labgme.values.estimate import Estimate
from labgme.values.readout import SINGLES
from labgme.values.running import Running


@one_blas_thread()
def findings_of(analysis: Analysis, *, ended: bool = False) -> Findings:
    """The findings after all sums so far. If the run has `ended` for want of shots alone, a warning says so."""
    design, known, progress = analysis.design, analysis.known, analysis.progress
    aligned = _labelled(design, known.learned.mean, known.learned.covariance) if known and phases_matter(known) else {}
    goal, assumptions = design.claims[design.goal], assumptions_of(analysis)
    account, certified = account_of(analysis, analysis.certified.goal), analysis.certified.strongest
    certified_account = account if certified is analysis.certified.goal else account_of(analysis, certified)
    outlook = outlook_of(analysis, account)
    measured = measurements_of(analysis)
    faults = _faults(analysis, account, outlook, measured["photons"], ended=ended)
    survey = analysis.survey if analysis.certified.blocks else None
    return Findings(
        certified_k=progress.certified_k,
        stop_reason="assumption_failed" if analysis.failures else "certified" if analysis.goal_met else None,
        fidelity_bound=analysis.fidelity_bound,
        evidence=progress.evidence,
        margin=progress.margin,
        shots_left=outlook.shots_left,
        target_k=design.settings.target_k,
        alpha=design.settings.alpha,
        partition=goal.partition,
        partition_certified=analysis.goal_met and goal.partition is not None,
        bound_method=separability_bounds(design.target).method,
        efficiency=tuple((1 / known.single("noise")[0].clip(1e-300)).tolist()) if known else (),
        phases=tuple(known.angles.tolist()) if known else (),
        checks=analysis.checks,
        assumptions=tuple(assumptions.values()),
        warnings=tuple(faults + _notes(analysis, certified_account)),
        aligned_terms=dict(list(aligned.items())[: len(design.terms)]),
        systematics=tuple(certified_account.entries.values()) if certified_account else (),
        assumption_topics=tuple(assumptions),
        goal=design.settings.goal,
        depth=analysis.certified.depth,
        blocks=largest_blocks(design.target.modes, analysis.certified_k, analysis.certified.blocks),
        inseparable=analysis.certified.inseparable,
        localizable=by_length(concurrences_of(survey, analysis.tested_budget)) if survey else (),
        systematics_of=_claim_words(analysis, certified) if certified_account else None,
        gain_uncertainty=float(design.gain_uncertainty.max()),
        one_photon=analysis.one_photon_claims,
        **measured,
    )


def _faults(
    analysis: Analysis, account: Account | None, outlook: Outlook, photons: Sequence[Estimate], *, ended: bool
) -> list[str]:
    """What is wrong with a run, the likeliest cause first. A failed check speaks for itself, unless slips caused it."""

    def diagnosed(*, slipped: bool) -> list[str]:
        if analysis.failures:
            return []
        return gross_faults(analysis, photons) + diagnosis_of(analysis, account, outlook, slipped=slipped)

    faults, total = diagnosed(slipped=False), analysis.total
    if total and slips_show(total, analysis.design.layout, beside_fault=bool(faults)):
        faults = [SLIPS_IN_THE_SUMS, *diagnosed(slipped=True)]
    elif total and total.set_aside.slipped:
        faults = [SLIPS_SET_ASIDE, *faults]
    unexplained = analysis.known is None or not faults
    if ended and total and unexplained and not (analysis.failures or analysis.goal_met):
        faults.append(why_undecided(analysis, outlook))
    return faults


def measurements_of(analysis: Analysis) -> dict[str, Any]:
    """Those of the findings that change with every block, and not only with every batch."""
    design, total = analysis.design, analysis.total
    values, covariance, photons = _values(analysis)
    measured = _labelled(design, values, covariance)
    signs = np.array([term.sign for term in design.tested.terms])
    covariance = covariance * np.outer(signs, signs)
    covariance.flags.writeable = False
    local, estimates = len(design.terms), list(measured.items())
    unmeasured = [term.label for term in design.target.terms if term.label not in measured and np.isfinite(values[0])]
    return {
        "shots": total.shots if total else 0,
        "reference_shots": total.reference_shots if total else 0,
        "terms": dict(estimates[:local]),
        "stabilizers": dict(estimates[local:]),
        "covariance": covariance[:local, :local],
        "sdp_bounds": SdpBounds(unmeasured, measured, covariance) if unmeasured else {},
        "photons": photons,
    }


def same_verdict(analysis: Analysis, earlier: Analysis) -> bool:
    """Whether only the `measurements_of` two analyses can differ. The share of set-aside shots enters the budget."""
    nothing_set_aside = analysis.total is not None and analysis.total.set_aside == SetAside()
    no_new_batch = analysis.known is not None and analysis.known is earlier.known
    return no_new_batch and nothing_set_aside and analysis.checks == earlier.checks


def _values(analysis: Analysis) -> tuple[Floats, Floats, tuple[Estimate, ...]]:
    """The stabilizers of all shots together, their covariance, and the photon numbers."""
    total, readout, known = analysis.total, analysis.readout, analysis.known
    size, modes = len(analysis.design.tested), analysis.design.target.modes
    if total is None or min(total.shots, total.reference_shots) < GROUPS:
        return np.full(size, np.nan), np.full((size, size), np.nan), (Estimate(math.nan, math.nan),) * modes
    if known is not None:
        values, covariance, singles = readout.pooled(total), known.shown.per_shot / total.shots, known.diagnostics
    else:
        batch = readout.batch(total)
        terms = Running.of(batch.shots, batch.shown, matrix=True)
        values, covariance = terms.mean, terms.covariance
        singles = Running.of(batch.shots, batch.diagnostics, matrix=False)
    rows = slice(SINGLES.index("n") * modes, (SINGLES.index("n") + 1) * modes)
    photons = map(Estimate, singles.mean[rows].tolist(), np.sqrt(singles.covariance[rows]).tolist())
    return values, covariance, tuple(photons)


def _labelled(design: Design, values: Floats, covariance: Floats) -> dict[str, Estimate]:
    rows = zip(design.tested.terms, values.tolist(), np.sqrt(covariance.diagonal()).tolist(), strict=False)
    return {term.label: Estimate(term.sign * value, stderr) for term, value, stderr in rows}


def account_of(analysis: Analysis, test: Standing) -> Account | None:
    """The error budget of a test's witness, if it has one."""
    budget = analysis.budget_of(test)
    return None if budget is None or test.relative is None else Account(budget, test.relative)


def _claim_words(analysis: Analysis, test: Standing) -> str:
    if analysis.survey is None or test.test is None:
        return analysis.design.claims[test.claim or 0].words
    return f"the block {ranges_of(analysis.survey.charter.tests[test.test].block.modes)}"


def _notes(analysis: Analysis, account: Account | None) -> list[str]:
    """Why a certificate is withheld, or what it depends on. `account` is that of what is certified."""
    design = analysis.design
    if analysis.failures:
        return [f"Certificate withheld ({check.name}): {check.detail}." for check in analysis.failures]
    warnings = []
    if analysis.total and (set_aside := set_aside_words(analysis.total)):
        warnings.append(f"{set_aside}.")
    if account and (analysis.certified.claims or analysis.certified.blocks):
        warnings += cautions_of(account)
    if analysis.known and not separability_bounds(design.target).exact:
        warnings.append(NOT_EXACT)
    return warnings
