"""The messages, as msgpack maps. docs/streaming.md is their specification."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, TypeAlias

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError

from labgme._types import Floats
from labgme.moments.sums import GROUPS, MomentSums, SetAside, Units
from labgme.status.findings import StopReason

VERSION = 1
MAX_BYTES = 2**26  # bounds what a peer can make this process hold; a frame of `MAX_MOMENTS` moments fits
MAX_TEXT = 2000  # characters, as the wire format fixes; a sender cuts its texts, or the message would be refused

RunState: TypeAlias = Literal["waiting", "running", "stopping", "ended"]
_Count = Annotated[int, Field(ge=0, lt=2**53)]
_Text = Annotated[str, Field(max_length=MAX_TEXT)]
_Stream = Annotated[str, Field(pattern=r"^[0-9A-Za-z-]{8,64}$")]
_Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class WireError(ValueError):
    """A message was refused. Its text is a short cause, the same for all messages of that kind."""


class _Map(BaseModel):
    # Unknown keys are ignored, so that a later release can add some within this version.
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


class _Message(_Map):
    def encode(self) -> bytes:
        """The message as it travels."""
        return msgpack.packb({"labgme": VERSION, **self.model_dump()})

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """The checked message, or a `WireError`."""
        if len(data) > MAX_BYTES:
            raise WireError(f"larger than {MAX_BYTES} bytes")
        try:
            fields: Any = msgpack.unpackb(data, max_array_len=2**18, max_map_len=2**12, max_ext_len=0)
        except (ValueError, msgpack.UnpackException) as error:
            raise WireError("not msgpack") from error
        if not isinstance(fields, dict) or type(fields.get("labgme")) is not int:
            raise WireError("not a labgme message")
        if fields["labgme"] != VERSION:
            raise WireError(f"another format version than {VERSION}")
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise WireError(f"no valid {str(error.errors()[0]['loc'][0])[:20]!r}") from error


class Frame(_Message):
    """All sums of a stream so far."""

    type: Literal["sums"]
    stream: _Stream
    seq: Annotated[_Count, Field(ge=1)]
    offset: list[_Pair]
    scale: list[Annotated[float, Field(gt=1e-100, lt=1e100)]]
    signal: bytes
    reference: bytes
    #: The source's blocks that are wholly in the sums, and whether there is no part of another.
    blocks: _Count = 0
    whole: bool = True
    repeats: _Count = 0
    set_aside: dict[_Text, _Count] = Field(default_factory=dict)
    dropped: dict[_Text, _Count] = Field(default_factory=dict)

    @classmethod
    def of(cls, sums: MomentSums, **header: Any) -> Frame:
        """The frame of these sums."""
        return cls(
            type="sums",
            offset=[[value.real, value.imag] for value in sums.units.offset],
            scale=list(sums.units.scale),
            signal=sums.signal.astype("<f8", copy=False).tobytes(),
            reference=sums.reference.astype("<f8", copy=False).tobytes(),
            repeats=sums.repeats,
            set_aside={cause: count for cause, count in vars(sums.set_aside).items() if count},
            **header,
        )

    def sums(self, hello: Hello, columns: Sequence[int] | slice, after: MomentSums | None) -> MomentSums:
        """Some columns of the sums, the count first, if the frame is sound and continues `after`."""
        if not len(self.offset) == len(self.scale) == hello.modes:
            raise WireError("another number of modes")
        units = Units(tuple(complex(*pair) for pair in self.offset), tuple(self.scale))
        tables = (_table(data, len(hello.moments), columns) for data in (self.signal, self.reference))
        set_aside = SetAside(*(self.set_aside.get(cause, 0) for cause in vars(SetAside())))
        sums = MomentSums(units, next(tables), next(tables), self.repeats, set_aside)
        if after is not None and units != after.units:
            raise WireError("other units than before")
        if after is not None and min(sums.shots - after.shots, sums.reference_shots - after.reference_shots) < 0:
            raise WireError("fewer shots than before")
        return sums


def _table(data: bytes, width: int, columns: Sequence[int] | slice) -> Floats:
    if len(data) != 8 * GROUPS * width:
        raise WireError("a table of the wrong size")
    table = np.frombuffer(data, "<f8").reshape(GROUPS, width)[:, columns]
    if not abs(table).max() < 1e100:
        raise WireError("sums that are not finite")
    counts = table[:, 0]
    if (counts != counts.round()).any() or not 0 <= counts.min() <= counts.max() < 2**48 or np.ptp(counts) > 1:
        raise WireError("uneven or impossible counts")
    return table


class Request(_Message):
    """From a monitor or a watcher. `seq` is the last frame that it has dealt with."""

    type: Literal["hello", "poll", "stop", "bye"]
    stream: _Stream | None = None
    seq: _Count = 0
    watcher: bool = False
    #: False while a monitor still prepares, so that nothing should be armed for it yet.
    ready: bool = True
    reason: StopReason = "interrupted"


class Hello(_Message):
    """The reply to `hello`: what the stream holds, and what goes into the record."""

    type: Literal["hello"]
    stream: _Stream
    modes: Annotated[int, Field(ge=2)]
    moments: list[Annotated[str, Field(max_length=100)]]
    source: dict[str, JsonValue] = Field(default_factory=dict)
    instruments: list[dict[str, JsonValue]] = Field(default_factory=list)


class Ending(_Map):
    """Why an acquisition ended, and what was switched off.

    Attributes:
        reason: `certified`, `budget`, `exhausted`, `assumption_failed`, `interrupted` or `fault`.
        detail: The cause in words; it may be empty.
        bad_input: Whether a fault was the user's input, such as a file with non-finite shots.
        dropped: How many blocks the source dropped whole, by cause.
        switched_off: For each instrument with `off` commands: `name`, whether it is confirmed `off`, and `detail`.
        warnings: Sentences for the record, such as how the shots were taken.
        faults: What went wrong while stopping, such as an instrument that is not confirmed off.
    """

    reason: StopReason
    detail: _Text = ""
    bad_input: bool = False
    dropped: dict[_Text, _Count] = Field(default_factory=dict)
    switched_off: list[dict[str, JsonValue]] = Field(default_factory=list)
    warnings: list[_Text] = Field(default_factory=list)
    faults: list[_Text] = Field(default_factory=list)


class Reply(_Message):
    """The reply to every other request. `frame` is the newest one, if the asker lacks it."""

    type: Literal["state"]
    stream: _Stream
    state: RunState
    frame: bytes | None = None
    ending: Ending | None = None
