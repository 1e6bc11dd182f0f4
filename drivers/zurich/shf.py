"""SHFQA and SHFQC, whose results are fetched with their headers once the logger has switched itself off."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from labgme._types import Complexes
from labgme.drivers.zurich.analyser import Analyser, BadBlock
from labgme.drivers.zurich.layout import Channel
from labgme.drivers.zurich.limits import LARGEST, Limits
from labgme.errors import InputError

_READOUT_MODE = 1
_RESULT_OF_INTEGRATION = 1
#: The digital trigger that is the sequencer trigger output of channel 0; the other channels follow it.
_SEQUENCER_TRIGGER = 32
#: The unit of a header's timestamp in seconds.
_TICK = 0.25e-9


class _Record(NamedTuple):
    vector: Complexes
    #: The header, with keys in lower case and without underscores, since clients differ in both.
    header: dict[str, Any]


def _stamps(records: list[_Record]) -> list[int]:
    return [int(record.header.get("firstsampletimestamp", -1)) for record in records]


class Shf(Analyser):
    """The QA channels of an SHFQA or SHFQC."""

    def limits(self) -> Limits:
        return LARGEST[self.settings.kind].with_size(len(self.device.qachannels), self.device.max_qubits_per_channel)

    def sequencer(self, channel: Channel) -> Any:
        return self.device.qachannels[channel.index].generator

    def sequencer_path(self, channel: Channel) -> str:
        return f"qachannels/{channel.index}/generator"

    def logger_path(self, channel: Channel) -> str:
        return f"qachannels/{channel.index}/readout/result"

    def wiring(self) -> dict[str, Any]:
        settings, leader = self.settings, self.layout.channels[0].index
        # A scope that is left running can make the result logger lose data.
        values: dict[str, Any] = {"scopes/0/enable": 0}
        for channel in self.layout.channels:
            base = f"qachannels/{channel.index}"
            if f"{base}/input/rflfpath" in self.nodes:
                values[f"{base}/input/rflfpath"] = {"lf": 0, "rf": 1, None: None}[settings.input_path]
            elif settings.input_path == "lf":
                raise InputError(f'{settings.device} has no node input/rflfpath: update it, or drop input_path = "lf"')
            trigger = 2 * leader + settings.trigger_input if channel.index == leader else _SEQUENCER_TRIGGER + leader
            values |= {
                f"{base}/centerfreq": settings.center_frequency,
                f"{base}/input/range": settings.input_range,
                f"{base}/input/on": 1,
                f"{base}/generator/auxtriggers/0/channel": trigger,
            }
        return values

    def readout(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for channel in self.layout.channels:
            base = f"qachannels/{channel.index}"
            # Newer firmware can queue jobs and discriminate qudits, and either would take over the units.
            values |= {
                path: 0
                for path in (f"{base}/pipeliner/mode", f"{base}/readout/multistate/enable")
                if path in self.nodes
            }
            values |= {
                f"{base}/readout/integration/weights/{unit}/wave": weight for unit, weight in enumerate(channel.weights)
            }
            values |= {
                f"{base}/mode": _READOUT_MODE,
                f"{base}/generator/single": 1,
                f"{base}/readout/integration/length": channel.window,
                f"{base}/readout/integration/delay": 0.0,
                f"{base}/readout/result/length": self.layout.results(channel),
                f"{base}/readout/result/averages": 1,
                f"{base}/readout/result/source": _RESULT_OF_INTEGRATION,
                f"{base}/readout/result/mode": 0,
            }
        return values

    def halt(self) -> None:
        for channel in self.layout.channels:
            pipeliner = f"qachannels/{channel.index}/pipeliner"
            if f"{pipeliner}/mode" in self.nodes and self.nodes.get(f"{pipeliner}/mode"):
                self.nodes.set(f"{pipeliner}/reset", 1)
        super().halt()

    def begin(self) -> None:
        #: By channel, the timestamp of the vectors on the device; absent where they have not been looked at.
        self._newest: dict[int, int] = {}
        self._before: dict[int, int] = {}

    def _start_logger(self, channel: Channel) -> None:
        # The vectors of an earlier experiment or of an abandoned block are still there, and must not pass as new.
        if channel.index not in self._newest:
            self._newest[channel.index] = max(_stamps(self._records(channel)))
        self._before[channel.index] = max(self._before.get(channel.index, -1), self._newest.pop(channel.index))
        self.device.qachannels[channel.index].readout.run()

    def _counters(self) -> dict[str, str]:
        return {f"{self.logger_path(channel)}/errors": "holdoff" for channel in self.layout.channels}

    def _look(self) -> None:
        for channel in self.layout.channels:
            if self.nodes.get(f"qachannels/{channel.index}/input/overrangecount"):
                raise BadBlock("clipped", f"the input of channel {channel.index} was in overrange; raise input_range")

    def _progress(self) -> tuple[int, bool]:
        loggers = [self.logger_path(channel) for channel in self.layout.channels]
        results = sum(self.nodes.get(f"{logger}/acquired") for logger in loggers)
        return results, not any(self.nodes.get(f"{logger}/enable") for logger in loggers)

    def _fetch(self) -> list[list[Complexes]]:
        vectors, triggers = [], []
        for channel in self.layout.channels:
            records = self._records(channel)
            first_result = self._fresh_start(channel, records) * _TICK * self.layout.limits.rate
            triggers.append(first_result - channel.calls[0].start)
            vectors.append([self._checked(channel, *record) for record in records])
        if (skew := max(triggers) - min(triggers)) > self.layout.length / 2:
            nanoseconds = 1e9 * skew / self.layout.limits.rate
            raise BadBlock("slipped", f"the channels began {nanoseconds:.0f} ns apart; give them one trigger")
        return vectors

    def _checked(self, channel: Channel, vector: Complexes, header: dict[str, Any]) -> Complexes:
        counts = [header[key] for key in ("numsamples", "numacquired") if key in header]
        self._check_length(channel, len(vector), *counts)
        if header.get("holdofferrorsreslog") or header.get("holdofferrorsreadout"):
            raise BadBlock("holdoff", f"channel {channel.index} reports hold-off errors; raise dead_time")
        if header.get("numaverages", 1) > 1 or not np.iscomplexobj(vector):
            raise BadBlock("invalid", "the results are averaged or thresholded; stop other users of the device")
        return vector

    def _fresh_start(self, channel: Channel, records: list[_Record]) -> int:
        """The timestamp of the first result, which must be later than any that was seen before."""
        stamps = _stamps(records)
        self._newest[channel.index] = max(stamps)
        if min(stamps) <= self._before[channel.index]:
            what = "no timestamp" if min(stamps) < 0 else "an old timestamp"
            raise BadBlock("stale", f"the results of channel {channel.index} have {what}; check LabOne's version")
        return min(stamps)

    def _records(self, channel: Channel) -> list[_Record]:
        """Each unit's vector by name. The toolkit's `read` drops the headers, and trusts the order of the reply."""
        logger = self.logger_path(channel)
        paths = [self.nodes.absolute(f"{logger}/data/{unit}/wave") for unit in range(len(channel.weights))]
        reply = self.device.session.daq_server.get(",".join(paths), flat=True, settingsonly=False)
        entries = [(reply.get(path) or [{}])[-1] for path in paths]
        return [
            _Record(
                np.asarray(entry.get("vector", ())),
                {key.lower().replace("_", ""): value for key, value in entry.get("properties", {}).items()},
            )
            for entry in entries
        ]
