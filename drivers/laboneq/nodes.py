"""Read and follow a device's nodes through the connection that a LabOne Q session already has.

LabOne Q has no public way to do so that also works in emulation, so this file alone reaches into its controller.
"""

from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

_Result = TypeVar("_Result")


class SessionNodes:
    """The nodes of one device of a connected session. Paths count from the device, as in `qachannels/0/input/on`."""

    def __init__(self, session: Any, uid: str) -> None:
        from laboneq.controller.devices.async_support import AsyncSubscriber

        device = session._controller.devices[uid]
        self._event_loop = session._controller._event_loop
        self._connection = device._api
        self._root = f"/{device.serial}/"
        # The other connection carries the results, and a large transfer would hold up what is followed here.
        self._subscriber: Any = AsyncSubscriber(use_control_connection=True)

    def _wait_for(self, request: Callable[[], Awaitable[_Result]]) -> _Result:
        """A connection may only be used in the controller's event loop, which has a thread of its own."""

        async def job() -> _Result:
            return await request()

        answer: _Result = self._event_loop.run(job)
        return answer

    def get(self, path: str) -> int:
        """The value of a node, asked of the device."""
        (value,) = self._wait_for(lambda: self._connection.get_raw([self._root + path])).values()
        return int(value)

    def set(self, path: str, value: int) -> None:
        """Write a node."""
        from laboneq.controller.devices.device_utils import NodeCollector

        self._wait_for(lambda: self._connection.set_parallel(NodeCollector.one(self._root + path, value, cache=False)))

    def follow(self, path: str) -> None:
        """Have the changes of a node queued from now on."""
        self._wait_for(lambda: self._subscriber.subscribe(self._connection, self._root + path))

    def changes(self, path: str) -> list[int]:
        """Every value that a followed node has taken since the last call."""

        async def request() -> list[int]:
            return [int(update.value) for update in self._subscriber.get_updates(self._root + path)]

        return self._wait_for(request)

    def close(self) -> None:
        """Follow nothing any more."""

        async def request() -> None:
            self._subscriber.unsubscribe_all()

        self._wait_for(request)
