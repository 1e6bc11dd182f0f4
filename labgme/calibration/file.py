"""A calibration, and the file that runs use and record."""

import json
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from labgme._model import Model
from labgme._types import Json
from labgme.errors import InputError
from labgme.formats.text import PathLike, is_json, located, parse_json, quoted, read_text

FORMAT = "labgme-calibration"
VERSION = 1
MAX_MEGABYTES = 16

_PER_MODE = ("gain", "gain_uncertainty", "gain_stderr", "phases", "phase_stderr", "efficiency")


class Calibration(Model):
    """Per mode, raw shot = sqrt(gain) exp(i phase) (a + h†) + offset, and efficiency = 1 / <h h†>."""

    format: Literal["labgme-calibration"] = "labgme-calibration"
    version: Literal[1] = 1
    #: The power gain, |raw value|² per photon.
    gain: Annotated[tuple[Annotated[float, Field(gt=0)], ...], Field(min_length=1)]
    #: The true gain lies within gain (1 ± gain_uncertainty). This covers statistics and the preparation error.
    gain_uncertainty: tuple[Annotated[float, Field(ge=0, lt=1)], ...]
    #: The statistical standard error alone, relative to the gain.
    gain_stderr: tuple[Annotated[float, Field(ge=0)], ...]
    #: In radians.
    phases: tuple[float, ...]
    phase_stderr: tuple[Annotated[float, Field(ge=0)], ...]
    efficiency: tuple[Annotated[float, Field(gt=0, le=1)], ...]
    #: The stated infidelity of the prepared states.
    preparation_error: Annotated[float, Field(ge=0, lt=1)]
    #: The chance that the interval of any mode misses its gain.
    alpha: Annotated[float, Field(gt=0, lt=1)]
    #: When it was computed, in UTC, and the shots and files of each state.
    created: str = ""
    shots: dict[str, int] = Field(default_factory=dict)
    files: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _one_per_mode(self) -> Self:
        for name in _PER_MODE:
            if (count := len(getattr(self, name))) != len(self.gain):
                raise ValueError(f"{name} has {count} entries and gain has {len(self.gain)}: give one per mode")
        return self

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read and check a file that `save` wrote."""
        with located(path):
            text = read_text(path, megabytes=MAX_MEGABYTES)
            document = parse_json(text) if is_json(text) else None
            if not isinstance(document, dict) or document.get("format") != FORMAT:
                raise InputError("is not a calibration: write one with labgme calibrate")
            if document.get("version") != VERSION:
                raise InputError(
                    f"has version {quoted(document.get('version'))}, and this labgme reads {VERSION}: upgrade labgme"
                )
            return cls.parse(document)

    def to_json(self) -> Json:
        """Plain data, as in the file."""
        return self.model_dump(mode="json")

    def save(self, path: PathLike) -> None:
        """Write the file. One that exists is replaced only once the new one is complete."""
        unfinished = Path(f"{path}.part")
        unfinished.write_text(json.dumps(self.to_json(), indent=2) + "\n", encoding="utf-8")
        unfinished.replace(path)
