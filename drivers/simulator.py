"""A source of simulated shots, with the faults of a real detection chain to switch on."""

from __future__ import annotations

import math
import secrets
import threading
import time
from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from labgme._model import Model
from labgme._types import Json
from labgme.errors import InputError
from labgme.shots import Block, Source
from labgme.simulation.parameters import EmitterParameters

if TYPE_CHECKING:
    from labgme.simulation.sampler import Receiver
    from labgme.theory.target import Target

#: The most values in one block, which is 2 GiB.
_MAX_VALUES = 2**28


class SimulatorSettings(Model):
    """The `[source]` table of the simulator. `gain`, `phases`, `phase_drift` and `offset` may be given per mode."""

    kind: Literal["simulator"] = "simulator"
    model: Literal["auto", "emitter", "white"] = "auto"
    white_noise: Annotated[float, Field(ge=0, le=1)] | None = None
    emitter: EmitterParameters = EmitterParameters()
    efficiency: Annotated[float, Field(ge=1e-6, le=1)] = 0.3
    #: |raw value|² per photon.
    gain: float | tuple[float, ...] = 1.0
    #: Radians.
    phases: float | tuple[float, ...] = 0.0
    #: Radians per million signal shots.
    phase_drift: float | tuple[float, ...] = 0.0
    #: In raw units: a real number, or a list of [real, imaginary] pairs.
    offset: float | tuple[tuple[float, float], ...] = 0.0
    #: The share of the added noise that all modes have in common.
    correlation: Annotated[float, Field(ge=0, le=1)] = 0.0
    #: None draws a fresh seed, which `check` reports.
    seed: Annotated[int, Field(ge=0)] | None = None
    #: Signal shots per block.
    block: Annotated[int, Field(ge=1)] = 2**17
    #: Reference shots per signal shot.
    reference_ratio: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    #: The most signal shots per second; None is as fast as possible.
    rate: Annotated[float, Field(ge=1e-3)] | None = None

    def build(self, target: Target) -> SimulatorSource:
        """The source for `target`."""
        return SimulatorSource(self, target)


class SimulatorSource(Source):
    """Endless blocks, of which number i depends only on the settings, the seed and i."""

    def __init__(self, settings: SimulatorSettings, target: Target) -> None:
        from labgme.simulation.states import state_for

        super().__init__()
        self.settings = settings
        self.state = state_for(target, model=settings.model, white_noise=settings.white_noise, emitter=settings.emitter)
        # 53 bits survive every JSON reader.
        self.seed = secrets.randbits(53) if settings.seed is None else settings.seed
        self._references = max(1, round(settings.block * settings.reference_ratio))
        self._interrupted = threading.Event()
        if (settings.block + self._references) * target.modes > _MAX_VALUES:
            raise InputError(f"a block of {settings.block} shots and its reference exceed 2 GiB: lower block")
        for name in ("gain", "phases", "phase_drift", "offset"):
            if isinstance(values := getattr(settings, name), tuple) and len(values) not in (1, target.modes):
                raise InputError(f"{name} has {len(values)} values for {target.modes} modes: give one, or one per mode")
        self._receiver(0, settings.block).per_mode(target.modes)

    def check(self) -> Json:
        """Describe the simulated state and the seed. An `InputError` if the graph is too wide."""
        _ = self.state.sampler
        return {
            "kind": "simulator",
            "model": self.state.model,
            "fidelity": self.state.fidelity(),
            "efficiency": self.settings.efficiency,
            "seed": self.seed,
            "block": self.settings.block,
        }

    def read(self, index: int) -> Block:
        """Block number `index`."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index,)))
        sampler, signals = self.state.sampler, self.settings.block
        return Block(
            sampler.signal(signals, self._receiver(index, signals), rng),
            sampler.reference(self._references, self._receiver(index, self._references), rng),
        )

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the blocks from number `start` on, until interrupted."""
        period = self.settings.block / (self.settings.rate or math.inf)
        due = time.monotonic()
        for index in count(start):
            block = self.read(index)
            due = max(due + period, time.monotonic())
            if self._interrupted.wait(min(due - time.monotonic(), threading.TIMEOUT_MAX)):
                return
            yield block

    def interrupt(self) -> None:
        """End `blocks`, also while it waits for `rate`."""
        self._interrupted.set()

    def _receiver(self, index: int, shots: int) -> Receiver:
        """The chain during block `index`, whose drift is spread over `shots`."""
        from labgme.simulation.sampler import Receiver

        settings = self.settings
        turn = np.array(settings.phase_drift) * settings.block / 1e6
        offset = settings.offset if isinstance(settings.offset, float) else [complex(*z) for z in settings.offset]
        phases = np.array(settings.phases) + index * turn
        return Receiver(settings.efficiency, settings.correlation, settings.gain, phases, turn / shots, offset)
