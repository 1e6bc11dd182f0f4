"""The compiled sampler: quantum trajectories of the sources, `LANES` shots at a time.

A ket is a column of `kets[side]`: row r holds the real parts of amplitude r for all lanes, then the imaginary parts.
After a step that emits, the first half of the rows goes with an empty mode and the second half with a photon.

Heterodyne detection at efficiency η equals photon loss with probability 1 - η, then an ideal detection whose outcome
β is divided by sqrt(η). So the amplifier's noise needs no draws of its own.

The bits come from `STREAMS` generators with the algorithm of `numpy.random.SFC64`. Every loop over the lanes is written
to become vector instructions; the logarithm and the sine are series, because a library call would prevent that.

All compiled code is in this one file, since numba's cache does not notice a change in another.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy import float32, int32, uint64
from numpy.typing import NDArray

from labgme._types import Floats, Ints, compiled

Singles: TypeAlias = NDArray[np.float32]
Words: TypeAlias = NDArray[np.int32]
Bits: TypeAlias = NDArray[np.uint64]

LANES = 256  # shots side by side: loops long enough for vector instructions, on rows small enough for the cache
STREAMS = LANES // 4  # each generator serves four lanes in turn, so its state is loaded once for four draws

INNER: dict[str, Any] = {"fastmath": {"contract"}}  # A product and a sum may become one instruction.
_PRIVATE = INNER | {"inner": True}

# Rows of the flat `work` array. Fixed offsets let the compiler see that they do not overlap.
NORM, EXCESS, MIXED, EMPTY, FULL, OVERLAP_RE, OVERLAP_IM = range(0, 7 * LANES, LANES)
KEEP, ADD_RE, ADD_IM, RE, IM, COMMON_RE, COMMON_IM, WORK = range(7 * LANES, 15 * LANES, LANES)
TINY = float32(1e-30)  # added to probabilities, so that nothing is divided by zero
ONE = np.int64(1)  # numba would compile a function once more for a literal argument


class SamplingSteps(NamedTuple):
    """A state's chain of steps for the compiled sampler, with the Kraus operators packed as sparse matrices."""

    #: Per step: its first Kraus operator, how many it has, their rows, and the mode that it emits or -1.
    steps: Ints
    #: Where each operator's entries start. A step's first operator has an even, positive number in every row.
    starts: NDArray[np.uint32]
    #: The row and column of each entry, sorted by row.
    places: NDArray[np.uint32]
    #: Each entry's value, and 1 if its row goes on after it, else 0.
    weights: Singles
    #: One unitary per mode, or none at all.
    unitaries: NDArray[np.complex64]
    white_noise: float


class Scratch(NamedTuple):
    """The memory of one call. `words` is a view of `bits`, and `work` has `WORK` entries."""

    streams: Bits
    bits: Bits
    words: Words
    work: Singles
    kets: Singles


def seeded_streams(rng: np.random.Generator) -> Bits:
    """Four rows of `STREAMS`: three of seeds drawn from `rng`, and one of counters."""
    streams = np.ones(4 * STREAMS, uint64)
    streams[: 3 * STREAMS] = rng.integers(2**64, size=3 * STREAMS, dtype=uint64)
    return streams


@compiled(**INNER)
def refill(streams: Bits, out: Bits, rows: int | np.int64) -> None:
    """Write `rows` times 64 random bits per lane."""
    for row in range(rows):
        for i in range(STREAMS):
            a, b, c, counter = streams[i], streams[STREAMS + i], streams[2 * STREAMS + i], streams[3 * STREAMS + i]
            for turn in range(LANES // STREAMS):
                bits = a + b + counter
                a, b, c = b ^ (b >> uint64(11)), c + (c << uint64(3)), ((c << uint64(24)) | (c >> uint64(40))) + bits
                counter += uint64(1)
                out[uint64(row * LANES + turn * STREAMS + i)] = bits
            streams[i], streams[STREAMS + i], streams[2 * STREAMS + i], streams[3 * STREAMS + i] = a, b, c, counter


@compiled(forceinline=True, **INNER)
def uniform(word: int32) -> float32:
    """A number in (0, 1) from the low 23 bits of `word`."""
    return (float32(int32(word & 0x7FFFFF)) + float32(0.5)) * float32(2.0**-23)


@compiled(forceinline=True, **INNER)
def fine_uniform(word: int32, spare: int32) -> float32:
    """A number in (0, 1] from 31 bits of `word` and the 9 bits of `spare` that `uniform` leaves.

    It reaches down to 2^-41, so its logarithm has the exponential's tail down to a probability of 1e-12.
    """
    fraction = (float32(int32((spare >> 23) & 0x1FF)) + float32(0.5)) * float32(2.0**-9)
    return (float32(int32(word & 0x7FFFFFFF)) + fraction) * float32(2.0**-31)


@compiled(forceinline=True, **INNER)
def minus_log(x: float32) -> float32:
    """-ln x for 0 < x <= 1: with x = 2^e m and s = (m - 1)/(m + 1), ln m = 2 (s + s^3/3 + ...)."""
    bits = float32(x).view(int32)
    exponent = int32(int32(bits - 0x3F3504F3) >> 23)  # 0x3F3504F3 is sqrt(1/2), which puts m around 1
    m = int32(bits - (exponent << 23)).view(float32)
    s = (m - float32(1)) / (m + float32(1))
    t = s * s
    series = float32(2) + t * (float32(2 / 3) + t * (float32(2 / 5) + t * (float32(2 / 7) + t * float32(2 / 9))))
    return abs(float32(exponent) * float32(0.6931471805599453) + s * series)


@compiled(forceinline=True, **INNER)
def direction(word: int32) -> tuple[float32, float32]:
    """Cosine and sine of a uniform angle, from Taylor series of the half angle."""
    x = (uniform(word) - float32(0.5)) * float32(np.pi)
    t = x * x
    sin = float32(1 / 362880) + t * (float32(-1 / 39916800) + t * float32(1 / 6227020800))
    sin = x + x * t * (float32(-1 / 6) + t * (float32(1 / 120) + t * (float32(-1 / 5040) + t * sin)))
    cos = float32(1 / 40320) + t * (float32(-1 / 3628800) + t * float32(1 / 479001600))
    cos = float32(1) + t * (float32(-1 / 2) + t * (float32(1 / 24) + t * (float32(-1 / 720) + t * cos)))
    return cos * cos - sin * sin, float32(2) * sin * cos


@compiled(**_PRIVATE)
def _apply(program: SamplingSteps, operator: int, old: Singles, new: Singles) -> None:
    """Apply a step's first Kraus operator, the one without a jump, to every lane."""
    places, weights, last = program.places, program.weights, -1
    for entry in range(program.starts[operator], program.starts[operator + 1], 2):
        row, a, b = places[entry, 0], places[entry, 1], places[entry + 1, 1]
        u, v = weights[entry, 0], weights[entry + 1, 0]
        if row == last:
            for i in range(2 * LANES):
                new[row, i] += u * old[a, i] + v * old[b, i]
        else:
            for i in range(2 * LANES):
                new[row, i] = u * old[a, i] + v * old[b, i]
        last = row


@compiled(**_PRIVATE)
def _weigh(ket: Singles, rows: int, work: Singles) -> None:
    """The squared norm of a ket without a photon."""
    for i in range(LANES):
        work[EMPTY + i] = work[FULL + i] = 0
    for row in range(rows):
        for i in range(LANES):
            work[EMPTY + i] += ket[row, i] * ket[row, i] + ket[row, LANES + i] * ket[row, LANES + i]


@compiled(**_PRIVATE)
def _photon_state(ket: Singles, half: int, work: Singles) -> None:
    """The new photon's density matrix, not normalised."""
    for i in range(LANES):
        work[EMPTY + i] = work[FULL + i] = work[OVERLAP_RE + i] = work[OVERLAP_IM + i] = 0
    for row in range(half):
        for i in range(LANES):
            a, b, c, d = ket[row, i], ket[row, LANES + i], ket[half + row, i], ket[half + row, LANES + i]
            work[EMPTY + i] += a * a + b * b
            work[FULL + i] += c * c + d * d
            work[OVERLAP_RE + i] += a * c + b * d
            work[OVERLAP_IM + i] += b * c - a * d


@compiled(**_PRIVATE)
def _jump(program: SamplingSteps, step: int, lane: int, work: Singles, old: Singles, new: Singles) -> None:
    """Redo a step in one lane, with the later Kraus operator at which the summed weights use up the lane's excess."""
    first, rows, starts, places = program.steps[step, 0], program.steps[step, 2], program.starts, program.places
    re_at, im_at, excess = uint64(lane), uint64(LANES + lane), work[EXCESS + lane]
    for operator in range(first + 1, first + program.steps[step, 1]):
        re = im = norm = float32(0)
        for entry in range(starts[operator], starts[operator + 1]):
            # Multiplying by `goes_on` keeps the sum of a row in registers, with no branch to mispredict.
            weight, goes_on = program.weights[entry, 0], program.weights[entry, 1]
            re, im = re + weight * old[places[entry, 1], re_at], im + weight * old[places[entry, 1], im_at]
            norm += (float32(1) - goes_on) * (re * re + im * im)
            re, im = goes_on * re, goes_on * im
        excess -= norm
        if excess < 0:
            break
    else:
        return
    for row in range(rows):
        new[row, re_at] = new[row, im_at] = 0
    for entry in range(starts[operator], starts[operator + 1]):
        weight, goes_on = program.weights[entry, 0], program.weights[entry, 1]
        re, im = re + weight * old[places[entry, 1], re_at], im + weight * old[places[entry, 1], im_at]
        new[places[entry, 0], re_at], new[places[entry, 0], im_at] = re, im
        re, im = goes_on * re, goes_on * im
    full = float32(0)
    half = rows // 2 if program.steps[step, 3] >= 0 else 0
    for row in range(half):
        a, b, c, d = new[row, re_at], new[row, im_at], new[uint64(half + row), re_at], new[uint64(half + row), im_at]
        full, re, im = full + c * c + d * d, re + a * c + b * d, im + b * c - a * d
    work[EMPTY + lane], work[FULL + lane] = abs(norm - full), full
    work[OVERLAP_RE + lane], work[OVERLAP_IM + lane] = re, im


@compiled(**_PRIVATE)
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


@compiled(**_PRIVATE)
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


@compiled(**_PRIVATE)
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


@compiled(**_PRIVATE)
def _gaussian(words: Words, work: Singles) -> None:
    """Draw β for the vacuum: a complex normal number of variance 1."""
    for i in range(LANES):
        radius = np.sqrt(minus_log(fine_uniform(words[i], words[LANES + i])))
        cos, sin = direction(words[LANES + i])
        work[RE + i], work[IM + i] = radius * cos, radius * sin


@compiled(**_PRIVATE)
def _draw_common(scratch: Scratch, size: float32) -> None:
    """Draw the noise that all modes of a shot share."""
    if size > 0:
        refill(scratch.streams, scratch.bits, ONE)
        _gaussian(scratch.words, scratch.work)
        work = scratch.work
        for i in range(LANES):
            work[COMMON_RE + i], work[COMMON_IM + i] = size * work[RE + i], size * work[IM + i]


@compiled(**_PRIVATE)
def _record(work: Singles, chain: Floats, mode: int, start: int, out: Singles) -> None:
    """Write the raw values of one mode. A row of `chain` is amplitude, phase, drift, and the offset's parts."""
    phase = chain[mode, 1] + chain[mode, 2] * (start + LANES / 2)
    cos, sin = float32(chain[mode, 0] * np.cos(phase)), float32(chain[mode, 0] * np.sin(phase))
    offset_re, offset_im = float32(chain[mode, 3]), float32(chain[mode, 4])
    for i in range(LANES):
        re, im = work[RE + i] + work[COMMON_RE + i], work[IM + i] + work[COMMON_IM + i]
        work[RE + i], work[IM + i] = cos * re - sin * im + offset_re, cos * im + sin * re + offset_im
    for i in range(min(LANES, len(out) - start)):
        out[uint64(start + i), uint64(2 * mode)] = work[RE + i]
        out[uint64(start + i), uint64(2 * mode + 1)] = work[IM + i]


@compiled(**_PRIVATE)
def _evolve(program: SamplingSteps, step: int, scratch: Scratch, old: Singles, new: Singles) -> None:
    """Take every lane through a step's channel. The few that jump are redone one by one."""
    rows, emits = program.steps[step, 2], program.steps[step, 3] >= 0
    work, words = scratch.work, scratch.words
    _apply(program, program.steps[step, 0], old, new)
    if emits:
        _photon_state(new, rows // 2, work)
    else:
        _weigh(new, rows, work)
    if program.steps[step, 1] > 1:
        for i in range(LANES):
            chance = uniform(words[5 * LANES + i] if emits else words[i])
            work[EXCESS + i] = chance * work[NORM + i] - work[EMPTY + i] - work[FULL + i]
        for i in range(LANES):
            if work[EXCESS + i] > 0:
                _jump(program, step, i, work, old, new)


@compiled(**INNER)
def sample_signal(
    program: SamplingSteps, scratch: Scratch, efficiency: float32, common: float32, chain: Floats, out: Singles
) -> None:
    """Fill `out`, a real view of (shots, modes), with shots of the program's state."""
    work = scratch.work
    old, new = scratch.kets[0], scratch.kets[1]
    for start in range(0, len(out), LANES):
        _draw_common(scratch, common)
        refill(scratch.streams, scratch.bits, ONE)
        for i in range(LANES):
            work[MIXED + i] = float32(uniform(scratch.words[i]) < float32(program.white_noise))
            work[NORM + i], old[0, i], old[0, LANES + i] = 1, 1, 0
        for step in range(len(program.steps)):
            half, mode = program.steps[step, 2] // 2, program.steps[step, 3]
            refill(scratch.streams, scratch.bits, 3 if mode >= 0 else 1)
            _evolve(program, step, scratch, old, new)
            if mode < 0:
                old, new = new, old
                for i in range(LANES):
                    work[NORM + i] = work[EMPTY + i]
                continue
            if len(program.unitaries):
                _rotate(new, half, program.unitaries, mode)
                _photon_state(new, half, work)
            _detect(scratch.words, work, efficiency)
            _collapse(new, old, half, work)
            _record(work, chain, mode, start, out)


@compiled(**INNER)
def sample_vacuum(scratch: Scratch, common: float32, chain: Floats, out: Singles) -> None:
    """Fill `out` with shots of the vacuum."""
    for start in range(0, len(out), LANES):
        _draw_common(scratch, common)
        for mode in range(len(chain)):
            refill(scratch.streams, scratch.bits, ONE)
            _gaussian(scratch.words, scratch.work)
            _record(scratch.work, chain, mode, start, out)
