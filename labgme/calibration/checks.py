"""Whether the shots show the states that they are said to show."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from labgme._types import Floats
from labgme.calibration.moments import Field, GroupedEstimate, StateMoments, estimate, field_of, noise_power
from labgme.errors import InputError


class _Seen(NamedTuple):
    """What the checks look at, per mode. `noise` is the reference's variance, and the preparation `error` puts the
    gain between `low` and `high`. The chain leaves at least the share `coherence` of the mean field's power."""

    photon: Field
    plus: Field
    noise: Floats
    low: Floats
    high: Floats
    error: float
    coherence: Floats


#: The chance of a false refusal, in any mode, for states that sit exactly on one of the `_LIMITS`.
_FALSE_REFUSAL = 5e-4
_RESTATE = "check the files and the pulses, or state a larger preparation error"

# Each message goes with a quantity that is at most 0 if the states are as stated. With infidelity e, |1> has
# |<a>|² <= 3e and <a†²a²> <= 2e, and (|0> + |1>)/√2 has 1 - 2e <= 2 |<a>| <= 1 and |<a†a> - 1/2| <= √e.
_LIMITS: dict[str, Callable[[_Seen], Floats]] = {
    "the photon shots have a mean field, which a single photon has not: check that the photon and the "
    "superposition are not swapped, and that the offset is steady": (
        lambda seen: abs(seen.photon.amplitude) ** 2 - 3 * seen.error * seen.high
    ),
    "the photon shots hold pairs of photons, as classical light does: look for leakage of the drive": (
        lambda seen: seen.photon.pairs - 2 * seen.error * seen.high**2
    ),
    f"the superposition's mean field needs more gain than the photon shots show: {_RESTATE}": (
        lambda seen: 4 * abs(seen.plus.amplitude) ** 2 - seen.high
    ),
    f"the superposition's mean field is too small, as after dephasing or with a drifting phase: {_RESTATE}": (
        lambda seen: (1 - 2 * seen.error) ** 2 * seen.low * seen.coherence - 4 * abs(seen.plus.amplitude) ** 2
    ),
    f"the superposition holds more than half a photon: {_RESTATE}": (
        lambda seen: seen.plus.power - (0.5 + seen.error**0.5) * seen.high
    ),
    f"the superposition holds less than half a photon: {_RESTATE}": (
        lambda seen: (0.5 - seen.error**0.5) * seen.low - seen.plus.power
    ),
    "the superposition shots hold pairs of photons: look for leakage of the drive": (
        lambda seen: seen.plus.pairs - 2 * seen.error * seen.high**2
    ),
    "the reference has less noise than the vacuum: give single shots, not averages": (
        lambda seen: seen.low - seen.noise
    ),
}


def check_sigmas(modes: int) -> float:
    """By how many standard errors a limit must be exceeded: 3.3, or a little more with many modes."""
    return -float(ndtri(_FALSE_REFUSAL / modes))


def check_states(
    states: tuple[StateMoments, StateMoments, StateMoments],
    preparation_error: float,
    dimming: Floats,
    coherence: Floats,
) -> None:
    """Raise an `InputError` unless the photon, superposition and reference moments fit their names.

    `dimming` and `coherence` are what the `Couplings` of the chain may have done to good states.
    """
    sigmas = check_sigmas(len(states[0].means))

    def measured(quantity: Callable[[_Seen], Floats]) -> GroupedEstimate:
        def of_means(photon: Floats, plus: Floats, reference: Floats) -> Floats:
            one = field_of(photon, reference)
            low, high = one.power / (1 + preparation_error), one.power * (1 + dimming) / (1 - preparation_error)
            others = field_of(plus, reference), noise_power(reference)
            return quantity(_Seen(one, *others, low, high, preparation_error, coherence))

        return estimate(of_means, *states)

    power = measured(lambda seen: seen.photon.power)
    _refuse(
        power.value <= sigmas * power.stderr,
        "the photon shots show no more power than the reference: check which file is which, or take more shots",
    )
    for complaint, quantity in _LIMITS.items():
        excess = measured(quantity)
        _refuse(excess.value > sigmas * excess.stderr, complaint)
    # Light that is not antibunched passes the limits above when their errors are large.
    bunching = measured(lambda seen: seen.photon.pairs - seen.photon.power**2)
    needed = (2 * sigmas * bunching.stderr / power.value**2).max() ** 2
    _refuse(
        bunching.value + sigmas * bunching.stderr >= 0,
        f"the shots are too few to tell a single photon from coherent light: take {max(needed, 2):.0f} times as many",
    )


def _refuse(failed: NDArray[np.bool_], complaint: str) -> None:
    if failed.any():
        raise InputError(f"mode {failed.argmax()}: {complaint}")
