"""The stand-in analysers, each behind its own data server."""

import time

import numpy as np
from zhinst.core import errors

from tests.instruments.bench import interpret
from tests.instruments.data_server import DataServer
from tests.instruments.node_list import CLOCK, shf_nodes, uhf_nodes

FLAGS = "status/flags/binary"
HOLDOFF = "Hold-off errors detected, triggers arriving too fast."
#: With any of these on, a channel gives no plain results.
HOLD_UP = ("pipeliner/mode", "synchronization/enable", "readout/multistate/enable")


class Shf(DataServer):
    rate, capacity, range_node = 2e9, 2**19, "qachannels/0/input/range"
    overrange_node = "qachannels/0/input/overrangecount"
    latency = 424

    def __init__(self, emitter, model="SHFQA4", serial="dev12000", current=True, running_total=None):
        """`current` is today's LabOne with option LRT. `running_total` starts an overrange counter that never falls."""
        self.channels, self.units = {"SHFQA4": (4, 16), "SHFQA2": (2, 8), "SHFQC": (1, 8)}[model]
        options = "\n".join(["QC6CH"] * (model == "SHFQC") + ["LRT"] * current)
        super().__init__(serial, model, options, shf_nodes(self.channels, self.units, current), emitter)
        self.current, self.cumulative = current, running_total is not None
        self.values[self.overrange_node] = running_total or 0
        #: Whether the input clips all the time, and when a clip at the end of a block will show.
        self.overdriven, self.shows_at = False, None
        #: The loggers that wait after hold-off errors, and those whose vectors are replaced by that error.
        self.waiting, self.spoiled = set(), set()
        self.headers, self.stamps, self.spell, self.weight_gap = {}, {}, str, False

    def _own(self, path):
        own = super()._own(path)
        if own == self.overrange_node:
            late = self.shows_at is not None and time.monotonic() > self.shows_at
            self.shows_at = None if late else self.shows_at
            if late or (self.overdriven and self.values["qachannels/0/input/on"]):
                self._show_overrange(True)
            elif self.fault not in ("clipped", "overflowed") or not self.running:
                self._show_overrange(False)
        return own

    def _entry(self, own):
        entry = super()._entry(own)
        if "/data/" in own:
            logger, _, name = own.partition("/data/")
            if logger in self.spoiled:
                raise errors.CoreError(HOLDOFF, 32768)
            if logger in self.pending:
                # The logger has one buffer. A new block writes over the old one, and the header does not tell.
                old, new = entry[0]["vector"], self.pending[logger][int(name.removesuffix("/wave"))]
                entry[0]["vector"] = np.append(new[: len(new) // 2], old[len(new) // 2 :])
            entry[0]["properties"] = {self.spell(key): value for key, value in self.headers.get(own, {}).items()}
        return entry

    def _react(self, own, value):
        super()._react(own, value)
        base = own.rpartition("/")[0]
        if own.endswith("centerfreq"):
            step = 2e8 if self.current and self.values[f"{base}/input/rflfpath"] else 1e8
            self.values[own] = step * round(value / step)
        elif own.endswith("integration/delay") and self.current:
            self.values[own] = max(value, 8e-9)
        elif own == f"{CLOCK}/source":
            self.choose_clock(value)
            self.show_lock(True)
        elif own.endswith("error/clear"):
            self.values[f"{base}/count"] = 0
        elif own.endswith("generator/enable") and self.values.get(own.replace("generator/enable", "pipeliner/mode")):
            raise errors.CoreError("The generator cannot be controlled while the pipeliner is on", 32768)
        elif own.endswith("result/enable") and not value and base in self.waiting:
            self.waiting.remove(base)
            self.spoiled.add(base)
            raise errors.CoreError(HOLDOFF, 32768)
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
        if own["mode"] != 1 or self.values["scopes/0/enable"] or any(map(own.get, HOLD_UP)):
            return
        used = max(max(call.units) for call in program.calls) + 1
        weights = [own[f"readout/integration/weights/{unit}/wave"] for unit in range(min(used, self.units))]
        weights = [np.repeat(weight, own.get("readout/integration/downsampling/factor", 1)) for weight in weights]
        weights = [own["input/on"] * weight[: own["readout/integration/length"]] for weight in weights]
        if own.get("modulation/enable"):
            weights = [weight * np.exp(-2j * np.pi * 1e8 / self.rate * np.arange(len(weight))) for weight in weights]
        delay = round(own["readout/integration/delay"] * self.rate)
        program = program._replace(calls=[call._replace(delay=call.delay + delay) for call in program.calls])
        results = self._measure(channel, program, triggers, weights)
        logger = f"qachannels/{channel}/readout/result"
        self.waiting |= {logger} if self.fault == "holdoff" else set()
        self.stamps[logger] = self.clock + 2 * program.calls[0].delay
        self._log(
            logger, results if own["readout/result/source"] == 1 else results.real > 0, own["readout/result/averages"]
        )

    def _show_overrange(self, shown):
        self.publish(self.overrange_node, self.cumulative * self.values[self.overrange_node] + shown)

    def show_lock(self, locked):
        self.publish(f"{CLOCK}/status", int(not locked))

    def choose_clock(self, source):
        self.publish(f"{CLOCK}/source", source)
        self.publish(f"{CLOCK}/sourceactual", source)

    def _finish(self, logger, vectors):
        self.values[f"{logger}/enable"] = 0
        self.spoiled = self.spoiled | {logger} if self.fault == "holdoff in place of data" else self.spoiled - {logger}
        if self.fault == "clipped at the end":
            self.shows_at = time.monotonic() + 0.15
        for unit, vector in enumerate([] if self.fault == "stale" else vectors):
            path = f"{logger}/data/{unit}/wave"
            if self.fault != "restamped":
                self.values[path] = (
                    vector[:90] if self.fault == "short" or (self.fault == "ragged" and unit) else vector
                )
            self.headers[path] = {
                "numSamples": len(self.values[path]),
                "numAcquired": {"padded": 90, "uncounted": 0}.get(self.fault, len(self.values[path])),
                "numAverages": 2 if self.fault == "averaged" else self.values[f"{logger}/averages"],
                "firstSampleTimestamp": self.stamps[logger] + 40_000 * (self.fault == "skew" and "/1/" in logger),
                "holdoffErrorsReslog": 0,
                "holdoffErrorsReadout": int(self.fault == "holdoff in header"),
            }
            if self.fault == "no header":
                self.headers[path] = {}


class Uhf(DataServer):
    rate, capacity, range_node, channels, units = 1.8e9, 2**20, "sigins/0/range", 1, 10
    latency = 200

    def __init__(self, emitter, serial="dev2000", options="AWG\nQA"):
        super().__init__(serial, "UHFQA", options, uhf_nodes(), emitter)
        self.events, self.late, self.sent, self.stamped = [], [], [], True
        #: Whether `result/averages` is a logarithm, as the manual says.
        self.log2 = False

    def poll(self, seconds, timeout, *, flags, flat):
        """Results come in three pieces: two in one poll, and one in the next."""
        if self.fault == "poll loss" and self.events and flags == 12:
            raise errors.SampleLossError("Sample loss", 32769)
        events, self.events, self.late = self.events, self.late, []
        reply = super().poll(seconds, timeout, flags=flags, flat=flat)
        for own, record in events:
            if own in self.subscribed:
                reply.setdefault(f"/{self.serial}/{own}", []).append(record)
        return reply

    def _react(self, own, value):
        super()._react(own, value)
        if own == "awgs/0/enable" and not value:
            self.publish(FLAGS, self.values[FLAGS] & 0b11100)  # The faults of a block end with it.
        elif own == "qas/0/result/reset":
            self.values["qas/0/result/errors"] = 0

    def _start(self, sequencer):
        own = {path.removeprefix("qas/0/"): value for path, value in self.values.items()}
        program = interpret(own["awgs/0/sequencer/program"])
        triggers = self._triggers(program)
        self.values["awgs/0/enable"] = int(len(triggers) < program.repeats)
        if (own["integration/mode"], own["integration/trigger/channel"], own["result/source"]) != (0, 7, 2):
            return
        weights = []
        for unit in range(10):
            # The unit gives Re[rotation (first Re w + i second Im w)], which is Re[(I + iQ) u] for this u.
            rotation = 1 if own["bypass/rotation"] else own[f"rotations/{unit}"]
            first = rotation.real * own[f"integration/weights/{unit}/real"][: own["integration/length"]]
            second = -rotation.imag * own[f"integration/weights/{unit}/imag"][: own["integration/length"]]
            first, second = own["sigins/0/on"] * first, own["sigins/1/on"] * second
            weights.append(second - 1j * first if own[f"integration/sources/{unit}"] else first - 1j * second)
        used = max(max(call.units) for call in program.calls) + 1
        program = program._replace(calls=[call._replace(delay=call.delay + own["delay"]) for call in program.calls])
        averages = 2 ** own["result/averages"] if self.log2 else max(1, own["result/averages"])
        self._log("qas/0/result", self._measure(0, program, triggers, weights[:used]).real, averages)

    def _show_overrange(self, shown):
        pll_failure = self.values[FLAGS] & 0b100
        self.publish(FLAGS, 0b11000 | pll_failure | 0b10 * shown | (self.fault == "sample loss") << 11)

    def show_lock(self, locked):
        self.publish(FLAGS, self.values[FLAGS] & ~0b100 | 0b100 * (not locked))

    def choose_clock(self, source):
        self.publish("system/extclk", source)

    def _finish(self, logger, vectors):
        if self.fault in ("stale", "straggler"):
            self.events += self.sent[2::3] if self.fault == "straggler" else self.sent
        if self.fault == "stale":
            return
        self.sent = []
        for unit, vector in enumerate(vectors):
            for number, piece in enumerate(np.array_split(vector[:90] if self.fault == "short" else vector, 3)):
                stamp = self.stamped * (self.clock - 3 + number)
                event = (f"{logger}/data/{unit}/wave", {"timestamp": stamp, "vector": piece})
                (self.late if number == 2 else self.events).append(event)
                self.sent.append(event)
