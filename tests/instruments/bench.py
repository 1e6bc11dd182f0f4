"""What is plugged into the stand-in: an emitter of simulated states, and a sequencer that runs the loaded program.

Neither knows labgme's layout. A result is the overlap of the uploaded weight, at the time at which the program calls
`startQA`, with the photons on the line. So a wrong time, unit, carrier or conjugation loses the signal.
"""

import re
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from labgme.simulation.states import state_for


def sech(t):
    return 1 / np.cosh((t - 300e-9) / 60e-9)


def gaussian(t):
    return np.exp(-((t - 300e-9) ** 2) / (2 * 80e-9**2))


def decay(t):
    return np.sqrt(np.exp(-t / 100e-9))


class Photon(NamedTuple):
    start: float
    channel: int = 0
    frequency: float = 50e6
    shape: object = sech
    duration: float = 600e-9

    def samples(self, rate):
        times = np.arange(round(self.duration * rate)) / rate
        return self.shape(times + 0.5 / rate) * np.exp(2j * np.pi * self.frequency * times)


def train(modes, spacing=800e-9, **pulse):
    return [Photon(200e-9 + mode * spacing, **pulse) for mode in range(modes)]


@cache
def _state(graph, white_noise):
    return state_for(graph, model="white", white_noise=white_noise)


@dataclass
class Emitter:
    """Emits a path graph's state once a cycle, and sends a trigger at each of `triggers`."""

    photons: list
    gain: float = 2.5e-9
    efficiency: float = 0.9
    white_noise: float = 0.02
    triggers: tuple = (0.0,)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(7))
    #: The shots of the latest emission, in raw units.
    shots: np.ndarray = None

    def emit(self, cycles):
        state = _state(f"path:{len(self.photons)}", self.white_noise)
        self.shots = np.sqrt(self.gain) * state.shots(cycles, self.efficiency, self.rng)

    def integrate(self, channel, weight, start, cycles, rate):
        """The sum of field times weight from sample `start` of each of `cycles`. A matched weight has the gain."""
        weight = weight / (np.linalg.norm(weight) or 1)
        overlaps = np.zeros(len(self.photons), complex)
        for mode, photon in enumerate(self.photons):
            shape = photon.samples(rate)
            at = np.arange(len(weight)) + start - round(photon.start * rate)
            inside = (at >= 0) & (at < len(shape)) & (photon.channel == channel)
            overlaps[mode] = weight[inside] @ shape[at[inside]] / np.linalg.norm(shape)
        rest = max(0, np.linalg.norm(weight) ** 2 - np.linalg.norm(overlaps) ** 2) * self.gain / self.efficiency
        noise = self.rng.standard_normal(2 * len(cycles), np.float32).view(np.complex64) * np.sqrt(rest / 2)
        return (self.shots @ overlaps.astype(np.complex64))[cycles] + noise


class Call(NamedTuple):
    trigger: int
    delay: int
    units: set


class Program(NamedTuple):
    repeats: int
    triggers: int
    calls: list
    relays: bool


def interpret(text):
    """The calls in a program of one loop. A `startQA` takes effect when the `playZero` before it begins."""
    code = re.sub(r"//.*", "", text)
    constants = dict(re.findall(r"const (\w+) = (\d+);", code))
    count, body = re.search(r"repeat \((\w+)\) \{(.*)\}", code, re.DOTALL).groups()
    triggers, began, ends, calls = 0, 0, 0, []
    for name, arguments in re.findall(r"(\w+)\((.*?)\);", body):
        if name == "waitDigTrigger":
            triggers, began, ends = triggers + 1, 0, 0
        elif name == "playZero":
            began, ends = ends, ends + int(arguments)
        elif name == "startQA":
            units = range(16) if "QA_INT_ALL" in arguments else map(int, re.findall(r"QA_INT_(\d+)", arguments))
            calls.append(Call(triggers - 1, began, set(units)))
    return Program(int(constants.get(count, count)), triggers, calls, "setTrigger(1)" in body)
