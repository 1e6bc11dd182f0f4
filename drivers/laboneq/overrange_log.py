"""Hear the overranges that LabOne Q means to log, for a run in which labgme cannot follow the device's nodes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from labgme.drivers.laboneq.overranges import REMEDY
from labgme.shots import BadBlock

_DEVICE_LOGGER = "laboneq.controller.devices.device_zi"


class LogWatch:
    """Listens during one repetition after another, for any input. `reason` says why the nodes cannot be followed.

    A handler or a filter would be deaf under a higher logging level, a disabled logger or `logging.disable`. So the
    logger's method `warning` is wrapped for the length of a repetition. What gets logged does not change.
    """

    def __init__(self, reason: str) -> None:
        #: What the record should say about the gaps of this watch.
        self.warning = (
            f"Clipping was seen only where LabOne Q reported it during the run, because {reason}. That misses the last "
            "200 ms of each repetition, results that were taken earlier, and any clipping on a UHFQA."
        )
        self._heard: list[str] = []

    @contextmanager
    def during_repetition(self) -> Iterator[None]:
        """The context in which a repetition runs."""
        logger = logging.getLogger(_DEVICE_LOGGER)
        shadowed, warn = vars(logger).get("warning"), logger.warning
        self._heard = []

        def listen(message: object, *arguments: object, **options: Any) -> None:
            words = " ".join(map(str, arguments or [message]))
            if "input overrange" in words.lower():
                self._heard.append(words)
            warn(message, *arguments, **(options | {"stacklevel": options.get("stacklevel", 1) + 1}))

        vars(logger)["warning"] = listen
        try:
            yield
        finally:
            vars(logger).pop("warning", None)
            if shadowed:
                vars(logger)["warning"] = shadowed

    def check(self) -> None:
        """Raise `BadBlock` if LabOne Q has reported an overrange in the last repetition."""
        if self._heard:
            raise BadBlock("clipped", f"LabOne Q reports '{self._heard[0]}'; {REMEDY}")
