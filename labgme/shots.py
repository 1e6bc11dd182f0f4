"""What a source of shots hands over, and what every source can do."""

import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from labgme._types import Complexes, Ints, Json
from labgme.errors import InputError

_MOST_SHOTS = 2**40  # in one averaged block, so that the counts of a run stay exact as floats

_Item = TypeVar("_Item", covariant=True)


class Block(NamedTuple):
    """Raw shots taken over the same stretch of time, each array shaped (shots, modes)."""

    signal: Complexes
    reference: Complexes

    @property
    def shots(self) -> int:
        """The number of signal shots."""
        return len(self.signal)


class Moments:
    """One block for a lab that averages on an FPGA or GPU, to be given in place of single shots.

    It holds <(S†)^n S^m> of the raw values S, over fresh signal and reference shots from the same stretch of time.
    Each argument becomes an attribute of the same name.

    Args:
        powers: Which moments these are, as `labgme.needed_moments` gives them: shaped (moments, modes, 2), with n and m
            last. Their order is free, more may be given, and a moment's conjugate will do for it.
        signal: The average of each moment over the signal shots. The values are copied.
        reference: The average of each moment over the vacuum reference shots.
        shots: The number of signal shots.
        reference_shots: The number of reference shots; by default the same as `shots`.
    """

    def __init__(
        self, powers: ArrayLike, signal: ArrayLike, reference: ArrayLike, shots: int, reference_shots: int | None = None
    ) -> None:
        self.powers: Ints = np.asarray(powers)
        if self.powers.dtype.kind not in "iu" or self.powers.shape[2:] != (2,) or self.powers.min(initial=0) < 0:
            raise InputError("`powers` must be whole numbers shaped (moments, modes, 2): use labgme.needed_moments")
        self.signal = _averages(signal, "signal", len(self.powers))
        self.reference = _averages(reference, "reference", len(self.powers))
        self.shots = _count(shots, "shots")
        self.reference_shots = self.shots if reference_shots is None else _count(reference_shots, "reference_shots")


def _averages(given: ArrayLike, name: str, count: int) -> Complexes:
    values = np.asarray(given)
    if values.dtype.kind != "c" or values.shape != (count,):
        raise InputError(f"the {name} moments are {values.dtype} of shape {values.shape}: give {count} complex values")
    if np.ma.is_masked(given) or not np.isfinite(values).all():
        raise InputError(f"a {name} moment is not finite: drop failed acquisitions, and scale the values to about 1")
    values = values.astype(np.complex128)
    values.flags.writeable = False
    return values


def _count(shots: object, name: str) -> int:
    if not (isinstance(shots, int | float | np.integer) and 2 <= shots <= _MOST_SHOTS and shots == int(shots)):
        raise InputError(f"{name} = {shots!r:.40}: give the whole number of shots in this block, at least 2")
    return int(shots)


def has_flat_run(shots: Complexes, run: int = 32) -> bool:
    """Whether a quadrature is constant over `run` shots. Noise never is, so a unit is dead or nothing was written."""
    parts = shots.view(shots.real.dtype)
    runs = parts[len(parts) % run :].reshape(-1, run, parts.shape[1])
    return bool((runs == runs[:, :1]).all(axis=1).any())


class BadBlock(Exception):
    """A block that a source must drop whole. `cause` is one word, under which it is counted."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class Source(ABC, Generic[_Item]):
    """A supplier of blocks. Building one touches nothing; `with` sets it up, and leaving stops and restores it."""

    #: Whether time passes in the lab while nobody asks for a block. A run never lets such a source wait. Any other
    #: waits for the verdict on each block, so that it gives the same numbers every time.
    live = True
    #: The types that its shots may have.
    precisions: tuple[type[np.complexfloating[Any, Any]], ...] = (np.complex64, np.complex128)

    def __init__(self) -> None:
        #: How many blocks were dropped whole, by cause.
        self.dropped: Counter[str] = Counter()
        self._interrupted = threading.Event()

    @property
    def warnings(self) -> list[str]:
        """What the record should say about how the shots were taken."""
        return []

    @abstractmethod
    def check(self) -> Json:
        """Validate all that can be validated without changing or arming anything, and describe the source."""

    @abstractmethod
    def blocks(self, start: int = 0) -> Iterator[_Item]:
        """Yield blocks that the caller may keep. A repeatable source skips its first `start` blocks."""

    def prepare(self) -> None:
        """Do any slow computing that the first block would need. It is called before `with`, and arms nothing."""

    def interrupt(self) -> None:
        """Make a waiting `blocks` end soon. Called from another thread."""
        self._interrupted.set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """Stop the source, and put back what it changed."""
