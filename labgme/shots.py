"""What a source of shots hands over, and what every source can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple, Self

from labgme._types import Complexes, Json


class Block(NamedTuple):
    """Raw shots taken over the same stretch of time, each array shaped (shots, modes)."""

    signal: Complexes
    reference: Complexes


class Source(ABC):
    """A supplier of blocks. Building one touches nothing; `with` sets it up, and leaving stops and restores it."""

    def __init__(self) -> None:
        #: How many blocks were dropped whole, by cause.
        self.dropped: Counter[str] = Counter()

    @property
    def warnings(self) -> list[str]:
        """What the record should say about how the shots were taken."""
        return []

    @abstractmethod
    def check(self) -> Json:
        """Validate all that can be validated without changing or arming anything, and describe the source."""

    @abstractmethod
    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield blocks that the caller may keep. A repeatable source skips its first `start` blocks."""

    def interrupt(self) -> None:  # noqa: B027 - a source that never waits has nothing to do
        """Make a waiting `blocks` end soon. Called from another thread."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:  # noqa: B027 - a source without hardware has nothing to undo
        """Stop the source, and put back what it changed."""
