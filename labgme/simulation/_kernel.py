"""The compiled sampler: quantum trajectories of the sources, `LANES` shots at a time.

A ket is a column of `kets[side]`: row r holds the real parts of amplitude r for all lanes, then the imaginary parts.
After a step that emits, the first half of the rows goes with an empty mode and the second half with a photon.

Heterodyne detection at efficiency η equals photon loss with probability 1 - η, then an ideal detection whose outcome
β is divided by sqrt(η). So the amplifier's noise needs no draws of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, uint64
from numpy.typing import NDArray

from labgme._types import Floats, Ints, compiled
from labgme.simulation._random import (
    INNER,
    LANES,
    Lanes,
    Singles,
    Words,
    direction,
    fine_uniform,
    minus_log,
    refill,
    uniform,
)

# Rows of the flat `work` array. Fixed offsets let the compiler see that they do not overlap.
NORM, EMPTY, FULL, OVERLAP_RE, OVERLAP_IM, MIXED, KEEP, ADD_RE, ADD_IM, RE, IM, COMMON_RE, COMMON_IM, WORK = range(
    0, 14 * LANES, LANES
)
TINY = float32(1e-30)


class Program(NamedTuple):
    """Steps as sparse matrices. Rows of a first Kraus operator are padded to an even, positive number of entries."""

    #: Per step: its first row, its rows per Kraus operator, its Kraus operators, and the mode that it emits or -1.
    steps: Ints
    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    weights: Singles
    #: One unitary per mode, or none at all.
    unitaries: NDArray[np.complex64]
    white_noise: float


class Scratch(NamedTuple):
    """The memory of one call. `words` is a view of `bits`, and `work` has `WORK` entries."""

    lanes: Lanes
    bits: Lanes
    words: Words
    work: Singles
    kets: Singles
    trial: Singles


@compiled(**INNER)
def _apply(program: Program, first: int, rows: int, old: Singles, new: Singles) -> None:
    """Apply a step's first Kraus operator, the one without a jump, to every lane."""
    starts, columns, weights = program.starts, program.columns, program.weights
    for row in range(rows):
        start = starts[first + row]
        for entry in range(start, starts[first + row + 1], 2):
            a, b, u, v = columns[entry], columns[entry + 1], weights[entry], weights[entry + 1]
            if entry == start:
                for i in range(2 * LANES):
                    new[row, i] = u * old[a, i] + v * old[b, i]
            else:
                for i in range(2 * LANES):
                    new[row, i] += u * old[a, i] + v * old[b, i]


@compiled(**INNER)
def _weigh(ket: Singles, rows: int, work: Singles) -> None:
    """The squared norm of a ket without a photon."""
    for i in range(LANES):
        work[EMPTY + i] = work[FULL + i] = 0
    for row in range(rows):
        for i in range(LANES):
            work[EMPTY + i] += ket[row, i] * ket[row, i] + ket[row, LANES + i] * ket[row, LANES + i]


@compiled(**INNER)
def _photon_state(ket: Singles, half: int, work: Singles, begin: uint64, end: uint64) -> None:
    """The new photon's density matrix, not normalised, in the lanes from `begin` to `end`."""
    for i in range(begin, end):
        work[uint64(EMPTY + i)] = work[uint64(FULL + i)] = 0
        work[uint64(OVERLAP_RE + i)] = work[uint64(OVERLAP_IM + i)] = 0
    for row in range(half):
        for i in range(begin, end):
            a, b = ket[row, i], ket[row, uint64(LANES + i)]
            c, d = ket[half + row, i], ket[half + row, uint64(LANES + i)]
            work[uint64(EMPTY + i)] += a * a + b * b
            work[uint64(FULL + i)] += c * c + d * d
            work[uint64(OVERLAP_RE + i)] += a * c + b * d
            work[uint64(OVERLAP_IM + i)] += b * c - a * d


@compiled(**INNER)
def _jump(program: Program, step: int, lane: int, excess: float32, old: Singles, new: Singles, trial: Singles) -> None:
    """Redo a step in one lane, with the later Kraus operator at which the summed weights pass `excess`."""
    first, rows = program.steps[step, 0], program.steps[step, 1]
    re_at, im_at = uint64(lane), uint64(LANES + lane)
    for operator in range(1, program.steps[step, 2]):
        for row in range(rows):
            re = im = float32(0)
            at = uint64(first + operator * rows + row)
            for entry in range(program.starts[at], program.starts[at + uint64(1)]):
                re += program.weights[entry] * old[program.columns[entry], re_at]
                im += program.weights[entry] * old[program.columns[entry], im_at]
            trial[row, 0], trial[row, 1] = re, im
            excess -= re * re + im * im
        if excess < 0:
            for row in range(rows):
                new[row, re_at], new[row, im_at] = trial[row, 0], trial[row, 1]
            return


@compiled(**INNER)
def _rotate(ket: Singles, half: int, unitaries: NDArray[np.complex64], mode: int) -> None:
    """Apply the frame's unitary to the new photon."""
    a, b, c, d = unitaries[mode, 0, 0], unitaries[mode, 0, 1], unitaries[mode, 1, 0], unitaries[mode, 1, 1]
    for row in range(half):
        for i in range(LANES):
            p, q, r, s = ket[row, i], ket[row, LANES + i], ket[half + row, i], ket[half + row, LANES + i]
            ket[row, i] = a.real * p - a.imag * q + b.real * r - b.imag * s
            ket[row, LANES + i] = a.real * q + a.imag * p + b.real * s + b.imag * r
            ket[half + row, i] = c.real * p - c.imag * q + d.real * r - d.imag * s
            ket[half + row, LANES + i] = c.real * q + c.imag * p + d.real * s + d.imag * r


@compiled(**INNER)
def _detect(words: Words, work: Singles, efficiency: float32) -> None:
    """Draw β, and the weights with which the halves of the ket add up afterwards.

    Unless the photon is lost, β has the density exp(-|β|²) (even + odd), with even = p0 + η p1 |β|² and
    odd = 2 sqrt(η) Re(β overlap). The even part gives |β|², a gamma variate, and the odd part biases a sign.
    """
    root = np.sqrt(efficiency)
    for i in range(LANES):
        empty, full, mixed = work[EMPTY + i] + TINY, work[FULL + i] + TINY, work[MIXED + i]
        total = empty + full
        full += mixed * (float32(0.5) * total - full)
        empty += mixed * (float32(0.5) * total - empty)
        branch = uniform(words[3 * LANES + i]) * total
        seen = branch < efficiency * full
        lost = (branch < full) & (not seen)
        second = fine_uniform(words[2 * LANES + i], words[3 * LANES + i])
        power = minus_log(fine_uniform(words[i], words[LANES + i]) * (second if seen else float32(1)))
        cos, sin = direction(words[LANES + i])
        radius = np.sqrt(power)
        even = empty + efficiency * full * power
        odd = (float32(1) - mixed) * root * radius * (cos * work[OVERLAP_RE + i] - sin * work[OVERLAP_IM + i])
        flip = (uniform(words[4 * LANES + i]) - float32(0.5)) * even > odd
        radius = -radius if flip & (not lost) else radius
        scale = float32(1) / np.sqrt(full if lost else even)
        work[RE + i], work[IM + i] = radius * cos, radius * sin
        work[KEEP + i] = float32(0) if lost else scale
        work[ADD_RE + i] = scale * (float32(1) if lost else root * radius * cos)
        work[ADD_IM + i] = scale * (float32(0) if lost else -root * radius * sin)


@compiled(**INNER)
def _collapse(old: Singles, new: Singles, half: int, work: Singles) -> None:
    """Contract the photon with its outcome."""
    for i in range(LANES):
        work[NORM + i] = 0
    for row in range(half):
        for i in range(LANES):
            c, d = old[half + row, i], old[half + row, LANES + i]
            re = work[KEEP + i] * old[row, i] + work[ADD_RE + i] * c - work[ADD_IM + i] * d
            im = work[KEEP + i] * old[row, LANES + i] + work[ADD_RE + i] * d + work[ADD_IM + i] * c
            new[row, i], new[row, LANES + i] = re, im
            work[NORM + i] += re * re + im * im


@compiled(**INNER)
def _gaussian(scratch: Scratch) -> None:
    """Draw β for the vacuum: a complex normal number of variance 1."""
    refill(scratch.lanes, scratch.bits, 1)
    words, work = scratch.words, scratch.work
    for i in range(LANES):
        radius = np.sqrt(minus_log(fine_uniform(words[i], words[LANES + i])))
        cos, sin = direction(words[LANES + i])
        work[RE + i], work[IM + i] = radius * cos, radius * sin


@compiled(**INNER)
def _draw_common(scratch: Scratch, size: float32) -> None:
    """Draw the noise that all modes of a shot share."""
    if size > 0:
        _gaussian(scratch)
        work = scratch.work
        for i in range(LANES):
            work[COMMON_RE + i], work[COMMON_IM + i] = size * work[RE + i], size * work[IM + i]


@compiled(**INNER)
def _record(work: Singles, chain: Floats, mode: int, start: int, out: Singles) -> None:
    """Write the raw values of one mode. A row of `chain` is amplitude, phase, phase per shot, and the offset's parts."""
    phase = chain[mode, 1] + chain[mode, 2] * (start + LANES / 2)
    cos, sin = float32(chain[mode, 0] * np.cos(phase)), float32(chain[mode, 0] * np.sin(phase))
    offset_re, offset_im = float32(chain[mode, 3]), float32(chain[mode, 4])
    for i in range(LANES):
        re, im = work[RE + i] + work[COMMON_RE + i], work[IM + i] + work[COMMON_IM + i]
        work[RE + i], work[IM + i] = cos * re - sin * im + offset_re, cos * im + sin * re + offset_im
    for i in range(min(LANES, len(out) - start)):
        out[uint64(start + i), uint64(2 * mode)] = work[RE + i]
        out[uint64(start + i), uint64(2 * mode + 1)] = work[IM + i]


@compiled(**INNER)
def _evolve(program: Program, step: int, scratch: Scratch, old: Singles, new: Singles) -> None:
    """Take every lane through a step's channel. The few that jump are redone one by one."""
    first, rows, mode = program.steps[step, 0], program.steps[step, 1], program.steps[step, 3]
    work, words = scratch.work, scratch.words
    _apply(program, first, rows, old, new)
    if mode >= 0:
        _photon_state(new, rows // 2, work, uint64(0), uint64(LANES))
    else:
        _weigh(new, rows, work)
    if program.steps[step, 2] > 1:
        for i in range(LANES):
            work[KEEP + i] = uniform(words[(5 * LANES if mode >= 0 else 0) + i]) * work[NORM + i]
            work[KEEP + i] -= work[EMPTY + i] + work[FULL + i]
        for i in range(LANES):
            if work[KEEP + i] > 0:
                _jump(program, step, i, work[KEEP + i], old, new, scratch.trial)
                if mode >= 0:
                    _photon_state(new, rows // 2, work, uint64(i), uint64(i + 1))
                else:
                    work[EMPTY + i] = 0
                    for row in range(rows):
                        work[EMPTY + i] += new[row, i] * new[row, i] + new[row, LANES + i] * new[row, LANES + i]


@compiled(**INNER)
def sample_signal(
    program: Program, scratch: Scratch, efficiency: float32, common: float32, chain: Floats, out: Singles
) -> None:
    """Fill `out`, a real view of (shots, modes), with shots of the program's state."""
    work = scratch.work
    old, new = scratch.kets[0], scratch.kets[1]
    for start in range(0, len(out), LANES):
        _draw_common(scratch, common)
        refill(scratch.lanes, scratch.bits, 1)
        for i in range(LANES):
            work[MIXED + i] = float32(uniform(scratch.words[i]) < float32(program.white_noise))
            work[NORM + i], old[0, i], old[0, LANES + i] = 1, 1, 0
        for step in range(len(program.steps)):
            half, mode = program.steps[step, 1] // 2, program.steps[step, 3]
            refill(scratch.lanes, scratch.bits, 3 if mode >= 0 else 1)
            _evolve(program, step, scratch, old, new)
            if mode < 0:
                old, new = new, old
                for i in range(LANES):
                    work[NORM + i] = work[EMPTY + i]
                continue
            if len(program.unitaries):
                _rotate(new, half, program.unitaries, mode)
                _photon_state(new, half, work, uint64(0), uint64(LANES))
            _detect(scratch.words, work, efficiency)
            _collapse(new, old, half, work)
            _record(work, chain, mode, start, out)


@compiled(**INNER)
def sample_vacuum(scratch: Scratch, common: float32, chain: Floats, out: Singles) -> None:
    """Fill `out` with shots of the vacuum."""
    for start in range(0, len(out), LANES):
        _draw_common(scratch, common)
        for mode in range(len(chain)):
            _gaussian(scratch)
            _record(scratch.work, chain, mode, start, out)
