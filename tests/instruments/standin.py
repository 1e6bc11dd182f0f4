"""A stateful stand-in for the LabOne data server with one analyser, to pass as the toolkit's `connection`.

`faults` maps the number of a block, counted by the starts of the leading sequencer, to the name of what goes wrong in
it. The stand-in moves on when it is asked for its progress, so no test depends on the clock.
"""

import io
import json
import re

import numpy as np
from elftools.elf.elffile import ELFFile
from zhinst.core import errors

from tests.instruments.bench import interpret
from tests.instruments.node_list import describe, shf_nodes, uhf_nodes


class DataServer:
    """The node store and the sequencers."""

    host, port = "stand-in", 0

    def __init__(self, serial, model, options, nodes, emitter):
        self.serial, self.emitter = serial, emitter
        self.values = nodes | {"features/devtype": model, "features/options": options}
        self.faults, self.block, self.clock = {}, -1, 10**9
        self.connected, self.unplugged = False, False
        self.touched, self.writes = set(), []
        self.pending, self.looks = {}, 0

    @property
    def fault(self):
        return self.faults.get(self.block)

    @property
    def running(self):
        return [path for path, value in self.values.items() if re.search("(tor|s/0|sult)/enable", path) and value]

    def settings(self):
        """All that a run must put back."""
        volatile = r"/data|acquired|errors|status/|overrange|reset|ready|program"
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
        return {path: self._entry(self._own(path)) for path in reversed(paths.split(","))}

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

    def syncSetInt(self, path, value):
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
            self.values |= {f"{base}/acquired": 0, f"{base}/errors": 0} if value else {}
        elif name == "enable" and value and f"{base}/ready" in self.values:
            self._start(base)

    def _triggers(self, program):
        """The numbers of the emitter's triggers that reach the program, shaped (repeats, triggers in its loop)."""
        self.block, self.looks = self.block + 1, 0
        self.clock += 10**9
        numbers = np.arange(program.repeats * program.triggers + 1)
        numbers = np.delete(numbers, len(numbers) // 2 if self.fault == "lost trigger" else -1)
        self.emitter.emit(numbers[-1] // len(self.emitter.triggers) + 1)
        return numbers.reshape(program.repeats, -1)[: 0 if self.fault == "silent" else None]

    def _measure(self, channel, program, triggers, weights):
        """Results shaped (units, slots). A unit that is masked out of a call holds NaN there."""
        results = np.full((len(weights), len(triggers), len(program.calls)), np.nan, complex)
        for slot, call in enumerate(program.calls):
            cycles, phases = np.divmod(triggers[:, call.trigger], len(self.emitter.triggers))
            for phase, time in enumerate(self.emitter.triggers):
                start, chosen = round(time * self.rate) + call.delay, phases == phase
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
        if self.fault == "holdoff":
            self.values[f"{logger}/errors"] += 3
        elif results.shape[1] >= length * averages:
            vectors = results[:, : length * averages].reshape(len(results), averages, length).mean(axis=1)
            if self.fault in ("zeros", "nan"):
                vectors[0, 1000:1400] = 0 if self.fault == "zeros" else np.nan
            self.pending[logger] = vectors

    def _advance(self):
        """Overrange shows at the first look only: a "clipped" block goes on, and an "overflowed" one has ended."""
        self.looks += 1
        self._show_overrange(self.fault in ("clipped", "overflowed") and self.looks <= self.channels)
        self.unplugged = self.fault == "unplugged"
        if self.fault == "range changed":
            self.values[self.range_node] = -5.0
        if self.looks > self.channels * (self.fault == "clipped"):
            for logger in list(self.pending):
                self._finish(logger, self.pending.pop(logger))


class Shf(DataServer):
    rate, capacity, range_node = 2e9, 2**19, "qachannels/0/input/range"

    def __init__(self, emitter, model="SHFQA4", serial="dev12000", newer=True):
        self.channels, self.units = {"SHFQA4": (4, 16), "SHFQA2": (2, 8), "SHFQC": (1, 8)}[model]
        options = "QC6CH" if model == "SHFQC" else ""
        super().__init__(serial, model, options, shf_nodes(self.channels, self.units, newer), emitter)
        self.headers, self.stamps, self.spell, self.weight_gap = {}, {}, str, False

    def _entry(self, own):
        entry = super()._entry(own)
        if "/data/" in own:
            entry[0]["properties"] = {self.spell(key): value for key, value in self.headers.get(own, {}).items()}
        return entry

    def _react(self, own, value):
        super()._react(own, value)
        if own.endswith("centerfreq"):
            self.values[own] = round(value, -8)
        elif own.endswith("generator/reset"):
            self.values[own.replace("reset", "ready")] = 0
        elif "weights" in own and self.weight_gap and len(value) > 600:
            self.values[own][500:600] = 0

    def _start(self, sequencer):
        """A sequencer on a trigger input runs at once. One that listens to another sequencer waits for it."""
        if self.values[f"{sequencer}/auxtriggers/0/channel"] >= 32:
            return
        leader = int(sequencer.split("/")[1])
        program = interpret(self.values[f"{sequencer}/sequencer/program"])
        triggers = self._triggers(program)
        self._run(leader, triggers)
        for channel in range(self.channels):
            base = f"qachannels/{channel}/generator"
            listens = self.values[f"{base}/auxtriggers/0/channel"] == 32 + leader and self.values[f"{base}/enable"]
            if listens and program.relays:
                self._run(channel, triggers[1:] if self.fault == "follower misses" else triggers)

    def _run(self, channel, triggers):
        own = {path.split("/", 2)[2]: value for path, value in self.values.items() if f"nels/{channel}/" in path}
        program = interpret(own["generator/sequencer/program"])
        if len(triggers) == program.repeats and own["generator/single"]:
            self.values[f"qachannels/{channel}/generator/enable"] = 0
        if own["mode"] != 1 or self.values["scopes/0/enable"] or own.get("pipeliner/mode"):
            return
        used = max(max(call.units) for call in program.calls) + 1
        weights = [own[f"readout/integration/weights/{unit}/wave"] for unit in range(min(used, self.units))]
        weights = [own["input/on"] * weight[: own["readout/integration/length"]] for weight in weights]
        delay = round(own["readout/integration/delay"] * self.rate)
        program = program._replace(calls=[call._replace(delay=call.delay + delay) for call in program.calls])
        results = self._measure(channel, program, triggers, weights)
        logger = f"qachannels/{channel}/readout/result"
        self.stamps[logger] = self.clock + 2 * program.calls[0].delay
        self._log(
            logger, results if own["readout/result/source"] == 1 else results.real > 0, own["readout/result/averages"]
        )

    def _show_overrange(self, shown):
        self.values["qachannels/0/input/overrangecount"] = int(shown)

    def _finish(self, logger, vectors):
        self.values[f"{logger}/enable"] = 0
        for unit, vector in enumerate([] if self.fault == "stale" else vectors):
            path = f"{logger}/data/{unit}/wave"
            if self.fault != "restamped":
                self.values[path] = (
                    vector[:90] if self.fault == "short" or (self.fault == "ragged" and unit) else vector
                )
            self.headers[path] = {
                "numSamples": len(self.values[path]),
                "numAcquired": 90 if self.fault == "padded" else len(self.values[path]),
                "numAverages": 2 if self.fault == "averaged" else self.values[f"{logger}/averages"],
                "firstSampleTimestamp": self.stamps[logger] + 40_000 * (self.fault == "skew" and "/1/" in logger),
                "holdoffErrorsReslog": 0,
                "holdoffErrorsReadout": int(self.fault == "holdoff in header"),
            }
            if self.fault == "no header":
                self.headers[path] = {}


class Uhf(DataServer):
    rate, capacity, range_node, channels = 1.8e9, 2**20, "sigins/0/range", 1

    def __init__(self, emitter, serial="dev2000", options="AWG\nQA"):
        super().__init__(serial, "UHFQA", options, uhf_nodes(), emitter)
        self.subscribed, self.events, self.late, self.sent = set(), [], [], []
        #: Whether `result/averages` is a logarithm, as the manual says.
        self.log2 = False

    def subscribe(self, path):
        self.subscribed.add(self._own(path))

    def unsubscribe(self, path):
        self.subscribed.discard(self._own(path))

    def poll(self, seconds, timeout, *, flags, flat):
        """Results come in three pieces: two in one poll, and one in the next."""
        assert flat
        assert not flags & 1, "FILL pads gaps with made-up values"
        if self.fault == "poll loss" and self.events and flags == 12:
            raise errors.SampleLossError("Sample loss", 32769)
        events, self.events, self.late = self.events, self.late, []
        reply = {}
        for own, record in events:
            if own in self.subscribed:
                reply.setdefault(f"/{self.serial}/{own}", []).append(record)
        return reply

    def _start(self, sequencer):
        own = {path.removeprefix("qas/0/"): value for path, value in self.values.items()}
        program = interpret(own["awgs/0/sequencer/program"])
        triggers = self._triggers(program)
        self.values["awgs/0/enable"] = int(len(triggers) < program.repeats)
        self.values["status/flags/packetlossudp"] += self.fault == "packet loss"
        if (own["integration/mode"], own["integration/trigger/channel"], own["result/source"]) != (0, 7, 2):
            return
        weights = []
        for unit in range(10):
            # The unit gives Re[rotation (first Re w + i second Im w)], which is Re[(I + iQ) u] for this u.
            rotation = 1 if own["bypass/rotation"] else own[f"rotations/{unit}"]
            first = rotation.real * own[f"integration/weights/{unit}/real"][: own["integration/length"]]
            second = -rotation.imag * own[f"integration/weights/{unit}/imag"][: own["integration/length"]]
            weights.append(second - 1j * first if own[f"integration/sources/{unit}"] else first - 1j * second)
        used = max(max(call.units) for call in program.calls) + 1
        averages = 2 ** own["result/averages"] if self.log2 else max(1, own["result/averages"])
        self._log("qas/0/result", self._measure(0, program, triggers, weights[:used]).real, averages)

    def _show_overrange(self, shown):
        self.values["status/flags/binary"] = 0b11000 | 0b10 * shown | (self.fault == "sample loss") << 11

    def _finish(self, logger, vectors):
        if self.fault in ("stale", "straggler"):
            self.events += self.sent[2::3] if self.fault == "straggler" else self.sent
        if self.fault == "stale":
            return
        self.sent = []
        for unit, vector in enumerate(vectors):
            for number, piece in enumerate(np.array_split(vector[:90] if self.fault == "short" else vector, 3)):
                event = (f"{logger}/data/{unit}/wave", {"timestamp": self.clock - 3 + number, "vector": piece})
                (self.late if number == 2 else self.events).append(event)
                self.sent.append(event)
