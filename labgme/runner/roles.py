"""The three ways to run: both ends in one process, or the acquiring and the monitoring end alone."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

from labgme._types import Json
from labgme.drivers.files import FileSettings
from labgme.drivers.simulator import SimulatorSettings
from labgme.drivers.visa import Rack
from labgme.drivers.zurich.settings import ZurichSettings
from labgme.errors import InputError
from labgme.moments.layout import Layout
from labgme.moments.tally import Tally
from labgme.records.recorder import Record
from labgme.records.store import Store
from labgme.runner.journal import Journal, Observer, Outcome
from labgme.runner.settings import RunSettings, SourceSettings
from labgme.runner.signals import halting
from labgme.status.analysis import Analysis
from labgme.status.status import Status
from labgme.streaming.acquisition import Acquisition, BlockSource, Budget
from labgme.streaming.link import Link
from labgme.streaming.monitor import Monitor
from labgme.streaming.publisher import Publisher
from labgme.streaming.wire import Ending


def run(
    config: str | os.PathLike[str],
    *,
    session: Any = None,
    db: str | None = None,
    resume: str | None = None,
    progress: Callable[[Status], object] | None = None,
) -> Outcome:
    """Do what `labgme run` does: acquire, certify, stop and record, as the TOML file `config` says.

    `session` is a `zhinst.toolkit.Session` to share. `resume` is the id of a run to continue, or `last`. `progress`
    is called with the status up to ten times a second. A fault in mid-run is recorded, and returned in the outcome.
    """

    def observe(status: Status, *_: object) -> None:
        if progress:
            progress(status)

    return run_here(RunSettings.load(config, record={"db": db}), [observe], session=session, resume=resume)


def run_here(
    settings: RunSettings,
    observers: Sequence[Observer] = (),
    *,
    session: Any = None,
    resume: str | None = None,
    stop: bool = True,
    scheduler: str | None = None,
) -> Outcome:
    """Both ends in this process. They go in lockstep, so a seeded run ends on the same shot every time."""
    source = _source_settings(settings)
    with halting() as halt, closing(Journal(settings, observers)) as journal, _rack(settings) as rack, Link() as link:
        if resume is not None:
            record = journal.resume(resume, lambda record: _require_same_source(record, settings))
            if isinstance(source, SimulatorSettings):
                source = source.model_copy(update={"seed": record.header.source["seed"]})
        layout = journal.analysis.layout
        supply = _block_source(source, settings, layout, session, scheduler)
        with Publisher(link, layout, supply.check(), rack.identify()) as publisher:
            monitor = Monitor(link, journal.analysis, halt)
            if resume is None:
                journal.start(publisher.hello)
            monitor.join()
            tally = Tally(layout, journal.analysis.total)
            acquisition = Acquisition(supply, tally, publisher, settings.budget, halt, journal.position["blocks"])
            with ThreadPoolExecutor(1, "labgme-acquire") as pool:
                pool.submit(acquisition.run, rack.switch_off)
                try:
                    ending = _follow(monitor, journal, halt, stop=stop)
                finally:
                    halt.set()
            return journal.finish(ending, _refusals(monitor), stop=stop)


def monitor_stream(
    settings: RunSettings,
    observers: Sequence[Observer] = (),
    *,
    resume: str | None = None,
    watcher: bool = False,
    stop: bool = True,
) -> Outcome:
    """The monitoring end: certify, stop and record a stream. A watcher does none of the last two."""
    with halting() as halt, closing(Journal(settings, observers)) as journal, Link(settings.stream) as link:
        hello = Monitor(link, journal.analysis, halt, watcher=True).join() if resume else None

        def same_stream(record: Record) -> None:
            if hello and record.state and record.state["position"]["stream"] != hello.stream:
                raise InputError(f"run {record.run_id} followed an acquisition that has ended: start a new run")

        if resume is not None:
            journal.resume(resume, same_stream)
        monitor = Monitor(link, journal.analysis, halt, watcher=watcher)
        hello = monitor.join()
        if resume is None and not watcher:
            journal.start(hello)
        outcome = journal.finish(_follow(monitor, journal, halt, stop=stop), _refusals(monitor), stop=stop)
        monitor.leave()
        return outcome


def acquire_stream(settings: RunSettings, progress: Callable[[str, int], object]) -> tuple[Ending, int, Outcome | None]:
    """The acquiring end: its ending and its signal shots. `progress` gets the state and the shots as it goes.

    Sums that no monitor collects are judged and recorded here, which gives the outcome.
    """
    if settings.stream.on_monitor_loss == "continue" and settings.budget == Budget():
        raise InputError('on_monitor_loss = "continue" could run for ever: set budget.shots or budget.seconds')
    with halting() as halt, closing(Journal(settings, ())) as journal, _rack(settings) as rack:
        layout = journal.analysis.layout
        supply, tally = _block_source(_source_settings(settings), settings, layout), Tally(layout)
        with Link(settings.stream) as link, Publisher(link, layout, supply.check(), rack.identify()) as publisher:
            acquisition = Acquisition(supply, tally, publisher, settings.budget, halt)
            with ThreadPoolExecutor(1, "labgme-acquire") as pool:
                running = pool.submit(acquisition.run, rack.switch_off)
                try:
                    while not (running.done() or halt.wait(0.1)):
                        progress(publisher.state, tally.total.shots if tally.total else 0)
                finally:
                    halt.set()
            ending = running.result()
            halt.clear()
            collected = publisher.await_collection(halt.is_set)
        if collected or tally.total is None:
            return ending, tally.total.shots if tally.total else 0, None
        journal.start(publisher.hello)
        journal.analysis.advance(tally.total)
        journal.progress({"stream": publisher.hello.stream, "blocks": acquisition.blocks})
        lonely = "No monitor collected the final sums, so the acquiring process judged and recorded them."
        return ending, tally.total.shots, journal.finish(ending, [lonely])


def check(settings: RunSettings, session: Any = None) -> Json:
    """Validate everything that a run needs, and arm or change nothing."""
    layout = Analysis(settings.target, settings.analysis).layout
    Link(settings.stream)
    database = Store(settings.record.db).location.name
    source = _block_source(_source_settings(settings), settings, layout, session).check()
    with _rack(settings) as rack:
        instruments = rack.identify()
    moments = {"moments": len(layout.names), "moment_names": list(layout.names)}
    return moments | {"source": source, "instruments": instruments, "database": database}


def _follow(monitor: Monitor, journal: Journal, halt: threading.Event, *, stop: bool) -> Ending:
    """Follow the stream to its end. A failing observer ends the run as a fault, with its record."""
    failures: list[str] = []

    def position() -> Json | None:
        frame = monitor.frame
        return {"stream": frame.stream, "blocks": frame.blocks} if frame and frame.whole else None

    def progress() -> None:
        try:
            journal.progress(position())
        except Exception as error:
            failures.append(f"showing or saving the status failed: {error!r}"[:2000])
        if failures or (journal.recorder and journal.recorder.superseded):
            halt.set()

    ending = monitor.follow(progress, stop=stop)
    journal.position = position() or journal.position
    return ending.model_copy(update={"reason": "fault", "detail": failures[0]}) if failures else ending


def _refusals(monitor: Monitor) -> list[str]:
    return [f"{count} messages were refused: {cause}." for cause, count in monitor.refused.items()]


def _source_settings(settings: RunSettings) -> SourceSettings:
    if settings.source is None:
        raise InputError("the settings have no [source] table: add one")
    return settings.source


def _require_same_source(record: Record, settings: RunSettings) -> None:
    """A repeatable source is resumed by its block number, which means the same only with the same settings."""
    then, now = record.header.settings["source"], settings.to_json()["source"]
    if isinstance(source := settings.source, FileSettings):
        then, now = record.header.source, source.build(settings.target).check()
    if changed := [key for key, value in now.items() if (then or {}).get(key) != value and key != "rate"]:
        raise InputError(f"run {record.run_id} had another source.{changed[0]}: put it back, or start a new run")


def _block_source(
    source: SourceSettings, settings: RunSettings, layout: Layout, session: Any = None, scheduler: str | None = None
) -> BlockSource:
    if isinstance(source, ZurichSettings):
        return source.build(settings.target, session)
    if isinstance(source, FileSettings) and scheduler:
        from labgme.drivers.cluster import ClusterSource

        return ClusterSource(source.build(settings.target), layout, scheduler)
    return source.build(settings.target)


def _rack(settings: RunSettings) -> closing[Rack]:
    """Only an acquisition switches these off. A start that is refused leaves them, since another run may be on."""
    return closing(Rack(settings.instruments))
