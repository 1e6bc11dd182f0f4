"""Any Python iterable of blocks as a source."""

import base64
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from hashlib import blake2b
from typing import Any

import numpy as np

from labgme._fingerprints import rounded_unless_noise_is_lost
from labgme._types import Complexes, Floats, Json
from labgme.drivers.buffers import Buffers
from labgme.drivers.laboneq.given import LabOneQ
from labgme.drivers.laboneq.repetitions import Repetitions
from labgme.drivers.laboneq.results import is_results
from labgme.errors import InputError
from labgme.moments.blocks import checked_block
from labgme.shots import Block, Moments, Source

#: What a record keeps of each block: a digest of its first values, and its signal shots.
_MARK = struct.Struct("<8sQ")
_FIRST_VALUES = 64  # shots, or moments, that are hashed: noise makes these few unique to their block


class IterableSource(Source[Block | Moments]):
    """A source for the lab's own iterable, whose items are pairs (signal, reference), `Moments` or `Results`.

    Nothing tells whether an iterable starts over when a run is resumed, as a list does, or goes on with fresh shots.
    So the record keeps a mark of every counted block, and those that come again are skipped.

    LabOne Q's `Results` need the `gain` of each mode, and are read as `laboneq` says, or else by the usual handles.
    """

    def __init__(
        self, blocks: Iterable[Any], modes: int, gain: Floats | None = None, laboneq: LabOneQ | None = None
    ) -> None:
        if is_results(blocks):
            blocks = [blocks]
        if isinstance(blocks, str | bytes) or not (isinstance(blocks, Iterable) or hasattr(blocks, "__getitem__")):
            hint = "call it first" if callable(blocks) else "give an iterable of (signal, reference) pairs"
            raise InputError(f"a {type(blocks).__name__} is no source of blocks: {hint}")
        super().__init__()
        self.live = not isinstance(blocks, Sequence | np.ndarray)  # The shots of a list have all been taken.
        self._blocks, self._modes = blocks, modes
        self._buffers = Buffers()
        self._marks: list[tuple[bytes, int]] = []
        self._has_laboneq = laboneq is not None
        self._repetitions = Repetitions(laboneq or LabOneQ(), modes, gain)
        self.dropped = self._repetitions.dropped

    @property
    def warnings(self) -> list[str]:
        return self._repetitions.warnings

    def check(self) -> Json:
        return {"kind": "iterable"} | (self._repetitions.check() if self._has_laboneq else {})

    def state(self, blocks: int) -> Json:
        """What a record needs in order to recognise the run's first `blocks` blocks."""
        return {"counted": base64.b64encode(b"".join(_MARK.pack(*mark) for mark in self._marks[:blocks])).decode()}

    def restore(self, state: Json) -> None:
        """Take the marks of the counted blocks from a record's `state`."""
        if "counted" not in state:
            raise InputError("a run of two processes does not record which blocks it counted: start a new run")
        self._marks = list(_MARK.iter_unpack(base64.b64decode(state["counted"])))

    def blocks(self, start: int = 0) -> Iterator[Block | Moments]:
        """The blocks that have not been counted. A generator is closed at the end, which runs its `finally`."""
        counted = dict(self._marks)
        with closing(self._repetitions.screened(self._blocks, self._interrupted)) as screened:
            for number, item in enumerate(screened):
                block = self._own_copy(item, number)
                digest = _digest_of(block, counted)
                if digest not in counted:
                    self._marks.append((digest, block.shots))
                    yield block
                elif counted[digest] == block.shots:
                    counted[digest] = 0  # so that an endless repetition is refused
                    self.dropped["counted before the run was resumed"] += 1
                else:
                    raise InputError(f"block {number} holds shots that were counted before: give the same blocks, once")

    def _own_copy(self, item: Any, number: int) -> Block | Moments:
        """A checked copy of an item. The lab may write the next block into its buffer while this one is summed."""
        if isinstance(item, Moments):
            return item
        try:
            signal, reference = item
        except (TypeError, ValueError):
            raise InputError(f"block {number} is neither a pair (signal, reference) nor labgme.Moments") from None
        try:
            return Block(*map(self._buffers.copy_of, checked_block(signal, reference, self._modes)))
        except InputError as error:
            raise InputError(f"in block {number}, {error}") from error


def _digest_of(block: Block | Moments, counted: Mapping[bytes, int]) -> bytes:
    """What a block is known by. Moments are always rounded, since an offset that hides their noise is refused."""
    head = block.signal[:_FIRST_VALUES]
    with np.errstate(over="ignore"):
        rounded = _digest(head.astype(np.complex64))
    # Earlier releases rounded all shots, and a block that one of them has counted must not count again.
    if isinstance(block, Moments) or rounded in counted:
        return rounded
    return _digest(rounded_unless_noise_is_lost(head))


def _digest(values: Complexes) -> bytes:
    return blake2b(values.tobytes(), digest_size=8).digest()
