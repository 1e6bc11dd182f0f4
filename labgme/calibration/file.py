"""A calibration, and the file that runs use and record."""

import json
import os
from pathlib import Path
from typing import Annotated, Final, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from labgme._model import Model
from labgme._types import Json
from labgme.errors import InputError
from labgme.formats.atomic import write_atomically
from labgme.formats.text import PathLike, is_json, located, parse_json, quoted, read_text

FORMAT = "labgme-calibration"
VERSION: Final = 3
MAX_MEGABYTES = 64  # seven numbers per pair of 700 modes, so a larger file is not a calibration

_PER_PAIR: tuple[str, ...] = ("cross_phase", "cross_phase_stderr", "cross_gain", "cross_gain_stderr")
_PER_PAIR += ("crosstalk", "crosstalk_stderr", "crosstalk_angle")
#: The measurements that each version has added.
_ADDED_IN = {
    1: ("gain", "gain_uncertainty", "gain_stderr", "phases", "phase_stderr", "efficiency"),
    2: ("compression", "compression_stderr", "imbalance", "imbalance_stderr", "imbalance_axis"),
    3: ("photon_pairs", "photon_pairs_stderr", *_PER_PAIR),
}

_Table: TypeAlias = tuple[tuple[float, ...], ...]
_TableOfSizes: TypeAlias = tuple[tuple[Annotated[float, Field(ge=0)], ...], ...]


class Calibration(Model):
    """What `calibrate` has measured. Its attributes are the keys of the calibration file.

    In each mode, a raw value is sqrt(gain) exp(i phase) (a + h†) + offset, and the efficiency is 1 / <h h†>.
    """

    format: Literal["labgme-calibration"] = "labgme-calibration"
    version: Literal[1, 2, 3] = 1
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
    #: The single photon's <a†²a²>. Versions 1 and 2 have None here and in all tables.
    photon_pairs: tuple[float, ...] | None = None
    photon_pairs_stderr: tuple[Annotated[float, Field(ge=0)], ...] | None = None
    #: Row j, column i: the radians by which mode j turns per noise power in mode i, and the share by which it grows.
    cross_phase: _Table | None = None
    cross_phase_stderr: _TableOfSizes | None = None
    cross_gain: _Table | None = None
    cross_gain_stderr: _TableOfSizes | None = None
    #: Row i, column j: the modulus and the raw angle of the photons' <a_i† a_j>.
    crosstalk: _TableOfSizes | None = None
    crosstalk_stderr: _TableOfSizes | None = None
    crosstalk_angle: _Table | None = None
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
        for version, names in _ADDED_IN.items():
            for name in names:
                entries = getattr(self, name)
                if version > self.version and entries is not None:
                    raise ValueError(f"version {self.version} has no {name}: set version to {version}")
                rows = [entries or (), *(entries if entries and name in _PER_PAIR else ())]
                if version <= self.version and (counts := [len(row) for row in rows if len(row) != len(self.gain)]):
                    raise ValueError(f"{name} has {counts[0]} entries and gain has {len(self.gain)}: give one per mode")
        return self

    @classmethod
    def of(cls, given: Self | PathLike) -> Self:
        """A calibration, or the one in a file."""
        if isinstance(given, str | os.PathLike):
            return cls.load(given)
        if not isinstance(given, cls):
            raise InputError(f"the calibration is a {type(given).__name__}: give a Calibration, or its file")
        return given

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
