"""Find single shots that the noise cannot have given.

Dropping shots selects data, so the rule is the same for signal and reference, and Gaussian noise of any covariance
practically never meets it. A glitch must also stand apart from the other shots, which spares a heavy tail.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from labgme._types import Complexes, Floats, Ints, compiled
from labgme.moments.kernel import STRIP, Peaks
from labgme.moments.sums import Units
from labgme.proof.limits import GLITCH_CHANCE, GLITCH_GAP, GLITCH_SCORE, NEAR_GLITCH_SCORE
from labgme.shots import Block

#: A shot's score is its power over what noise reaches with `GLITCH_CHANCE`: in one mode, or in this many consecutive
#: ones, where a weaker glitch that lasts shows better.
_WINDOW = 6
#: The noise's covariance is measured on this many shots, which gives it to 2 %.
_SAMPLE = 4096
#: With fewer shots than this, the covariance is taken from the run's units alone.
_LEAST_SAMPLE = 256
#: The peaks are raised by this factor, which is far more than their rounding in float32.
_ROUNDING = 1.001


class Glitches(NamedTuple):
    """The rows to drop from signal and reference, and how many of them are near the threshold."""

    rows: tuple[Ints, Ints]
    near: int


def find_glitches(
    block: Block, peaks: Sequence[Peaks], units: Units, centres: Complexes, powers: Floats
) -> Glitches | None:
    """`centres` and `powers` are the typical mean and variance in `units`, shaped (2, modes) for the two streams."""
    window = min(_WINDOW, powers.shape[1])
    limits, noise = _limits(window), powers.max(axis=0)
    suspects = [suspect_rows(*stream, units, noise) for stream in zip(block, peaks, centres, strict=True)]
    if not any(map(len, suspects)):
        return None
    centres, powers = centres * units.scale + units.offset, powers * np.square(units.scale)
    streams = list(zip(block, suspects, centres, strict=True))
    samples = [np.delete(shots[:_SAMPLE], rows[rows < _SAMPLE], 0) - centre for shots, rows, centre in streams]
    centred = np.concatenate([shots[rows] - centre for shots, rows, centre in streams])
    scores = np.zeros(len(centred))
    for size, limit in zip((1, window), limits, strict=True):
        for first in range(powers.shape[1] - size + 1):
            modes = slice(first, first + size)
            distances = [_distance(centred[:, modes], x[:, modes], powers[:, modes].max(axis=0)) for x in samples]
            scores = np.maximum(scores, np.minimum(*distances) / limit)
    rising = np.sort(scores)
    apart = (rising >= GLITCH_SCORE) & (rising >= GLITCH_GAP * np.concatenate([[0], rising[:-1]]))
    if not apart.any():
        return None
    dropped = scores >= rising[apart][0]
    signal, reference = np.split(dropped, [len(suspects[0])])
    near = int(np.count_nonzero(scores[dropped] < NEAR_GLITCH_SCORE))
    return Glitches((suspects[0][signal], suspects[1][reference]), near)


def _distance(shots: Complexes, sample: Complexes, powers: Floats) -> Floats:
    """Half the squared Mahalanobis distance, which for independent circular noise is the power over its mean."""
    points, others = (np.hstack([x.real, x.imag]) / np.sqrt(np.tile(powers, 2)) for x in (shots, sample))
    covariance = others.T @ others / len(others) if len(others) >= _LEAST_SAMPLE else np.eye(points.shape[1])
    return np.asarray((points @ np.linalg.pinv(covariance, 1e-6, hermitian=True) * points).sum(axis=1) / 2)


@cache
def _limits(window: int) -> Floats:
    """What Gaussian noise reaches with `GLITCH_CHANCE`, over its mean power: in one mode, and summed over a window."""
    return np.asarray(special.gammainccinv([1, window], GLITCH_CHANCE))


def suspect_rows(shots: Complexes, peaks: Peaks, centre: Complexes, units: Units, noise: Floats) -> Ints:
    """The shots whose power is high enough for a glitch, or for the shot that a glitch must stand apart from."""
    window = min(_WINDOW, len(noise))
    one_mode, all_modes = _limits(window) * GLITCH_SCORE / GLITCH_GAP
    # A shot with n = |z|² has |z - c|² <= (1 + |c| / 2) n + 2 |c| + |c|², which is tight at the usual peak of n = 4.
    shift, raw_centre = abs(centre), centre * units.scale + units.offset
    slope, base = _ROUNDING * (1 + shift / 2) / noise, shift * (2 + shift) / noise
    table = np.array([raw_centre.real, raw_centre.imag, 1 / (noise * np.square(units.scale)), slope, base])
    raw, is_suspect = shots.view(shots.real.dtype), np.zeros(len(shots), bool)
    raw.flags.writeable = False  # One compiled variant then serves writable and read-only shots.
    _mark_suspects(raw, *peaks, STRIP, table, window, one_mode, all_modes, is_suspect)
    return is_suspect.nonzero()[0]


@compiled()
def _mark_suspects(
    raw: NDArray[Any],
    edges: Ints,
    peaks: NDArray[np.float32],
    strip: int,
    table: Floats,
    window: int,
    one_mode: float,
    all_modes: float,
    is_suspect: NDArray[np.bool_],
) -> None:
    """Look at the shots of a lane only in those windows of modes where its peaks exceed a limit.

    The rows of `table` are the raw centre's x and y, the inverse of the raw power, and the line that bounds a shot's
    power by its n.
    """
    _, _, modes, lanes = peaks.shape
    for group in range(len(peaks)):
        for start in range(edges[group], edges[group + 1], strip):
            peak = peaks[group, (start - edges[group]) // strip]
            end = start + strip if start + strip < edges[group + 1] else edges[group + 1]
            for lane in range(lanes):
                bound = 0.0
                for mode in range(modes):
                    own = table[3, mode] * peak[mode, lane] + table[4, mode]
                    bound += own
                    if mode >= window:
                        bound -= table[3, mode - window] * peak[mode - window, lane] + table[4, mode - window]
                    if own <= one_mode and bound <= all_modes:
                        continue
                    for shot in range(start + lane, end, lanes):
                        total = power = 0.0
                        for at in range(mode + 1 - window if mode >= window else 0, mode + 1):
                            x, y = raw[shot, 2 * at] - table[0, at], raw[shot, 2 * at + 1] - table[1, at]
                            power = (x * x + y * y) * table[2, at]
                            total += power
                        is_suspect[shot] |= power > one_mode or total > all_modes
                    if own > all_modes:  # A vast peak would swamp the running sum, so the whole lane is looked at.
                        bound = np.inf
