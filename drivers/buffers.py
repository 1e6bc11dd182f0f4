"""Copy shots into memory that has been used before.

The source waits while its block is copied. Fresh memory would make that several times slower, since the operating
system must first clear each page.
"""

import weakref
from collections import deque

import numpy as np
from numpy.typing import NDArray

from labgme._types import Complexes

#: Signal and reference of the blocks that are being copied, waiting and being summed, and a few more.
_MOST_SPARE = 12


class Buffers:
    """The memory of a copy is used again once nothing refers to that copy, or to any part of it."""

    def __init__(self) -> None:
        self._spare: deque[NDArray[np.uint8]] = deque(maxlen=_MOST_SPARE)

    def copy_of(self, shots: Complexes) -> Complexes:
        """A copy of contiguous shots, which the caller may keep for as long as it likes."""
        memory = self._memory(shots.nbytes)
        # Through `data`, NumPy does not see that `memory` is an array. So all views refer to `flat`, and keep it alive.
        flat = np.frombuffer(memory.data, shots.dtype, shots.size)
        weakref.finalize(flat, self._spare.append, memory)
        # Unlike NumPy's copy, this one keeps Python's lock, which a busy machine may be slow to give back.
        memory.data[: shots.nbytes] = shots.reshape(-1).view(np.uint8).data
        return flat.reshape(shots.shape)

    def _memory(self, size: int) -> NDArray[np.uint8]:
        while self._spare:
            if len(memory := self._spare.pop()) >= size:
                return memory
        return np.empty(size, np.uint8)
