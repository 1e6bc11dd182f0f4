"""Check the type and shape of a block of shots."""

import numpy as np
from numpy.typing import ArrayLike

from labgme._types import Complexes
from labgme.errors import InputError
from labgme.shots import Block


def checked_block(signal: ArrayLike | None, reference: ArrayLike | None, modes: int) -> Block:
    """The block as contiguous complex arrays of the right shape. Values are checked as they are summed."""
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
    if shots.dtype.kind != "c":
        kind = "real-valued" if shots.dtype.kind in "biuf" else f"of type {shots.dtype}"
        raise InputError(f"the {name} shots are {kind}: pass complex values, I + 1j * Q")
    if shots.ndim != 2 or shots.shape[1] != modes:
        hint = "transpose them" if shots.ndim == 2 and len(shots) == modes else "pass one column per vertex"
        raise InputError(f"the {name} shots have shape {shots.shape}, not (shots, {modes}) for {modes} modes: {hint}")
    if not len(shots):
        raise InputError(f"the {name} shots are empty: every block needs signal shots and vacuum reference shots")
    return np.ascontiguousarray(shots, np.complex64 if shots.itemsize == 8 else np.complex128)
