"""The reference clock. An analyser that loses it drifts against the emitter, and the photons' phases average away."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from labgme._types import Json
from labgme.drivers.zurich.nodes import Nodes

_SOURCES = {0: "internal", 1: "external", 2: "zsync"}


class ClockNodes(NamedTuple):
    """Where a family of devices shows its reference clock."""

    #: The source that was chosen, and the one that is in use. They differ when the device has fallen back on its own.
    chosen: str
    in_use: str
    #: The lock holds while none of the `failure_bits` is set in the node `status`.
    status: str
    failure_bits: int


class ReferenceClock:
    """A device's reference clock, which must stay locked to the source that it has when `pin` is called."""

    def __init__(self, nodes: Nodes, where: ClockNodes) -> None:
        self._nodes = nodes
        self._where = where
        self._pinned: int | None = None
        self.paths = [where.chosen, where.in_use, where.status]

    def pin(self) -> None:
        """Take the source that is chosen now as that of the run."""
        self._pinned = self._nodes.get(self._where.chosen, deep=True)

    def unpin(self) -> None:
        """Accept any source again."""
        self._pinned = None

    def is_switched_by(self, settings: Mapping[str, Any]) -> bool:
        """Whether writing `settings` will choose another source, so that the present lock says nothing."""
        return settings.get(self._where.chosen) not in (None, self._nodes.get(self._where.chosen))

    def describe(self, settings: Mapping[str, Any]) -> Json:
        """The source that a run with `settings` has, and whether it is locked; None if that is not yet known."""
        switched = self.is_switched_by(settings)
        source = settings[self._where.chosen] if switched else self._nodes.get(self._where.chosen)
        return {"source": _name(source), "locked": None if switched else self.trouble() is None}

    def trouble(self, shown: Callable[[str], Sequence[int]] | None = None) -> str | None:
        """What is wrong, with its remedy. `shown` gives the values that a node has had; by default its present one."""
        values = {path: shown(path) if shown else [self._nodes.get(path, deep=True)] for path in self.paths}
        chosen = values[self._where.chosen]
        source = chosen[-1] if self._pinned is None else self._pinned
        if others := [value for value in chosen if value != source]:
            return (
                f"the reference clock changed from {_name(source)} to {_name(others[0])}; "
                "check its cable, and stop other users of the device"
            )
        fell_back = any(value != source for value in values[self._where.in_use])
        failed = any(value & self._where.failure_bits for value in values[self._where.status])
        if fell_back or failed:
            return f"the {_name(source)} reference clock is not locked; check its cable, or choose another source"
        return None


def _name(source: int) -> str:
    return _SOURCES.get(source, f"source {source}")
