"""How much <a†²a²> a chain hides whose gain falls with the power.

The reference's kurtosis shows a compression. If that arises before some of the noise is added, it is a larger share of
the weaker noise there, and hides more: up to <h h†> times as much. Only a calibration's single photon can tell.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from labgme._types import Floats
from labgme.design.design import Design
from labgme.proof import limits
from labgme.values.accumulated import Accumulated

#: To first order, compression by a share s lowers <a†²a²> by this number times s <h h†> <a†a>.
FIRST_ORDER = 24


class Hidden(NamedTuple):
    """An <a†²a²> per mode, and its standard error."""

    size: Floats
    error: Floats


class HiddenPairs(NamedTuple):
    """Three readings of what is hidden in a run."""

    #: By a compression after all noise, if that is what the reference shows.
    by_reference: Hidden
    #: The same, or what a calibration shows if that is more.
    charged: Hidden
    #: The most that the reference and the calibration allow.
    worst: Hidden


def compression_slope(known: Accumulated) -> Floats:
    """Per mode: the <a†²a²> that is charged per share of compression."""
    return np.asarray(limits.PAIRS_PER_COMPRESSION * known.noise * known.single("n")[0].clip(0))


@lru_cache(maxsize=2)  # The checks and the budget of one batch all ask for it.
def hidden_pairs(design: Design, known: Accumulated) -> HiddenPairs:
    """The readings for the batches so far."""
    none, stated = np.zeros(design.target.modes), design.settings.systematics.compression
    if known.chain is None:
        return HiddenPairs(*[Hidden(none, none)] * 3)
    if stated is None:
        shape, errors = known.noise_shape
        by_reference = Hidden(*compression_slope(known) * [shape.compression.clip(0), errors.compression])
        worst = Hidden(*known.noise * by_reference)
    else:
        by_reference, worst = Hidden(none, none), Hidden(stated * compression_slope(known), none)
    if design.control is None:
        return HiddenPairs(by_reference, by_reference, worst)
    photon_pairs, error = design.control.photon_pairs * known.single("n")[0].clip(0)
    calibrated = Hidden(np.maximum(-photon_pairs, by_reference.size), error)
    if design.control.nonlinear:
        return HiddenPairs(by_reference, calibrated, calibrated)
    return HiddenPairs(by_reference, by_reference, Hidden(*np.where(error < worst.error, calibrated, worst)))
