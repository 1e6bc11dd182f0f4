"""The effects of the chain that a run's reference cannot show. A calibration measures them, or the user bounds them.

docs/statistics.md has the table, and docs/proofs.md the formulas.
"""

from functools import lru_cache

import numpy as np

from labgme._types import Floats
from labgme.design.control import shift_per_cross_gain, shift_per_cross_phase
from labgme.design.design import Design
from labgme.proof import limits
from labgme.systematics.compression import FIRST_ORDER, compression_slope
from labgme.systematics.effect import Effect, turned_parts
from labgme.systematics.effects import raw_to_frame, through_pairs
from labgme.systematics.responses import Responses
from labgme.values.accumulated import Accumulated

#: An effect's `curvature` is taken where it shifts each factor n by this much, which is about what voids a certificate.
_TYPICAL_SHIFT = 0.15


def calibrated_effects(
    design: Design, known: Accumulated, responses: Responses, frame: int, within: Floats
) -> list[Effect]:
    """The effects in one frame of phases, on the modes that have a 1 in `within`."""
    if known.chain is None:
        return []
    moments = known.chain.mean_moments(frame)
    effects = _couplings(design, known, responses, moments, within)
    effects.append(_hidden_compression(design, known, responses, moments, within))
    if design.control and len(design.control.crosstalk):
        mixing, turn = responses.for_crosstalk, raw_to_frame(design, known, frame)
        (first, second), (*sizes, error) = mixing.neighbours.T, design.control.crosstalk[:, 2:].T
        own = within[..., None, mixing.neighbours].max(axis=-1)
        turned = own * turned_parts(np.array(sizes), turn[second] / turn[first])
        links = mixing.mixing(moments), mixing.pair_owners, mixing.pairs
        unseen = np.add(*through_pairs(design, known, within))
        effects.append(Effect("crosstalk", turned, np.array([error, error]), *links, with_pairs=unseen))
    return effects


def _couplings(
    design: Design, known: Accumulated, responses: Responses, moments: Floats, within: Floats
) -> list[Effect]:
    """Cross-phase and cross-gain: the power of one mode, the driver, turns or amplifies another, the victim."""
    control, stated, modes = design.control, design.settings.systematics, design.target.modes
    noise, links = control.noise if control else known.noise, responses.links
    phase, gain = (control.cross_phase, control.cross_gain) if control else np.zeros((2, 2, modes, modes))
    victims, drivers = links.pairs
    own_pairs = (within[..., victims] * within[..., drivers])[..., None, :]
    turned, turned_with_driver, amplified = responses.coupling(moments)
    driver_noise = noise[responses.modes[links.drivers]]
    slopes = {
        "cross-phase": shift_per_cross_phase(driver_noise) * turned + _turn_with(driver_noise) * turned_with_driver,
        "cross-gain": shift_per_cross_gain(driver_noise) * amplified,
    }

    remainders = (
        _remainders(design, noise, phase, gain) if control or stated.cross_phase or stated.cross_gain else (0, 0)
    )
    curvatures = _curvatures(design, round(float(noise.mean()), 1))
    bounds = stated.cross_phase, stated.cross_gain
    return [
        Effect(
            name,
            own_pairs * sizes[victims, drivers],
            errors[None, victims, drivers],
            limits.COUPLING_SPARE * slopes[name][None],
            links.owners,
            links.places,
            bound,
            remainder=remainder,
            curvature=curvature,
            measured=control is not None,
            charged=bool(control or bound),
        )
        for name, (sizes, errors), bound, remainder, curvature in zip(
            slopes, (phase, gain), bounds, remainders, curvatures, strict=True
        )
    ]


def _remainders(design: Design, noise: Floats, phase: Floats, gain: Floats) -> Floats:
    """What the first order leaves out, for cross-phase and for cross-gain; shaped (2, tested values)."""
    stated = design.settings.systematics
    sure_phase = np.maximum(sure_size(phase), stated.cross_phase or 0)
    sure_gain = np.maximum(sure_size(gain), stated.cross_gain or 0)
    rising_gain = np.maximum(sure_size(gain) * (gain[0] > 0), stated.cross_gain or 0)
    of_phase = higher_orders(design, noise, sure_phase, 0.0)
    of_gain = higher_orders(design, noise, sure_phase, sure_gain) - of_phase + _amplified_with_z(design, rising_gain)
    return np.pad([of_phase, of_gain], ((0, 0), (0, len(noise))))


@lru_cache(maxsize=16)
def _curvatures(design: Design, mean_noise: float) -> Floats:
    """The same per squared size, at a typical size."""
    noise = np.full(design.target.modes, mean_noise)
    phase = _TYPICAL_SHIFT / float(shift_per_cross_phase(noise)[0])
    gain = _TYPICAL_SHIFT / float(shift_per_cross_gain(noise)[0])
    of_phase = higher_orders(design, noise, phase, 0.0) / phase**2
    of_gain = (higher_orders(design, noise, 0.0, gain) + _amplified_with_z(design, gain)) / gain**2
    return np.pad([of_phase, of_gain], ((0, 0), (0, len(noise))))


def sure_size(measured: Floats) -> Floats:
    """What exceeds the errors. Higher orders are bounded for the worst state, where errors would add up in full."""
    values, errors = measured
    return np.asarray((abs(values) - limits.OFFSETTING_SIGMAS * errors).clip(0))


def higher_orders(design: Design, noise: Floats, cross_phase: Floats | float, cross_gain: Floats | float) -> Floats:
    """The most that the orders beyond the first move each term, in any state. Sizes are shaped (victims, drivers).

    Each driver changes a term by an operator of some norm s. Several drivers together multiply those changes, and one
    driver that acts twice adds s² / 2 <h h†>.
    """
    if not (np.any(cross_phase) or np.any(cross_gain)):
        return np.zeros(len(design.tested))
    across, along, others = design.transverse, design.along_z, 1 - np.eye(len(noise))
    turns, growths = (
        others * cross_phase * shift_per_cross_phase(noise),
        others * cross_gain * shift_per_cross_gain(noise),
    )
    # X and Y change by the turn or the growth itself, and Z = 1 - 2n by up to four times the growth.
    on_victims = across @ np.hypot(turns, growths) + along @ (4 * growths)
    with_driver = _turn_with(noise) / shift_per_cross_phase(noise)
    norms = on_victims * (along * (2 + with_driver) + across * with_driver / 2)
    return np.asarray((1 + norms + norms**2 / (2 * noise)).prod(axis=1) - 1 - norms.sum(axis=1))


def _turn_with(noise: Floats) -> Floats:
    """A cross-phase of 1 also turns the victim by this angle if the driver has a Z in the term, and half for X or Y."""
    return 2 - 1 / noise


def _amplified_with_z(design: Design, cross_gain: Floats | float) -> Floats:
    """A gain that rises with the power amplifies the factors of a term once more for each driver that has a Z in it."""
    growths = (1 - np.eye(design.target.modes)) * cross_gain
    return np.asarray(((design.transverse + 2 * design.along_z) @ growths * design.along_z).sum(axis=1))


def _hidden_compression(
    design: Design, known: Accumulated, responses: Responses, moments: Floats, within: Floats
) -> Effect:
    """What the chain hides of <a†²a²> at half a photon, beyond what the effect `compression` is charged for."""
    control, stated, modes = design.control, design.settings.systematics.compression, design.target.modes
    sizes = errors = np.zeros(modes)
    if control:
        compression = known.noise_shape[0].compression.clip(0) if stated is None else stated
        sizes = (-control.photon_pairs[0] - FIRST_ORDER * known.noise * compression) / 2
        errors = control.photon_pairs[1] / 2
    _, x, y, n = responses.replaced(moments)
    _, on_x, on_y, on_n = responses.operators
    as_gain = 2 * limits.GAIN_PER_HIDDEN_PAIRS * ((on_x * x + on_y * y) / 2 + on_n * n)
    as_pairs = 2 * compression_slope(known) / (FIRST_ORDER * known.noise)
    return Effect(
        "hidden compression",
        within[..., None, :] * sizes.clip(-limits.OFFSETTING_SIGMAS * errors),
        errors[None],
        np.append(as_gain, as_pairs)[None],
        np.append(responses.owners, len(design.tested) + np.arange(modes)),
        np.append(responses.modes, range(modes)),
        measured=control is not None,
        charged=bool(control and control.nonlinear),
    )
