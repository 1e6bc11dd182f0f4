"""The effects of an imperfect chain: how large the shots show each to be, and what it does to the tested values.

docs/statistics.md has the table, and docs/proofs.md the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from labgme._types import Complexes, Floats, Ints
from labgme.design.design import Design
from labgme.systematics.responses import Responses
from labgme.values.accumulated import Accumulated, Chain
from labgme.values.noise import NoiseShape

#: Where an effect would lower a violation by more than this many errors, it may be the noise's own in that mode, and
#: must not make up for the other modes.
_OFFSETTING_SIGMAS = 2.0
#: Compression of a share s lowers <a†²a²> by 24 s N <a†a> to first order. A tenth more covers the second up to 3 %.
_PAIRS_PER_COMPRESSION = 24 * 1.1
#: An emitter's gate errors move a few per cent of the photons from mode to mode, so a smaller excess over half a photon
#: counts only in the mean over the modes.
_OWN_EXCESS = 1.1
#: A slightly noisier signal adds this much too, and already pays for it as second photons if those have a price.
_THERMAL_EXCESS = 0.02
#: Ratios to the photon number mean little in a nearly empty mode.
_LEAST_PHOTONS, _NEARLY_EMPTY = 0.25, 0.08


@dataclass(frozen=True)
class Effect:
    """Sizes are shaped (parts, places): a real and maybe an imaginary part, for each mode or pair of modes."""

    name: str
    sizes: Floats
    errors: Floats
    #: How much each listed entry of the tested values grows per unit of size at its place, shaped (parts, listed).
    slopes: Floats
    entries: Ints
    places: Ints
    #: The user's bound, and whether it stands in place of the measured size.
    stated: float | None = None
    overrules: bool = False
    #: Per unit of size: how much it can move each tested value together with second photons, in ways that the sums do
    #: not show. The first counts for any size, and the second only for a stated one.
    with_pairs: Floats | float = 0.0
    masking: Floats | float = 0.0
    _leverages: dict[bytes, Floats] = field(default_factory=dict, init=False)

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
        allowed = self.stated * self.worst_leverage(coefficients) if self.stated else 0.0
        if self.overrules and self.stated is not None:
            return allowed, 0.0
        leverage = self.leverage(coefficients)
        errors = _lengths(leverage * self.errors)
        shown = float(np.maximum((leverage * self.sizes).sum(axis=0), -_OFFSETTING_SIGMAS * errors).sum())
        error = float(errors @ errors) ** 0.5
        unseen = self.largest * float((abs(coefficients) * self.with_pairs).sum()) if self.certain else 0.0
        return max(max(shown, 0) + unseen, allowed), error if shown + _OFFSETTING_SIGMAS * error > allowed else 0.0

    @cached_property
    def largest(self) -> float:
        """The measured size in the worst place."""
        return float(_lengths(self.sizes).max(initial=0))

    @cached_property
    def certain(self) -> float:
        """The size that some place has at the least, by five standard errors."""
        return float((_lengths(self.sizes) - 5 * self.errors.max(axis=0)).max(initial=0))


def noise_shape(chain: Chain, modes: int) -> tuple[NoiseShape, NoiseShape]:
    """What the reference shows, and its standard errors."""
    return NoiseShape.of(chain.noise.mean, modes), NoiseShape.of(np.sqrt(chain.noise.covariance), modes)


def hidden_pairs(design: Design, known: Accumulated) -> tuple[Floats, Floats]:
    """Per mode: the <a†²a²> that the compression, if that is what the reference shows, hides; and its error."""
    modes, stated = design.target.modes, design.settings.systematics.compression
    if known.chain is None or stated is not None:
        return np.zeros(modes), np.zeros(modes)
    shape, errors = noise_shape(known.chain, modes)
    return _compression_slope(known) * shape.compression.clip(0), _compression_slope(known) * errors.compression


def _compression_slope(known: Accumulated) -> Floats:
    return np.asarray(_PAIRS_PER_COMPRESSION * known.noise * known.single("n")[0].clip(0))


def effects_of(design: Design, known: Accumulated, responses: Responses, neighbours: Ints, frame: int) -> list[Effect]:
    """At the stated phases (frame 0) or the learned ones (frame 1). There are none until the chain has been read."""
    if known.chain is None:
        return []
    modes, stated = design.target.modes, design.settings.systematics
    moments = known.chain.moments[frame] / known.chain.moments[frame, 0]
    shape, errors = noise_shape(known.chain, modes)
    turn = np.exp(-1j * (design.settings.per_mode("phases", modes) + frame * known.phases.angles))
    (one, x, y, n), (_, on_x, on_y, on_n) = responses.replaced(moments), responses.operators
    transverse, factors = on_x * x + on_y * y, (responses.owners, responses.modes)
    factors_and_pairs = (
        np.append(responses.owners, len(design.tested) + np.arange(modes)),
        np.append(responses.modes, range(modes)),
    )
    photons = known.single("n")[0].clip(_LEAST_PHOTONS)
    (pairs, pairs_error), coherence = known.single("nn"), np.array([known.single("xn"), known.single("yn")])
    # The pairs of a vacuum that is displaced by d, or of any one photon, are <a†a²> = 2 d <a†a>.
    offset, offset_error = coherence.transpose(1, 0, 2) / (2 * photons)
    # Imbalance and overlap also bring in <a²> times other modes' factors, which is at most the root of <a†²a²>.
    root = max(pairs.mean() + np.linalg.norm(pairs_error) / modes, 0) ** 0.5
    with_z, with_any = (np.pad(root * x.sum(axis=1), (0, modes)) for x in (design.along_z, design.transverse))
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
            _turned(shape.overlap, turn[neighbours[:, 1]] / turn[neighbours[:, 0]]),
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
            masking=np.pad(4 * photons, (len(design.tested), 0)),
        ),
    ]


def _lengths(parts: Floats) -> Floats:
    return np.asarray(np.hypot(*parts) if len(parts) == 2 else np.abs(parts[0]))


def _turned(parts: Floats, turn: Complexes) -> Floats:
    turned = (parts[0] + 1j * parts[1]) * turn
    return np.array([turned.real, turned.imag])


def _mismatch(design: Design, known: Accumulated) -> tuple[Floats, Floats]:
    """A signal with v fewer noise photons than its reference has <a†²a²> = -4 v <a†a>, and <a†a> lower by v.

    A nearly empty mode shows little of that, so it is taken to be no better than all modes together.
    """
    (pairs, errors), photons = known.single("nn"), known.single("n")[0]
    pairs, slopes = pairs + hidden_pairs(design, known)[0], 4 * photons.clip(_NEARLY_EMPTY)
    common = float(slopes @ pairs / (slopes @ slopes))
    sizes = np.minimum(np.minimum(pairs / slopes, photons), min(common, 0))
    return sizes[None], (errors / slopes)[None]


def _photon_excess(design: Design, known: Accumulated) -> tuple[Floats, Floats]:
    """Half a photon per mode is all that the target has. More is what too low a gain looks like."""
    ratio, error = (2 * part / (1 + design.gain_uncertainty) for part in known.single("n"))
    common, common_error = (
        float(ratio.mean()) - _THERMAL_EXCESS * bool(design.guard),
        float(np.linalg.norm(error)) / len(error),
    )
    excess = np.log(np.where(ratio - 4 * error > _OWN_EXCESS, ratio, common).clip(1))
    return excess[None], error[None] * (common + 2 * common_error > 1)
