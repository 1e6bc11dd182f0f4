"""What the families of analysers share: the steps by which a block is armed, watched and fetched."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from labgme._types import Complexes, Json
from labgme.drivers.zurich.clock import ClockNodes, ReferenceClock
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

#: The results of a block, by channel and unit.
Vectors: TypeAlias = Sequence[Sequence[Complexes]]
#: The changes of subscribed nodes that one poll has brought, by path.
Events: TypeAlias = dict[str, Any]


class Disturbance(Exception):
    """Trouble that the device reports without saying which block it belongs to. `cause` is that of a `BadBlock`."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def time_to_forget() -> float:
    """Seconds until an overrange no longer shows: the interval in which it fell, and the next, which reports it."""
    return 2 * MEMORY + 5 * LOOK


def is_holdoff(error: Exception) -> bool:
    """Whether the data server reports calls that came too close together, which it may do a block late."""
    return "hold-off" in str(error).lower()


@contextmanager
def _as_unarmed() -> Iterator[None]:
    """Turn a refusal to start into a `BadBlock`. A hold-off error passes, since it may be about an earlier block."""
    try:
        yield
    except RuntimeError as error:
        if is_holdoff(error):
            raise
        raise BadBlock("unarmed", one_line(error)) from error


class Analyser(ABC):
    """Takes blocks from one connected device; a subclass knows its family's nodes. Building it only reads."""

    #: The nodes above a channel's sequencer and its result logger, with {} for the channel's index.
    _SEQUENCER: str
    _LOGGER: str
    _CLOCK: ClockNodes
    #: The flags with which the data server is polled while blocks are watched.
    _POLL_FLAGS = 0

    def __init__(self, device: Any, settings: AnalyserTable, modes: int) -> None:
        self.device = device
        self.settings = settings
        self.nodes = Nodes(device)
        self.plan: CyclePlan = plan_cycle(settings, modes, self.limits())
        self.sequencer_paths = {channel.index: self._SEQUENCER.format(channel.index) for channel in self.plan.channels}
        self.logger_paths = {channel.index: self._LOGGER.format(channel.index) for channel in self.plan.channels}
        self.clock = ReferenceClock(self.nodes, self._CLOCK)
        #: A node that never changes during a run, so that its only events are those of `leave_marker`.
        self._marker = f"{self.logger_paths[self.plan.channels[0].index]}/length"
        #: When the latest block was armed, on the monotonic clock.
        self.began = 0.0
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
    def latency(self) -> int:
        """The samples by which the device will open each window later than its `start`."""

    def streams(self) -> list[str]:
        """The nodes to subscribe to. The data server queues their changes, so none is missed over a slow link."""
        return list(dict.fromkeys([*self._own_streams(), *self.clock.paths, self._marker]))

    @abstractmethod
    def _own_streams(self) -> list[str]:
        """Those of the `streams` that only this family has."""

    def indicators(self) -> list[str]:
        """The nodes that are read to follow a block."""
        loggers = self.logger_paths.values()
        progress = [f"{logger}/{name}" for logger in loggers for name in ("enable", "acquired")]
        return [*progress, *self._counters(), *self.clock.paths]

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
        self.clock.pin()
        for path in self.streams():
            self.nodes[path].subscribe()

    def end(self) -> None:
        """Undo `begin`."""
        self.clock.unpin()
        for path in self.streams():
            self.nodes[path].unsubscribe()

    def _forget(self) -> None:  # noqa: B027 - only an SHF remembers
        """Set aside what earlier blocks and experiments have left, so that it is not blamed on the next block."""

    def _reset_loggers(self) -> None:  # noqa: B027 - starting an SHF's logger resets it
        """Empty the result loggers."""

    @abstractmethod
    def _start_logger(self, channel: Channel) -> None: ...

    @abstractmethod
    def _counters(self) -> dict[str, str]:
        """The nodes that count errors, each with the cause that it stands for."""

    @abstractmethod
    def _look(self, events: Events, *, deep: bool) -> None:
        """Raise `Disturbance` if the device has shown that the input clipped or that samples were lost."""

    def overrange_lag(self) -> float:
        """The seconds that an overrange may take to show."""
        return LOOK

    @abstractmethod
    def _progress(self) -> tuple[int, bool]:
        """The results so far in all channels, and whether the block is complete."""

    @abstractmethod
    def fetch(self) -> Vectors:
        """Bring the finished block's results to the host. Raises `BadBlock` if they are not complete and fresh."""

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

    def start(self) -> None:
        """Arm a block when no other is held back. What the device has shown until now concerns no block."""
        with _as_unarmed():
            self._forget()
            self._reset_loggers()
            self._drain()
            self._counts: dict[str, int] = {}
            self._arm()

    def restart(self) -> None:
        """Arm a block after `fetch`. The watch goes on without a gap, since the fetched block is not yet released."""
        self.halt()
        self._check_counters(deep=True)  # Resetting a logger may clear its counter.
        with _as_unarmed():
            self._reset_loggers()
            for _ in range(_MAX_DRAINS):
                if not self.watch():
                    break
            self._arm()

    def _arm(self) -> None:
        """Start all loggers, then the sequencers with the leading one last."""
        for channel in self.plan.channels:
            self._start_logger(channel)
        self._check_counters(deep=True)
        self.began = self._advanced = time.monotonic()
        self._results = 0
        self._expected_duration = math.inf
        for channel in reversed(self.plan.channels):
            self.sequencer(channel).enable_sequencer(single=True)

    def has_finished(self) -> bool:
        """Whether the armed block is ready to be fetched. Raises `BadBlock` if it has stalled."""
        wanted = sum(map(self.plan.results, self.plan.channels))
        transfer = wanted * _BYTES_PER_RESULT / _SLOWEST_LINK
        results, complete = self._progress()
        now = time.monotonic()
        if results != self._results:
            self._results = results
            self._advanced = now
            if 0 < results < wanted:
                # Extrapolate to the last trigger, since completion shows only after the transfer of results.
                self._showed_progress = True
                self._expected_duration = (now - self.began) * wanted / results
        elif not complete and now - self._advanced > self.settings.timeout + (transfer if results else 0):
            raise self._stalled(results, wanted)
        if complete:
            self.listened = min(self._expected_duration, now - self.began)
        return complete

    def _stalled(self, results: int, wanted: int) -> BadBlock:
        averaged = ", and that unaveraged suits this device" if self.settings.kind == "uhfqa" and results else ""
        silence = f"{results} of {wanted} results came, then none for {self.settings.timeout:g} s"
        return BadBlock("short", f"{silence}; check the trigger{averaged}")

    def watch(self, *, deep: bool = False) -> Events:
        """Raise `Disturbance` if the device has shown one since the last look. Returns the events that were seen."""
        events = self._poll(self._POLL_FLAGS)
        self._look(events, deep=deep)
        if trouble := self.clock.trouble(lambda path: self._shown(path, events, deep=deep)):
            raise Disturbance("unlocked", trouble)
        self._check_counters(deep=deep)
        return events

    def leave_marker(self) -> None:
        """Queue an event of our own at the data server, before the caller's code runs.

        That code may share the session and poll it, which takes the news of an overrange away. It then takes the
        marker too, and so `check_marker` finds out.
        """
        self.nodes[self._marker].get_as_event()

    def check_marker(self) -> None:
        """Catch up with what has happened since `leave_marker`, and raise `Disturbance` if events are missing."""
        self.nodes.get(self._marker, deep=True)  # The marker has arrived by the time that the device has answered.
        for _ in range(_MAX_DRAINS):
            events = self.watch()
            if self._marker in events:
                return
            if not events:
                break
        raise Disturbance("unwatched", "the device's events were taken away; do not poll its session between blocks")

    def _check_counters(self, *, deep: bool) -> None:
        for path, cause in self._counters().items():
            count = self.nodes.get(path, deep=deep)
            if count > self._counts.get(path, count):
                remedy = "raise dead_time" if cause == "holdoff" else "check the link to the device"
                raise Disturbance(cause, f"{path} rose to {count}; {remedy}")
            self._counts[path] = count

    def _poll(self, flags: int = 0) -> Events:
        """The changes of the `streams` since the last poll."""
        try:
            events = self.device.session.daq_server.poll(0.001, 10, flags=flags, flat=True)
        except EOFError as error:
            raise Disturbance("lost", "the data server reports sample loss; check the link to the device") from error
        return {path: events[node] for path in self.streams() if (node := self.nodes.absolute(path)) in events}

    def _drain(self) -> None:
        for _ in range(_MAX_DRAINS):
            if not self._poll():
                break

    def _shown(self, path: str, events: Events, *, deep: bool) -> list[int]:
        """Every value that a subscribed node has had since the poll before, and the one that it has now."""
        return [*map(int, events.get(path, {}).get("value", ())), self.nodes.get(path, deep=deep)]

    def _check_length(self, channel: Channel, *lengths: int) -> None:
        wanted = self.plan.results(channel)
        if wrong := [length for length in lengths if length != wanted]:
            cause = "short" if wrong[0] < wanted else "stale"
            raise BadBlock(cause, f"channel {channel.index} gave {wrong[0]} results for {wanted}; try a lower block")
