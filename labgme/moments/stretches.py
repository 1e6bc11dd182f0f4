"""Find stretches of shots whose power has jumped, or in which signal and reference have changed places.

Any stretch of a separable source is separable too, so leaving one out could mislead only by selecting fluctuations.
Those do not reach the thresholds here.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from labgme._types import Complexes, Floats, Ints
from labgme.moments.layout import Layout
from labgme.moments.sums import GROUPS, MomentSums
from labgme.proof.limits import LEAST_COMMON_SHIFT, LEAST_SHIFT, STRETCH_SIGMAS

#: With fewer shots in a group, its power is too far from normal for a threshold.
LEAST_GROUP = 16
#: The first group and the end of every run of consecutive groups.
_FIRST, _END = np.triu_indices(GROUPS + 1, 1)
_RUN_LENGTHS = (_END - _FIRST)[:, None]


def means_and_powers(sums: MomentSums, layout: Layout) -> tuple[Complexes, Floats, Floats]:
    """Each group's mean and variance, shaped (2, groups, modes), and its shots, shaped (2, groups, 1)."""
    tables = np.array([sums.signal[:, _columns(layout)], sums.reference[:, _columns(layout)]])
    shots, x, y, n = tables.transpose(2, 0, 1, 3)
    shots = np.maximum(shots, 2)
    return (x + 1j * y) / shots, (n - (x * x + y * y) / shots) / (shots - 1), shots[..., :1]


@lru_cache(maxsize=16)
def _columns(layout: Layout) -> Ints:
    return np.array(
        [[layout.index[((mode, code),) if code else ()] for mode in range(layout.modes)] for code in range(4)]
    )


@dataclass(frozen=True)
class Level:
    """The logarithms of signal over reference power, and of the reference power: of each mode, and then their mean.

    `logs` is shaped (those two, groups, modes + 1), and `variance` is that of one group.
    """

    logs: Floats
    variance: Floats

    @classmethod
    def of(cls, sums: MomentSums, layout: Layout) -> Level | None:
        """None if there are too few shots to tell."""
        _, powers, shots = means_and_powers(sums, layout)
        if shots.min() < LEAST_GROUP or not powers.min() > 0:
            return None
        logs = np.log(powers) + 1 / (2 * shots)
        logs[0] -= logs[1]
        logs = np.concatenate([logs, logs.sum(axis=2, keepdims=True) / layout.modes], axis=2)
        per_shot = np.array([1] * layout.modes + [1 / layout.modes])
        of_signal, of_reference = (GROUPS / shots.sum(axis=(1, 2))).tolist()
        gaussian = np.array([[of_signal + of_reference], [of_reference]])[:, None] * per_shot
        # Correlated or heavy-tailed noise scatters more. The largest steps are left out, as they may be the jump's.
        steps = np.sort((logs[:, 1:] - logs[:, :-1]) ** 2, axis=1)[:, :-2]
        return cls(logs, np.maximum(1.2 * gaussian, 0.8 * steps.sum(axis=1, keepdims=True) / steps.shape[1]))

    def differs_from(self, other: Level) -> bool:
        """Whether the mean level has clearly jumped from that of `other`."""
        shift = (self.logs - other.logs).sum(axis=1, keepdims=True) / GROUPS
        return _beyond(shift, (self.variance + other.variance) / GROUPS, LEAST_COMMON_SHIFT)

    def fault(self) -> Literal["slipped", "jumped"] | None:
        """What is wrong with some run of the groups. No state is weaker than the vacuum."""
        if self._has_weak_run():
            return "slipped"
        # Both powers may drift together within a block, which the reference removes.
        rising = np.sort(self.logs, axis=1)
        shift = self.logs - (rising[:, GROUPS // 2 - 1, None] + rising[:, GROUPS // 2, None]) / 2  # from the median
        return "jumped" if _beyond(shift, self.variance, np.log(2)) else None

    def _has_weak_run(self) -> bool:
        if self.logs[0].min() >= -LEAST_SHIFT:  # No run is weaker than its weakest group.
            return False
        sums = np.concatenate([0 * self.logs[0, :1], self.logs[0].cumsum(axis=0)])
        excess = (sums[_END] - sums[_FIRST]) / _RUN_LENGTHS
        return bool(
            (excess < -np.maximum(STRETCH_SIGMAS * np.sqrt(self.variance[0] / _RUN_LENGTHS), LEAST_SHIFT)).any()
        )


def _beyond(shift: Floats, variance: Floats, least_common: float) -> bool:
    """A signal that falls towards the vacuum is a state like any other, so only a rise of the first row counts."""
    least, sizes = np.array([LEAST_SHIFT, least_common])[:, None, None], np.array([shift[0], abs(shift[1])])
    return bool((sizes > np.maximum(STRETCH_SIGMAS * np.sqrt(variance), least)).any())
