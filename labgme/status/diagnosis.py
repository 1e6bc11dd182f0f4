"""Name the likeliest reason why a run is slow or undecided, with its evidence and what to try."""

from collections.abc import Sequence

import numpy as np

from labgme.analysis.analysis import Analysis
from labgme.design.design import Design
from labgme.proof.check import Check
from labgme.proof.verdict import stands
from labgme.search.phases import PhaseTrackers
from labgme.search.posterior import covariance_per_shot
from labgme.status.outlook import Outlook, advice_of, phases_have_shown
from labgme.status.patterns import Fit, fit_orders, fit_terms
from labgme.systematics.account import Account
from labgme.systematics.entry import percent
from labgme.values.accumulated import Accumulated

#: A fault is named at this many standard errors, so that a healthy run hardly ever gets a warning.
_SIGMAS = 4.0
#: The target has half a photon in each mode, and healthy emitters give 0.36 to 0.56, with a mean of 0.43 to 0.5. Beyond
#: these limits one mode is empty, dim or too full, and then all modes together.
_EMPTY, _DIM, FULL_MODE = 0.15, 0.32, 0.58
_ALL_DIM, _ALL_FULL = 0.415, 0.525
#: Photon numbers are judged once they are known this well, and the terms only after them.
_PHOTON_ERROR = 0.03
#: Terms are suspect, poor or absent below these shares of a typical emitter's.
_SUSPECT, _POOR, _ABSENT = 0.9, 0.75, 0.25
#: An explanation must account for this much more of χ² than the simpler one.
_CONVINCING = 25.0
_NAMED = 5  # modes, so that a warning stays readable
_UNREACHED = "The goal looks out of reach."


def diagnosis_of(analysis: Analysis, account: Account | None, outlook: Outlook, *, slipped: bool) -> list[str]:
    """Warnings, the likeliest fault first. A healthy run has none.

    `slipped` triggers lower the photon numbers and the terms, so nothing else is then blamed for that.
    """
    design, known = analysis.design, analysis.known
    if known is None:
        return []
    if account is None:
        return ["With so few terms, the goal is out of reach for any state: raise max_weight."]
    if slipped:
        faults = _excess_photons(design, known) + ([_UNREACHED] if outlook.reach == "out" else [])
    else:
        faults = _with_outlook(_faults_of_state(analysis, known), analysis, account, outlook)
    if (
        not analysis.goal_met
        and analysis.certified.goal.evidence >= 1
        and (doubts := _holding_back(analysis)) is not None
    ):
        why = doubts[0].detail if doubts else "systematic effects could explain too much of the margin"
        # On a clean chain the budget delays a certificate by a few per cent, which is not worth a warning.
        if largest := account.largest_effect():
            faults.append(f"The test is passed, but the certificate waits: {why}, above all {largest}.")
        elif doubts or analysis.progress.evidence > 2:
            faults.append(f"The test is passed, but the certificate waits: {why}.")
        faults += _calibration_limit(account, analysis.evidence.threshold) if design.control else []
    return faults


def _faults_of_state(analysis: Analysis, known: Accumulated) -> list[str]:
    design = analysis.design
    faults = _photon_faults(design, known)
    if known.single("n")[0].min() > _EMPTY and photons_are_known(known):
        faults += _term_faults(design, known, analysis.bettor.trackers, explained=bool(faults) or analysis.goal_met)
    return faults


def _with_outlook(faults: list[str], analysis: Analysis, account: Account, outlook: Outlook) -> list[str]:
    if outlook.reach == "out":
        if faults:
            return [f"{faults[0]} {_UNREACHED} {advice_of(analysis)}", *faults[1:]]
        return [f"{_UNREACHED}{_lost_margin(analysis.design, account)} {advice_of(analysis)}"]
    if outlook.reach == "unlikely":
        reason = "a typical emitter misses it, and the shots so far show no better state"
        return [*faults, f"The goal looks out of reach: {reason}. {advice_of(analysis)}"]
    return faults


def _calibration_limit(account: Account, threshold: float) -> list[str]:
    """However long a run is, it needs a margin of √(2 ln(1 / alpha)) of the calibration's standard errors."""
    margin, error = account.margin, account.calibration_error()
    needed = np.sqrt(2 * threshold) * error
    # Beyond twice that margin, the calibration costs less than a third more shots.
    if not 0 < margin.net < 2 * needed:
        return []
    left = f"The calibration leaves an error of {error:.1g} in a margin of {margin.net:.1g}"
    if margin.net + margin.stderr < needed:
        return [f"{left}, which no shots of this run reduce. Calibrate with more shots, and start a new run."]
    return [f"{left}, which slows this run. Calibrate with more shots before the next one."]


def _holding_back(analysis: Analysis) -> list[Check] | None:
    """The checks in doubt, for a goal whose test is passed. None if it only waits for weaker claims."""
    if (at := analysis.certified.goal.claim) is None:
        return [check for check in analysis.checks if check.holds_back]
    review = analysis.review(at)
    return None if stands(analysis.evidence, at, review) else review.doubts


def photons_are_known(known: Accumulated) -> bool:
    """Whether the photon numbers are known well enough to tell one fault from another."""
    return bool(known.single("n")[1].max() < _PHOTON_ERROR)


def phases_matter(known: Accumulated) -> bool:
    """Whether the learned phases fit better. With an empty mode they would only fit what is left of the state."""
    return known.misaligned and bool(known.single("n")[0].min() > _EMPTY)


def _lost_margin(design: Design, account: Account) -> str:
    if largest := account.largest_effect():
        return f" The margin goes to systematic effects, above all {largest}."
    cost = 1 - design.left.min()
    gain = f" The gain's interval lowers a term by up to {percent(cost)}." if cost > 0.005 else ""
    return f" No mode or edge is clearly worse than the others, so choose a weaker goal.{gain}"


def modes_hold(modes: Sequence[int]) -> str:
    """The start of a sentence, such as `Modes 1, 2 hold`."""
    more = f" and {len(modes) - _NAMED} more" if len(modes) > _NAMED else ""
    return f"Mode {modes[0]} holds" if len(modes) == 1 else f"Modes {', '.join(map(str, modes[:_NAMED]))}{more} hold"


def _photon_faults(design: Design, known: Accumulated) -> list[str]:
    photons, errors = known.single("n")
    if not photons_are_known(known):
        return []
    everyone, common_error = list(range(len(photons))), np.linalg.norm(errors) / len(errors)
    empty, dim = (np.flatnonzero(photons + _SIGMAS * errors < limit).tolist() for limit in (_EMPTY, _DIM))
    if photons.max() < _EMPTY:
        return [
            f"There is no light: the modes hold {_holding(known, everyone)}. "
            "Check that the emitter is on, and the windows' timing and frequency."
        ]
    if empty:
        return [
            f"{modes_hold(empty)} no light: {_holding(known, empty)}. "
            "Check the emission into each empty mode, its window and its column."
        ]
    if photons.min() <= _EMPTY:  # Soon it will be clear whether it is empty.
        return []
    if dim or (photons.mean() + _SIGMAS * common_error < _ALL_DIM):
        dim = dim if dim and (photons - _SIGMAS * errors > _ALL_DIM).any() else everyone
        where = "The modes hold" if dim == everyone else modes_hold(dim)
        return [
            f"{where} {_holding(known, dim)}: the gain is stated too high by a factor of up to "
            f"{0.5 / photons[dim].mean():.2f}, or photons are lost at the source. Only labgme calibrate can tell, so "
            "do not lower the gain by hand."
        ]
    return _excess_photons(design, known)


def _holding(known: Accumulated, modes: list[int]) -> str:
    photons, errors = known.single("n")
    mean, error = photons[modes].mean(), np.linalg.norm(errors[modes]) / len(modes)
    return f"{mean:z.3f} ± {error:.3f} photons where the target has 0.5"


def _excess_photons(design: Design, known: Accumulated) -> list[str]:
    if not photons_are_known(known):
        return []
    photons, errors = known.single("n")
    everyone, common_error = list(range(len(photons))), np.linalg.norm(errors) / len(errors)
    full = np.flatnonzero(photons - _SIGMAS * errors > FULL_MODE).tolist()
    if not (full or photons.mean() - _SIGMAS * common_error > _ALL_FULL):
        return []
    where = f"{modes_hold(full) if full else 'The modes hold'} {_holding(known, full or everyone)}"
    if not design.gain_uncertainty[full or everyone].all():
        return [f"{where}: is the gain too low? Measure it with labgme calibrate."]
    return [
        f"{where}. You gave the gain an interval, so labgme trusts it and the excess is not charged. Check the π/2 "
        "pulse. If that is right, the gain is too low and the result is not valid: measure it with labgme calibrate."
    ]


def _term_faults(design: Design, known: Accumulated, trackers: PhaseTrackers, *, explained: bool) -> list[str]:
    """With `explained`, terms that are merely low throughout get no warning of their own."""
    terms = len(design.tested)
    variances = covariance_per_shot(design, known).diagonal()[:terms] / known.stated.shots
    stated = fit_terms(design, known.stated.mean[:terms], variances)
    learned = fit_terms(design, known.learned.mean[:terms], variances) if known.misaligned else stated
    turned = learned.explained > stated.explained + _CONVINCING / 2
    fit = learned if turned else stated
    if known.chain and (stated.spot or stated.level + 2 * stated.stderr < _SUSPECT):
        other = fit_orders(design, known.chain.moments[0] / known.chain.moments[0, 0], variances)
        if other.order and other.explained > 1.1 * fit.explained + _CONVINCING:
            return [
                f"The columns are probably in another order: taken as [:, {list(other.order)}], the terms reach "
                f"{percent(other.level)} of a typical emitter's, against {percent(max(stated.level, 0))} as they are."
            ]
    phases = [_phase_fault(design, trackers, fit)] if turned else []
    if not phases_have_shown(design, known):
        return phases
    if fit.spot and not (turned and trackers.drifting):
        return [_spot_fault(fit), *([] if fit.spot.kind == "common phase" else phases)]
    level = f"{max(fit.level, 0):.2f} ± {fit.stderr:.2f} of a typical emitter's"
    if phases or explained or fit.level + _SIGMAS * fit.stderr > _POOR:
        return phases
    if fit.level < _ABSENT:
        return [
            f"The modes hold light, but the terms are only {level}. The phases may drift faster than the run can "
            "follow, or the gates may be off, or this is another graph. "
            "Lock the sources to one clock, and check the gates."
        ]
    return [
        f"All terms are low, at {level}, and no mode or edge is clearly the worst. Look for weak gates or decoherence."
    ]


def _phase_fault(design: Design, trackers: PhaseTrackers, fit: Fit) -> str:
    lock = "Lock the sources to one clock, and the carrier to the trigger."
    if trackers.drifting and (fit.spot or fit.level + 2 * fit.stderr < _POOR):
        return f"The phases drift faster than the run can follow: the terms keep only part of their size. {lock}"
    if trackers.drifting:
        return f"The phases drift. The test follows them, but the terms and the fidelity average out. {lock}"
    phases = design.settings.per_mode("phases", design.target.modes) + trackers.angles
    return (
        "The phases are off. The test corrects for that, but the fidelity is at the phases that you stated. "
        f"Setting phases = {(np.angle(np.exp(1j * phases)).round(2) + 0.0).tolist()} would save shots."
    )


def _spot_fault(fit: Fit) -> str:
    assert fit.spot is not None
    lost = f"{min(fit.loss, 1):.0%} ± {fit.loss_stderr:.0%} lower than the others".replace("%", " %")
    if fit.spot.kind == "gate":
        first, second = fit.spot.modes
        return f"The gate on edge {first}-{second} looks weak: the terms that need it are {lost}. Tune that gate."
    if fit.spot.kind == "mode":
        return (
            f"Mode {fit.spot.modes[0]} has light but little coherence: its terms are {lost}. Look for dephasing there."
        )
    return (
        f"The common phase drifts or jitters faster than the run can follow: the terms that turn with it are {lost}. "
        "Lock the sources to one clock, and the carrier to the trigger."
    )
