"""Reduce a checked block of shots to moment sums."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from labgme._fingerprints import fingerprint_of, rounded_unless_noise_is_lost
from labgme._threads import usable_cores
from labgme._types import Ints
from labgme.errors import InputError
from labgme.moments.glitches import find_glitches
from labgme.moments.kernel import Peaks, sum_moments
from labgme.moments.layout import Layout
from labgme.moments.program import compile_layout
from labgme.moments.stretches import means_and_powers
from labgme.moments.sums import GROUPS, MomentSums, SetAside, Units
from labgme.shots import Block

#: A block is cut into pieces of so many shots. Smaller ones cost time, and larger ones lose more to a bad stretch.
_LEAST_PIECE, _LARGEST_PIECE = 2**13, 2**20
_SHOTS_PER_MOMENT = 4  # in a piece, so that handling its sums takes far less time than taking them
_UNIT_SAMPLE = 4096  # shots; the units need only be right within a factor of two
_WILD = 30  # times the median amplitude: such a glitch must not set the units
_FINGERPRINT_SHOTS = 64  # so many shots of noise never repeat by chance
_LEAST_GROUP = 8  # shots, for a group's variance to mean anything
_WORK_PER_THREAD = 2**22  # products; less is done sooner than a thread wakes


class Reduced(NamedTuple):
    """One block: the sums of its consecutive pieces, and fingerprints by which a copy of it is known."""

    pieces: tuple[MomentSums, ...]
    fingerprints: tuple[bytes, ...]


def units_of(block: Block) -> Units:
    """The units for a run that starts with this block."""
    sample = Block(block.signal[:_UNIT_SAMPLE], block.reference[:_UNIT_SAMPLE])
    _require_finite(sample)
    shots = np.concatenate(sample)
    distances = abs(shots - np.median(shots.real, axis=0) - 1j * np.median(shots.imag, axis=0))
    typical = np.median(distances, axis=0)
    tame = ((distances <= _WILD * typical) | (typical == 0)).all(axis=1)
    return Units.fitted(shots[tame] if len(shots) > 64 else shots)


def _require_finite(block: Block) -> None:
    for name, shots in zip(block._fields, block, strict=True):
        if not np.isfinite(shots).all():
            shot, mode = np.argwhere(~np.isfinite(shots))[0]
            raise InputError(f"{name} shot {shot}, mode {mode}, is not finite: drop failed acquisitions first")


def reduce_block(
    block: Block, layout: Layout, units: Units, before: tuple[int, int], threads: int | None = None
) -> Reduced:
    """Sum a checked block that follows `before` signal and reference shots. The result depends on nothing else.

    A block that is long for the run so far is cut into pieces, so that its start can guide the test of its end.
    """
    signal, reference = block
    cuts = [0]
    shortest = max(_LEAST_PIECE, _SHOTS_PER_MOMENT * len(layout.monomials), GROUPS * len(signal) // len(reference))
    while cuts[-1] < len(signal):
        size = max(shortest, min((before[0] + cuts[-1]) // 8, _LARGEST_PIECE))
        cuts.append(cuts[-1] + size if len(signal) - cuts[-1] >= 1.5 * size else len(signal))
    pieces = []
    for start, end in pairwise(cuts):
        first, last = (cut * len(reference) // len(signal) for cut in (start, end))
        part = Block(signal[start:end], reference[first:last])
        piece = _screened(part, layout, units, (before[0] + start, before[1] + first), threads or usable_cores())
        if not (np.isfinite(piece.signal).all() and np.isfinite(piece.reference).all()):
            _require_finite(block)
            raise InputError("the shots are vastly larger than the run's first ones: check the range and the units")
        pieces.append(piece)
    heads = (rounded_unless_noise_is_lost(shots[:_FINGERPRINT_SHOTS]) for shots in block if len(shots) >= 16)
    return Reduced(tuple(pieces), tuple(map(fingerprint_of, heads)))


def _screened(block: Block, layout: Layout, units: Units, before: tuple[int, int], threads: int) -> MomentSums:
    """The sums of a piece without its glitches. The median over the groups says what is typical in spite of them."""
    sums, peaks = _sum_groups(block, layout, units, before, threads)
    with np.errstate(all="ignore"):
        means, powers, shots = means_and_powers(sums, layout)
        power, x, y = np.sort([powers, means.real, means.imag], axis=2)[:, :, GROUPS // 2]
        mean = x + 1j * y
    if shots.min() < _LEAST_GROUP:
        mean, power = np.zeros_like(mean), np.maximum(np.nan_to_num(power), 2)  # the units are within √2 of the noise
    if not ((power > 0) & (power < 1e12)).all():
        return sums
    found = find_glitches(block, peaks, units, mean, power)
    if found is None or not all(
        np.isfinite(x[rows]).all() and len(rows) < len(x) for x, rows in zip(block, found.rows, strict=True)
    ):
        return sums
    kept = Block(*(np.delete(shots, rows, axis=0) for shots, rows in zip(block, found.rows, strict=True)))
    aside = SetAside(sum(map(len, found.rows)), found.near)
    return replace(_sum_groups(kept, layout, units, before, threads)[0], set_aside=aside)


def _sum_groups(
    block: Block, layout: Layout, units: Units, earlier: tuple[int, int], threads: int
) -> tuple[MomentSums, list[Peaks]]:
    """Deal each part's shots to the groups in consecutive runs, keeping the groups' counts within one."""
    program = compile_layout(layout)
    out = np.zeros((len(block), GROUPS, len(layout.monomials)))
    peaks = [Peaks.zeros(_edges(before, len(x)), layout.modes) for x, before in zip(block, earlier, strict=True)]
    table = [(offset.real, offset.imag, 1 / scale) for offset, scale in zip(units.offset, units.scale, strict=True)]

    def work(first: int, last: int) -> None:
        for shots, own_peaks, totals in zip(block, peaks, out, strict=True):
            raw = shots.view(shots.real.dtype).reshape(-1)
            raw.flags.writeable = False  # one compiled variant serves writable and read-only input
            sum_moments(raw, np.array(table, raw.dtype), program, slice(first, last), own_peaks, totals)

    products = sum(map(len, block)) * out.shape[2]
    threads = max(1, min(threads, GROUPS, products // _WORK_PER_THREAD))
    mine, *others = pairwise(GROUPS * thread // threads for thread in range(threads + 1))
    running = [_pool(os.getpid()).submit(work, *share) for share in others]
    work(*mine)
    for share in running:
        share.result()
    return MomentSums(units, out[0], out[1]), peaks


def _edges(before: int, shots: int) -> Ints:
    """Where each group's run of shots begins, and where the last ends. The first groups are those that get one more."""
    groups = np.arange(GROUPS + 1)
    (whole_before, extra_before), (whole, extra) = divmod(before, GROUPS), divmod(before + shots, GROUPS)
    return np.asarray((whole - whole_before) * groups + np.minimum(groups, extra) - np.minimum(groups, extra_before))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process. A forked child inherits its parent's pool, but not the threads that would do its work."""
    return ThreadPoolExecutor(GROUPS, thread_name_prefix="labgme-moments")
