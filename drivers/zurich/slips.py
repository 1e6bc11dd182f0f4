"""Find stretches of a block in which signal and vacuum have changed places.

No state makes a signal window weaker than its vacuum window: <|S|²> exceeds the reference by <a†a> >= 0. Any shift of
the result slots against the emission puts vacuum in a signal slot and photons in that slot's reference, and so breaks
the rule for some call. For d = |signal|² - |reference|² summed over a call's modes, the score of a stretch is

    z = sum d / sqrt(sum d²).

The worst healthy case is vacuum, where d is symmetric. Then P(z < -t) <= exp(-t²/2) whatever the distribution of the
noise (Hoeffding's inequality, given the |d|). With t = 8 and 2,080 stretches, a healthy block is dropped with a chance
below 3e-11 per call, so this test on the values selects next to nothing among healthy blocks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labgme._types import Complexes, Floats
from labgme.shots import Block

THRESHOLD = 8.0  # the t above, which makes a false alarm negligible
_PIECES = 64  # a stretch is any run of consecutive pieces of a block, which gives the 2,080 stretches above


class Slip(NamedTuple):
    """The shots from `first` to before `last` in which the reference of `modes` is the stronger, by `score` sigma."""

    score: float
    first: int
    last: int
    modes: tuple[int, ...]


def find_slip(block: Block, groups: Sequence[Sequence[int]]) -> Slip | None:
    """The clearest stretch beyond the threshold, in one of the `groups` of modes or in all modes together."""
    centre = block.reference.mean(axis=0, dtype=complex).astype(block.reference.dtype)
    signal, reference = _power(block.signal, centre), _power(block.reference, centre)
    scale = 1 / (signal.mean(axis=0, dtype=float) + reference.mean(axis=0, dtype=float))
    excess = signal - reference
    sums = {tuple(group): excess[:, group] @ scale[list(group)] for group in groups}
    sums[tuple(range(len(centre)))] = np.sum(list(sums.values()), axis=0)
    worst = max(_weakest_stretch(values, modes) for modes, values in sums.items())
    return worst if worst.score > THRESHOLD else None


def _power(shots: Complexes, centre: Complexes) -> Floats:
    centred = shots - centre
    return np.asarray(centred.real**2 + centred.imag**2)


def _weakest_stretch(excess: Floats, modes: tuple[int, ...]) -> Slip:
    edges = np.unique(np.linspace(0, len(excess), _PIECES + 1).astype(int))
    total = np.append(0, np.add.reduceat(excess, edges[:-1]).cumsum())  # sum d up to each edge
    squares = np.append(0, np.add.reduceat(excess**2, edges[:-1]).cumsum())
    first, last = np.triu_indices(len(edges), 1)
    scores = (total[first] - total[last]) / np.sqrt(np.maximum(squares[last] - squares[first], 1e-300))
    at = scores.argmax()
    return Slip(float(scores[at]), int(edges[first[at]]), int(edges[last[at]]), modes)
