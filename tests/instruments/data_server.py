"""A stateful stand-in for the LabOne data server with one analyser, to pass as the toolkit's `connection`.

`faults` maps the number of a block, counted by the starts of the leading sequencer, to the name of what goes wrong in
it. The stand-in moves on when it is asked for its progress, and takes next to no time unless a test sets some.
"""

import io
import json
import re
import time

import numpy as np
from elftools.elf.elffile import ELFFile
from zhinst.core import errors

from tests.instruments.node_list import describe

BYTES_PER_RESULT = 16
#: The least seconds that a block takes. In the tests, the block before it is released before it is half over.
SHORTEST_BLOCK = 0.0085


class DataServer:
    """The node store and the sequencers. A photon reaches the integration units `latency` samples after the input."""

    host, port = "stand-in", 0

    def __init__(self, serial, model, options, nodes, emitter):
        self.serial, self.emitter = serial, emitter
        self.values = nodes | {"features/devtype": model, "features/options": options}
        self.faults, self.block, self.clock = {}, -1, 10**9
        self.connected, self.unplugged = False, False
        self.touched, self.writes = set(), []
        self.pending, self.looks = {}, 0
        self.subscribed, self.changes = set(), {}
        #: Seconds for which a transfer of results holds up everything else.
        self.transfer = 0
        #: Triggers a second, if a block is to take time.
        self.trigger_rate, self.began, self.duration = None, 0, 0
        #: Bytes a second out of the result logger, which empties all its units before it reports that it has finished.
        self.logger_rate = np.inf
        #: Bytes a second from the device to the host, and the seconds for each call that waits for the device.
        self.link_rate, self.round_trip = np.inf, 0
        #: The shots that were emitted during each block, by its number.
        self.emissions = {}

    @property
    def fault(self):
        return self.faults.get(self.block)

    @property
    def running(self):
        return [path for path, value in self.values.items() if re.search("(tor|s/0|sult)/enable", path) and value]

    def settings(self):
        """All that a run must put back."""
        volatile = r"/data|acquired|error|status/|overrange|reset|ready|program"
        return {
            path: np.asarray(value).tolist() for path, value in self.values.items() if not re.search(volatile, path)
        }

    def _own(self, path):
        if self.unplugged:
            raise errors.ConnectionError("Connection invalid", 32780)
        own = path.lower().removeprefix(f"/{self.serial}/")
        if own not in self.values:
            raise errors.NotFoundError(f"Node {path} not found", 32777)
        self.touched.add(own)
        return own

    def connectDevice(self, serial, interface):
        if serial != self.serial:
            raise errors.DeviceNotFoundError(f"Device {serial} not found", 32787)
        self.connected = True

    def listNodesJSON(self, path, *_, **__):
        nodes = {f"/{self.serial}/{own}": value for own, value in self.values.items()}
        nodes = {"/zi/about/dataserver": ""} if path.startswith("/zi") else nodes
        return json.dumps({node: describe(node, value) for node, value in nodes.items()})

    def listNodes(self, path, *_, **__):
        below = path.removeprefix(f"/{self.serial}/") + "/"
        return sorted({own.removeprefix(below).split("/")[0] for own in self.values if own.startswith(below)})

    def getString(self, path):
        about = {
            "/zi/about/dataserver": "Stand-in data server",
            "/zi/devices/connected": self.serial * self.connected,
            "/zi/devices": json.dumps({self.serial.upper(): {"INTERFACE": "1GbE"}}),
        }
        return about[path] if path in about else self.values[self._own(path)]

    def getInt(self, path):
        own = self._own(path)
        if own.endswith("acquired"):
            self._advance()
        return self.values[own]

    getDouble = getComplex = getInt

    def get(self, paths, *, flat, settingsonly):
        assert (flat, settingsonly) == (True, False)
        reply = {path: self._entry(self._own(path)) for path in reversed(paths.split(","))}
        results = sum(len(entry[0]["vector"]) for path, entry in reply.items() if "/result/data/" in path)
        self._take(self.round_trip + results * BYTES_PER_RESULT / self.link_rate)
        return reply

    def _take(self, seconds):
        if seconds:
            time.sleep(seconds)

    def _entry(self, own):
        value = self.values[own]
        if isinstance(value, np.ndarray | str):
            return [{"timestamp": self.clock, "vector": value}]
        return {"timestamp": np.array([self.clock]), "value": np.array([value])}

    def set(self, path, value):
        own = self._own(path)
        self.writes.append((own, value))
        if isinstance(value, np.ndarray):
            self.values[own] = value[:4096].copy()
        elif own.endswith("elf/data"):
            base = own.removesuffix("/elf/data")
            self.values[f"{base}/sequencer/program"] = (
                ELFFile(io.BytesIO(value)).get_section_by_name(".c").data().decode()
            )
            self.values[f"{base}/ready"] = 1
        else:
            self.values[own] = type(self.values[own])(value)
        self._react(own, value)

    setVector = set

    def subscribe(self, path):
        self.subscribed.add(self._own(path))

    def unsubscribe(self, path):
        self.subscribed.discard(self._own(path))

    def poll(self, seconds, timeout, *, flags, flat):
        assert flat
        assert not flags & 1, "FILL pads gaps with made-up values"
        changes, self.changes = self.changes, {}
        return {f"/{self.serial}/{own}": {"value": np.array(values)} for own, values in changes.items()}

    def getAsEvent(self, path):
        own = self._own(path)
        self.changes.setdefault(own, []).append(self.values[own])

    def publish(self, own, value):
        if own in self.subscribed and value != self.values[own]:
            self.changes.setdefault(own, []).append(value)
        self.values[own] = value

    def syncSetInt(self, path, value):
        self._take(self.round_trip)
        if path.endswith("result/enable") and value and self.faults.get(self.block + 1) == "unarmed":
            self.block += 1
            return 0
        self.set(path, value)
        return value

    def _react(self, own, value):
        base, _, name = own.rpartition("/")
        if own.endswith("result/length"):
            self.values[own] = min(value, self.capacity)
        elif own.endswith("result/enable"):
            self.pending.pop(base, None)
            self.values |= {f"{base}/acquired": 0} if value else {}
        elif name == "enable" and value and f"{base}/ready" in self.values:
            self._start(base)

    def _triggers(self, program):
        """The numbers of the emitter's triggers that reach the program, shaped (repeats, triggers in its loop)."""
        self.block, self.looks = self.block + 1, 0
        self.clock += 10**9
        self.began = time.monotonic()
        self.duration = max(SHORTEST_BLOCK, program.repeats / (self.trigger_rate or np.inf))
        numbers = np.arange(program.repeats * program.triggers + 1)
        numbers = np.delete(numbers, len(numbers) // 2 if self.fault == "lost trigger" else -1)
        self.emitter.emit(numbers[-1] // len(self.emitter.triggers) + 1)
        self.emissions[self.block] = self.emitter.shots
        return numbers.reshape(program.repeats, -1)[: 0 if self.fault == "silent" else None]

    def _measure(self, channel, program, triggers, weights):
        """Results shaped (units, slots). A unit that is masked out of a call holds NaN there."""
        results = np.full((len(weights), len(triggers), len(program.calls)), np.nan, complex)
        for slot, call in enumerate(program.calls):
            cycles, phases = np.divmod(triggers[:, call.trigger], len(self.emitter.triggers))
            for phase, moment in enumerate(self.emitter.triggers):
                start, chosen = round(moment * self.rate) + call.delay - self.latency, phases == phase
                for unit in call.units & set(range(len(weights))):
                    results[unit, chosen, slot] = self.emitter.integrate(
                        channel, weights[unit], start, cycles[chosen], self.rate
                    )
        return results.reshape(len(weights), -1)

    def _log(self, logger, results, averages):
        """The logger averages in rounds of its length, and finishes only when it has them all."""
        length = self.values[f"{logger}/length"]
        if not self.values[f"{logger}/enable"]:
            return
        self.values[f"{logger}/acquired"] = min(results.shape[1] // averages, length) // 2
        if self.fault != "holdoff" and results.shape[1] >= length * averages:
            vectors = results[:, : length * averages].reshape(len(results), averages, length).mean(axis=1)
            if self.fault in ("zeros", "nan"):
                vectors[0, 1000:1400] = 0 if self.fault == "zeros" else np.nan
            self.pending[logger] = vectors

    def _advance(self):
        elapsed = time.monotonic() - self.began
        if elapsed >= self.duration / (1 if self.fault == "overflowed" else 2):
            self._go_wrong()
        lengths = {logger: self.values[f"{logger}/length"] for logger in self.pending}
        emptying = sum(lengths.values()) * self.units * BYTES_PER_RESULT / self.logger_rate
        if elapsed < self.duration:
            for logger, length in lengths.items():
                self.values[f"{logger}/acquired"] = int(length * elapsed / self.duration)
        elif elapsed >= self.duration + emptying:
            self._take(self.transfer * bool(self.pending))
            for logger in lengths:
                self._finish(logger, self.pending.pop(logger))

    def _go_wrong(self):
        """An overrange shows for one look: a "clipped" block is then half over, and an "overflowed" one has ended.

        One that is "clipped unseen" shows and goes between two looks.
        """
        self.looks += 1
        if self.looks == 1:
            if self.fault == "clipped unseen":
                self._show_overrange(True)
            elif self.fault == "holdoff":
                self.count_holdoff()
            elif self.fault == "packet loss":
                self.values["status/flags/packetlossudp"] += 1
        self._show_overrange(self.fault in ("clipped", "overflowed") and self.looks <= self.channels)
        self.unplugged = self.fault == "unplugged"
        if self.fault == "range changed":
            self.values[self.range_node] = -5.0

    def count_holdoff(self):
        counter = next(path for path in self.values if path.endswith(("result/errors", "result/error/count")))
        self.values[counter] += 3
