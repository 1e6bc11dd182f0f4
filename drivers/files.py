"""Recorded shots as a source."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from labgme._model import ONE_OR_MANY, Model, SettingsPath
from labgme._types import Json
from labgme.errors import InputError
from labgme.inputs.readings import as_the_shots_say
from labgme.inputs.recording import Recording, default_block, refuse_copies
from labgme.shots import Block, Source
from labgme.theory.target import Target

MAX_BLOCK_VALUES = 2**28  # shots times modes, to bound the memory: 2 GiB of complex64
_REFERENCE_BLOCKS = 4  # a block's reference has at most this many times `block` shots, to bound the memory
_LEAST_BLOCKS = 32  # a run stops only between blocks, so a short recording is still cut into this many
_SHORT_BLOCK = 2**13  # but into no fewer shots than this, since every block has a fixed cost

_Files = Annotated[tuple[SettingsPath, ...], ONE_OR_MANY, Field(min_length=1)]


class FileSettings(Model):
    """Files of shots. Each entry is a path or a glob, followed by a selection such as `:data[0::2]` if needed."""

    kind: Literal["files"] = "files"
    signal: _Files
    reference: _Files
    #: The most signal shots in a block. The default is 2^19, and fewer beyond 16 modes or for a short recording.
    block: Annotated[int, Field(ge=1)] | None = None

    def build(self, target: Target) -> "FileSource":
        """Find the files and check their shapes against `target`."""
        signal = Recording.find(self.signal, "signal", target.modes)
        block = self.block or min(default_block(target.modes), max(_SHORT_BLOCK, signal.shots // _LEAST_BLOCKS))
        reference = Recording.find(self.reference, "reference", target.modes)
        if min(block, signal.shots) * target.modes > MAX_BLOCK_VALUES:
            raise InputError(f"block = {block} takes too much memory: use at most {MAX_BLOCK_VALUES // target.modes}")
        signal, reference = as_the_shots_say(signal, reference)
        refuse_copies(signal, reference)
        return FileSource(signal, reference, block)


class FileSource(Source[Block]):
    """A source of recorded shots. Signal and reference are cut into equally many blocks, so each shot is used once."""

    live = False

    def __init__(self, signal: Recording, reference: Recording, block: int) -> None:
        super().__init__()
        self._recordings = signal, reference
        self._block = block
        self._shots = signal.shots, reference.shots
        self._length = max(-(-signal.shots // block), -(-reference.shots // (_REFERENCE_BLOCKS * block)))
        if self._length > min(self._shots):
            raise InputError(
                f"{signal.shots:,} signal and {reference.shots:,} reference shots cannot share {self._length:,} "
                "blocks: record about as many of one as of the other"
            )

    def __reduce__(self) -> tuple[object, ...]:
        return FileSource, (*self._recordings, self._block)  # for a Dask worker: a source's Event cannot be pickled

    def __len__(self) -> int:
        """The number of blocks."""
        return self._length

    def shots_before(self, index: int) -> tuple[int, int]:
        """The signal and reference shots in the blocks before `index`; all of them for `len(self)`."""
        if not 0 <= index <= len(self):
            raise IndexError(f"there is no block {index} among {len(self)}")
        return index * self._shots[0] // len(self), index * self._shots[1] // len(self)

    def read(self, index: int) -> Block:
        """One block. A compressed .npz or .mat file is unpacked up to that block, so prefer `blocks`."""
        [block] = self._between(index, index + 1)
        return block

    def blocks(self, start: int = 0) -> Iterator[Block]:
        return self._between(min(start, len(self)), len(self))

    def _between(self, start: int, stop: int) -> Iterator[Block]:
        signal, reference = self._recordings
        signals = signal.pieces(self.shots_before(index)[0] for index in range(start, stop + 1))
        references = reference.pieces(self.shots_before(index)[1] for index in range(start, stop + 1))
        return (Block(*pair) for pair in zip(signals, references, strict=True))

    @property
    def warnings(self) -> list[str]:
        return [doubt for recording in self._recordings for doubt in recording.doubts]

    def check(self) -> Json:
        description: Json = {"kind": "files", "blocks": len(self)}
        for recording in self._recordings:
            description[recording.role] = [array.name for array in recording.arrays]
            description[f"{recording.role}_shots"] = recording.shots
        return description
