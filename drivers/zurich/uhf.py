"""The UHFQA, whose results are real and arrive in pieces by subscription.

A unit gives Re[rotation * (first input * Re w + i second input * Im w)], summed over the window. With I on input 1
and Q on input 2, a pair of units with the same weight w therefore gives both parts of (I + iQ) w: one takes the
inputs in order with rotation 1 + i, and the other takes them swapped with 1 - i. LabOne Q pairs them the same way.
"""

from typing import Any

import numpy as np

from labgme._types import Complexes, Floats, Json
from labgme.drivers.zurich.analyser import Analyser
from labgme.drivers.zurich.cycle import Channel
from labgme.drivers.zurich.limits import LARGEST, Limits
from labgme.errors import InputError
from labgme.shots import BadBlock

_RESULT_AFTER_ROTATION = 2  # the value of `result/source` for rotated results that are not thresholded
_SEQUENCER_TRIGGER = 7  # the value of `integration/trigger/channel` that lets `startQA` open the window
_RISING_EDGE = 1
_OVERFLOW = 0b11  # the bits of `_FLAGS` for an overflow of either input
_SAMPLE_LOSS = 1 << 11  # the bit of `_FLAGS` for lost samples
#: The poll flags DETECT and THROW. FILL would pad a gap with made-up values.
_THROW_ON_LOSS = 12
_FLAGS = "status/flags/binary"


class Uhf(Analyser):
    """The one signal path of a UHFQA."""

    _SEQUENCER = "awgs/0"
    _LOGGER = "qas/0/result"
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
            "qas/0/delay": None,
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

    def streams(self) -> list[str]:
        return [_FLAGS, *self._waves()]

    def indicators(self) -> list[str]:
        return [*super().indicators(), _FLAGS]

    def commands(self) -> list[str]:
        return ["qas/0/result/reset"]

    def observations(self) -> Json:
        return super().observations() | {"timestamps": self._stamped}

    def _waves(self) -> list[str]:
        return [f"qas/0/result/data/{unit}/wave" for unit in range(2 * len(self.plan.channels[0].weights))]

    def _forget(self) -> None:
        self.nodes["qas/0/result/enable"](0, deep=True)
        self.nodes["qas/0/result/reset"](1, deep=True)
        self._drain()

    def _start_logger(self, channel: Channel) -> None:
        # A piece of an abandoned block may still be on its way, and the device's clock tells it from the new ones.
        self._armed_at = int(self.nodes["qas/0/result/enable"](deep=True)[0])
        self._pieces: dict[str, list[Floats]] = {path: [] for path in self._waves()}
        if not self.nodes["qas/0/result/enable"](1, deep=True):
            raise RuntimeError("the result logger did not start; stop other users of the device")

    def _counters(self) -> dict[str, str]:
        return {
            "qas/0/result/errors": "holdoff",
            "qas/0/integration/errors": "holdoff",
            "status/flags/packetlosstcp": "lost",
            "status/flags/packetlossudp": "lost",
        }

    def _look(self, *, deep: bool) -> None:
        events = self._poll(_THROW_ON_LOSS)
        for flags in self._shown(_FLAGS, events, deep=deep):
            if flags & _OVERFLOW:
                raise BadBlock("clipped", "an input overflowed; raise input_range")
            if flags & _SAMPLE_LOSS:
                raise BadBlock("lost", "the device reports sample loss; check the link to the device")
        for path, pieces in self._pieces.items():
            for record in events.get(path, ()):
                # Without timestamps, an old piece still shows, as one too many.
                self._stamped = bool(record.get("timestamp"))
                if self._stamped and record["timestamp"] <= self._armed_at:
                    raise BadBlock("stale", "results came with an old timestamp; stop other users of the device")
                pieces.append(record["vector"])

    def _progress(self) -> tuple[int, bool]:
        received = min(sum(map(len, pieces)) for pieces in self._pieces.values())
        complete = received >= self.plan.results(self.plan.channels[0])
        return max(received, self.nodes.get("qas/0/result/acquired")), complete

    def _fetch(self) -> list[list[Complexes]]:
        parts = [np.concatenate(pieces) for pieces in self._pieces.values()]
        self._check_length(self.plan.channels[0], *map(len, parts))
        return [[real + 1j * imaginary for real, imaginary in zip(parts[::2], parts[1::2], strict=True)]]
