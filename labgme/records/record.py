"""A run's record as one JSON document, sealed by a digest. A database row and a certificate file hold the same one."""

import hashlib
import json
import re
import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, field, fields
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Self, cast

from labgme._types import Json
from labgme.analysis.trace import Progress
from labgme.design.goals import BlockGoal
from labgme.errors import RunFault
from labgme.wording.claims import claims_of, reach_of
from labgme.wording.status import Status
from labgme.wording.words import verdict_words

FORMAT = "labgme-run"
VERSION = 1

_LETTERS = "bcdfghjkmnpqrstvwxz"  # no vowels, so that an id is neither a word nor, in a spreadsheet, a number
_RUN_ID = re.compile(r"[a-z0-9]{14}")


class Damaged(RunFault):
    """A record is not as labgme wrote it."""


@dataclass(frozen=True)
class RunHeader:
    """What is known about a run before its first shot."""

    target: Json
    settings: Json
    source: Json
    instruments: list[Json] = field(default_factory=list)
    calibration: Json | None = None
    sample: str | None = None
    operator: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Summary:
    """What a list shows of a run. `stop_reason` is None while the run is unfinished."""

    run_id: str
    started_at: str
    updated_at: str
    host: str
    sample: str | None
    operator: str | None
    tags: Mapping[str, str]
    graph: str
    shots: int
    certified_k: int | None
    #: The fixed partition across which separability is ruled out, such as `0,1/2,3`.
    certified_partition: str | None
    fidelity_bound: float | None
    stop_reason: str | None
    software: str
    #: These are read from the status. The last is the most modes over which entanglement can be localized.
    depth: int = 1
    inseparable: bool = False
    localizable_modes: int = 0

    @classmethod
    def of(cls, data: Mapping[str, Any]) -> Self:
        """The summary in a document or a row. Whatever they say, a failed assumption leaves no claim."""
        values = {item.name: data[item.name] for item in fields(cls) if item.default is MISSING}
        if values["stop_reason"] == "assumption_failed":
            values |= claims_of(None, None)
        with suppress(AttributeError, LookupError, TypeError):  # A run with a damaged status must still be listed.
            values |= reach_of(data.get("status"), values["certified_k"])
        return cls(**values)

    def certifies(self, goal: BlockGoal) -> bool:
        """Whether the run meets a goal, whatever it aimed at."""
        return goal.is_met(self.depth, self.localizable_modes, inseparable=self.inseparable)

    @property
    def verdict(self) -> str:
        k, partition, failed = self.certified_k, self.certified_partition, self.stop_reason == "assumption_failed"
        return verdict_words(k, partition, failed=failed, depth=self.depth, inseparable=self.inseparable)


@dataclass(frozen=True)
class Record:
    """A whole run. `status` and `state` are None if it ended before its first checkpoint."""

    document: Json = field(repr=False)

    @classmethod
    def sealed(cls, content: Json) -> Self:
        """The record of `content`, with its digest."""
        return cls(content | {"digest": _digest(content)})

    @property
    def intact(self) -> bool:
        """Whether the digest fits the content. It shows accidents and careless edits, and is no signature."""
        return self.document.get("digest") == _digest(self.document) and is_run_id(self.document.get("run_id"))

    def checked(self) -> Self:
        """This record, or `Damaged` if it is not intact."""
        if not self.intact:
            raise Damaged(f"run {self.document.get('run_id')!a} was altered after it was written: restore a backup")
        return self

    @cached_property
    def summary(self) -> Summary:
        return Summary.of(self.document)

    @property
    def run_id(self) -> str:
        return self.summary.run_id

    @property
    def stop_reason(self) -> str | None:
        return self.summary.stop_reason

    @property
    def sequence(self) -> int:
        """How often the record has been written."""
        return int(self.document["sequence"])

    @cached_property
    def header(self) -> RunHeader:
        return RunHeader(**{item.name: self.document[item.name] for item in fields(RunHeader)})

    @cached_property
    def status(self) -> Status | None:
        return None if self.document["status"] is None else Status.from_json(self.document["status"])

    @cached_property
    def trace(self) -> tuple[Progress, ...]:
        return tuple(map(Progress.from_json, self.document["trace"]))

    @property
    def state(self) -> Json | None:
        """The analysis state: moment sums, witnesses and evidence."""
        return cast(Json | None, self.document["state"])

    @property
    def ending(self) -> Json | None:
        return cast(Json | None, self.document["ending"])

    @property
    def legs(self) -> list[Json]:
        """One entry for each process that has written the run, with the `sequence` it started `after`."""
        return cast(list[Json], self.document["legs"])


def descends(later: Mapping[str, Any], earlier: Mapping[str, Any]) -> bool:
    """Whether one document continues the other, or is the same; each needs only `legs` and `sequence`."""
    ends = [leg["after"] for leg in later["legs"][1:]] + [later["sequence"]]
    last_written = {leg["writer"]: end for leg, end in zip(later["legs"], ends, strict=True)}
    return bool(earlier["sequence"] <= last_written.get(earlier["legs"][-1]["writer"], -1))


def plain(data: object) -> Any:
    """A copy as strict JSON data: null for NaN, lists for arrays, and text for whatever else JSON lacks."""
    text = json.dumps(data, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    return json.loads(text, parse_constant=lambda _: None)


def new_run_id() -> str:
    """65 random bits, so that computers which share a database need not coordinate their ids."""
    return secrets.choice(_LETTERS) + "".join(secrets.choice(_LETTERS + "23456789") for _ in range(13))


def is_run_id(text: object) -> bool:
    return isinstance(text, str) and _RUN_ID.fullmatch(text) is not None


def timestamp(moment: datetime | None = None) -> str:
    """ISO 8601 in UTC at a fixed width, so that text order is time order. The default is now."""
    return (moment or datetime.now(UTC)).astimezone(UTC).isoformat(timespec="microseconds")


def _digest(document: Json) -> str:
    content = {key: value for key, value in document.items() if key != "digest"}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), default=repr)
    return "sha256:" + hashlib.sha256(text.encode()).hexdigest()
