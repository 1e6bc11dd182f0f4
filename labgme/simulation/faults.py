"""The settings of a simulated detection chain, and of the faults that it can have."""

from typing import Annotated, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from labgme._model import Model
from labgme._types import Complexes, Floats
from labgme.errors import InputError

DEFAULT_BLOCK = 2**17  # signal shots in a simulated block; a `Stretch` has the same default, so it spoils one block

_Number = TypeVar("_Number")
#: One number, or one per mode.
PerMode: TypeAlias = _Number | tuple[_Number, ...]
#: A real number, or [real, imaginary] for each mode.
Amplitudes: TypeAlias = float | tuple[tuple[float, float], ...]
Modes: TypeAlias = tuple[Annotated[int, Field(ge=0)], ...] | Literal["all"]
#: At 1/2, one quadrature has all the power.
Imbalance: TypeAlias = Annotated[float, Field(ge=-0.5, le=0.5)]
#: Far more shots than any run has, and still well within 64 bits.
ShotCount: TypeAlias = Annotated[int, Field(ge=1, le=10**18)]


class Stretch(Model):
    """`shots` signal shots from number `at` on, once or again `every` so many shots."""

    at: Annotated[int, Field(ge=0, le=10**18)] = 0
    shots: ShotCount = DEFAULT_BLOCK
    every: ShotCount | None = None

    def rows(self, first: int, count: int) -> NDArray[np.intp]:
        """Which of `count` shots lie in the stretch, if the first of them has the number `first`."""
        since = np.arange(first - self.at, first - self.at + count)
        return np.flatnonzero((since >= 0) & ((since % self.every if self.every else since) < self.shots))


class Glitch(Stretch):
    """Signal shots that are replaced by `size` times the noise amplitude, at a random phase."""

    shots: ShotCount = 1
    size: Annotated[float, Field(ge=0, le=1e12)] = 10.0
    modes: Modes = "all"


class SpoiledBlock(Stretch):
    """Signal shots with `gain` times the power gain."""

    gain: Annotated[float, Field(ge=0, le=1e12)] = 1.25


class Faults(Model):
    """What can be wrong with the light or the chain. Amplitudes are in sqrt(photons), and the defaults are no fault."""

    #: <a†²a²>. With half this chance, independently in each mode and shot, |2> replaces the mode's state.
    second_photons: PerMode[Annotated[float, Field(ge=0, le=2)]] = 0.0
    #: These modes hold vacuum.
    dark_modes: Modes = ()
    #: An amplitude that is added to the signal alone.
    leakage: Amplitudes = 0.0
    #: Thermal photons that are added to the signal, or to the reference if negative.
    noise_mismatch: PerMode[Annotated[float, Field(ge=-1e6, le=1e6)]] = 0.0
    #: Each mode picks up this share of the amplitude of the one before.
    overlap: Annotated[float, Field(ge=-1, le=1)] = 0.0
    #: The amplitude is lower by this share at the mean noise power. Beyond 0.05, the cubic law folds common shots back.
    compression: PerMode[Annotated[float, Field(ge=0, le=0.05)]] = 0.0
    #: Every mode turns by so many radians for each mode's worth of noise power, summed over all modes.
    cross_phase: Annotated[float, Field(ge=-1, le=1)] = 0.0
    #: Each mode's amplitude grows by this share per noise power in the mode before. A gain that sags is negative.
    cross_gain: Annotated[float, Field(ge=-0.05, le=0.05)] = 0.0
    #: Compression, cross-phase and cross-gain act in a first amplifier, where <h h†> is only this. None is after all.
    first_stage_noise: Annotated[float, Field(ge=1)] | None = None
    #: The power gain is 1 - 2 imbalance along `imbalance_axis`, and 1 + 2 imbalance across it.
    imbalance: PerMode[Imbalance] = 0.0
    #: The same for the noise power alone.
    noise_imbalance: PerMode[Imbalance] = 0.0
    #: Radians from the raw I axis.
    imbalance_axis: PerMode[float] = 0.0
    #: These modes record 0 for Q.
    dead_quadrature: Modes = ()
    glitch: Glitch | None = None
    bad_block: SpoiledBlock | None = None
    #: Signal and reference change places.
    slip: Stretch | None = None

    def faults(self) -> list[str]:
        """The keys that are not at their defaults."""
        return [name for name, field in Faults.model_fields.items() if getattr(self, name) != field.default]


class ChainSettings(Faults):
    """Without faults, a raw shot is sqrt(gain) exp(i phase) (a + h†) + offset, with <h h†> = 1 / efficiency."""

    efficiency: PerMode[Annotated[float, Field(ge=1e-6, le=1)]] = 0.3
    #: |raw value|² per photon.
    gain: PerMode[float] = 1.0
    #: Radians.
    phases: PerMode[float] = 0.0
    #: Radians per million signal shots.
    phase_drift: PerMode[float] = 0.0
    #: In raw units.
    offset: Amplitudes = 0.0
    #: The share of the added noise that all modes have in common.
    correlation: Annotated[float, Field(ge=0, le=1)] = 0.0

    def per_mode(self, name: str, modes: int) -> Floats:
        """A setting's number for each mode."""
        return _spread(name, np.array(getattr(self, name), float, ndmin=1), modes)

    def amplitudes(self, name: str, modes: int) -> Complexes:
        """A setting's complex number for each mode."""
        given = getattr(self, name)
        pairs = np.array(given if isinstance(given, tuple) else [(given, 0)], float).reshape(-1, 2)
        if (abs(pairs) > 1e30).any():
            raise InputError(f"{name} = {given} is out of range: give numbers below 1e30")
        return _spread(name, pairs[:, 0] + 1j * pairs[:, 1], modes)


def listed(name: str, chosen: Modes, modes: int) -> list[int]:
    """The modes that the setting `name` has chosen."""
    if chosen == "all":
        return list(range(modes))
    if chosen and max(chosen) >= modes:
        raise InputError(f"{name} names mode {max(chosen)}: the modes are 0 to {modes - 1}")
    return list(chosen)


_Scalar = TypeVar("_Scalar", bound=np.generic)


def _spread(name: str, values: NDArray[_Scalar], modes: int) -> NDArray[_Scalar]:
    if len(values) not in (1, modes):
        raise InputError(f"{name} has {len(values)} values for {modes} modes: give one, or one per mode")
    return np.broadcast_to(values, modes)
