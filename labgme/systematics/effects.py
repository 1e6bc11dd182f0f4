"""The effects of an imperfect chain: how large the shots show each to be, and what it does to the tested values.

docs/statistics.md has the table, and docs/proofs.md the formulas.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from labgme._types import Complexes, Floats, Ints
from labgme.design.design import Design
from labgme.proof import limits
from labgme.systematics.responses import Responses
from labgme.values.accumulated import Accumulated


@dataclass(frozen=True)
class Effect:
    """One way in which the chain can move the tested values, to first order.

    Coefficients may be those of many witnesses, stacked along leading axes. Sizes then have a leading axis too, since
    each witness is judged on its own modes.
    """

    name: str
    #: Shaped (parts, places). A place is a mode or a pair of modes, and a complex size has two parts.
    sizes: Floats
    errors: Floats
    #: Shaped (parts, links): the tested value `entries[link]` grows by this much per unit of size at `places[link]`.
    slopes: Floats
    entries: Ints
    places: Ints
    #: The user's bound, and whether it stands in place of the measured size.
    stated: float | None = None
    overrules: bool = False
    #: Per unit of size: how far it can move each tested value through moments of a² that the sums do not hold.
    with_pairs: Floats | float = 0.0
    #: Per unit of a stated size: how much of each tested <a†²a²> it can hide.
    masking: Floats | float = 0.0
    _biases: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    @cached_property
    def _map(self) -> Floats:
        """The slopes as a matrix, shaped (entries, parts times places)."""
        parts, places = self.errors.shape[-2:]
        cells = (self.entries * parts + np.arange(parts)[:, None]) * places + self.places
        rows = int(self.entries.max(initial=0)) + 1
        slopes = np.bincount(cells.ravel(), self.slopes.ravel(), rows * parts * places)
        return np.asarray(slopes, float).reshape(rows, parts * places)

    def leverage(self, coefficients: Floats) -> Floats:
        """How much a witness's violation grows per unit of size, shaped (..., parts, places)."""
        return (coefficients[..., : len(self._map)] @ self._map).reshape(
            *coefficients.shape[:-1], *self.errors.shape[-2:]
        )

    def worst_leverage(self, coefficients: Floats) -> Floats:
        """The same for one size everywhere, in the direction that helps most."""
        unseen = (abs(coefficients) * (self.with_pairs + self.masking)).sum(axis=-1)
        return np.asarray(_lengths(self.leverage(coefficients)).sum(axis=-1) + unseen)

    def bias(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The most that it adds to a violation, and the standard error of that."""
        if coefficients.ndim > 1:
            return self._bias(coefficients)
        if (key := coefficients.tobytes()) not in self._biases:
            self._biases[key] = self._bias(coefficients)
        return self._biases[key]

    def _bias(self, coefficients: Floats) -> tuple[Floats, Floats]:
        allowed = self.stated * self.worst_leverage(coefficients) if self.stated else np.zeros(coefficients.shape[:-1])
        if self.overrules and self.stated is not None:
            return allowed, 0 * allowed
        leverage = self.leverage(coefficients)
        errors = _lengths(leverage * self.errors)
        shown = np.maximum((leverage * self.sizes).sum(axis=-2), -limits.OFFSETTING_SIGMAS * errors).sum(axis=-1)
        error = np.sqrt((errors * errors).sum(axis=-1))
        unseen = self.largest * (self.certain > 0) * (abs(coefficients) * self.with_pairs).sum(axis=-1)
        error_matters = shown + limits.OFFSETTING_SIGMAS * error > allowed
        return np.maximum(np.maximum(shown, 0) + unseen, allowed), error * error_matters

    @cached_property
    def largest(self) -> Floats:
        """The measured size in the worst place."""
        return np.asarray(_lengths(self.sizes).max(axis=-1, initial=0))

    @cached_property
    def certain(self) -> Floats:
        """The size that some place has at the least, beyond any doubt from its errors."""
        least = _lengths(self.sizes) - limits.CERTAIN_SIGMAS * self.errors.max(axis=-2)
        return np.asarray(least.max(axis=-1, initial=0))


@lru_cache(maxsize=1)  # The checks and the budget of one batch all ask for it.
def hidden_pairs(design: Design, known: Accumulated) -> tuple[Floats, Floats]:
    """Per mode: the <a†²a²> that the compression, if that is what the reference shows, hides; and its error."""
    modes, stated = design.target.modes, design.settings.systematics.compression
    if known.chain is None or stated is not None:
        return np.zeros(modes), np.zeros(modes)
    shape, errors = known.noise_shape
    return _compression_slope(known) * shape.compression.clip(0), _compression_slope(known) * errors.compression


def _compression_slope(known: Accumulated) -> Floats:
    return np.asarray(limits.PAIRS_PER_COMPRESSION * known.noise * known.single("n")[0].clip(0))


def effects_of(design: Design, known: Accumulated, responses: Responses, frame: int, within: Floats) -> list[Effect]:
    """The effects in one frame of phases. There are none until the chain has been read.

    `within` has a 1 for each mode that a witness acts on. What is judged from many modes together is judged from those
    and from all, and the worse result counts. So good modes elsewhere cannot hide a fault of a block.
    """
    if known.chain is None:
        return []
    modes, stated = design.target.modes, design.settings.systematics
    moments = known.chain.moments[frame] / known.chain.moments[frame, 0]
    shape, errors = known.noise_shape
    turn = np.exp(-1j * (design.settings.per_mode("phases", modes) + frame * known.angles))
    # For every factor: its term's value with 1, x, y or n in its place, and its own coefficients on those.
    one, x, y, n = responses.replaced(moments)
    _, on_x, on_y, on_n = responses.operators
    transverse = on_x * x + on_y * y
    factors = responses.owners, responses.modes
    pair_entries = len(design.tested) + np.arange(modes)
    factors_and_pairs = np.append(responses.owners, pair_entries), np.append(responses.modes, range(modes))
    photons = known.single("n")[0].clip(limits.LEAST_PHOTONS_FOR_OFFSET)
    pairs, pairs_error = known.single("nn")
    coherence = np.array([known.single("xn"), known.single("yn")])  # shaped (parts, value or error, modes)
    # A state of at most one photon that is displaced by d has <a†a²> = 2 d <a†a>.
    offset, offset_error = coherence.transpose(1, 0, 2) / (2 * photons)
    # Imbalance and overlap also bring in <a²> times other modes' factors, which is at most the root of <a†²a²>.
    (mean_pairs, own_pairs), (mean_error, own_error) = _means(pairs, within), _errors_of_means(pairs_error, within)
    root = np.sqrt(np.maximum(own_pairs + own_error, max(mean_pairs + mean_error, 0)))
    no_terms, no_modes = np.zeros(len(design.tested)), np.zeros(modes)
    with_z, with_any = (root * np.append(x.sum(axis=1), no_modes) for x in (design.along_z, design.transverse))
    own_modes, own_pairs_of_modes = within[..., None, :], within[..., None, responses.neighbours].max(axis=-1)
    return [
        Effect("gain", *_photon_excess(design, known, within), np.array([transverse / 2 + on_n * n]), *factors),
        Effect(
            "compression",
            own_modes * shape.compression,
            errors.compression[None],
            np.append(2 * transverse, _compression_slope(known))[None],
            *factors_and_pairs,
            stated.compression,
            overrules=True,
        ),
        Effect(
            "imbalance",
            own_modes * _turned(shape.imbalance, turn**2),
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
            * _turned(shape.overlap, turn[responses.neighbours[:, 1]] / turn[responses.neighbours[:, 0]]),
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
            own_modes * _turned(offset, turn),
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


def _lengths(parts: Floats) -> Floats:
    lengths: Floats = np.sqrt((parts * parts).sum(axis=-2))
    return lengths


def _turned(parts: Floats, turn: Complexes) -> Floats:
    turned = (parts[0] + 1j * parts[1]) * turn
    return np.array([turned.real, turned.imag])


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
    pairs = pairs + hidden_pairs(design, known)[0]
    slopes = 4 * photons.clip(limits.LEAST_PHOTONS_FOR_MISMATCH)
    (shown, own_shown), (weight, own_weight) = _means(slopes * pairs, within), _means(slopes * slopes, within)
    common = np.minimum(own_shown / own_weight, min(shown / weight, 0))
    sizes = within * np.minimum(np.minimum(pairs / slopes, photons), common)
    return sizes[..., None, :], (errors / slopes)[None]


def _photon_excess(design: Design, known: Accumulated, within: Floats) -> tuple[Floats, Floats]:
    """Half a photon per mode is all that the target has. More is what too low a gain looks like."""
    ratio, error = (2 * part / (1 + design.gain_uncertainty) for part in known.single("n"))
    common = np.maximum(*_means(ratio, within)) - limits.THERMAL_EXCESS * bool(design.guard)
    common_error = _errors_of_means(error, within)[1]
    excess = np.log(np.where(ratio - limits.OWN_EXCESS_SIGMAS * error > limits.OWN_EXCESS, ratio, common).clip(1))
    return (within * excess)[..., None, :], (error * (common + 2 * common_error > 1))[..., None, :]
