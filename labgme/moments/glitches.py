"""Find single shots that the noise cannot have given.

Dropping shots selects data, so the rule is the same for signal and reference, and Gaussian noise of any covariance
practically never meets it. A glitch must also stand apart from the other shots, which spares a heavy tail.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from labgme._types import Complexes, Floats, Ints, compiled
from labgme.proof.limits import GLITCH_CHANCE, GLITCH_GAP, GLITCH_SCORE, NEAR_GLITCH_SCORE
from labgme.shots import Block

#: A shot's score is its power over what noise reaches with `GLITCH_CHANCE`: in one mode, or in this many consecutive
#: ones, where a weaker glitch that lasts shows better.
_WINDOW = 6
#: The noise's covariance is measured on this many shots, which gives it to 2 %.
_SAMPLE = 4096
#: With fewer shots than this, the covariance is taken from the run's units alone.
_LEAST_SAMPLE = 256


class Glitches(NamedTuple):
    """The rows to drop from signal and reference, and how many of them are near the threshold."""

    rows: tuple[Ints, Ints]
    near: int


def find_glitches(block: Block, centres: Complexes, powers: Floats) -> Glitches | None:
    """`centres` and `powers` are the typical mean and variance of the raw values, shaped (2, modes)."""
    window = min(_WINDOW, powers.shape[1])
    limits = special.gammainccinv([1, window], GLITCH_CHANCE)
    suspects = []
    for shots, centre in zip(block, centres, strict=True):
        raw = shots.view(shots.real.dtype)
        raw.flags.writeable = False
        table = np.array([centre.real, centre.imag, 1 / powers.max(axis=0)], raw.dtype)
        suspects.append(_suspects(raw, table, window, *(limits * GLITCH_SCORE / GLITCH_GAP)))
    if not any(map(len, suspects)):
        return None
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


@compiled(fastmath=True)
def _suspects(raw: NDArray[Any], table: NDArray[Any], window: int, one_mode: float, all_modes: float) -> Ints:
    """The rows whose power, over the mean, exceeds a limit in one mode or summed over a window."""
    modes, strip = table.shape[1], 256
    powers, sums, worst = np.zeros((modes, strip), raw.dtype), np.zeros(strip, raw.dtype), np.zeros(strip, raw.dtype)
    found, count = np.empty(len(raw), np.int64), 0
    ratio = raw.dtype.type(all_modes / one_mode)
    for start in range(0, len(raw), strip):
        shots = raw[start : start + strip]
        sums[:] = worst[:] = 0
        for mode in range(modes):
            x, y, inverse = table[0, mode], table[1, mode], table[2, mode]
            own, leaving = powers[mode], powers[max(mode - window, 0)]
            for at in range(len(shots)):
                own[at] = ((shots[at, 2 * mode] - x) ** 2 + (shots[at, 2 * mode + 1] - y) ** 2) * inverse
            if mode >= window:
                for at in range(strip):
                    sums[at] -= leaving[at]
            for at in range(strip):
                sums[at] += own[at]
                worst[at] = max(worst[at], sums[at], ratio * own[at])
        for at in range(len(shots)):
            if worst[at] > all_modes:
                found[count] = start + at
                count += 1
    return found[:count].copy()
