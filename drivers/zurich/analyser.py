"""What the families of analysers share: the order in which a block is armed, watched, fetched and checked."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from labgme._types import Complexes, Json
from labgme.drivers.zurich.cycle import Channel, CyclePlan, plan_cycle
from labgme.drivers.zurich.limits import Limits
from labgme.drivers.zurich.nodes import VENDOR_ERRORS, Nodes, one_line
from labgme.drivers.zurich.table import AnalyserTable
from labgme.shots import BadBlock

LOOK = 0.01  # seconds between the device's checks for overrange, from its manual; labgme polls at the same pace
MEMORY = 0.2  # seconds over which the device counts overranges, from its manual
#: Bytes a second, for the time-out while results are in transit. LabOne Q allows for two transfers at 1 MiB/s.
_SLOWEST_LINK = 2**19
_BYTES_PER_RESULT = 16  # a complex number in double precision
_MAX_DRAINS = 100  # polls to discard old events; limited, since a node that keeps changing never runs dry


def time_to_forget() -> float:
    """Seconds until an overrange no longer shows: the interval in which it fell, and the next, which reports it."""
    return 2 * MEMORY + 5 * LOOK


def is_holdoff(error: Exception) -> bool:
    """Whether the data server reports calls that came too close together, which it may do a block late."""
    return "hold-off" in str(error).lower()


class Analyser(ABC):
    """Takes blocks from one connected device; a subclass knows its family's nodes. Building it only reads."""

    #: The nodes above a channel's sequencer and its result logger, with {} for the channel's index.
    _SEQUENCER: str
    _LOGGER: str

    def __init__(self, device: Any, settings: AnalyserTable, modes: int) -> None:
        self.device = device
        self.settings = settings
        self.nodes = Nodes(device)
        self.plan: CyclePlan = plan_cycle(settings, modes, self.limits())
        self.sequencer_paths = {channel.index: self._SEQUENCER.format(channel.index) for channel in self.plan.channels}
        self.logger_paths = {channel.index: self._LOGGER.format(channel.index) for channel in self.plan.channels}
        #: Seconds from the start of the latest block to its last trigger.
        self.listened = 0.0
        self._showed_progress = False

    @abstractmethod
    def limits(self) -> Limits:
        """The limits of this very device."""

    @abstractmethod
    def sequencer(self, channel: Channel) -> Any:
        """The toolkit's driver of a channel's sequencer."""

    @abstractmethod
    def wiring(self) -> dict[str, Any]:
        """The input and trigger settings, which the user's `nodes` may replace. None leaves a node as it is."""

    @abstractmethod
    def readout(self) -> dict[str, Any]:
        """The weights and settings that give one unaveraged result per call."""

    @abstractmethod
    def streams(self) -> list[str]:
        """The nodes to subscribe to. The data server queues their changes, so none is missed over a slow link."""

    def indicators(self) -> list[str]:
        """The nodes that are read to follow a block."""
        loggers = self.logger_paths.values()
        return [*(f"{logger}/{name}" for logger in loggers for name in ("enable", "acquired")), *self._counters()]

    @abstractmethod
    def commands(self) -> list[str]:
        """The nodes that are written to make something happen, and that hold no setting."""

    def try_results(self) -> None:  # noqa: B027 - results that come by subscription cannot be tried
        """Read the result vectors as a block would, whatever they hold."""

    def observations(self) -> Json:
        """What the device has shown of behaviour that its manual leaves open."""
        return {"shows_progress": self._showed_progress}

    def begin(self) -> None:
        """Get ready for the first block."""
        for path in self.streams():
            self.nodes[path].subscribe()

    def end(self) -> None:
        """Undo `begin`."""
        for path in self.streams():
            self.nodes[path].unsubscribe()

    @abstractmethod
    def _forget(self) -> None:
        """Set aside what earlier blocks and experiments have left, so that it is not blamed on the next block."""

    @abstractmethod
    def _start_logger(self, channel: Channel) -> None: ...

    @abstractmethod
    def _counters(self) -> dict[str, str]:
        """The nodes that count errors, each with the cause that it stands for."""

    @abstractmethod
    def _look(self, *, deep: bool) -> None:
        """Raise `BadBlock` if the device has shown that the input clipped or that samples were lost."""

    def _overrange_lag(self) -> float:
        """The seconds that an overrange may take to show."""
        return LOOK

    @abstractmethod
    def _progress(self) -> tuple[int, bool]:
        """The results so far in all channels, and whether the block is complete."""

    @abstractmethod
    def _fetch(self) -> Sequence[Sequence[Complexes]]:
        """The checked result vectors, by channel and unit."""

    def halt(self) -> None:
        """Stop the sequencers, then the loggers, and wait until the device confirms each."""
        failures = []
        for path in [*self.sequencer_paths.values(), *self.logger_paths.values()]:
            try:
                try:
                    self._disable(f"{path}/enable")
                except RuntimeError:  # After hold-off errors, a logger refuses the first attempt to stop it.
                    self._disable(f"{path}/enable")
            except VENDOR_ERRORS as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def _disable(self, path: str) -> None:
        self.nodes.set(path, 0)
        self.nodes[path].wait_for_state_change(0, timeout=min(self.settings.timeout, 2.0))

    def acquire(self, interrupted: threading.Event) -> Sequence[Sequence[Complexes]] | None:
        """The result vectors of one new block, or None if interrupted. Raises `BadBlock`."""
        counts = self._arm()
        try:
            if not self._follow(counts, interrupted):
                return None
            shown_by = time.monotonic() + self._overrange_lag()
            vectors = self._fetch()
            if interrupted.wait(max(0, shown_by - time.monotonic())):
                return None
            self._watch(counts, deep=True)
        except RuntimeError as error:
            if is_holdoff(error):
                raise BadBlock("holdoff", f"{one_line(error)}; raise dead_time") from error
            raise
        return vectors

    def _follow(self, counts: dict[str, int], interrupted: threading.Event) -> bool:
        """Watch the block until it is complete. Returns False if interrupted."""
        wanted = sum(map(self.plan.results, self.plan.channels))
        transfer = wanted * _BYTES_PER_RESULT / _SLOWEST_LINK
        began = advanced = time.monotonic()
        earlier, expected = 0, math.inf
        while True:
            results, complete = self._progress()
            now = time.monotonic()
            if results != earlier:
                earlier, advanced = results, now
                if 0 < results < wanted:
                    # Extrapolate to the last trigger, since completion shows only after the transfer of results.
                    self._showed_progress = True
                    expected = (now - began) * wanted / results
            elif not complete and now - advanced > self.settings.timeout + (transfer if results else 0):
                raise self._stalled(results, wanted)
            if interrupted.wait(LOOK):
                return False
            self._watch(counts)
            if complete:
                self.listened = min(expected, now - began)
                return True

    def _stalled(self, results: int, wanted: int) -> BadBlock:
        averaged = ", and that unaveraged suits this device" if self.settings.kind == "uhfqa" and results else ""
        silence = f"{results} of {wanted} results came, then none for {self.settings.timeout:g} s"
        return BadBlock("short", f"{silence}; check the trigger{averaged}")

    def _arm(self) -> dict[str, int]:
        """Start all loggers, then the sequencers with the leading one last. Returns the error counts before."""
        try:
            self._forget()
            for channel in self.plan.channels:
                self._start_logger(channel)
            counts = {path: self.nodes.get(path, deep=True) for path in self._counters()}
            for channel in reversed(self.plan.channels):
                self.sequencer(channel).enable_sequencer(single=True)
        except RuntimeError as error:
            raise BadBlock("unarmed", one_line(error)) from error
        return counts

    def _watch(self, counts: dict[str, int], *, deep: bool = False) -> None:
        self._look(deep=deep)
        for path, cause in self._counters().items():
            if (count := self.nodes.get(path)) > counts[path]:
                remedy = "raise dead_time" if cause == "holdoff" else "check the link to the device"
                raise BadBlock(cause, f"{path} rose to {count}; {remedy}")
            counts[path] = count

    def _poll(self, flags: int = 0) -> dict[str, Any]:
        """The changes of the `streams` since the last poll."""
        try:
            events = self.device.session.daq_server.poll(0.001, 10, flags=flags, flat=True)
        except EOFError as error:
            raise BadBlock("lost", "the data server reports sample loss; check the link to the device") from error
        return {path: events[node] for path in self.streams() if (node := self.nodes.absolute(path)) in events}

    def _drain(self) -> None:
        for _ in range(_MAX_DRAINS):
            if not self._poll():
                break

    def _shown(self, path: str, events: dict[str, Any], *, deep: bool) -> list[int]:
        """Every value that a subscribed node has had since the poll before, and the one that it has now."""
        return [*map(int, events.get(path, {}).get("value", ())), self.nodes.get(path, deep=deep)]

    def _check_length(self, channel: Channel, *lengths: int) -> None:
        wanted = self.plan.results(channel)
        if wrong := [length for length in lengths if length != wanted]:
            cause = "short" if wrong[0] < wanted else "stale"
            raise BadBlock(cause, f"channel {channel.index} gave {wrong[0]} results for {wanted}; try a lower block")
