"""A run's TOML file."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

from pydantic import Field, JsonValue, model_validator

from labgme._model import Model
from labgme._types import Json
from labgme.calibration.file import Calibration
from labgme.calibration.use import analysis_settings, control_of
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings, with_overrides
from labgme.drivers.files import FileSettings
from labgme.drivers.simulator import SimulatorSettings
from labgme.drivers.visa import VisaSettings
from labgme.drivers.zurich.settings import ZurichSettings
from labgme.errors import InputError
from labgme.formats.text import located
from labgme.formats.toml import read_toml
from labgme.streaming.acquisition import Budget
from labgme.streaming.link import StreamSettings
from labgme.theory.frames import target_from
from labgme.theory.graphs import family_of
from labgme.theory.target import Target

#: A TOML file, or its tables.
Config: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
SourceSettings: TypeAlias = SimulatorSettings | FileSettings | ZurichSettings

_SOURCES: dict[str, type[SourceSettings]] = {
    "simulator": SimulatorSettings,
    "files": FileSettings,
    **dict.fromkeys(("shfqa", "shfqc", "uhfqa"), ZurichSettings),
}
NEEDS_GAIN = "an instrument's raw values need a gain: set analysis.gain or analysis.calibration"


class _TargetTable(Model):
    graph: str | None = None
    stabilizers: tuple[str, ...] | None = None
    frame: tuple[str | tuple[float, float, float], ...] | None = None
    simplify: Literal["weight", "count"] | None = None

    @model_validator(mode="after")
    def _one_state(self) -> Self:
        if (self.graph is None) == (self.stabilizers is None):
            raise ValueError("give either graph or stabilizers")
        return self

    def build(self, folder: Path) -> Target:
        graph = self.graph if self.graph is None or family_of(self.graph) else folder / Path(self.graph).expanduser()
        return target_from(graph, stabilizers=self.stabilizers, frame=self.frame, simplify=self.simplify)


class RecordSettings(Model):
    """The `[record]` table."""

    db: str | None = None
    sample: str | None = None
    operator: str | None = None
    tags: dict[str, JsonValue] = Field(default_factory=dict)
    checkpoint_seconds: float = Field(default=10.0, ge=0)


class _Tables(Model):
    version: Literal[1] = 1
    target: Json
    source: Json | None = None
    analysis: Json = Field(default_factory=dict)
    budget: Json = Field(default_factory=dict)
    stream: Json = Field(default_factory=dict)
    record: Json = Field(default_factory=dict)
    instruments: tuple[Json, ...] = ()


@dataclass(frozen=True)
class RunSettings:
    """Everything about a run. A monitor needs no source."""

    target: Target
    analysis: AnalysisSettings
    source: SourceSettings | None
    calibration: Calibration | None = None
    budget: Budget = field(default_factory=Budget)
    stream: StreamSettings = field(default_factory=StreamSettings)
    record: RecordSettings = field(default_factory=RecordSettings)
    instruments: tuple[VisaSettings, ...] = ()

    @classmethod
    def load(cls, path: Config, *, analysis: Mapping[str, Any] = {}, record: Mapping[str, Any] = {}) -> Self:
        """Check a file, or its tables. Entries of `analysis` and `record` that are not None replace the file's."""
        data = path if isinstance(path, Mapping) else read_toml(path)
        folder = Path() if isinstance(path, Mapping) else Path(path).parent
        with nullcontext() if isinstance(path, Mapping) else located(path):
            tables = _Tables.parse(data)
            target = _TargetTable.parse(tables.target, section="target").build(folder)
            stated = with_overrides(tables.analysis, given(analysis))
            if not isinstance(name := stated.pop("calibration", ""), str):
                raise InputError("analysis.calibration is no file name: put one in quotes")
            calibration = Calibration.load(folder / Path(name).expanduser()) if name else None
            source = None if tables.source is None else _source(tables.source, folder)
            if isinstance(source, ZurichSettings) and calibration is None and "gain" not in stated:
                raise InputError(NEEDS_GAIN)
            kept = RecordSettings.parse(tables.record, section="record")
            if kept.db is not None and "://" not in kept.db:
                kept = kept.model_copy(update={"db": str(folder / Path(kept.db).expanduser())})
            changed = given(record)
            return cls(
                target,
                analysis_settings(stated, calibration, target),
                source,
                calibration,
                Budget.parse(tables.budget, section="budget"),
                StreamSettings.parse(tables.stream, section="stream", folder=folder),
                kept.model_copy(update=changed | {"tags": kept.tags | changed.get("tags", {})}),
                tuple(VisaSettings.parse(one, section="instruments", folder=folder) for one in tables.instruments),
            )

    def design(self) -> Design:
        """What the run measures and tests."""
        return Design(self.target, self.analysis, control=control_of(self.calibration))

    def to_json(self) -> Json:
        """The settings that a record keeps."""
        tables = {"analysis": self.analysis, "source": self.source, "budget": self.budget}
        instruments = [instrument.model_dump(mode="json") for instrument in self.instruments]
        plain = {name: table and table.model_dump(mode="json") for name, table in tables.items()}
        return plain | {"instruments": instruments}


def given(options: Mapping[str, Any]) -> Json:
    """The options that are not None."""
    return {name: value for name, value in options.items() if value is not None}


def _source(table: Json, folder: Path) -> SourceSettings:
    kind = str(table.get("kind", "")).lower()
    if kind not in _SOURCES:
        raise InputError(
            f"source.kind = {table.get('kind')!r:.40} is unknown: choose from {', '.join(_SOURCES)}; labgme has no "
            "drivers for other hardware, whose shots you can pass to labgme.run as any iterable"
        )
    return _SOURCES[kind].parse(table | {"kind": kind}, section="source", folder=folder)
