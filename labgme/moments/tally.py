"""The running total of a run's moment sums."""

from dataclasses import replace

from numpy.typing import ArrayLike

from labgme.errors import InputError
from labgme.moments.layout import Layout
from labgme.moments.reduction import Reduced, checked_block, reduce_block, units_of
from labgme.moments.sums import MomentSums

_REMEMBERED = 2**14  # fingerprints


class Tally:
    """Adds blocks to a total, and counts those that it has seen before."""

    def __init__(self, layout: Layout, total: MomentSums | None = None, threads: int | None = None) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads = {threads}: give at least 1, or leave it out to use every core")
        self.layout, self.total, self._threads = layout, total, threads
        self._seen: dict[bytes, None] = {}

    def reduce(self, signal: ArrayLike | None, reference: ArrayLike | None) -> Reduced:
        """Check and sum the next block. Nothing changes until it is added."""
        block = checked_block(signal, reference, self.layout.modes)
        if self.total is None:
            return reduce_block(block, self.layout, units_of(block), (0, 0), self._threads)
        before = self.total.shots, self.total.reference_shots
        return reduce_block(block, self.layout, self.total.units, before, self._threads)

    def add(self, reduced: Reduced) -> list[MomentSums]:
        """Add the next block, and return the total after each of its pieces."""
        repeated = False
        for fingerprint in reduced.fingerprints:
            repeated |= fingerprint in self._seen
            self._seen[fingerprint] = None
        while len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]
        totals = []
        for piece in (replace(reduced.pieces[0], repeats=int(repeated)), *reduced.pieces[1:]):
            self.total = piece if self.total is None else self.total + piece
            totals.append(self.total)
        return totals
