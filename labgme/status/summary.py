"""Describe an analysis as a `Status`."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from labgme._types import Floats
from labgme.design.design import Design
from labgme.moments.sums import GROUPS
from labgme.sequential.evidence import running_sigmas, shots_to_pass
from labgme.sequential.strategy import Posterior
from labgme.status.analysis import Analysis
from labgme.status.status import Status
from labgme.theory.bounds import separability_bounds
from labgme.values.accumulated import Accumulated, shots_per_unit_error
from labgme.values.estimate import Estimate
from labgme.values.running import Running
from labgme.witnesses.proposals import Proposals, best_forest

_TYPICAL_FIDELITY_MARGIN = 0.3  # where the fidelity's confidence sequence is tightest


def status_of(analysis: Analysis) -> Status:
    """The status after all sums so far."""
    design, total, known = analysis.design, analysis.total, analysis.accumulated
    values, covariance = _terms(analysis)
    sdp_bounds = _sdp_bounds(design, values, covariance)
    signs = np.array([term.sign for term in design.terms])
    covariance = covariance * np.outer(signs, signs)
    covariance.flags.writeable = False
    estimates = map(Estimate, (signs * values).tolist(), np.sqrt(covariance.diagonal()).tolist())
    goal = design.claims[design.goal]
    hopeless = known is not None and _out_of_reach(analysis, known)
    return Status(
        certified_k=analysis.certified_k,
        stop_reason="assumption_failed" if analysis.failures else "certified" if analysis.goal_met else None,
        shots=total.shots if total else 0,
        reference_shots=total.reference_shots if total else 0,
        terms={term.label: estimate for term, estimate in zip(design.terms, estimates, strict=True)},
        sdp_bounds=sdp_bounds,
        fidelity_bound=_fidelity_bound(analysis),
        evidence=analysis.evidence,
        margin=analysis.margin(design.goal),
        shots_left=0 if analysis.goal_met else None if hopeless or analysis.failures else _shots_left(analysis),
        target_k=design.settings.target_k,
        alpha=design.settings.alpha,
        partition=None if isinstance(goal, int) else goal,
        partition_certified=analysis.goal_met and not isinstance(goal, int),
        bound_method=separability_bounds(design.target).method,
        efficiency=tuple((1 / known.noise(design.target.modes).clip(1e-300)).tolist()) if known else (),
        phases=tuple(known.phases.angles.tolist()) if known else (),
        checks=tuple(analysis.checks),
        assumptions=_assumptions(design),
        warnings=tuple(_warnings(analysis, hopeless)),
        covariance=covariance,
    )


def _terms(analysis: Analysis) -> tuple[Floats, Floats]:
    """The stabilizers of all shots together, and their covariance."""
    total, readout, size = analysis.total, analysis.readout, len(analysis.design.terms)
    if total is None or min(total.shots, total.reference_shots) < GROUPS:
        return np.full(size, np.nan), np.full((size, size), np.nan)
    if analysis.accumulated is not None:
        return readout.pooled(total), analysis.accumulated.shown.per_shot / total.shots
    batch = readout.batch(total)
    terms = Running.of(batch.shots, batch.shown, matrix=True)
    return terms.mean, terms.covariance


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


@lru_cache(maxsize=8)
def _fidelity_forms(design: Design, noise: tuple[float, ...]) -> list[tuple[Floats, float]]:
    """Hunter's weights, each with its scale in shots: on the quietest spanning forest, and on its edges that lower
    the variance. The second is the weaker bound, but is the better one until the end of most runs.
    """
    target, variances = design.target, design.variances(np.array(noise), 1.0)
    proposals = Proposals(target, design.measured, np.full(len(target.terms), 0.1))
    spread = design.over_all_terms(variances, np.inf)
    quiet = 1 / spread[target.modes :]
    calming = spread[target.modes :] < 2 * spread[np.array(target.edges)].sum(axis=1)
    forests = {best_forest(target, gains) for gains in (quiet, quiet * calming)}
    forms = (proposals.infidelity_weights(forest) for forest in sorted(forests, key=lambda part: part.terms))
    usable = [weights[design.measured > 0] for weights in forms if weights is not None]
    return [(weights, float(weights**2 @ variances) / _TYPICAL_FIDELITY_MARGIN**2) for weights in usable]


def _fidelity_bound(analysis: Analysis) -> float | None:
    design, known = analysis.design, analysis.accumulated
    if known is None or analysis.first_noise is None or analysis.failures:
        return None
    terms, limits = known.shown, []
    forms = _fidelity_forms(design, tuple(analysis.first_noise.tolist()))
    for weights, scale in forms:
        sigmas = running_sigmas(terms.shots / scale, design.settings.alpha / len(forms))
        error = sigmas * max(float(weights @ terms.covariance @ weights), 0) ** 0.5
        limits.append(1 - weights @ (1 - terms.mean) - abs(weights) @ design.slack - error)
    return float(np.clip(max(limits), 0, 1)) if limits else None


def _out_of_reach(analysis: Analysis, known: Accumulated) -> bool:
    design = analysis.design
    if analysis.goal_met or analysis.failures:
        return False
    margin = analysis.margin(design.goal)
    if math.isnan(margin.value):
        return True
    # Until the phases have had time to show, a poor margin may be theirs.
    patience = 8 * shots_per_unit_error(design, known.stated.per_shot.diagonal()) * design.settings.learn_phases
    return margin.value + 3 * margin.stderr < 0 and known.stated.shots > patience


def _shots_left(analysis: Analysis) -> int | None:
    design, known, ledger = analysis.design, analysis.accumulated, analysis.ledger
    margin = analysis.margin(design.goal)
    if known is None or not margin.stderr > 0:
        return None
    expected, uncertainty = Posterior.prior(design).margins(ledger.epochs[-1].relative_weights[design.goal])
    heeded = uncertainty**2 / (uncertainty**2 + margin.stderr**2)
    share = float(expected + heeded * (margin.value - expected))
    missing = -math.log(design.settings.alpha) * (1 - analysis.evidence)
    if min(share, missing) <= 0:
        return None
    variance = margin.stderr**2 * known.terms.shots
    return round(shots_to_pass(missing, min(share, 1), math.sqrt(heeded) * margin.stderr, variance))


def _warnings(analysis: Analysis, hopeless: bool) -> list[str]:
    design, known = analysis.design, analysis.accumulated
    warnings = [f"Certificate withheld ({check.name}): {check.detail}." for check in analysis.failures.values()]
    if known is None or analysis.diagnostics is None or analysis.failures:
        return warnings
    if not analysis.goal_met and design.goal in analysis.supported():
        warnings.append(f"The test is passed, but the certificate waits: {analysis.holding_back(design.goal)}.")
    if hopeless and math.isnan(analysis.margin(design.goal).value):
        warnings.append("The target is out of reach for any state: raise max_weight.")
    elif hopeless:
        expected = Proposals(design.target, design.measured, design.over_all_terms(1 - known.terms.mean, 1))
        warnings.append(design.out_of_reach(expected.deficits.clip(0, 2)))
    if known.phases.misaligned:
        phases = design.settings.per_mode("phases", design.target.modes) + known.phases.angles
        warnings.append(
            "The phases are off. The test corrects for that, but terms and fidelity are shown at the stated phases; "
            f"phases = {np.angle(np.exp(1j * phases)).round(2).tolist()} would save shots."
        )
    if analysis.diagnostics.excess.max() > 1.05:
        mode = int((photons := analysis.diagnostics.mean["n"]).argmax())
        warnings.append(f"Mode {mode} holds {photons[mode]:.2f} photons where the target has 0.5: is the gain too low?")
    if not separability_bounds(design.target).exact:
        warnings.append("The separability bounds are proven but not exact, so the true k may be lower.")
    return warnings


def _assumptions(design: Design) -> tuple[str, ...]:
    settings, spread = design.settings, design.gain_uncertainty.max()
    tolerated = f" (<a†²a²> up to {settings.multiphoton_tolerance:g} is ignored)" * bool(settings.multiphoton_tolerance)
    return (
        f"Each mode holds at most one photon{tolerated}.",
        f"The gain is within {100 * spread:.3g} % of the stated one; any chance that it is not adds to alpha."
        if spread
        else "The gain is exactly as stated.",
        "The amplifier is linear, and its noise is independent of the state and the same in the interleaved reference.",
        *(["The noise of different modes is independent."] if settings.noise == "independent" else []),
        "Groups of consecutive shots are independent, and their means are near normal.",
    )
