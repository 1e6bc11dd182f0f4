"""SHFQA and SHFQC, whose results are fetched with their headers once the logger has switched itself off."""

import time
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from labgme._types import Complexes, Json
from labgme.drivers.zurich import analyser
from labgme.drivers.zurich.analyser import Analyser, Disturbance, Events, is_holdoff
from labgme.drivers.zurich.clock import ClockNodes
from labgme.drivers.zurich.cycle import Channel
from labgme.drivers.zurich.limits import LARGEST, Limits, delay_samples
from labgme.drivers.zurich.overranges import OverrangeCounters
from labgme.errors import InputError
from labgme.shots import BadBlock

_READOUT_MODE = 1  # the value of the node `mode` that selects readout, and not spectroscopy
_RESULT_OF_INTEGRATION = 1  # the value of `result/source` for complex results, and not thresholded ones
#: The digital trigger that is the sequencer trigger output of channel 0; the other channels follow it.
_SEQUENCER_TRIGGER = 32
#: The unit of a header's timestamp in seconds.
_TICK = 0.25e-9
_LEAST_DELAY = 16  # samples: current LabOne demands an integration delay of 8 ns
_FREQUENCY_STEP = 2e8  # hertz: on the rf path, current LabOne takes only multiples of this as the centre frequency
#: What LabOne Q may leave behind, and the value that switches it off. Each node needs an option or recent firmware.
_LEFTOVERS = {
    "pipeliner/mode": 0,  # would queue the program as a job
    "synchronization/enable": 0,  # would hold it until other channels are ready
    "readout/multistate/enable": 0,  # would take over the units
    "modulation/enable": 0,  # would shift the weights in frequency
    "readout/integration/downsampling/factor": 1,  # would stretch them
}


class _Record(NamedTuple):
    """The results of one integration unit for a block, as the data server returns them."""

    vector: Complexes
    #: The header, with keys in lower case and without underscores, since clients differ in both.
    header: dict[str, Any]


def _stamps(records: list[_Record]) -> list[int]:
    return [int(record.header.get("firstsampletimestamp", -1)) for record in records]


class Shf(Analyser):
    """The QA channels of an SHFQA or SHFQC."""

    _SEQUENCER = "qachannels/{}/generator"
    _LOGGER = "qachannels/{}/readout/result"
    _CLOCK = ClockNodes(
        chosen="system/clocks/referenceclock/in/source",
        in_use="system/clocks/referenceclock/in/sourceactual",
        status="system/clocks/referenceclock/in/status",
        failure_bits=~0,  # Only a status of 0 means locked; 1 is an error, and 2 is busy.
    )

    @cached_property
    def _overranges(self) -> OverrangeCounters:
        return OverrangeCounters(self._overrange_counts, self._counts_without_input)

    @property
    def _current_tree(self) -> bool:
        """Whether the nodes are those of LabOne 24.01 or later, which renamed the count of hold-off errors."""
        return "qachannels/0/readout/result/errors" not in self.nodes

    def limits(self) -> Limits:
        return replace(
            LARGEST[self.settings.kind],
            channels=len(self.device.qachannels),
            units=self.device.max_qubits_per_channel,
            delay=_LEAST_DELAY if self._current_tree else 0,
        )

    def sequencer(self, channel: Channel) -> Any:
        return self.device.qachannels[channel.index].generator

    def wiring(self) -> dict[str, Any]:
        settings, leader = self.settings, self.plan.channels[0].index
        # A scope that is left running can make the result logger lose data.
        values: dict[str, Any] = {"scopes/0/enable": 0}
        for channel in self.plan.channels:
            base = f"qachannels/{channel.index}"
            if f"{base}/input/rflfpath" in self.nodes:
                values[f"{base}/input/rflfpath"] = {"lf": 0, "rf": 1, None: None}[settings.input_path]
            elif settings.input_path == "lf":
                raise InputError(f'{settings.device} has no node input/rflfpath: update it, or drop input_path = "lf"')
            self._check_center_frequency(base)
            trigger = 2 * leader + settings.trigger_input if channel.index == leader else _SEQUENCER_TRIGGER + leader
            values |= {
                f"{base}/centerfreq": settings.center_frequency,
                f"{base}/input/range": settings.input_range,
                f"{base}/input/on": 1,
                f"{base}/generator/auxtriggers/0/channel": trigger,
            }
        return values

    def _check_center_frequency(self, base: str) -> None:
        wanted, path = self.settings.center_frequency, self.settings.input_path
        if wanted is None or not wanted % _FREQUENCY_STEP or not self._current_tree:
            return
        if path == "rf" or (path is None and self.nodes.get(f"{base}/input/rflfpath")):
            nearest = _FREQUENCY_STEP * round(wanted / _FREQUENCY_STEP)
            raise InputError(
                f"center_frequency = {wanted:g} Hz is not a multiple of 200 MHz: "
                f"take {nearest:g}, and add {wanted - nearest:g} to the frequency of each mode"
            )

    def readout(self) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for channel in self.plan.channels:
            base = f"qachannels/{channel.index}"
            values |= {f"{base}/{name}": off for name, off in _LEFTOVERS.items() if f"{base}/{name}" in self.nodes}
            for unit, weight in enumerate(channel.weights):
                values[f"{base}/readout/integration/weights/{unit}/wave"] = weight
            values |= {
                f"{base}/mode": _READOUT_MODE,
                f"{base}/generator/single": 1,
                f"{base}/readout/integration/length": channel.window,
                f"{base}/readout/integration/delay": (self.plan.limits.delay + self.latency()) / self.plan.limits.rate,
                f"{base}/readout/result/length": self.plan.results(channel),
                f"{base}/readout/result/averages": 1,
                f"{base}/readout/result/source": _RESULT_OF_INTEGRATION,
                f"{base}/readout/result/mode": 0,
            }
        return values

    def latency(self) -> int:
        return delay_samples(self.settings.latency or 0.0, self.plan.limits)

    def _own_streams(self) -> list[str]:
        return self._in_each_channel("input/overrangecount")

    def indicators(self) -> list[str]:
        return [*super().indicators(), *self._own_streams(), *self._where_present("busy")]

    def commands(self) -> list[str]:
        clears = self._in_each_channel("readout/result/error/clear") if self._current_tree else []
        return [*clears, *(path.replace("/mode", "/reset") for path in self._where_present("pipeliner/mode"))]

    def try_results(self) -> None:
        for channel in self.plan.channels:
            self._newest_stamp(channel)

    def observations(self) -> Json:
        readings = {None: "not seen above 0", True: "a running total", False: "the last 200 ms"}
        return super().observations() | {"overrange_counter": readings[self._overranges.running_total]}

    def _in_each_channel(self, name: str) -> list[str]:
        return [f"qachannels/{channel.index}/{name}" for channel in self.plan.channels]

    def _where_present(self, name: str) -> list[str]:
        return [path for path in self._in_each_channel(name) if path in self.nodes]

    def halt(self) -> None:
        # The firmware refuses to stop a sequencer while the pipeliner is on.
        for mode in filter(self.nodes.get, self._where_present("pipeliner/mode")):
            self.nodes.set(mode.replace("/mode", "/reset"), 1)
            self.nodes.change({mode: 0})
        super().halt()

    def begin(self) -> None:
        #: By channel, the timestamp of the vectors on the device; absent where they have not been looked at.
        self._newest: dict[int, int] = {}
        self._before: dict[int, int] = {}
        super().begin()
        self._await_settings()

    def _await_settings(self) -> None:
        for path in self._where_present("busy"):
            self.nodes[path].wait_for_state_change(0, timeout=self.settings.timeout)

    def _forget(self) -> None:
        self._overranges.forget()
        for logger in self.logger_paths.values():
            if self._current_tree and self.nodes.get(f"{logger}/error/count"):
                self.nodes[f"{logger}/error/clear"](1, deep=True)

    def _overrange_counts(self) -> dict[str, int]:
        return {path: self.nodes.get(path, deep=True) for path in self._own_streams()}

    def _counts_without_input(self) -> dict[str, int]:
        inputs = {path: self.nodes.get(path) for path in self._in_each_channel("input/on")}
        try:
            for path in inputs:
                self.nodes[path](0, deep=True)
            self._await_settings()
            time.sleep(analyser.time_to_forget())
            return self._overrange_counts()
        finally:
            for path, value in inputs.items():
                self.nodes[path](value, deep=True)
            self._await_settings()

    def _start_logger(self, channel: Channel) -> None:
        # The vectors of an earlier experiment or of an abandoned block are still there, and must not pass as new.
        if channel.index not in self._newest:
            self._newest[channel.index] = self._newest_stamp(channel)
        self._before[channel.index] = max(self._before.get(channel.index, -1), self._newest.pop(channel.index))
        self.device.qachannels[channel.index].readout.run()

    def _newest_stamp(self, channel: Channel) -> int:
        try:
            return max(_stamps(self._records(channel)))
        except RuntimeError as error:
            if is_holdoff(error):  # An earlier block's error stands in the place of its vectors.
                return -1
            raise

    def _counters(self) -> dict[str, str]:
        name = "error/count" if self._current_tree else "errors"
        return dict.fromkeys(self._in_each_channel(f"readout/result/{name}"), "holdoff")

    def _look(self, events: Events, *, deep: bool) -> None:
        for channel, path in zip(self.plan.channels, self._own_streams(), strict=True):
            if self._overranges.show_clipping(path, self._shown(path, events, deep=deep)):
                overrange = f"the input of channel {channel.index} was in overrange"
                raise Disturbance("clipped", f"{overrange}; raise input_range")

    def overrange_lag(self) -> float:
        """A count "within intervals of 200 ms" may be published only when its interval ends."""
        return analyser.MEMORY + analyser.LOOK

    def _progress(self) -> tuple[int, bool]:
        loggers = self.logger_paths.values()
        results = sum(self.nodes.get(f"{logger}/acquired") for logger in loggers)
        return results, not any(self.nodes.get(f"{logger}/enable") for logger in loggers)

    def fetch(self) -> list[list[Complexes]]:
        vectors, triggers = [], []
        for channel in self.plan.channels:
            records = self._records(channel)
            first_result = self._fresh_start(channel, records) * _TICK * self.plan.limits.rate
            triggers.append(first_result - channel.calls[0].start)
            vectors.append([self._checked(channel, *record) for record in records])
        if (skew := max(triggers) - min(triggers)) > self.plan.length / 2:
            nanoseconds = 1e9 * skew / self.plan.limits.rate
            raise BadBlock("slipped", f"the channels began {nanoseconds:.0f} ns apart; give them one trigger")
        return vectors

    def _checked(self, channel: Channel, vector: Complexes, header: dict[str, Any]) -> Complexes:
        counts = [header["numsamples"]] if "numsamples" in header else []
        # The vendor's code never reads numAcquired, so it may stay 0. Only a short count is used.
        if 0 < header.get("numacquired", 0) < len(vector):
            counts.append(header["numacquired"])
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
        """Each unit's results, by path. The toolkit's `read` drops the headers, and trusts the order of the reply."""
        logger = self.logger_paths[channel.index]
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
