"""See whether an input clipped during a repetition.

LabOne Q only logs an overrange. It compares the counter's last value with its first, it stops looking before the
device's last interval of 200 ms is reported, and on a UHFQA it does not look at all. So labgme follows the device's
nodes itself where it has the session.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from labgme.drivers.laboneq.experiment import CheckedExperiment
from labgme.drivers.laboneq.nodes import SessionNodes
from labgme.drivers.laboneq.windows import InputPort, ports_of
from labgme.drivers.zurich import analyser
from labgme.drivers.zurich.nodes import one_line
from labgme.drivers.zurich.overranges import UHF_FLAGS, UHF_OVERFLOW, UHF_SAMPLE_LOSS, OverrangeCounters
from labgme.errors import RunFault
from labgme.shots import BadBlock

REMEDY = "raise the range of its acquire line"
_BUSY_LOOKS = 500  # looks at a channel that is applying a setting, which makes 5 s


class _ShfInput:
    """An input of an SHFQA or SHFQC, whose counter of overranges is a running total or covers the last 200 ms."""

    def __init__(self, nodes: SessionNodes, port: InputPort) -> None:
        self.nodes, self._port = nodes, port
        self._channel = f"qachannels/{port.channel}"
        self._counter = f"{self._channel}/input/overrangecount"
        self._overranges = OverrangeCounters(self._count, self._count_without_input)
        nodes.follow(self._counter)

    @property
    def lag(self) -> float:
        """The seconds that an overrange may take to show: it may be published only when its interval ends."""
        return analyser.MEMORY + analyser.LOOK

    def forget(self) -> None:
        self._overranges.forget()
        self.nodes.changes(self._counter)

    def _count(self) -> dict[str, int]:
        return {self._counter: self.nodes.get(self._counter)}

    def _count_without_input(self) -> dict[str, int]:
        switch = f"{self._channel}/input/on"
        before = self.nodes.get(switch)
        try:
            self._apply(switch, 0)
            time.sleep(analyser.time_to_forget())
            return self._count()
        finally:
            self._apply(switch, before)

    def _apply(self, path: str, value: int) -> None:
        self.nodes.set(path, value)
        for _ in range(_BUSY_LOOKS):
            if not self.nodes.get(f"{self._channel}/busy"):
                return
            time.sleep(analyser.LOOK)
        raise RunFault(f"{self._port} stays busy: check it in LabOne")

    def check(self) -> None:
        counts = [self.nodes.get(self._counter), *self.nodes.changes(self._counter)]
        if self._overranges.show_clipping(self._counter, counts):
            raise BadBlock("clipped", f"{self._port} was in overrange; {REMEDY}")


class _UhfInput:
    """The two inputs of a UHFQA, whose status flags show an overflow and lost samples."""

    def __init__(self, nodes: SessionNodes, port: InputPort) -> None:
        self.nodes, self._port = nodes, port
        nodes.follow(UHF_FLAGS)

    @property
    def lag(self) -> float:
        return analyser.LOOK

    def forget(self) -> None:
        self.nodes.changes(UHF_FLAGS)

    def check(self) -> None:
        for flags in [self.nodes.get(UHF_FLAGS), *self.nodes.changes(UHF_FLAGS)]:
            if flags & UHF_OVERFLOW:
                raise BadBlock("clipped", f"an input of {self._port.device} overflowed; {REMEDY}")
            if flags & UHF_SAMPLE_LOSS:
                raise BadBlock("lost", f"{self._port.device} reports sample loss; check the link to the device")


class NodeWatch:
    """Follows the inputs on which signal and reference are acquired. Other inputs, and outputs, may clip."""

    def __init__(self, session: Any, experiment: CheckedExperiment) -> None:
        scheduled = experiment.compiled.scheduled_experiment
        families = {device.device_uid: device.device_type for device in scheduled.artifacts.initializations}
        self._inputs = [
            (_UhfInput if families[port.device] == "UHFQA" else _ShfInput)(SessionNodes(session, port.device), port)
            for port in ports_of(scheduled, experiment.roles)
        ]

    @property
    def lag(self) -> float:
        """The seconds that an overrange may take to show."""
        return max(one.lag for one in self._inputs)

    def forget(self) -> None:
        """Set aside what the inputs have shown until now. No repetition may be running or held back."""
        with _reading():
            for one in self._inputs:
                one.forget()

    def check(self) -> None:
        """Raise `BadBlock` if an input has shown clipping or lost samples since the last look."""
        with _reading():
            for one in self._inputs:
                one.check()

    def close(self) -> None:
        """Let go of the devices."""
        for one in self._inputs:
            with suppress(Exception):  # A lost connection has no subscriptions, and must not hide why the run ends.
                one.nodes.close()


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (BadBlock, RunFault):
        raise
    except Exception as error:
        raise RunFault(f"cannot watch for overranges through the LabOne Q session: {one_line(error)}") from error
