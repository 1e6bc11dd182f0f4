"""Which channel, integration unit and `startQA` call measures each mode.

A unit keeps one weight for the whole run, and every call takes one slot in every unit's result vector. So modes that
lie close together share a call, each on its own unit, and a unit serves all modes that sit alike in their calls.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from labgme._types import Complexes, Json
from labgme.drivers.zurich.limits import MAX_WINDOW, MIN_WAIT, Limits
from labgme.drivers.zurich.table import AnalyserTable, Mode
from labgme.drivers.zurich.weights import weights_for
from labgme.errors import InputError
from labgme.shots import Block

#: Modes that overlap by more are not separate qubits, and the criteria do not hold for them.
MAX_OVERLAP = 1e-3
_DEFAULT_BLOCK = 2**16  # cycles: a longer block spreads the pause between blocks, but a run stops only between them


class _Bin(NamedTuple):
    """One mode's time bin: the samples from the trigger to its start, and its integration weight."""

    start: int
    mode: int
    weight: Complexes


@dataclass(frozen=True)
class Call:
    """One `startQA`: the samples from the trigger to its window, and the unit of each mode that it measures."""

    start: int
    reference: bool
    units: Mapping[int, int]


@dataclass(frozen=True)
class Channel:
    """The weights of a channel, shaped (units, window), and the calls of one cycle in the order of time."""

    index: int
    weights: Complexes
    calls: tuple[Call, ...]

    @property
    def window(self) -> int:
        """The integration length in samples."""
        return int(self.weights.shape[1])


@dataclass(frozen=True)
class CyclePlan:
    """What the device does after each trigger, `cycles` times per block. The first channel receives the trigger."""

    limits: Limits
    channels: tuple[Channel, ...]
    cycles: int

    @property
    def groups(self) -> list[list[int]]:
        """The modes that share a call."""
        return [list(call.units) for channel in self.channels for call in channel.calls if not call.reference]

    @property
    def length(self) -> int:
        """Samples from the trigger until the last window has closed and another call may follow."""
        return max(channel.calls[-1].start + max(channel.window, self.limits.call_spacing) for channel in self.channels)

    def results(self, channel: Channel) -> int:
        """The length of each result vector of `channel`."""
        return self.cycles * len(channel.calls)

    def block(self, vectors: Sequence[Sequence[Complexes]]) -> Block:
        """The shots in the result vectors, which come by channel and unit."""
        shape = (self.cycles, sum(map(len, self.groups)))
        block = Block(np.empty(shape, np.complex64), np.empty(shape, np.complex64))
        for channel, units in zip(self.channels, vectors, strict=True):
            for slot, call in enumerate(channel.calls):
                shots = block.reference if call.reference else block.signal
                for mode, unit in call.units.items():
                    shots[:, mode] = units[unit][slot :: len(channel.calls)]
        return block

    def to_json(self) -> list[Json]:
        """The calls of a cycle, with times in seconds."""
        return [
            {
                "channel": channel.index,
                "start": call.start / self.limits.rate,
                "window": channel.window / self.limits.rate,
                "holds": "reference" if call.reference else "signal",
                "modes": list(call.units),
                "units": list(call.units.values()),
            }
            for channel in self.channels
            for call in channel.calls
        ]


def plan_cycle(settings: AnalyserTable, modes: int, limits: Limits) -> CyclePlan:
    """The plan with the fewest calls that fits `limits`, or an `InputError` that says what does not fit."""
    bins = _bins(settings, modes, limits.rate)
    if max(bins) >= limits.channels:
        raise InputError(f"there is no channel {max(bins)}: this device has {limits.channels}, counted from 0")
    channels = tuple(_channel(index, bins[index], settings, limits) for index in sorted(bins))
    calls = max(len(channel.calls) for channel in channels)
    most = limits.results // calls
    if (settings.block or 0) > most:
        raise InputError(
            f"block = {settings.block} with {calls} calls a cycle exceeds the result logger's {limits.results} "
            f"results: take at most {most}"
        )
    return CyclePlan(limits, channels, settings.block or min(most, _DEFAULT_BLOCK))


def _bins(settings: AnalyserTable, modes: int, rate: float) -> dict[int, list[_Bin]]:
    """The modes of each channel."""
    first, spacing = settings.start or 0.0, settings.spacing or 0.0
    places = settings.modes
    if places is None:
        places = tuple(Mode.model_construct(start=first + mode * spacing) for mode in range(modes))
    if len(places) != modes:
        raise InputError(f"source.modes has {len(places)} entries, and the graph {modes} vertices: give one for each")
    carriers = [settings.pulse.frequency if place.frequency is None else place.frequency for place in places]
    bins: dict[int, list[_Bin]] = {}
    for mode, (place, weight) in enumerate(zip(places, weights_for(settings.pulse, carriers, rate), strict=True)):
        channel = settings.channel if place.channel is None else place.channel
        bins.setdefault(channel, []).append(_Bin(round(place.start * rate), mode, weight))
    return bins


def _channel(index: int, bins: list[_Bin], settings: AnalyserTable, limits: Limits) -> Channel:
    bins = sorted(bins, key=lambda item: item[:2])
    _check_orthogonal(bins)
    delay = limits.grid * round(settings.reference_delay * limits.rate / limits.grid)
    earliest = MIN_WAIT + limits.delay
    if bins[0].start + min(delay, 0) < earliest:
        raise InputError(
            f"a window of channel {index} opens less than {1e9 * earliest / limits.rate:.0f} ns after the trigger: "
            "trigger earlier, and raise start"
        )
    gap = round(settings.dead_time * limits.rate)
    sizes = [settings.modes_per_call] if settings.modes_per_call else range(min(limits.units, len(bins)), 0, -1)
    for size in sizes:
        channel = _packed(index, [bins[at : at + size] for at in range(0, len(bins), size)], delay, limits.grid)
        if (misfit := _misfit(channel, gap, limits)) is None:
            return channel
    raise InputError(f"the modes of channel {index} do not fit: with {size} to a call, {misfit}")


def _check_orthogonal(bins: Sequence[_Bin]) -> None:
    for early, late in combinations(bins, 2):
        shared = early.weight[late.start - early.start :]
        if len(shared):
            norms = np.linalg.norm(early.weight) * np.linalg.norm(late.weight)
            if (overlap := abs(np.vdot(shared, late.weight[: len(shared)])) / norms) > MAX_OVERLAP:
                raise InputError(
                    f"modes {early.mode} and {late.mode} overlap by {overlap:.2g}, above {MAX_OVERLAP}, so they are "
                    "not separate qubits: shorten the pulse, or move them apart in time or frequency"
                )


def _packed(index: int, groups: Sequence[Sequence[_Bin]], delay: int, grid: int) -> Channel:
    """A signal and a reference call for each group, whether or not the device can do that."""
    units: dict[tuple[int, bytes], int] = {}
    placed = {}
    calls = []
    for group in groups:
        start = group[0].start // grid * grid
        used = {}
        for item in group:
            unit = used[item.mode] = units.setdefault((item.start - start, item.weight.tobytes()), len(units))
            placed[unit] = (item.start - start, item.weight)
        calls += [Call(start, False, used), Call(start + delay, True, used)]
    window = grid * -(-max(MIN_WAIT, *(offset + len(weight) for offset, weight in placed.values())) // grid)
    weights = np.zeros((len(units), window), complex)
    for unit, (offset, weight) in placed.items():
        weights[unit, offset : offset + len(weight)] = weight
    return Channel(index, weights, tuple(sorted(calls, key=lambda call: call.start)))


def _misfit(channel: Channel, gap: int, limits: Limits) -> str | None:
    if channel.window > MAX_WINDOW:
        return f"a window takes {channel.window} samples of {MAX_WINDOW}; shorten the pulse or lower modes_per_call"
    if len(channel.weights) > limits.units:
        return (
            f"they need {len(channel.weights)} different weights, and there are units for {limits.units}; "
            f"space them by multiples of {1e9 * limits.grid / limits.rate:.4g} ns, or use more channels"
        )
    needed = max(channel.window + gap, limits.call_spacing)
    needs = "window and dead_time take" if needed > limits.call_spacing else "the device needs"
    for early, late in pairwise(channel.calls):
        if late.start - early.start < needed:
            remedy = "raise spacing" if early.reference == late.reference else "move the reference by reference_delay"
            return (
                f"two calls are {1e9 * (late.start - early.start) / limits.rate:.0f} ns apart, and {needs} "
                f"{1e9 * needed / limits.rate:.0f} ns; {remedy}"
            )
    return None
