"""The three ways to run: both ends in one process, or the acquiring and the monitoring end alone."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from typing import Any

from labgme._activity import cancelled_if, doing
from labgme._types import Json
from labgme.analysis.analysis import Analysis
from labgme.analysis.rehearsal import rehearsed
from labgme.certifier import averages_for, status_of
from labgme.drivers.files import FileSource
from labgme.drivers.iterable import IterableSource
from labgme.drivers.visa import Rack
from labgme.errors import InputError
from labgme.moments.tally import Tally
from labgme.records.record import Record
from labgme.records.store import Store
from labgme.runner.audience import Audience, Observer
from labgme.runner.journal import Journal, Outcome
from labgme.runner.settings import RunSettings
from labgme.runner.signals import Halt, halting
from labgme.runner.sources import configured_source, continue_source
from labgme.streaming.acquisition import Acquisition, BlockSource, Budget
from labgme.streaming.link import Link
from labgme.streaming.monitor import Monitor
from labgme.streaming.publisher import Publisher
from labgme.streaming.watchdog import watchdog
from labgme.streaming.wire import MAX_TEXT, Ending

#: After the third Ctrl-C, a monitor waits this much longer for another process to acknowledge the stop.
_LAST_WAIT_SECONDS = 3.0


class _Abandoned(Exception):
    """The user will not wait for the acknowledgement of a stop."""


def run_here(
    settings: RunSettings,
    observers: Sequence[Observer] = (),
    *,
    session: Any = None,
    resume: str | None = None,
    stop: bool = True,
    scheduler: str | None = None,
    own: BlockSource | None = None,
    lockstep: bool = False,
) -> Outcome:
    """Both ends in this process. `own` takes the place of the settings' source.

    A live source never waits for the analysis, unless `lockstep` is set. Any other always goes in lockstep, so a seeded
    run ends on the same shot every time.
    """
    with _halting(settings) as halt, _journal(settings, observers) as journal, _rack(settings) as rack:
        record = None if resume is None else journal.resume(resume, lambda then: continue_source(then, settings, own))
        layout = journal.analysis.design.layout
        supply = own or configured_source(settings, session, record)
        if scheduler and isinstance(supply, FileSource):
            from labgme.drivers.cluster import ClusterSource

            supply = ClusterSource(supply, layout, scheduler)
        if isinstance(supply, IterableSource):
            journal.source_state = supply.state
        link = Link(lockstep=lockstep or not supply.live)
        with link, Publisher(link, layout, *_described(supply, rack)) as publisher:
            halt.started = True
            monitor = Monitor(link, journal.analysis, halt)
            journal.audience.introduce(publisher.hello.source)
            if resume is None:
                with watchdog(halt.is_set, rack.switch_off):
                    journal.start(publisher.hello)
            monitor.join()
            tally = Tally(layout, journal.analysis.total)
            blocks, averages = journal.position["blocks"], averages_for(journal.analysis.design, tally)
            acquisition = Acquisition(supply, tally, publisher, settings.budget, halt, blocks, averages)
            with ThreadPoolExecutor(1, "labgme-acquire") as pool:
                pool.submit(acquisition.run, rack.switch_off, has_outputs=bool(_outputs(settings)))
                try:
                    return _see_through(monitor, journal, halt, stop=stop, prepare=not link.lockstep)
                finally:
                    halt.set()


def monitor_stream(
    settings: RunSettings,
    observers: Sequence[Observer] = (),
    *,
    resume: str | None = None,
    watcher: bool = False,
    stop: bool = True,
) -> Outcome:
    """The monitoring end: certify, stop and record a stream. A watcher does none of the last two."""
    with halting() as halt, _journal(settings, observers) as journal, Link(settings.stream) as link:
        hello = Monitor(link, journal.analysis, halt, watcher=True).join() if resume else None

        def same_stream(record: Record) -> None:
            if hello and record.state and record.state["position"]["stream"] != hello.stream:
                raise InputError(f"run {record.run_id} followed an acquisition that has ended: start a new run")

        if resume is not None:
            journal.resume(resume, same_stream)
        monitor = Monitor(link, journal.analysis, halt, watcher=watcher)
        hello = monitor.join()
        halt.started = True
        journal.audience.introduce(hello.source)
        if resume is None and not watcher:
            journal.start(hello)
        return _see_through(monitor, journal, halt, stop=stop, prepare=not watcher, remote=True)


def acquire_stream(
    settings: RunSettings, progress: Callable[[str, int], object], own: BlockSource | None = None
) -> tuple[Ending, int, Outcome | None]:
    """The acquiring end: its ending and its signal shots. `progress` gets the state and the shots as it goes.

    Sums that no monitor collects are judged and recorded here, which gives the outcome.
    """
    if settings.stream.on_monitor_loss == "continue" and settings.budget == Budget():
        raise InputError('on_monitor_loss = "continue" could run for ever: set budget.shots or budget.seconds')
    with _halting(settings) as halt, _journal(settings, ()) as journal, _rack(settings) as rack:
        layout = journal.analysis.design.layout
        supply, tally = own or configured_source(settings), Tally(layout)
        with Link(settings.stream) as link, Publisher(link, layout, *_described(supply, rack)) as publisher:
            halt.started = True
            averages = averages_for(journal.analysis.design, tally)
            acquisition = Acquisition(supply, tally, publisher, settings.budget, halt, averages=averages)
            with ThreadPoolExecutor(1, "labgme-acquire") as pool:
                running = pool.submit(acquisition.run, rack.switch_off, has_outputs=bool(_outputs(settings)))
                try:
                    while not wait([running], 0.1).done:
                        progress(publisher.state, tally.total.shots if tally.total else 0)
                finally:
                    halt.set()
            ending = running.result()
            halt.announce(ending.faults)
            halt.clear()
            with doing("waiting for the monitor to collect the last sums"):
                collected = publisher.await_collection(halt.is_set)
        if collected or tally.total is None:
            return ending, tally.total.shots if tally.total else 0, None
        journal.start(publisher.hello)
        journal.analysis = journal.analysis.advanced(tally.total)
        journal.progress({"stream": publisher.hello.stream, "blocks": acquisition.blocks})
        lonely = "No monitor collected the final sums, so the acquiring process judged and recorded them."
        return ending, tally.total.shots, journal.finish(ending, [lonely])


def check(settings: RunSettings) -> Json:
    """Validate everything that a run needs, and arm or change nothing."""
    layout = Analysis.start(settings.design()).design.layout
    Link(settings.stream)
    store = Store(settings.record.db)
    store.database.check_writable()
    with _rack(settings) as rack:
        source, instruments = _described(configured_source(settings), rack)
    moments = {"moments": len(layout.names), "moment_names": list(layout.names)}
    return moments | {"source": source, "instruments": instruments, "database": store.location.name}


def _described(source: BlockSource, rack: Rack) -> tuple[Json, list[Json]]:
    with doing("checking the source and the instruments"):
        return source.check(), rack.identify()


def _see_through(
    monitor: Monitor, journal: Journal, halt: Halt, *, stop: bool, prepare: bool, remote: bool = False
) -> Outcome:
    """Follow the stream and record its end on another thread, while this one serves the observers and hears Ctrl-C."""
    audience = journal.audience

    def rehearse() -> None:
        with doing("preparing the analysis; nothing is armed yet"), cancelled_if(halt.is_set):
            status_of(rehearsed(monitor.analysis))

    def work() -> Outcome:
        ending = _follow(monitor, journal, halt, stop=stop, prepare=rehearse if prepare else None, remote=remote)
        outcome = journal.finish(ending, _refusals(monitor), stop=stop, surplus=monitor.shots_after_verdict)
        if remote:
            monitor.leave()
        return outcome

    outcome = audience.attend(work, halt)
    audience.tell(outcome.status, journal.analysis.trace, outcome.stop_reason)
    if audience.error and _failure(audience.error) not in outcome.faults:
        outcome = replace(outcome, faults=(*outcome.faults, f"showing the status failed: {audience.error!r}"))
    halt.announce(outcome.faults)
    return outcome


def _follow(
    monitor: Monitor, journal: Journal, halt: Halt, *, stop: bool, prepare: Callable[[], None] | None, remote: bool
) -> Ending:
    """Follow the stream to its end. A failing observer ends the run as a fault, with its record."""
    failures: list[str] = []

    def position() -> Json | None:
        frame = monitor.frame
        return {"stream": frame.stream, "blocks": frame.blocks} if frame and frame.whole else None

    def progress() -> None:
        journal.analysis = monitor.analysis
        try:
            journal.progress(position())
        except Exception as error:
            failures.append(_failure(error))
        if journal.audience.error:
            failures.append(_failure(journal.audience.error))
        if failures or (journal.recorder and journal.recorder.superseded):
            halt.set()
        if remote and halt.insisted_seconds > _LAST_WAIT_SECONDS:
            raise _Abandoned

    try:
        ending = monitor.follow(progress, stop=stop, prepare=prepare)
    except _Abandoned:
        ending = Ending(reason="interrupted", faults=["the acquisition's instruments are NOT confirmed off"])
    journal.analysis = monitor.analysis
    journal.position = position() or journal.position
    return ending.model_copy(update={"reason": "fault", "detail": failures[0]}) if failures else ending


def _failure(error: Exception) -> str:
    return f"showing or saving the status failed: {error!r}"[:MAX_TEXT]


def _refusals(monitor: Monitor) -> list[str]:
    return [f"{count} messages were refused: {cause}." for cause, count in monitor.refused.items()]


def _halting(settings: RunSettings) -> AbstractContextManager[Halt]:
    return halting(_outputs(settings))


def _outputs(settings: RunSettings) -> list[str]:
    return [instrument.name for instrument in settings.instruments if instrument.off]


def _journal(settings: RunSettings, observers: Sequence[Observer]) -> closing[Journal]:
    with doing("working out which moments are needed"):
        return closing(Journal(settings, Audience(observers)))


def _rack(settings: RunSettings) -> closing[Rack]:
    """Only an acquisition switches these off. A start that is refused leaves them, since another run may be on."""
    return closing(Rack(settings.instruments))
