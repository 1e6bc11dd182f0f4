"""The sums that have arrived while the analysis was busy."""

from typing import NamedTuple

from labgme.moments.sums import MomentSums
from labgme.streaming.wire import Frame

#: The most memory that waiting frames may take. At ten blocks a second on six modes, that covers half a minute.
_MOST_BYTES = 2**29
#: So many frames may wait however large they are.
_LEAST_FRAMES = 4


class Arrival(NamedTuple):
    """A frame, and those of its sums that the analysis needs."""

    frame: Frame
    sums: MomentSums


class Backlog:
    """Frames in the order of their arrival.

    The analysis takes them one by one, and so finds the evidence that it would have found without the delay. If too
    many wait, some are left out, unless `keep_all` is set. That loses no shots, since each frame holds all sums so far.
    """

    def __init__(self, *, keep_all: bool) -> None:
        self._keep_all = keep_all
        self._waiting: list[Arrival] = []

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, arrival: Arrival) -> None:
        """Queue the newest frame."""
        self._waiting.append(arrival)
        frame_bytes = len(arrival.frame.signal) + len(arrival.frame.reference)
        if not self._keep_all and len(self) > max(_MOST_BYTES // frame_bytes, _LEAST_FRAMES):
            self._thin_out()

    def oldest(self) -> Arrival:
        """Take the frame that has waited longest."""
        return self._waiting.pop(0)

    def newest(self) -> Arrival:
        """Take the last frame in place of all."""
        *_, last = self._waiting
        self.clear()
        return last

    def clear(self) -> None:
        """Forget all frames."""
        self._waiting = []

    def _thin_out(self) -> None:
        """Leave out a quarter of the frames: those whose neighbours differ by the smallest factor in shots.

        Batches grow by a factor too, so the analysis would have passed over many of these.
        """
        shots = [max(arrival.sums.shots, 1) for arrival in self._waiting]
        every_other = range(1, len(shots) - 1, 2)
        least_missed = set(sorted(every_other, key=lambda at: shots[at + 1] / shots[at - 1])[: len(shots) // 4])
        self._waiting = [arrival for at, arrival in enumerate(self._waiting) if at not in least_missed]
