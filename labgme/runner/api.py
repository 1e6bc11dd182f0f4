"""Whole runs from Python."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from labgme.runner.audience import Observer
from labgme.runner.journal import Outcome
from labgme.runner.roles import acquire_stream, run_here
from labgme.runner.settings import Config, RunSettings
from labgme.runner.sources import OwnBlocks, own_source
from labgme.runner.web import live_pages
from labgme.streaming.acquisition import BlockSource
from labgme.streaming.wire import Ending
from labgme.wording.status import Status


def run(
    config: Config,
    source: OwnBlocks | None = None,
    *,
    session: Any = None,
    db: str | None = None,
    resume: str | None = None,
    progress: Callable[[Status], object] | None = None,
    web: bool = False,
) -> Outcome:
    """Do what `labgme run` does: acquire, certify, stop and record. A fault in mid-run is returned in the outcome.

    Args:
        config: A TOML file, or its tables as a dictionary.
        source: In place of `[source]`: a `LabOneQ`, or any iterable of (signal, reference) pairs, of `Moments` or of
            LabOne Q's `Results`.
        session: A `zhinst.toolkit.Session` for `[source]` to share.
        db: The database's file or URL, in place of `db` under `[record]`.
        resume: The id of a run to continue, or `last`.
        progress: Called with the status up to ten times a second.
        web: Serve the live page, and print its address.

    Returns:
        The outcome, with `run_id`, `status`, `stop_reason`, `detail` and `faults`.
    """
    settings, own = _loaded(config, source, db)
    observers: list[Observer] = [lambda status, *_: progress(status)] if progress else []
    with live_pages(settings, wanted=web) as pages:
        return run_here(settings, [*pages, *observers], session=session, resume=resume, own=own)


def acquire(config: Config, source: OwnBlocks | None = None, *, db: str | None = None) -> Ending:
    """Do what `labgme acquire` does: stream to `labgme monitor` until that stops it.

    Args:
        config: A TOML file, or its tables as a dictionary. `[stream]` holds the addresses.
        source: In place of `[source]`: a `LabOneQ`, or any iterable of (signal, reference) pairs, of `Moments` or of
            LabOne Q's `Results`.
        db: In place of `db` under `[record]`. A record is written here only if no monitor collects the final sums.

    Returns:
        Why the acquisition ended, and what was switched off. The verdict is the monitor's.
    """
    settings, own = _loaded(config, source, db)
    ending, _, outcome = acquire_stream(settings, lambda *_: None, own)
    if outcome is None:
        return ending
    return ending.model_copy(update={"warnings": [*outcome.status.warnings], "faults": [*outcome.faults]})


def _loaded(config: Config, source: OwnBlocks | None, db: str | None) -> tuple[RunSettings, BlockSource | None]:
    settings = RunSettings.load(config, record={"db": db})
    return (settings, None) if source is None else (replace(settings, source=None), own_source(source, settings))
