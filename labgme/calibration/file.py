"""A calibration, and the file that runs use and record."""

import json
from pathlib import Path
from typing import Annotated, Final, Literal, Self

from pydantic import Field, model_validator

from labgme._model import Model
from labgme._types import Json
from labgme.errors import InputError
from labgme.formats.atomic import write_atomically
from labgme.formats.text import PathLike, is_json, located, parse_json, quoted, read_text

FORMAT = "labgme-calibration"
VERSION: Final = 2
MAX_MEGABYTES = 16  # far above a dozen numbers per mode, so a larger file is not a calibration

_PER_MODE = ("gain", "gain_uncertainty", "gain_stderr", "phases", "phase_stderr", "efficiency")
_SINCE_VERSION_2 = ("compression", "compression_stderr", "imbalance", "imbalance_stderr", "imbalance_axis")


class Calibration(Model):
    """A measured chain. Per mode, raw = sqrt(gain) exp(i phase) (a + h†) + offset, and efficiency = 1 / <h h†>."""

    format: Literal["labgme-calibration"] = "labgme-calibration"
    version: Literal[1, 2] = 1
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
    #: The share by which the amplitude is lower at the mean noise power. Version 1 has None here and in the next four.
    compression: tuple[float, ...] | None = None
    compression_stderr: tuple[Annotated[float, Field(ge=0)], ...] | None = None
    #: The reference's power is 1 - 2 imbalance times its mean along `imbalance_axis`, in radians from the raw I axis.
    imbalance: tuple[Annotated[float, Field(ge=0)], ...] | None = None
    imbalance_stderr: tuple[Annotated[float, Field(ge=0)], ...] | None = None
    imbalance_axis: tuple[float, ...] | None = None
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
        if self.version == 1 and (later := [name for name in _SINCE_VERSION_2 if getattr(self, name) is not None]):
            raise ValueError(f"version 1 has no {later[0]}: set version to 2")
        for name in _PER_MODE if self.version == 1 else _PER_MODE + _SINCE_VERSION_2:
            if (count := len(getattr(self, name) or ())) != len(self.gain):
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
            if (version := document.get("version")) not in range(1, VERSION + 1):
                raise InputError(f"has version {quoted(version)}, and this labgme reads 1 to {VERSION}: upgrade labgme")
            return cls.parse(document)

    def to_json(self) -> Json:
        """Plain data, as in the file."""
        return self.model_dump(mode="json", exclude_none=True)

    def save(self, path: PathLike) -> None:
        """Write the file. One that exists is replaced only once the new one is complete."""
        write_atomically(Path(path), f"{json.dumps(self.to_json(), indent=2)}\n".encode())
