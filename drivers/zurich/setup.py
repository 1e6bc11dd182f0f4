"""Connecting to an analyser, setting it up for a run, and putting it back as it was."""

import hashlib
import re
from contextlib import suppress
from importlib.metadata import version
from typing import Any

import numpy as np

from labgme._types import Json
from labgme.drivers.zurich.analyser import Analyser
from labgme.drivers.zurich.cycle import Channel
from labgme.drivers.zurich.nodes import VENDOR_ERRORS, as_fault, one_line, same
from labgme.drivers.zurich.program import program_for
from labgme.drivers.zurich.shf import Shf
from labgme.drivers.zurich.table import AnalyserTable
from labgme.drivers.zurich.uhf import Uhf
from labgme.errors import InputError, RunFault

#: Nodes that start, stop or clear a channel's readout, which only the source itself may write.
_CONTROLS = re.compile(r"(generator|awgs/0|pipeliner)/(enable|reset)$|/result/|/clearweight$")


def connect(settings: AnalyserTable, modes: int, session: Any) -> Analyser:
    """The analyser of `settings`, through `session` or a new one."""
    if session is None:
        session = _open_session(settings)
    with as_fault(f"cannot connect {settings.device} (is it on, and free?)"):
        device = session.connect_device(settings.device, interface=settings.interface)
        if not device.device_type.lower().startswith(settings.kind):
            raise InputError(f"{settings.device} is a {device.device_type}, not {settings.kind!r}: correct kind")
        return (Uhf if settings.kind == "uhfqa" else Shf)(device, settings, modes)


def _open_session(settings: AnalyserTable) -> Any:
    client = f"zhinst-core {version('zhinst-core')}"
    try:
        from zhinst.toolkit import Session
    except (ImportError, AttributeError) as error:
        pair = f"zhinst-toolkit {version('zhinst-toolkit')} with {client}"
        raise RunFault(f"cannot import {pair} ({one_line(error)}): install a pair that fits") from error
    server = f"the LabOne data server at {settings.host}:{settings.port}"
    with as_fault(f"cannot use {server} (is it running, and of the same version as {client}?)"):
        return Session(settings.host, settings.port, allow_version_mismatch=settings.allow_version_mismatch)


class Setup:
    """Puts a run's settings and programs on a device, and undoes that. Building it only reads and checks."""

    def __init__(self, analyser: Analyser) -> None:
        self._analyser, self._nodes = analyser, analyser.nodes
        self._channels = analyser.plan.channels
        settings = analyser.settings
        self._readout = analyser.readout()
        self._wiring = analyser.wiring()
        for path, value in settings.node_values.items():
            if path in self._readout or _CONTROLS.search(path):
                raise InputError(f"source.nodes: labgme sets {path!r} itself; remove it")
            self._wiring[path] = self._nodes.checked(path, value)
        uhf = settings.kind == "uhfqa"
        self._programs = [program_for(analyser.plan, each, uhf=uhf, own=settings.program) for each in self._channels]
        self._binaries = [self._compile(*pair) for pair in zip(self._channels, self._programs, strict=True)]
        self._earlier: list[tuple[Channel, str]] = []
        self._watched: dict[str, Any] = {}

    def describe(self) -> Json:
        """What goes into the record of a run."""
        device, plan = self._analyser.device, self._analyser.plan
        inputs = {path: self._nodes.get(path) if value is None else value for path, value in self._wiring.items()}
        latency = self._analyser.latency()
        return {
            "kind": self._analyser.settings.kind,
            "device": device.serial,
            "type": device.device_type,
            "options": device.device_options.split(),
            "software": {name: version(name) for name in ("zhinst-core", "zhinst-toolkit")},
            "block": plan.cycles,
            "cycle_seconds": plan.length / plan.limits.rate,
            "integration_delay": (plan.limits.delay + latency) / plan.limits.rate,
            "latency": latency / plan.limits.rate,
            "reference_clock": self._analyser.clock.describe(self._wiring),
            "calls": plan.to_json(),
            "nodes": inputs,
            "weights_sha256": hashlib.sha256(b"".join(each.weights.tobytes() for each in self._channels)).hexdigest(),
            "programs": self._programs,
        }

    def check_nodes(self) -> None:
        """Read every node that a run will use. Those that only take commands or stream must at least exist."""
        analyser, nodes = self._analyser, self._nodes
        sequencers = analyser.sequencer_paths.values()
        states = [f"{path}/{name}" for path in sequencers for name in ("enable", "ready", "sequencer/program")]
        read = [*self._wiring, *self._readout, *states, *analyser.indicators()]
        unread = [*(f"{path}/elf/data" for path in sequencers), *analyser.commands(), *analyser.streams()]
        if missing := [path for path in dict.fromkeys(read + unread) if path not in nodes]:
            more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
            raise RunFault(
                f"the device lacks the node {nodes.absolute(missing[0])}{more}: "
                "update its firmware to match LabOne, or update labgme"
            )
        for path in read:
            with as_fault(f"cannot read {nodes.absolute(path)}"):
                nodes.get(path, deep=True)
        analyser.try_results()

    def check_idle(self) -> None:
        """Refuse to take a sequencer away from an experiment that is running."""
        for path in self._analyser.sequencer_paths.values():
            if self._nodes.get(f"{path}/enable", deep=True):
                raise RunFault(f"a sequencer is running: stop it by setting {self._nodes.absolute(path)}/enable to 0")

    def check_clock(self) -> None:
        """Refuse a reference clock that is not locked. One that `nodes` chooses is awaited before the first block."""
        clock = self._analyser.clock
        if not clock.is_switched_by(self._wiring) and (trouble := clock.trouble()):
            raise RunFault(f"{self._analyser.settings.device}: {trouble}")

    def apply(self) -> None:
        """Write the settings, read them back, and load the programs."""
        self._analyser.halt()
        wanted = {path: value for path, value in self._wiring.items() if value is not None} | self._readout
        for path, found in self._nodes.change(wanted).items():
            # The device may round analogue levels to its steps, but a rounded centre frequency would miss the signal.
            stepped = path in self._wiring and isinstance(found, float) and not path.endswith("centerfreq")
            if not stepped and not same(wanted[path], found):
                what = "other weights" if isinstance(found, np.ndarray) else f"{found} for {wanted[path]}"
                raise RunFault(f"{self._nodes.absolute(path)} reads back {what}: check the value and the firmware")
        for channel, binary in zip(self._channels, self._binaries, strict=True):
            self._earlier.append((channel, self._loaded_program(channel)))
            self._load(channel, binary)
        scalars = [path for path, value in (self._wiring | self._readout).items() if not isinstance(value, np.ndarray)]
        self._watched = {path: self._nodes.get(path) for path in scalars}
        self._analyser.begin()

    def check_unchanged(self) -> None:
        """Raise a `RunFault` if someone has changed a setting, for the gain or the modes are no longer the same."""
        for path, value in self._watched.items():
            if (found := self._nodes.get(path)) != value:
                raise RunFault(
                    f"{self._nodes.absolute(path)} changed from {value} to {found} during the run: "
                    "stop other users of the device"
                )

    def undo(self) -> list[str]:
        """Stop the device and put back its settings. Returns what could not be done."""
        problems = []
        try:
            self._analyser.halt()
        except VENDOR_ERRORS as error:
            problems.append(f"it may still be running ({one_line(error)})")
        with suppress(*VENDOR_ERRORS):
            self._analyser.end()
        if failed := self._nodes.restore():
            problems.append(f"{len(failed)} settings were not restored, such as {failed[0]}")
        return problems

    def reload_programs(self) -> list[str]:
        """Load the programs that were there before. Returns what is left for their owner to do."""
        earlier, self._earlier = self._earlier, []
        return [note for pair in earlier if (note := self._reload(*pair))]

    def _compile(self, channel: Channel, program: str) -> bytes:
        name = self._analyser.settings.program or "generated for these modes"
        try:
            binary, report = self._analyser.sequencer(channel).compile_sequencer_program(program)
        except RuntimeError as error:
            raise InputError(f"the program {name} does not compile: {one_line(error)}") from None
        if "extended" in (messages := " ".join(report["messages"].split())):
            raise InputError(f"the compiler would change the timing of the program {name}: {messages}")
        return bytes(binary)

    def _load(self, channel: Channel, binary: bytes) -> None:
        path = self._analyser.sequencer_paths[channel.index]
        if f"{path}/reset" in self._nodes:  # Otherwise `ready` could still refer to the previous program.
            self._nodes[f"{path}/reset"](1, deep=True)
        self._nodes.set(f"{path}/elf/data", binary)
        self._nodes[f"{path}/ready"].wait_for_state_change(1, timeout=self._analyser.settings.timeout)

    def _loaded_program(self, channel: Channel) -> str:
        path = self._analyser.sequencer_paths[channel.index]
        text = self._nodes.get(f"{path}/sequencer/program") if self._nodes.get(f"{path}/ready") else ""
        return text if isinstance(text, str) else bytes(text).decode(errors="replace").rstrip("\0")

    def _reload(self, channel: Channel, program: str) -> str | None:
        """The binary cannot be read from every device, so the earlier program is compiled again from its source."""
        if not program.strip():
            return None
        try:
            self._load(channel, self._analyser.sequencer(channel).compile_sequencer_program(program)[0])
        except VENDOR_ERRORS:
            return f"the earlier program of channel {channel.index} must be loaded again"
        return "the earlier program's waveforms must be uploaded again" if "placeholder" in program else None
