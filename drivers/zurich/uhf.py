"""The UHFQA, whose results are real and arrive in pieces by subscription.

A unit gives Re[rotation * (first input * Re w + i second input * Im w)], summed over the window. With I on input 1
and Q on input 2, a pair of units with the same weight w therefore gives both parts of (I + iQ) w: one takes the
inputs in order with rotation 1 + i, and the other takes them swapped with 1 - i. LabOne Q pairs them the same way.
"""

import time
from itertools import chain
from typing import Any

import numpy as np

from labgme._types import Complexes, Floats, Json
from labgme.drivers.zurich import analyser
from labgme.drivers.zurich.analyser import Analyser, Disturbance, Events
from labgme.drivers.zurich.clock import ClockNodes
from labgme.drivers.zurich.cycle import Channel
from labgme.drivers.zurich.limits import LARGEST, Limits, delay_samples
from labgme.drivers.zurich.overranges import UHF_FLAGS, UHF_OVERFLOW, UHF_SAMPLE_LOSS
from labgme.errors import InputError
from labgme.shots import BadBlock

_RESULT_AFTER_ROTATION = 2  # the value of `result/source` for rotated results that are not thresholded
_SEQUENCER_TRIGGER = 7  # the value of `integration/trigger/channel` that lets `startQA` open the window
_RISING_EDGE = 1
_PLL_FAILURE = 1 << 2  # the bit of `UHF_FLAGS` for a failure of the analogue phase-locked loop
#: The poll flags DETECT and THROW. FILL would pad a gap with made-up values.
_THROW_ON_LOSS = 12
_DELAY = "qas/0/delay"


class Uhf(Analyser):
    """The one signal path of a UHFQA."""

    _SEQUENCER = "awgs/0"
    _LOGGER = "qas/0/result"
    #: A UHFQA has no node for the lock of its reference, nor for the source in use. Its flags are all that it shows.
    _CLOCK = ClockNodes(chosen="system/extclk", in_use="system/extclk", status=UHF_FLAGS, failure_bits=_PLL_FAILURE)
    _POLL_FLAGS = _THROW_ON_LOSS
    #: Whether the results have come with the device's time.
    _stamped = False

    def limits(self) -> Limits:
        if "AWG" not in self.device.device_options:
            raise InputError(f"{self.settings.device} lacks the option AWG, which runs the sequencer: install it")
        return LARGEST["uhfqa"]

    def sequencer(self, channel: Channel) -> Any:
        return self.device.awgs[0]

    def wiring(self) -> dict[str, Any]:
        values: dict[str, Any] = {
            "awgs/0/auxtriggers/0/channel": self.settings.trigger_input,
            "awgs/0/auxtriggers/0/slope": _RISING_EDGE,
            _DELAY: None if self.settings.latency is None else self.latency(),
            "qas/0/bypass/deskew": None,
        }
        for port in (0, 1):
            values |= {f"sigins/{port}/on": 1, f"sigins/{port}/range": self.settings.input_range}
            values |= dict.fromkeys(f"sigins/{port}/{name}" for name in ("imp50", "ac", "diff", "scaling"))
            values |= dict.fromkeys(f"qas/0/deskew/rows/{port}/cols/{column}" for column in (0, 1))
        return values

    def readout(self) -> dict[str, Any]:
        (channel,) = self.plan.channels
        values: dict[str, Any] = {}
        for unit, weight in enumerate(np.repeat(channel.weights, 2, axis=0)):
            values |= {
                f"qas/0/integration/weights/{unit}/real": weight.real.copy(),
                f"qas/0/integration/weights/{unit}/imag": weight.imag.copy(),
                f"qas/0/integration/sources/{unit}": unit % 2,
                f"qas/0/rotations/{unit}": (1 + 1j, 1 - 1j)[unit % 2],
            }
        return values | {
            "awgs/0/single": 1,
            "qas/0/bypass/rotation": 0,
            "qas/0/integration/mode": 0,
            "qas/0/integration/length": channel.window,
            "qas/0/integration/trigger/channel": _SEQUENCER_TRIGGER,
            "qas/0/result/length": self.plan.results(channel),
            "qas/0/result/averages": self.settings.unaveraged,
            "qas/0/result/source": _RESULT_AFTER_ROTATION,
            "qas/0/result/mode": 0,
        }

    def latency(self) -> int:
        if self.settings.latency is not None:
            return delay_samples(self.settings.latency, self.plan.limits)
        given = self.settings.node_values.get(_DELAY)
        return int(self.nodes.get(_DELAY) if given is None else given)

    def _own_streams(self) -> list[str]:
        return [UHF_FLAGS, *self._waves()]

    def indicators(self) -> list[str]:
        return [*super().indicators(), UHF_FLAGS]

    def commands(self) -> list[str]:
        return ["qas/0/result/reset"]

    def observations(self) -> Json:
        return super().observations() | {"timestamps": self._stamped}

    def _waves(self) -> list[str]:
        return [f"qas/0/result/data/{unit}/wave" for unit in range(2 * len(self.plan.channels[0].weights))]

    def _reset_loggers(self) -> None:
        self.nodes["qas/0/result/enable"](0, deep=True)
        self.nodes["qas/0/result/reset"](1, deep=True)

    def _start_logger(self, channel: Channel) -> None:
        # A piece of an abandoned block may still be on its way, and the device's clock tells it from the new ones.
        self._armed_at = int(self.nodes["qas/0/result/enable"](deep=True)[0])
        self._pieces: dict[str, list[dict[str, Any]]] = {path: [] for path in self._waves()}
        if not self.nodes["qas/0/result/enable"](1, deep=True):
            raise RuntimeError("the result logger did not start; stop other users of the device")

    def _counters(self) -> dict[str, str]:
        return {
            "qas/0/result/errors": "holdoff",
            "qas/0/integration/errors": "holdoff",
            "status/flags/packetlosstcp": "lost",
            "status/flags/packetlossudp": "lost",
        }

    def _look(self, events: Events, *, deep: bool) -> None:
        for flags in self._shown(UHF_FLAGS, events, deep=deep):
            if flags & UHF_OVERFLOW:
                raise Disturbance("clipped", "an input overflowed; raise input_range")
            if flags & UHF_SAMPLE_LOSS:
                raise Disturbance("lost", "the device reports sample loss; check the link to the device")
        for path, pieces in self._pieces.items():
            pieces += events.get(path, ())

    def _vectors(self) -> list[list[Floats]]:
        """Each unit's pieces of results so far, none of which may be from before the block was armed."""
        for piece in chain.from_iterable(self._pieces.values()):
            # Without timestamps, an old piece still shows, as one too many.
            self._stamped = bool(piece.get("timestamp"))
            if self._stamped and piece["timestamp"] <= self._armed_at:
                raise BadBlock("stale", "results came with an old timestamp; stop other users of the device")
        return [[piece["vector"] for piece in pieces] for pieces in self._pieces.values()]

    def _progress(self) -> tuple[int, bool]:
        received = min(sum(map(len, pieces)) for pieces in self._vectors())
        complete = received >= self.plan.results(self.plan.channels[0])
        return max(received, self.nodes.get("qas/0/result/acquired")), complete

    def fetch(self) -> list[list[Complexes]]:
        # If an old piece has made up the number, the block's own last piece is still to come.
        time.sleep(analyser.LOOK)
        self.watch()
        parts = [np.concatenate(pieces) for pieces in self._vectors()]
        self._check_length(self.plan.channels[0], *map(len, parts))
        return [[real + 1j * imaginary for real, imaginary in zip(parts[::2], parts[1::2], strict=True)]]
