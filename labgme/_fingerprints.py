"""Short digests by which a copy of some shots is known."""

from hashlib import blake2b

import numpy as np

from labgme._types import Complexes

#: Rounded shots still hold their noise if so many values differ from the shot before, which leaves a chance of about
#: exp(-64) that two blocks agree. In a few shots, it is enough that rounding keeps this share of the differences.
_ENOUGH_CHANGES, _SHARE_OF_CHANGES = 64, 0.9
FINGERPRINT_BYTES = 16  # so that no two fingerprints agree by chance


def rounded_unless_noise_is_lost(shots: Complexes) -> Complexes:
    """Shots as they go into a fingerprint: in single precision, so that a copy is known in either precision.

    Rounding wipes out noise that is small beside its offset, and all blocks would then look alike. Such shots are left
    as they are. Records and states hold fingerprints, so the rule must not change for any others.
    """
    if shots.dtype == np.complex64:
        return shots
    with np.errstate(over="ignore"):
        rounded = shots.astype(np.complex64)
    keeps_noise = _changes(rounded) >= min(_ENOUGH_CHANGES, _SHARE_OF_CHANGES * _changes(shots))
    return rounded if keeps_noise else shots


def _changes(shots: Complexes) -> int:
    """How many values of I and Q differ from those of the shot before."""
    return sum(int(np.count_nonzero(part[1:] != part[:-1])) for part in (shots.real, shots.imag))


def fingerprint_of(values: Complexes) -> bytes:
    """What a copy of some shots or moments is known by."""
    return blake2b(values.tobytes(), digest_size=FINGERPRINT_BYTES).digest()
