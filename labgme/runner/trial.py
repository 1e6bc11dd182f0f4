"""A trial: take a few blocks, certify and record nothing, and measure what they show of the set-up."""

from __future__ import annotations

import math
import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import asdict, dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from labgme._types import Complexes, Json
from labgme.drivers.zurich.source import ZurichSource
from labgme.errors import InputError, RunFault
from labgme.runner.settings import RunSettings
from labgme.runner.signals import halting
from labgme.runner.sources import configured_source
from labgme.shots import Block, Source

_BLOCKS = 5  # several, to show faults between blocks such as stale results, and few, since all are kept in memory
_TICK = 0.05  # seconds between looks for Ctrl-C, which wakes no wait
#: Standard errors by which a figure must miss. With 40 modes, a healthy trial then fails less than once in 1,000.
_SIGMAS = 5
#: A correlation below this is taken as harmless, however clearly it is seen.
_SMALL_CORRELATION = 0.02


@dataclass
class Taken:
    """The good blocks of a trial, the seconds that they took, and what ended it early."""

    blocks: list[Block] = field(default_factory=list)
    seconds: float = 0.0
    fault: str | None = None


@dataclass(frozen=True)
class Figure:
    """A quantity that a trial measures: a mean over shots, with its standard error."""

    value: float
    stderr: float

    @classmethod
    def of(cls, samples: Any) -> Figure:
        """The mean of `samples`, or its modulus if they are complex."""
        mean = samples.mean()
        return cls(float(abs(mean) if np.iscomplexobj(mean) else mean), float(samples.std() / np.sqrt(len(samples))))

    def __sub__(self, other: Figure) -> Figure:
        return Figure(self.value - other.value, math.hypot(self.stderr, other.stderr))

    def above(self, limit: float) -> bool:
        return self.value - _SIGMAS * self.stderr > limit

    def below(self, limit: float) -> bool:
        return self.value + _SIGMAS * self.stderr < limit


def trial(settings: RunSettings) -> Json:
    """The report of `labgme run --trial`. The source is put back as after a run; other instruments are left alone."""
    source = configured_source(settings)
    source.check()
    taken = Taken()
    with halting() as halt, ThreadPoolExecutor(1, "labgme-trial") as pool:
        taking = pool.submit(_take, source, taken)
        try:
            while not (taking.done() or halt.is_set()):
                wait([taking], _TICK)
        finally:
            while not wait([taking], _TICK).done:  # Again and again, since the source may still be setting up.
                source.interrupt()
        taking.result()
    shots = sum(len(block.signal) for block in taken.blocks)
    device = source.observations() if isinstance(source, ZurichSource) else {}
    listening = device.pop("listening_seconds", None)
    # An analyser's own time leaves out the wait for the last block's release, which a long run pays only once.
    seconds = device.pop("working_seconds", taken.seconds)
    gains = settings.analysis.per_mode("gain", settings.target.modes)
    modes = [_figures(taken.blocks, mode, gain) for mode, gain in enumerate(gains)] if shots > 1 else []
    return {
        "blocks": len(taken.blocks),
        "shots": shots,
        "shots_per_second": shots / seconds if shots else None,
        "trigger_rate": shots / listening if shots and listening else None,
        "duty_cycle": listening / seconds if shots and listening else None,
        "dropped": dict(source.dropped),
        "device": device,
        "modes": [{name: asdict(figure) for name, figure in figures.items()} for figures in modes],
        "problems": _problems(source, modes),
        "warnings": source.warnings,
        "fault": taken.fault,
    }


def _take(source: Source[Block], taken: Taken) -> None:
    try:
        with source:
            began = time.perf_counter()
            for block in islice(source.blocks(), _BLOCKS):
                taken.blocks.append(block)
                taken.seconds = time.perf_counter() - began
    except RunFault as fault:
        taken.fault = str(fault)


def _figures(blocks: list[Block], mode: int, gain: float) -> dict[str, Figure]:
    """What the trial measures on one mode, with the shots in units of sqrt(photons)."""
    signal, vacuum = (_column(shots, mode) / np.sqrt(gain) for shots in zip(*blocks, strict=True))
    offset = vacuum.mean()
    signal, vacuum = signal - offset, vacuum - offset
    noise = abs(vacuum) ** 2
    if not 0 < noise.mean() < np.inf or not np.isfinite(signal).all():
        raise InputError(f"the shots of mode {mode} are constant or not finite: check the source")
    signal_power, vacuum_power = Figure.of(abs(signal) ** 2), Figure.of(noise)
    return {
        "photons": signal_power - vacuum_power,
        "efficiency": Figure(1 / vacuum_power.value, vacuum_power.stderr / vacuum_power.value**2),
        "mean_field": Figure.of(signal) - Figure.of(vacuum),
        "ellipticity": Figure.of(vacuum**2 / vacuum_power.value),
        "memory": Figure.of(vacuum[1:] * vacuum[:-1].conj() / vacuum_power.value),
    }


def _column(blocks: tuple[Complexes, ...], mode: int) -> Complexes:
    return np.concatenate([shots[:, mode] for shots in blocks]).astype(complex)


def _problems(source: Source[Block], modes: list[dict[str, Figure]]) -> list[str]:
    """What speaks against starting a run, each with its remedy."""
    found: dict[str, list[int]] = {}
    for mode, figures in enumerate(modes):
        photons, efficiency = figures["photons"], figures["efficiency"]
        elliptic, remembers = (figures[name].above(_SMALL_CORRELATION) for name in ("ellipticity", "memory"))
        tests = {
            "the vacuum is quieter than quantum noise allows; lower the gain": efficiency.above(1),
            "there is more than one photon; raise the gain, or look for a leaking drive": photons.above(1),
            "the vacuum is stronger than the signal; check start and reference_delay": photons.below(0),
            # A graph state has half a photon in each mode.
            "there are next to no photons; check the emitter, start, frequency and the gain": photons.below(0.1),
            "I and Q of the vacuum are not alike; check the balance of I and Q": elliptic,
            "the noise of consecutive shots is correlated; look for a stray tone": remembers,
        }
        for problem in (problem for problem, seen in tests.items() if seen):
            found.setdefault(problem, []).append(mode)
    problems = [f"In modes {', '.join(map(str, where))}, {problem}." for problem, where in found.items()]
    dropped = [f"{count} block(s) were dropped as {cause}." for cause, count in source.dropped.items()]
    return dropped + (problems if modes else ["No shots came."])
