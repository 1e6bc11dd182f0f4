"""Which source a run takes its blocks from, and whether it may continue an earlier run."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike

from labgme.drivers.files import FileSettings
from labgme.drivers.iterable import IterableSource
from labgme.drivers.laboneq import LabOneQ, LabOneQSource
from labgme.drivers.simulator import SimulatorSettings
from labgme.drivers.zurich.settings import ZurichSettings
from labgme.errors import InputError
from labgme.records.record import Record
from labgme.runner.settings import NEEDS_GAIN, RunSettings
from labgme.shots import Block, Moments, Source
from labgme.streaming.acquisition import BlockSource


class LabOneQResults(Protocol):
    """What LabOne Q's `session.run` returns."""

    acquired_results: Any


OwnBlocks: TypeAlias = LabOneQ | Iterable[tuple[ArrayLike, ArrayLike] | Moments | LabOneQResults]

#: What may change when a run is resumed: a simulator's pace, and the length and version of a LabOne Q experiment.
_MAY_CHANGE = {"simulator": ("rate",)} | dict.fromkeys(
    ("laboneq", "iterable"), ("version", "signal_shots", "reference_shots")
)


def own_source(given: OwnBlocks, settings: RunSettings) -> BlockSource:
    """The source for what was handed over in Python."""
    modes = settings.target.modes
    gain = settings.analysis.per_mode("gain", modes) if "gain" in settings.analysis.model_fields_set else None
    if not isinstance(given, LabOneQ):
        return IterableSource(given, modes, gain)
    if gain is None:
        raise InputError(NEEDS_GAIN)
    return LabOneQSource(given, gain) if given.results is None else IterableSource(given.results, modes, gain, given)


def configured_source(settings: RunSettings, session: Any = None, resumed: Record | None = None) -> Source[Block]:
    """The source of the `[source]` table."""
    source = settings.source
    if source is None:
        raise InputError("the settings have no [source] table: add one")
    if isinstance(source, ZurichSettings):
        return source.build(settings.target, session)
    if isinstance(source, SimulatorSettings) and resumed:
        source = source.model_copy(update={"seed": resumed.header.source["seed"]})
    return source.build(settings.target)


def continue_source(record: Record, settings: RunSettings, own: BlockSource | None) -> None:
    """Refuse another source than the record's: a block's number, or its raw units, would mean something else."""
    then, now = record.header.settings["source"] or {}, settings.to_json()["source"] or {}
    if own:
        then, now = record.header.source, own.check()
    elif isinstance(settings.source, FileSettings):
        then, now = record.header.source, settings.source.build(settings.target).check()
    elif settings.source:
        with suppress(InputError):  # Settings that an earlier release lacked were at their defaults.
            then = type(settings.source).parse(then).model_dump(mode="json") if then else {}
    free = _MAY_CHANGE.get(now.get("kind", ""), ())
    changed = [key for key, value in now.items() if then.get(key, value) != value and key not in free]
    if isinstance(settings.source, SimulatorSettings) and not own:  # Its faults are stored only where they are on.
        changed += sorted(now.keys() ^ then.keys())
    if then.get("kind") != now.get("kind"):
        changed = ["kind"]
    if changed:
        raise InputError(f"run {record.run_id} had another source.{changed[0]}: put it back, or start a new run")
    if isinstance(own, IterableSource) and record.state:
        own.restore(record.state)
