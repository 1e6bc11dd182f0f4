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
    """One way in which the chain can move the tested values, to first order."""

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
    _leverages: dict[bytes, Floats] = field(default_factory=dict, init=False)
    _biases: dict[bytes, tuple[float, float]] = field(default_factory=dict, init=False)

    def leverage(self, coefficients: Floats) -> Floats:
        """How much a witness's violation grows per unit of size, shaped like the sizes."""
        if (key := coefficients.tobytes()) not in self._leverages:
            slopes = coefficients[self.entries] * self.slopes
            self._leverages[key] = np.array([np.bincount(self.places, part, self.sizes.shape[1]) for part in slopes])
        return self._leverages[key]

    def worst_leverage(self, coefficients: Floats) -> float:
        """The same for one size everywhere, in the direction that helps most."""
        unseen = (abs(coefficients) * (self.with_pairs + self.masking)).sum()
        return float(_lengths(self.leverage(coefficients)).sum() + unseen)

    def bias(self, coefficients: Floats) -> tuple[float, float]:
        """The most that it adds to a violation, and the standard error of that."""
        if (key := coefficients.tobytes()) not in self._biases:
            self._biases[key] = self._bias(coefficients)
        return self._biases[key]

    def _bias(self, coefficients: Floats) -> tuple[float, float]:
        allowed = self.stated * self.worst_leverage(coefficients) if self.stated else 0.0
        if self.overrules and self.stated is not None:
            return allowed, 0.0
        leverage = self.leverage(coefficients)
        errors = _lengths(leverage * self.errors)
        shown = float(np.maximum((leverage * self.sizes).sum(axis=0), -limits.OFFSETTING_SIGMAS * errors).sum())
        error = float(errors @ errors) ** 0.5
        unseen = self.largest * float((abs(coefficients) * self.with_pairs).sum()) if self.certain else 0.0
        error_matters = shown + limits.OFFSETTING_SIGMAS * error > allowed
        return max(max(shown, 0) + unseen, allowed), error if error_matters else 0.0

    @cached_property
    def largest(self) -> float:
        """The measured size in the worst place."""
        return float(_lengths(self.sizes).max(initial=0))

    @cached_property
    def certain(self) -> float:
        """The size that some place has at the least, beyond any doubt from its errors."""
        return float((_lengths(self.sizes) - limits.CERTAIN_SIGMAS * self.errors.max(axis=0)).max(initial=0))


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


def effects_of(design: Design, known: Accumulated, responses: Responses, frame: int) -> list[Effect]:
    """The effects in one frame of phases. There are none until the chain has been read."""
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
    root = max(pairs.mean() + np.linalg.norm(pairs_error) / modes, 0) ** 0.5
    no_terms, no_modes = np.zeros(len(design.tested)), np.zeros(modes)
    with_z, with_any = (np.append(root * x.sum(axis=1), no_modes) for x in (design.along_z, design.transverse))
    return [
        Effect("gain", *_photon_excess(design, known), np.array([transverse / 2 + on_n * n]), *factors),
        Effect(
            "compression",
            shape.compression[None],
            errors.compression[None],
            np.append(2 * transverse, _compression_slope(known))[None],
            *factors_and_pairs,
            stated.compression,
            overrules=True,
        ),
        Effect(
            "imbalance",
            _turned(shape.imbalance, turn**2),
            errors.imbalance,
            np.array([on_x * x - on_y * y, on_x * y + on_y * x]),
            *factors,
            stated.imbalance,
            overrules=True,
            with_pairs=4 * with_z,
        ),
        Effect(
            "overlap",
            _turned(shape.overlap, turn[responses.neighbours[:, 1]] / turn[responses.neighbours[:, 0]]),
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
            _turned(offset, turn),
            offset_error,
            np.array([on_x * one + 2 * on_n * x, on_y * one + 2 * on_n * y]),
            *factors,
            stated.offset,
        ),
        Effect(
            "noise mismatch",
            *_mismatch(design, known),
            (on_n * one)[None],
            *factors,
            stated.noise_mismatch,
            masking=np.append(no_terms, 4 * photons),
        ),
    ]


def _lengths(parts: Floats) -> Floats:
    lengths: Floats = np.hypot(parts[0], parts[1]) if len(parts) == 2 else abs(parts[0])
    return lengths


def _turned(parts: Floats, turn: Complexes) -> Floats:
    turned = (parts[0] + 1j * parts[1]) * turn
    return np.array([turned.real, turned.imag])


def _mismatch(design: Design, known: Accumulated) -> tuple[Floats, Floats]:
    """A signal with v fewer noise photons than its reference has <a†²a²> = -4 v <a†a>, and <a†a> lower by v.

    A nearly empty mode shows little of that, so it is taken to be no better than all modes together.
    """
    (pairs, errors), photons = known.single("nn"), known.single("n")[0]
    pairs = pairs + hidden_pairs(design, known)[0]
    slopes = 4 * photons.clip(limits.LEAST_PHOTONS_FOR_MISMATCH)
    common = float(slopes @ pairs / (slopes @ slopes))
    sizes = np.minimum(np.minimum(pairs / slopes, photons), min(common, 0))
    return sizes[None], (errors / slopes)[None]


def _photon_excess(design: Design, known: Accumulated) -> tuple[Floats, Floats]:
    """Half a photon per mode is all that the target has. More is what too low a gain looks like."""
    ratio, error = (2 * part / (1 + design.gain_uncertainty) for part in known.single("n"))
    common = float(ratio.mean()) - limits.THERMAL_EXCESS * bool(design.guard)
    common_error = float(np.linalg.norm(error)) / len(error)
    excess = np.log(np.where(ratio - limits.OWN_EXCESS_SIGMAS * error > limits.OWN_EXCESS, ratio, common).clip(1))
    return excess[None], error[None] * (common + 2 * common_error > 1)
