"""Integration weights: the complex conjugate of each temporal mode, so that a unit sums field times weight."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from labgme._types import Complexes, Floats
from labgme.drivers.zurich.limits import MAX_WINDOW
from labgme.drivers.zurich.table import Pulse
from labgme.errors import InputError

#: Field amplitudes, of the time since the window's start and since its middle, both in units of the width.
_SHAPES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "sech": lambda _, centred: 2 * np.exp(-abs(centred)) / (1 + np.exp(-2 * abs(centred))),
    "gaussian": lambda _, centred: np.exp(-(centred**2) / 2),
    "exponential": lambda elapsed, _: np.exp(-elapsed / 2),
    "box": lambda elapsed, _: np.ones_like(elapsed),
}


def weights_for(pulse: Pulse, frequencies: Sequence[float], rate: float) -> Complexes:
    """One row of weights for each mode's carrier. Its modulus peaks at 1, and its phase counts from its start."""
    envelopes = _sampled(pulse, rate) if pulse.file is None else _read(pulse.file, len(frequencies))
    if (samples := envelopes.shape[1]) > MAX_WINDOW:
        raise InputError(
            f"the pulse has {samples} samples, and a window holds {MAX_WINDOW} "
            f"({1e9 * MAX_WINDOW / rate:.0f} ns): shorten the pulse"
        )
    if samples < 4 or not envelopes.any(axis=1).all():
        raise InputError("a pulse is all zero or shorter than 4 samples: check its duration and width, in seconds")
    carriers = np.exp(2j * np.pi * np.outer(frequencies, np.arange(samples) / rate))
    return np.asarray(np.conj(carriers * envelopes / abs(envelopes).max(axis=1, keepdims=True)), complex)


def _sampled(pulse: Pulse, rate: float) -> Complexes:
    duration = pulse.duration or 0.0
    width = pulse.width or duration / 10
    times: Floats = np.arange(0.5, round(duration * rate), dtype=np.float64) / rate
    return _SHAPES[str(pulse.shape)](times / width, (times - duration / 2) / width)[None].astype(complex)


def _read(path: Path, modes: int) -> Complexes:
    try:
        with path.open("rb") as file:
            rows = np.atleast_2d(np.lib.format.read_array(file, allow_pickle=False))
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read the pulse {path} ({error}): give a .npy file of numbers") from None
    if rows.dtype.kind not in "fci" or not np.isfinite(rows).all():
        raise InputError(f"the pulse {path} holds values that are not finite numbers: write it anew")
    if rows.ndim != 2 or len(rows) not in (1, modes):
        raise InputError(f"the pulse {path} has shape {rows.shape}: give (samples,) or ({modes}, samples)")
    return rows.astype(complex)
