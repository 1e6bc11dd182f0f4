"""Gain, phase, efficiency and faults from shots of a single photon, of (|0> + |1>)/√2 and of the vacuum."""

import os
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri

from labgme._types import Complexes, Floats
from labgme.calibration.checks import check_sigmas, check_states
from labgme.calibration.couplings import Couplings
from labgme.calibration.distortion import Distortion
from labgme.calibration.file import VERSION, Calibration
from labgme.calibration.moments import STRETCHES, GroupedEstimate, StateMoments, estimate, field_of, noise_power
from labgme.errors import InputError
from labgme.formats.text import PathLike
from labgme.inputs.readings import as_the_shots_say
from labgme.inputs.recording import Recording, default_block, refuse_copies

Shots: TypeAlias = NDArray[Any] | PathLike | Sequence[PathLike]

MIN_SHOTS = 10_000  # per state: the errors are first-order and Gaussian, which needs many shots
MAX_PREPARATION_ERROR = 0.25  # here the superposition's photon number is only known as 1/2 ± √e, from 0 to 1
#: The chance that steady data are taken to drift.
_FALSE_DRIFT = 1e-3


def calibrate(
    photon: Shots, superposition: Shots, reference: Shots, *, preparation_error: float, alpha: float = 1e-3
) -> Calibration:
    """Measure each mode's gain and phase, and the faults of the amplifiers.

    Each of the three states is given as an array shaped (shots, modes), or as files.

    Args:
        photon: Shots with one photon in every mode. The power that they add to the reference is the gain.
        superposition: Shots with (|0> + |1>)/√2 in every mode. Their mean gives the phase.
        reference: Shots with vacuum in every mode.
        preparation_error: The most by which the fidelity of the first two states may fall short of 1.
        alpha: The greatest chance that a true gain lies outside its interval.
    """
    if not 0 <= preparation_error <= MAX_PREPARATION_ERROR:
        raise InputError(
            f"the preparation error is {preparation_error}: give a fraction from 0 to {MAX_PREPARATION_ERROR}, "
            "such as 0.03"
        )
    if not 1e-12 <= alpha <= 0.5:
        raise InputError(f"alpha is {alpha}: give a chance from 1e-12 to 0.5, such as 0.001")
    recordings = _recordings({"photon": photon, "superposition": superposition, "reference": reference})
    centre, scale = _units(recordings[-1])
    one, plus, vacuum = (_moments(recording, centre, scale) for recording in recordings)
    distortion = Distortion.of(vacuum)
    significant = check_sigmas(len(scale))
    couplings, compression = Couplings.of(one, plus, vacuum), distortion.compression.value
    findings = couplings.findings(compression) + distortion.findings(significant)
    try:
        check_states((one, plus, vacuum), preparation_error, couplings.dimming(compression), couplings.coherence)
    except InputError as refusal:
        # A distorted chain makes good states look wrong.
        raise InputError(
            f"{refusal}. The cause may be {_as_cause(findings[0])}" if findings else str(refusal)
        ) from None
    sigmas = -float(ndtri(alpha / 2 / len(scale)))
    power, warnings = _photon_power(one, vacuum)
    relative = power.stderr / power.value
    # With the added power D and the preparation error e, the gain lies between (D - z σ)/(1 + e) and
    # (D + z σ)/(1 - e). The upper end is the farther one, so a symmetric interval that reaches it holds both.
    uncertainty = (1 + sigmas * relative) / (1 - preparation_error) - 1
    if uncertainty.max() >= 1:
        raise InputError(f"mode {uncertainty.argmax()}: the gain is not known within a factor 2: remove the drift")
    phase = _phase(plus, vacuum)
    doubts = [doubt.removesuffix(".") for recording in recordings for doubt in recording.doubts]
    return Calibration(
        version=VERSION,
        gain=(power.value * scale**2).tolist(),
        gain_uncertainty=uncertainty.tolist(),
        gain_stderr=relative.tolist(),
        phases=phase.value.tolist(),
        phase_stderr=phase.stderr.tolist(),
        efficiency=(power.value / noise_power(vacuum.means)).clip(max=1).tolist(),
        compression=distortion.compression.value.tolist(),
        compression_stderr=distortion.compression.stderr.tolist(),
        imbalance=distortion.imbalance.value.tolist(),
        imbalance_stderr=distortion.imbalance.stderr.tolist(),
        imbalance_axis=distortion.axis.tolist(),
        photon_pairs=couplings.photon_pairs.value.tolist(),
        photon_pairs_stderr=couplings.photon_pairs.stderr.tolist(),
        cross_phase=_rounded(couplings.cross_phase.value),
        cross_phase_stderr=_rounded(couplings.cross_phase.stderr),
        cross_gain=_rounded(couplings.cross_gain.value),
        cross_gain_stderr=_rounded(couplings.cross_gain.stderr),
        crosstalk=_rounded(couplings.crosstalk.value),
        crosstalk_stderr=_rounded(couplings.crosstalk.stderr),
        crosstalk_angle=_rounded(couplings.crosstalk_angle),
        preparation_error=preparation_error,
        alpha=alpha,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        shots={recording.role: recording.shots for recording in recordings},
        files={recording.role: tuple(array.name for array in recording.arrays) for recording in recordings},
        warnings=(*doubts, *warnings, *findings, *distortion.doubts(one, vacuum, significant)),
    )


def _as_cause(finding: str) -> str:
    return f"in {finding}" if finding.startswith("mode") else f"that {finding}"


def _rounded(table: Floats) -> tuple[tuple[float, ...], ...]:
    """Seven places are far below any error, and halve the file of many modes."""
    return tuple(map(tuple, table.round(7).tolist()))


def _recordings(states: dict[str, Shots]) -> list[Recording]:
    recordings: list[Recording] = []
    for role, shots in states.items():
        modes = recordings[0].modes if recordings else None
        if isinstance(shots, np.ndarray):
            recording = Recording.in_memory(shots, role, modes)
        else:
            recording = Recording.find([shots] if isinstance(shots, str | os.PathLike) else shots, role, modes)
        if recording.shots < MIN_SHOTS:
            raise InputError(f"the {role} has {recording.shots:,} shots: take at least {MIN_SHOTS:,}")
        recordings.append(recording)
    refuse_copies(*recordings)
    photon, superposition, reference = recordings
    superposition, reference, photon = as_the_shots_say(superposition, reference, photon)
    return [photon, superposition, reference]


def _units(reference: Recording) -> tuple[Complexes, Floats]:
    """A rough offset and size per mode, which keep the fourth powers of raw volts well scaled."""
    [first] = reference.pieces([0, MIN_SHOTS])
    first = first.astype(complex)
    return first.mean(axis=0), first.std(axis=0)


def _moments(recording: Recording, centre: Complexes, scale: Floats) -> StateMoments:
    per_stretch = -(-recording.shots // (STRETCHES * default_block(recording.modes)))
    count = STRETCHES * per_stretch
    cuts = (index * recording.shots // count for index in range(count + 1))
    return StateMoments.of(recording.pieces(cuts), per_stretch, centre, scale)


def _photon_power(photon: StateMoments, vacuum: StateMoments) -> tuple[GroupedEstimate, list[str]]:
    """The power that the photon adds, with an error that grows if the stretches disagree, and warnings of drift."""
    power = estimate(lambda signal, reference: field_of(signal, reference).power, photon, vacuum)
    scatter = _excess_scatter(field_of(photon.stretches, vacuum.stretches).power, power.stderr)
    wander = _excess_scatter(noise_power(vacuum.stretches), estimate(noise_power, vacuum).stderr)
    warnings = [
        f"mode {mode}: the photon's power drifts by {scatter[mode] / power.value[mode]:.1%}, which widens the interval"
        for mode in np.flatnonzero(scatter)
    ] + [
        f"mode {mode}: the noise drifts by {wander[mode] / power.value[mode]:.2g} photons, "
        "so the interval holds only if the three states were interleaved"
        for mode in np.flatnonzero(wander)
    ]
    # Slow drift does not average out over the stretches, so their whole excess scatter counts as an error.
    return GroupedEstimate(power.value, np.hypot(power.stderr, scatter)), warnings


def _excess_scatter(stretches: Floats, stderr: Floats) -> Floats:
    """The standard deviation of `stretches` beyond shot noise, or 0 where a chi-square test finds none."""
    variance, expected = stretches.var(axis=0, ddof=1), STRETCHES * stderr**2
    limit = chdtri(STRETCHES - 1, _FALSE_DRIFT / len(stderr)) / (STRETCHES - 1)
    return np.asarray(np.sqrt(np.where(variance > limit * expected, variance - expected, 0)))


def _phase(plus: StateMoments, vacuum: StateMoments) -> GroupedEstimate:
    mean = field_of(plus.means, vacuum.means).amplitude
    # Measuring the angle from the mean keeps its derivative away from the cut at ±π.
    turn = estimate(lambda signal, reference: np.angle(field_of(signal, reference).amplitude / mean), plus, vacuum)
    return GroupedEstimate(np.angle(mean).astype(float), turn.stderr)
