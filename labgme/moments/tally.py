"""The running total of a run's moment sums."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from labgme.errors import InputError
from labgme.moments.layout import Layout
from labgme.moments.reduction import Reduced, checked_block, reduce_block, units_of
from labgme.moments.stretches import Level
from labgme.moments.sums import MomentSums, SetAside

_REMEMBERED = 2**14  # fingerprints


class Tally:
    """Adds blocks to a total. It counts those that it has seen before, and sets bad stretches aside."""

    def __init__(self, layout: Layout, total: MomentSums | None = None, threads: int | None = None) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads = {threads}: give at least 1, or leave it out to use every core")
        self.layout, self.total, self._threads = layout, total, threads
        self._seen: dict[bytes, None] = {}
        self._last: Level | None = None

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
        totals, counted = [], False
        usual = [level for level in (self._last, self.total and Level.of(self.total, self.layout)) if level]
        for number, piece in enumerate(reduced.pieces):
            if cause := self._fault(piece, usual):
                aside = SetAside(**{cause: piece.shots + piece.reference_shots}, blocks=int(not counted))
                piece, counted = MomentSums(piece.units, 0 * piece.signal, 0 * piece.reference, 0, aside), True
            piece = replace(piece, repeats=int(repeated and not number))
            self.total = piece if self.total is None else self.total + _fitted(piece, self.total)
            totals.append(self.total)
        return totals

    def _fault(self, piece: MomentSums, usual: list[Level]) -> str | None:
        """A level is usual if the block before or the whole run had it, so a lasting change costs one block."""
        level = self._last = Level.of(piece, self.layout)
        if level is None:
            return None
        if not usual:  # With nothing to compare it with, a block that is wrong throughout is for the checks to name.
            return level.fault() if level.logs[0].mean(axis=0).min() > 0 else None
        return level.fault() or ("jumped" if all(map(level.differs_from, usual)) else None)


def _fitted(piece: MomentSums, total: MomentSums) -> MomentSums:
    """The piece with its fuller groups where the total has emptier ones, if shots that were set aside call for that."""
    tables = []
    for own, so_far in ((piece.signal, total.signal), (piece.reference, total.reference)):
        if np.ptp(own[:, 0] + so_far[:, 0]) > 1:
            own = own[np.argsort(-own[:, 0], kind="stable")[np.argsort(np.argsort(so_far[:, 0], kind="stable"))]]
        tables.append(own)
    return replace(piece, signal=tables[0], reference=tables[1])
