"""The effects of the chain that a run's reference cannot show. A calibration measures them, or the user bounds them.

docs/error-budget.md has the table, and docs/proofs.md the formulas.
"""

import numpy as np

from labgme._types import Floats
from labgme.design.control import shift_per_cross_gain, shift_per_cross_phase, turn_with_driver
from labgme.design.design import Design
from labgme.design.higher_orders import curvatures, remainders
from labgme.proof import limits
from labgme.systematics.compression import FIRST_ORDER, compression_slope
from labgme.systematics.effect import Effect, turned_parts
from labgme.systematics.effects import raw_to_frame, through_pairs
from labgme.systematics.responses import Responses
from labgme.values.accumulated import Accumulated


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
        "cross-phase": shift_per_cross_phase(driver_noise) * turned
        + turn_with_driver(driver_noise) * turned_with_driver,
        "cross-gain": shift_per_cross_gain(driver_noise) * amplified,
    }

    beyond = remainders(design, noise), curvatures(design, round(float(noise.mean()), 1))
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
            slopes, (phase, gain), bounds, *beyond, strict=True
        )
    ]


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
