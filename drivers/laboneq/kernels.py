"""Require that the windows of an experiment are separate modes, and that each reference measures its mode's noise.

Two windows on one input, with kernels u and v, overlap by |<u, v>| / (|u| |v|), which must be next to nothing.

A kernel with the Fourier transform K passes the noise power ∫ S(f) |K(f)|² df of a line with the spectrum S. So two
kernels on one input give the same gain and noise, whatever S is, if their |K|² agree. They may differ by a delay, as
the zero-padded kernels of one call do.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from labgme.drivers.laboneq.handles import Roles
from labgme.drivers.laboneq.windows import Kernel, Window, windows_of
from labgme.drivers.zurich.cycle import MAX_OVERLAP
from labgme.errors import InputError

#: The share by which two kernels' |K|² may differ. Behind ten photons of noise, that is a thousandth of a photon.
_MAX_MISMATCH = 1e-4
_MAX_TURN = 0.01  # radians between a mode's kernels that go without a warning: far more than rounding gives
UNEXAMINED = "so overlapping modes, or a reference with another kernel than its signal, would go unseen."


def check_kernels(scheduled: Any, roles: Roles) -> list[str]:
    """Raise an `InputError` for kernels that are unfit. Returns warnings, such as of what could not be examined."""
    try:
        programs = list(windows_of(scheduled, roles))
    except Exception as error:  # These are LabOne Q's inner data, which a later version may arrange otherwise.
        return [f"The kernels could not be read from LabOne Q ({type(error).__name__}: {error}), {UNEXAMINED}"]
    by_mode = defaultdict(list)
    for windows in programs:
        _check_separate(windows)
        for window in windows:
            by_mode[window.mode].append(window)
    warnings = []
    if unknown := [mode for mode, own in sorted(by_mode.items()) if any(window.kernel is None for window in own)]:
        warnings.append(f"Modes {unknown} have no single kernel at a fixed frequency to examine, {UNEXAMINED}")
    turns = {mode: _check_alike(own) for mode, own in sorted(by_mode.items())}
    if turned := [mode for mode, turn in turns.items() if turn > _MAX_TURN]:
        warnings.append(
            f"The kernels of modes {turned} differ in phase between their windows. The reference then fits the signal "
            "only if the noise is the same at every phase, and is not correlated between modes."
        )
    return warnings


def _check_separate(windows: Sequence[Window]) -> None:
    overlap_of = cache(_overlap)
    known = sorted(((one, one.kernel) for one in windows if one.kernel), key=lambda pair: pair[0].start)
    still_open: list[tuple[Window, Kernel]] = []
    for late, kernel in known:
        if not kernel.samples.any():
            raise InputError(f"the kernel of {_named(late)} is all zero: check its amplitude")
        still_open = [(early, own) for early, own in still_open if early.start + len(own.samples) > late.start]
        for early, own in still_open:
            if (overlap := overlap_of(own, kernel, late.start - early.start)) > MAX_OVERLAP:
                raise InputError(
                    f"the kernels of {_named(early)} and {_named(late)} overlap by {overlap:.2g}, above {MAX_OVERLAP}, "
                    "so they are not separate modes: shorten them, or move them apart in time or frequency"
                )
        still_open.append((late, kernel))


def _overlap(early: Kernel, late: Kernel, delay: int) -> float:
    shared = min(len(early.samples) - delay, len(late.samples))
    product = np.vdot(early.samples[delay : delay + shared], late.samples[:shared])
    return float(abs(product) / (np.linalg.norm(early.samples) * np.linalg.norm(late.samples)))


def _check_alike(windows: Sequence[Window]) -> float:
    """Require one input and one kernel for all windows of a mode. Returns the largest phase between the kernels."""
    first = next(window for window in windows if window.role == "signal")
    largest_turn = 0.0
    for other in {(window.port, window.kernel): window for window in reversed(windows)}.values():
        if other.port != first.port:
            raise InputError(
                f"{_named(other)} is acquired on {other.port}, and its signal on {first.port}, which has another "
                "gain and noise: acquire both on one input"
            )
        if first.kernel is None or other.kernel is None or other.kernel is first.kernel:
            continue
        mismatch, turn = _difference(first.kernel, other.kernel)
        if mismatch > _MAX_MISMATCH:
            fault = "changes in a sweep" if other.role == "signal" else "is not that of its signal"
            raise InputError(
                f"the kernel of {_named(other)} {fault}, and their power spectra differ by {mismatch:.2g}, above "
                f"{_MAX_MISMATCH:g}: give all windows of a mode the same pulse, amplitude and frequency"
            )
        largest_turn = max(largest_turn, turn)
    return largest_turn


def _difference(one: Kernel, other: Kernel) -> tuple[float, float]:
    """The share by which the power spectra differ, and the phase between the kernels once they are aligned in time."""
    length = len(one.samples) + len(other.samples)  # Padding to this length keeps any delay from wrapping around.
    spectrum, other_spectrum = (np.fft.fft(kernel.samples, length) for kernel in (one, other))
    power, other_power = abs(spectrum) ** 2, abs(other_spectrum) ** 2
    correlation = np.fft.ifft(spectrum.conj() * other_spectrum)
    turn = abs(np.angle(correlation[abs(correlation).argmax()]))
    return float(abs(power - other_power).sum() / power.sum()), float(turn)


def _named(window: Window) -> str:
    return f"mode {window.mode}" if window.role == "signal" else f"the reference of mode {window.mode}"
