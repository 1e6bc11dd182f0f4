"""A source of simulated shots, with the faults of a real detection chain to switch on."""

from __future__ import annotations

import math
import secrets
import threading
import time
from collections.abc import Iterator
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from labgme._types import Json
from labgme.errors import InputError
from labgme.shots import Block, Source
from labgme.simulation.faults import DEFAULT_BLOCK, ChainSettings, Faults
from labgme.simulation.parameters import EmitterParameters

if TYPE_CHECKING:
    from labgme.simulation.sampler import Sampler
    from labgme.theory.target import Target

_MAX_VALUES = 2**28  # in one block with its reference, to bound the memory: 2 GiB of complex64
#: The amplitudes of |0> and |1> in every mode of the states that a calibration needs.
_CALIBRATION_STATES = {"photon": (0.0, 1.0), "superposition": (math.sqrt(0.5), math.sqrt(0.5))}


class SimulatorSettings(ChainSettings):
    """The `[source]` table of the simulator."""

    kind: Literal["simulator"] = "simulator"
    model: Literal["auto", "emitter", "white"] = "auto"
    white_noise: Annotated[float, Field(ge=0, le=1)] | None = None
    emitter: EmitterParameters = EmitterParameters()
    #: The target's state, or a perfect state for `labgme calibrate` in its place.
    prepare: Literal["target", "photon", "superposition"] = "target"
    #: None draws a fresh seed, which `check` reports.
    seed: Annotated[int, Field(ge=0)] | None = None
    #: Signal shots per block.
    block: Annotated[int, Field(ge=1)] = DEFAULT_BLOCK
    #: Reference shots per signal shot.
    reference_ratio: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    #: The most signal shots per second; None is as fast as possible.
    rate: Annotated[float, Field(ge=1e-3)] | None = None

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> Json:
        """A resumed run compares this with its record, and records of earlier releases lack these keys."""
        fields = type(self).model_fields
        unused = {name for name in (*Faults.model_fields, "prepare") if getattr(self, name) == fields[name].default}
        return {name: value for name, value in dump(self).items() if name not in unused}

    def build(self, target: Target) -> SimulatorSource:
        """The source for `target`."""
        return SimulatorSource(self, target)


class SimulatorSource(Source[Block]):
    """Endless blocks, of which number i depends only on the settings, the seed and i."""

    precisions = (np.complex64,)

    def __init__(self, settings: SimulatorSettings, target: Target) -> None:
        from labgme.simulation.bench import Bench
        from labgme.simulation.states import state_for

        super().__init__()
        self.settings = settings
        self.live = settings.rate is not None
        self.state = state_for(target, model=settings.model, white_noise=settings.white_noise, emitter=settings.emitter)
        # 53 bits survive every JSON reader.
        self.seed = secrets.randbits(53) if settings.seed is None else settings.seed
        references = max(1, round(settings.block * settings.reference_ratio))
        if (settings.block + references) * target.modes > _MAX_VALUES:
            raise InputError(f"a block of {settings.block} shots and its reference exceed 2 GiB: lower block")
        self._bench = Bench(settings, target.modes, settings.block, references)

    @cached_property
    def _sampler(self) -> Sampler:
        from labgme.simulation.chain import product_steps
        from labgme.simulation.sampler import Sampler

        if self.settings.prepare == "target":
            return self.state.sampler
        return Sampler(product_steps(_CALIBRATION_STATES[self.settings.prepare], self.state.target.modes), None, 0.0)

    def check(self) -> Json:
        """Describe the simulated state, before any fault, and the seed. An `InputError` if the graph is too wide."""
        _ = self._sampler
        is_target = self.settings.prepare == "target"
        return {
            "kind": "simulator",
            "model": self.state.model if is_target else self.settings.prepare,
            "fidelity": self.state.fidelity() if is_target else 1.0,
            "efficiency": self.settings.model_dump(mode="json")["efficiency"],
            "seed": self.seed,
            "block": self.settings.block,
        }

    def prepare(self) -> None:
        """Compile the sampler, by drawing a block."""
        self.read(0)

    def read(self, index: int) -> Block:
        """Block number `index`."""
        # A calibration takes its states to be independent, so each has its own random numbers under one seed.
        prepare = self.settings.prepare
        key = (index,) if prepare == "target" else (index, list(_CALIBRATION_STATES).index(prepare))
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        return self._bench.block(self._sampler, index, rng)

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the blocks from number `start` on, until interrupted."""
        period = self.settings.block / (self.settings.rate or math.inf)
        due = time.monotonic()
        for index in count(start):
            if self._interrupted.is_set():
                return
            block = self.read(index)
            due = max(due + period, time.monotonic())
            if self._interrupted.wait(min(due - time.monotonic(), threading.TIMEOUT_MAX)):
                return
            yield block
