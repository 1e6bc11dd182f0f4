"""Random numbers for `LANES` shots at once, written so that the compiler turns every loop into vector instructions.

Each lane is its own SFC64 generator, the algorithm of `numpy.random.SFC64`. The logarithm and the sine are series,
because a call to the maths library would stop the vectorisation.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy import float32, int32, uint64
from numpy.typing import NDArray

from labgme._types import compiled

Singles: TypeAlias = NDArray[np.float32]
Words: TypeAlias = NDArray[np.int32]
Lanes: TypeAlias = NDArray[np.uint64]

LANES = 256

# These functions allocate nothing, so reference counting is off. Only compiled code calls them.
INNER: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def seeded_lanes(rng: np.random.Generator) -> Lanes:
    """Four rows of `LANES`: three of seeds drawn from `rng`, and one of counters."""
    lanes = np.ones(4 * LANES, uint64)
    lanes[: 3 * LANES] = rng.integers(2**64, size=3 * LANES, dtype=uint64)
    return lanes


@compiled(**INNER)
def refill(lanes: Lanes, out: Lanes, rows: int) -> None:
    """Write `rows` rows of 64 random bits per lane."""
    for row in range(rows):
        for i in range(LANES):
            a, b, c, counter = lanes[i], lanes[LANES + i], lanes[2 * LANES + i], lanes[3 * LANES + i]
            bits = a + b + counter
            lanes[i] = b ^ (b >> uint64(11))
            lanes[LANES + i] = c + (c << uint64(3))
            lanes[2 * LANES + i] = ((c << uint64(24)) | (c >> uint64(40))) + bits
            lanes[3 * LANES + i] = counter + uint64(1)
            out[uint64(row * LANES + i)] = bits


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
