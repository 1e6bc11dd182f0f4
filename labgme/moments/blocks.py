"""Check the type and shape of a block of shots, and make complex numbers of I and Q."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labgme._types import Complexes
from labgme.errors import InputError
from labgme.shots import Block

_LARGEST_EXACT = 2**53  # Double precision holds every whole number up to this one.


def checked_block(signal: ArrayLike | None, reference: ArrayLike | None, modes: int) -> Block:
    """The block as contiguous complex arrays of the right shape. Values are checked as they are summed.

    Each part is either complex and shaped (shots, modes), or real and shaped (shots, modes, 2) with I before Q.
    """
    return Block(_checked(signal, "signal", modes), _checked(reference, "reference", modes))


def _checked(given: ArrayLike | None, name: str, modes: int) -> Complexes:
    if given is None:
        raise InputError(f"the {name} shots are missing: every block needs signal shots and vacuum reference shots")
    if np.ma.is_masked(given):
        raise InputError(f"the {name} shots are masked: drop the masked shots first")
    try:
        shots = np.asarray(given)
    except ValueError as error:
        raise InputError(f"the {name} shots are ragged: pass one array shaped (shots, {modes})") from error
    if shots.dtype.kind in "iuf":
        shots = _from_quadratures(shots, name, modes)
    if shots.dtype.kind != "c":
        raise InputError(f"the {name} shots are of type {shots.dtype}: pass complex values, I + 1j * Q")
    if shots.ndim != 2 or shots.shape[1] != modes:
        hint = "transpose them" if shots.ndim == 2 and len(shots) == modes else "pass one column per vertex"
        raise InputError(f"the {name} shots have shape {shots.shape}, not (shots, {modes}) for {modes} modes: {hint}")
    if not len(shots):
        raise InputError(f"the {name} shots are empty: every block needs signal shots and vacuum reference shots")
    return np.ascontiguousarray(shots, np.complex64 if shots.itemsize == 8 else np.complex128)


def _from_quadratures(pairs: NDArray[Any], name: str, modes: int) -> Complexes:
    """I + iQ, in single precision where that loses nothing, as for a file."""
    if pairs.shape[1:] != (modes, 2):
        raise InputError(
            f"the {name} shots are real-valued, with shape {pairs.shape}: pass complex values, I + 1j * Q, "
            f"or I and Q on a last axis, shaped (shots, {modes}, 2)"
        )
    is_long_integer = pairs.dtype.kind in "iu" and pairs.itemsize == 8
    if is_long_integer and max(int(pairs.max(initial=0)), -int(pairs.min(initial=0))) > _LARGEST_EXACT:
        raise InputError(f"the {name} shots exceed 2^53, so they would be rounded: subtract their fixed offset first")
    real, joined = (np.float32, np.complex64) if np.can_cast(pairs.dtype, np.float32) else (np.float64, np.complex128)
    shots: Complexes = np.ascontiguousarray(pairs, real).view(joined)
    return shots.reshape(len(pairs), modes)
