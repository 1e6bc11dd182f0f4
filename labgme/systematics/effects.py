"""The effects of the chain that a run's own shots show: how large each is, and what it does to the tested values.

docs/error-budget.md has the table, and docs/proofs.md the formulas.
"""

import numpy as np

from labgme._types import Complexes, Floats
from labgme.design.design import Design
from labgme.proof import limits
from labgme.systematics.compression import compression_slope, hidden_pairs
from labgme.systematics.effect import Effect, turned_parts
from labgme.systematics.responses import Responses
from labgme.values.accumulated import Accumulated


def effects_of(design: Design, known: Accumulated, responses: Responses, frame: int, within: Floats) -> list[Effect]:
    """The effects in one frame of phases. There are none until the chain has been read.

    `within` has a 1 for each mode that a witness acts on. What is judged from many modes together is judged from those
    and from all, and the worse result counts. So good modes elsewhere cannot hide a fault of a block.
    """
    if known.chain is None:
        return []
    modes, stated = design.target.modes, design.settings.systematics
    moments, turn = known.chain.mean_moments(frame), raw_to_frame(design, known, frame)
    shape, errors = known.noise_shape
    # For every factor: its term's value with 1, x, y or n in its place, and its own coefficients on those.
    one, x, y, n = responses.replaced(moments)
    _, on_x, on_y, on_n = responses.operators
    transverse = on_x * x + on_y * y
    factors = responses.owners, responses.modes
    pair_entries = len(design.tested) + np.arange(modes)
    factors_and_pairs = np.append(responses.owners, pair_entries), np.append(responses.modes, range(modes))
    photons = known.single("n")[0].clip(limits.LEAST_PHOTONS_FOR_OFFSET)
    coherence = np.array([known.single("xn"), known.single("yn")])  # shaped (parts, value or error, modes)
    # A state of at most one photon that is displaced by d has <a†a²> = 2 d <a†a>.
    offset, offset_error = coherence.transpose(1, 0, 2) / (2 * photons)
    with_z, with_any = through_pairs(design, known, within)
    no_terms = np.zeros(len(design.tested))
    # A stated or calibrated interval overrules the photon numbers, which a pulse that is too long raises as well.
    excess, excess_error = photon_excess(design, known, within)
    judged_by_photons = (design.gain_uncertainty == 0) | design.earlier_budget
    own_modes, own_pairs_of_modes = within[..., None, :], within[..., None, responses.neighbours].max(axis=-1)
    return [
        Effect(
            "gain",
            excess * judged_by_photons,
            excess_error * judged_by_photons,
            np.array([transverse / 2 + on_n * n]),
            *factors,
        ),
        Effect(
            "compression",
            own_modes * shape.compression,
            errors.compression[None],
            np.append(2 * transverse, compression_slope(known))[None],
            *factors_and_pairs,
            stated.compression,
            overrules=True,
        ),
        Effect(
            "imbalance",
            own_modes * turned_parts(shape.imbalance, turn**2),
            errors.imbalance,
            np.array([on_x * x - on_y * y, on_x * y + on_y * x]),
            *factors,
            stated.imbalance,
            overrules=True,
            with_pairs=4 * with_z,
        ),
        Effect(
            "overlap",
            own_pairs_of_modes
            * turned_parts(shape.overlap, turn[responses.neighbours[:, 1]] / turn[responses.neighbours[:, 0]]),
            errors.overlap,
            responses.mixing(moments),
            responses.pair_owners,
            responses.pairs,
            stated.overlap,
            overrules=True,
            with_pairs=with_z + with_any,
        ),
        Effect(
            "offset",
            own_modes * turned_parts(offset, turn),
            offset_error,
            np.array([on_x * one + 2 * on_n * x, on_y * one + 2 * on_n * y]),
            *factors,
            stated.offset,
        ),
        Effect(
            "noise mismatch",
            *_mismatch(design, known, within),
            (on_n * one)[None],
            *factors,
            stated.noise_mismatch,
            masking=np.append(no_terms, 4 * photons),
        ),
    ]


def raw_to_frame(design: Design, known: Accumulated, frame: int) -> Complexes:
    """What turns each mode's raw amplitude to the phases of a frame."""
    phases = design.settings.per_mode("phases", design.target.modes) + frame * known.angles
    return np.asarray(np.exp(-1j * phases))


def through_pairs(design: Design, known: Accumulated, within: Floats) -> tuple[Floats, Floats]:
    """Imbalance and overlap also bring in <a²> times other modes' factors, which is at most the root of <a†²a²>.

    These are that root times the number of each tested value's factors Z, and times that of its X and Y.
    """
    pairs, errors = known.single("nn")
    (mean_pairs, own_pairs), (mean_error, own_error) = _means(pairs, within), _errors_of_means(errors, within)
    root = np.sqrt(np.maximum(own_pairs + own_error, max(mean_pairs + mean_error, 0)))
    counts = (np.append(lengths.sum(axis=1), 0 * pairs) for lengths in (design.along_z, design.transverse))
    with_z, with_any = (root * count for count in counts)
    return with_z, with_any


def _means(values: Floats, within: Floats) -> tuple[float, Floats]:
    """The mean over all modes, and over each witness's own modes with a last axis of length 1."""
    return float(values.mean()), (within @ values / within.sum(axis=-1))[..., None]


def _errors_of_means(errors: Floats, within: Floats) -> tuple[float, Floats]:
    """The errors of the two `_means`."""
    own = np.sqrt(within @ errors**2) / within.sum(axis=-1)
    return float(np.linalg.norm(errors)) / len(errors), own[..., None]


def _mismatch(design: Design, known: Accumulated, within: Floats) -> tuple[Floats, Floats]:
    """A signal with v fewer noise photons than its reference has <a†²a²> = -4 v <a†a>, and <a†a> lower by v.

    A nearly empty mode shows little of that, so it is taken to be no better than all modes together.
    """
    (pairs, errors), photons = known.single("nn"), known.single("n")[0]
    pairs = pairs + hidden_pairs(design, known).by_reference.size
    slopes = 4 * photons.clip(limits.LEAST_PHOTONS_FOR_MISMATCH)
    (shown, own_shown), (weight, own_weight) = _means(slopes * pairs, within), _means(slopes * slopes, within)
    common = np.minimum(own_shown / own_weight, min(shown / weight, 0))
    sizes = within * np.minimum(np.minimum(pairs / slopes, photons), common)
    return sizes[..., None, :], (errors / slopes)[None]


def photon_excess(design: Design, known: Accumulated, within: Floats) -> tuple[Floats, Floats]:
    """Half a photon per mode is all that the target has. More is what too low a gain looks like."""
    ratio, error = (2 * part / (1 + design.gain_uncertainty) for part in known.single("n"))
    common = np.maximum(*_means(ratio, within)) - limits.THERMAL_EXCESS * bool(design.guard)
    common_error = _errors_of_means(error, within)[1]
    excess = np.log(np.where(ratio - limits.OWN_EXCESS_SIGMAS * error > limits.OWN_EXCESS, ratio, common).clip(1))
    return (within * excess)[..., None, :], (error * (common + 2 * common_error > 1))[..., None, :]
