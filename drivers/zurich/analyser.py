"""What the families of analysers share: the order in which a block is armed, watched, fetched and checked."""

from __future__ import annotations

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from labgme._types import Complexes
from labgme.drivers.zurich.layout import Channel, Layout, lay_out
from labgme.drivers.zurich.limits import Limits
from labgme.drivers.zurich.nodes import VENDOR_ERRORS, Nodes, one_line

if TYPE_CHECKING:
    from labgme.drivers.zurich.settings import ZurichSettings

#: Seconds: how often the device looks for overrange, and how long it remembers one.
LOOK = 0.01
MEMORY = 0.2
#: A block in which labgme looks away for longer may have clipped unseen.
LONGEST_GAP = MEMORY


class BadBlock(Exception):
    """A block that must be dropped whole. `cause` is one word, under which it is counted."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class Analyser(ABC):
    """One connected device, and the layout of the modes on it. Building it only reads."""

    def __init__(self, device: Any, settings: ZurichSettings, modes: int) -> None:
        self.device = device
        self.settings = settings
        self.nodes = Nodes(device)
        self.layout: Layout = lay_out(settings, modes, self.limits())

    @abstractmethod
    def limits(self) -> Limits:
        """The limits of this very device."""

    @abstractmethod
    def sequencer(self, channel: Channel) -> Any:
        """The toolkit's driver of a channel's sequencer."""

    @abstractmethod
    def sequencer_path(self, channel: Channel) -> str:
        """The node above that sequencer's settings."""

    @abstractmethod
    def logger_path(self, channel: Channel) -> str:
        """The node above a channel's result logger."""

    @abstractmethod
    def wiring(self) -> dict[str, Any]:
        """The input and trigger settings, which the user's `nodes` may replace. None leaves a node as it is."""

    @abstractmethod
    def readout(self) -> dict[str, Any]:
        """The weights and settings that give one unaveraged result per call."""

    def begin(self) -> None:  # noqa: B027 - a family need not prepare anything
        """Get ready for the first block."""

    def end(self) -> None:  # noqa: B027
        """Undo `begin`."""

    @abstractmethod
    def _start_logger(self, channel: Channel) -> None: ...

    @abstractmethod
    def _counters(self) -> dict[str, str]:
        """The nodes that count errors, each with the cause that it stands for."""

    @abstractmethod
    def _look(self) -> None:
        """Raise `BadBlock` if the device shows that the input has clipped or that samples were lost."""

    @abstractmethod
    def _progress(self) -> tuple[int, bool]:
        """The results so far in all channels, and whether the block is complete."""

    @abstractmethod
    def _fetch(self) -> Sequence[Sequence[Complexes]]:
        """The checked result vectors, by channel and unit."""

    def halt(self) -> None:
        """Stop the sequencers, then the loggers, and wait until the device confirms each."""
        channels = self.layout.channels
        failures = []
        for path in [*map(self.sequencer_path, channels), *map(self.logger_path, channels)]:
            try:
                self.nodes.set(f"{path}/enable", 0)
                self.nodes[f"{path}/enable"].wait_for_state_change(0, timeout=min(self.settings.timeout, 2.0))
            except VENDOR_ERRORS as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def acquire(self, interrupted: threading.Event) -> Sequence[Sequence[Complexes]] | None:
        """The result vectors of one new block, or None if interrupted. Raises `BadBlock`."""
        counts = self._arm()
        self._looked = advanced = time.monotonic()
        most = 0
        while True:
            results, complete = self._progress()
            if results > most:
                most, advanced = results, time.monotonic()
            elif not complete and time.monotonic() - advanced > self.settings.timeout:
                raise self._stalled(most)
            # Also after the last result, since the device takes that long to notice an overrange.
            if interrupted.wait(LOOK):
                return None
            self._watch(counts)
            if complete:
                return self._fetch()

    def _stalled(self, results: int) -> BadBlock:
        wanted = sum(map(self.layout.results, self.layout.channels))
        averaged = ", and that unaveraged suits this device" if self.settings.kind == "uhfqa" and results else ""
        silence = f"{results} of {wanted} results came, then none for {self.settings.timeout:g} s"
        return BadBlock("short", f"{silence}; check the trigger{averaged}")

    def _arm(self) -> dict[str, int]:
        """Start all loggers, then the sequencers with the leading one last. Returns the error counts before."""
        try:
            for channel in self.layout.channels:
                self._start_logger(channel)
            counts = {path: self.nodes.get(path, deep=True) for path in self._counters()}
            for channel in reversed(self.layout.channels):
                self.sequencer(channel).enable_sequencer(single=True)
        except RuntimeError as error:
            raise BadBlock("unarmed", one_line(error)) from error
        return counts

    def _watch(self, counts: dict[str, int]) -> None:
        self._look()
        gap, self._looked = time.monotonic() - self._looked, time.monotonic()
        if gap > LONGEST_GAP:
            raise BadBlock(
                "unwatched", f"clipping could not be seen for {gap:.2f} s; lower block, or unload this computer"
            )
        for path, cause in self._counters().items():
            if (count := self.nodes.get(path)) > counts[path]:
                remedy = "raise dead_time" if cause == "holdoff" else "check the link to the device"
                raise BadBlock(cause, f"{path} rose to {count}; {remedy}")
            counts[path] = count

    def _check_length(self, channel: Channel, *lengths: int) -> None:
        wanted = self.layout.results(channel)
        if wrong := [length for length in lengths if length != wanted]:
            cause = "short" if wrong[0] < wanted else "stale"
            raise BadBlock(cause, f"channel {channel.index} gave {wrong[0]} results for {wanted}; try a lower block")
