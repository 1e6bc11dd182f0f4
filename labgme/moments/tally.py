"""The running total of a run's moment sums."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from labgme._fingerprints import FINGERPRINT_BYTES
from labgme.errors import InputError
from labgme.moments.blocks import checked_block
from labgme.moments.layout import Layout
from labgme.moments.reduction import Reduced, reduce_block, units_of
from labgme.moments.stretches import Level
from labgme.moments.sums import MomentSums, SetAside

#: How many fingerprints are kept, two per block. A stale buffer repeats a recent block, and older ones cost time.
_REMEMBERED = 2**14


@dataclass(frozen=True)
class TallyMemory:
    """What the next block is compared with: the fingerprints of earlier ones, joined, and the power of the last."""

    fingerprints: bytes = b""
    last: Level | None = None


class Tally:
    """Adds blocks to a total. It counts those that it has seen before, and sets bad stretches aside."""

    def __init__(self, layout: Layout, total: MomentSums | None = None, threads: int | None = None) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"threads = {threads}: give at least 1, or leave it out to use every core")
        self.layout, self.total, self._threads = layout, total, threads
        self.memory = TallyMemory()

    def reduce(self, signal: ArrayLike | None, reference: ArrayLike | None) -> Reduced:
        """Check and sum the next block. Nothing changes until it is added."""
        block = checked_block(signal, reference, self.layout.modes)
        if self.total is None:
            return reduce_block(block, self.layout, units_of(block), (0, 0), self._threads)
        before = self.total.shots, self.total.reference_shots
        return reduce_block(block, self.layout, self.total.units, before, self._threads)

    def add(self, reduced: Reduced) -> list[MomentSums]:
        """Add the next block, and return the total after each of its pieces."""
        seen, repeated = self.memory.fingerprints, False
        for fingerprint in reduced.fingerprints:
            repeated |= fingerprint in seen
            seen += fingerprint
        totals, counted = [], False
        last, before = self.memory.last, self.total
        for number, piece in enumerate(reduced.pieces):
            level = Level.of(piece, self.layout)
            self.memory = TallyMemory(seen[-_REMEMBERED * FINGERPRINT_BYTES :], level)
            if cause := _fault(level, self._usual_levels(last, before)):
                aside = SetAside(**{cause: piece.shots + piece.reference_shots}, blocks=int(not counted))
                piece, counted = MomentSums(piece.units, 0 * piece.signal, 0 * piece.reference, 0, aside), True
            piece = replace(piece, repeats=int(repeated and not number))
            self.total = piece if self.total is None else self.total + _fitted(piece, self.total)
            totals.append(self.total)
        return totals

    def _usual_levels(self, last: Level | None, total: MomentSums | None) -> Iterator[Level]:
        """The level of the last block, and then that of the whole run, which is seldom asked for."""
        if last:
            yield last
        if total and (overall := Level.of(total, self.layout)):
            yield overall


def _fault(level: Level | None, usual: Iterator[Level]) -> str | None:
    """Why a piece is set aside. The last block's level is usual too, so a lasting change costs one block."""
    if level is None:
        return None
    # With nothing to compare it with, a block that is wrong throughout is for the checks to name.
    if (first := next(usual, None)) is None:
        return level.fault() if level.logs[0].mean(axis=0).min() > 0 else None
    return level.fault() or ("jumped" if all(map(level.differs_from, chain([first], usual))) else None)


def _fitted(piece: MomentSums, total: MomentSums) -> MomentSums:
    """The piece with its groups reordered so that the total's stay of one size. Only set-aside shots call for that."""
    tables = []
    for own, so_far in ((piece.signal, total.signal), (piece.reference, total.reference)):
        counts = (own[:, 0] + so_far[:, 0]).tolist()
        if max(counts) - min(counts) > 1:
            own = own[np.argsort(-own[:, 0], kind="stable")[np.argsort(np.argsort(so_far[:, 0], kind="stable"))]]
        tables.append(own)
    return replace(piece, signal=tables[0], reference=tables[1])
