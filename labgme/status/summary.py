"""Describe an analysis as a `Status`."""

from __future__ import annotations

import math

import numpy as np

from labgme._types import Floats
from labgme.design.design import Design
from labgme.moments.sums import GROUPS
from labgme.sequential.forecast import shots_to_stop
from labgme.sequential.posterior import prior_of
from labgme.status.analysis import Analysis
from labgme.status.assumptions import assumptions_of
from labgme.status.diagnosis import diagnosis_of, out_of_reach, phases_matter
from labgme.status.status import Status
from labgme.systematics.account import Account
from labgme.systematics.checks import set_aside_words
from labgme.theory.bounds import separability_bounds
from labgme.values.estimate import Estimate
from labgme.values.readout import SINGLES
from labgme.values.running import Running
from labgme.witnesses.proposals import Proposals


def status_of(analysis: Analysis, *, ended: bool = False) -> Status:
    """The status after all sums so far. If the run has `ended` for want of shots alone, a warning says so."""
    design, total, known = analysis.design, analysis.total, analysis.accumulated
    values, covariance, photons = _values(analysis)
    local, goal, account = len(design.terms), design.claims[design.goal], _account(analysis, design.goal)
    estimates = list(_labelled(design, values, covariance).items())
    signs = np.array([term.sign for term in design.terms])
    of_terms = covariance[:local, :local] * np.outer(signs, signs)
    of_terms.flags.writeable = False
    hopeless = out_of_reach(analysis, account)
    aligned = _labelled(design, known.learned.mean, known.learned.covariance) if known and phases_matter(known) else {}
    left = 0 if analysis.goal_met else None if hopeless or analysis.failures else _shots_left(analysis, account)
    faults = [] if analysis.failures else diagnosis_of(analysis, account, hopeless)
    if ended and total and not (faults or analysis.failures or analysis.goal_met):
        ahead = f"about {left:.1g} more should do" if left else "more may decide it"
        faults = [f"No fault shows, there are just too few shots: {ahead}."]
    return Status(
        certified_k=analysis.certified_k,
        stop_reason="assumption_failed" if analysis.failures else "certified" if analysis.goal_met else None,
        shots=total.shots if total else 0,
        reference_shots=total.reference_shots if total else 0,
        terms=dict(estimates[:local]),
        sdp_bounds=_sdp_bounds(design, values[:local], covariance[:local, :local]),
        fidelity_bound=_fidelity_bound(analysis),
        evidence=analysis.evidence,
        margin=analysis.margin(design.goal),
        shots_left=left,
        target_k=design.settings.target_k,
        alpha=design.settings.alpha,
        partition=None if isinstance(goal, int) else goal,
        partition_certified=analysis.goal_met and not isinstance(goal, int),
        bound_method=separability_bounds(design.target).method,
        efficiency=tuple((1 / known.single("noise")[0].clip(1e-300)).tolist()) if known else (),
        phases=tuple(known.phases.angles.tolist()) if known else (),
        checks=tuple(analysis.checks),
        assumptions=assumptions_of(analysis),
        warnings=tuple(faults + _notes(analysis, account)),
        covariance=of_terms,
        stabilizers=dict(estimates[local:]),
        aligned_terms=dict(list(aligned.items())[:local]),
        photons=photons,
        systematics=account.entries() if account else (),
    )


def _values(analysis: Analysis) -> tuple[Floats, Floats, tuple[Estimate, ...]]:
    """The stabilizers of all shots together, their covariance, and the photon numbers."""
    total, readout, known = analysis.total, analysis.readout, analysis.accumulated
    size, modes = len(analysis.design.tested), analysis.layout.modes
    if total is None or min(total.shots, total.reference_shots) < GROUPS:
        return np.full(size, np.nan), np.full((size, size), np.nan), (Estimate(math.nan, math.nan),) * modes
    if known is not None:
        values, covariance, singles = readout.pooled(total), known.shown.per_shot / total.shots, known.diagnostics
    else:
        batch = readout.batch(total)
        terms = Running.of(batch.shots, batch.shown, matrix=True)
        values, covariance, singles = (
            terms.mean,
            terms.covariance,
            Running.of(batch.shots, batch.diagnostics, matrix=False),
        )
    rows = slice(SINGLES.index("n") * modes, (SINGLES.index("n") + 1) * modes)
    return (
        values,
        covariance,
        tuple(map(Estimate, singles.mean[rows].tolist(), np.sqrt(singles.covariance[rows]).tolist())),
    )


def _labelled(design: Design, values: Floats, covariance: Floats) -> dict[str, Estimate]:
    rows = zip(design.tested.terms, values.tolist(), np.sqrt(covariance.diagonal()).tolist(), strict=False)
    return {term.label: Estimate(term.sign * value, stderr) for term, value, stderr in rows}


def _account(analysis: Analysis, claim: int) -> Account | None:
    relative = analysis.witness_of(claim)
    return None if analysis.budget is None or relative is None else Account(analysis.budget, relative)


def _sdp_bounds(design: Design, values: Floats, covariance: Floats) -> dict[str, Estimate]:
    """Each unmeasured term's bound from the best product of measured ones, errors considered."""
    if design.measured.all() or np.isnan(values).any():
        return {}
    likely = design.over_all_terms(abs(1 - values) + np.sqrt(covariance.diagonal()), 1)
    bounds, position = {}, design.measured.cumsum().astype(int) - 1
    for part in Proposals(design.target, design.measured, likely).implied:
        factors = position[list(part.terms[1:])]
        variance = max(float(covariance[np.ix_(factors, factors)].sum()), 0)
        label = design.target.terms[part.terms[0]].label
        bounds[label] = Estimate(float(1 - (1 - values[factors]).sum()), variance**0.5)
    return bounds


def _fidelity_bound(analysis: Analysis) -> float | None:
    budget, modes = analysis.budget, analysis.layout.modes
    if budget is None or analysis.fidelity is None or analysis.failures:
        return None
    return analysis.fidelity.bound(budget.known.shown, lambda weights: budget.bias(0, np.pad(weights, (0, modes)))[0])


def _shots_left(analysis: Analysis, account: Account | None) -> int | None:
    design, budget, relative = analysis.design, analysis.budget, analysis.witness_of(analysis.design.goal)
    if budget is None or account is None or relative is None or not (margin := account.margin).stderr > 0:
        return None
    expected, uncertainty = prior_of(design).margins(relative)
    heeded = uncertainty**2 / (uncertainty**2 + margin.stderr**2)
    share = float(expected + heeded * (margin.net - expected))
    missing = analysis.ledger.threshold * (1 - analysis.evidence)
    if analysis.ledger.passed(design.goal):
        missing = analysis.ledger.threshold - analysis.ledger.net_log_evidence(design.goal, budget.bias)
    variance = margin.stderr**2 * budget.known.tested.shots
    return shots_to_stop(missing, share, math.sqrt(heeded) * margin.stderr, variance)


def _notes(analysis: Analysis, account: Account | None) -> list[str]:
    """Why a certificate is withheld, or what it depends on."""
    design = analysis.design
    if analysis.failures:
        return [f"Certificate withheld ({check.name}): {check.detail}." for check in analysis.failures.values()]
    warnings = []
    if analysis.total and (set_aside := set_aside_words(analysis.total)):
        warnings.append(f"{set_aside}.")
    if analysis.ledger.granted:
        certified = account if analysis.goal_met else _account(analysis, min(analysis.ledger.granted))
        warnings += certified.warnings() if certified else []
    if analysis.accumulated and not separability_bounds(design.target).exact:
        warnings.append("The separability bounds are proven but not exact, so the true k may be lower.")
    return warnings
