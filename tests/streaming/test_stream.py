"""Both ends over TCP on loopback, in threads of this process."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest
import zmq

import labgme
from labgme import InputError, RunFault, Target
from labgme.analysis.analysis import Analysis
from labgme.drivers.simulator import SimulatorSettings
from labgme.moments.tally import Tally
from labgme.runner.roles import acquire_stream, monitor_stream
from labgme.runner.settings import RunSettings
from labgme.streaming.acquisition import Acquisition, Budget
from labgme.streaming.keys import Keys
from labgme.streaming.link import Link, StreamSettings
from labgme.streaming.monitor import Monitor
from labgme.streaming.publisher import Publisher
from labgme.streaming.wire import Request
from tests.analyses import started
from tests.runs import free_addresses, stored, write_config

TARGET = Target.of("path:3")
BLOCKS, BLOCK = 60, 2048


def analysis_of(target=TARGET, **options):
    return started(target, **options)


def simulator(white_noise=0.6, rate=None):
    return SimulatorSettings(efficiency=0.8, white_noise=white_noise, seed=1, block=BLOCK, rate=rate).build(TARGET)


def stream(**options):
    return StreamSettings.parse(free_addresses() | options)


@contextmanager
def acquiring(settings, source, shots=None, tamper=lambda publisher: None):
    halt, layout = threading.Event(), analysis_of().design.layout
    with Link(settings) as link, Publisher(link, layout, {}) as publisher, ThreadPoolExecutor(1) as pool:
        tamper(publisher)
        acquisition = Acquisition(source, Tally(layout), publisher, Budget(shots=shots), halt)
        try:
            yield publisher, pool.submit(acquisition.run, list)
        finally:
            halt.set()


def follow(settings, progress=lambda: None, analysis=None, halt=None, **options):
    analysis = analysis or analysis_of()
    with Link(settings) as link:
        monitor = Monitor(link, analysis, halt or threading.Event(), **options)
        monitor.join()
        ending = monitor.follow(progress)
        monitor.leave()
    return ending, monitor.analysis


def drop_half(publisher):
    socket, numbers = publisher._data, count()

    class Lossy:
        def send(self, frame, **options):
            if next(numbers) % 2 == 0:
                socket.send(frame, **options)

    publisher._data = Lossy()


@pytest.mark.parametrize("trouble", ["none", "late join", "half dropped", "stalled"])
def test_the_final_sums_are_those_of_an_undisturbed_run(trouble):
    tally, source = Tally(analysis_of().design.layout), simulator()
    for index in range(BLOCKS):
        tally.add(tally.reduce(*source.read(index)))
    settings = stream(on_monitor_loss="continue" if trouble == "late join" else "stop")
    tamper = drop_half if trouble == "half dropped" else lambda publisher: None
    with acquiring(settings, source, BLOCKS * BLOCK, tamper) as (publisher, done):
        if trouble == "late join":
            done.result()
        ending, analysis = follow(settings, done.result if trouble == "stalled" else lambda: None)
        assert publisher.collected
    assert analysis.total == tally.total
    assert (ending.reason, analysis.certified_k) == ("budget", None)


def test_a_late_monitor_certifies_from_the_one_frame_that_it_gets():
    settings = stream(on_monitor_loss="continue")
    with acquiring(settings, simulator(0.1), BLOCKS * BLOCK) as (_, done):
        done.result()
        assert follow(settings)[1].certified_k == 2


def test_the_stop_is_acknowledged_after_the_source_has_stopped_and_watchers_see_it():
    settings = stream()
    with acquiring(settings, simulator(0.1, rate=1e5)) as (publisher, done), ThreadPoolExecutor(2) as pool:
        watching = [pool.submit(follow, settings, watcher=True) for _ in range(2)]
        time.sleep(0.3)
        assert publisher.state == "waiting"  # watchers start nothing
        ending, analysis = follow(settings)
        assert (ending.reason, publisher.state, done.result()) == ("certified", "ended", ending)
        assert [watcher.result()[1].total for watcher in watching] == [analysis.total] * 2


def test_the_acquisition_stays_until_a_busy_watcher_has_seen_the_stop():
    settings = RunSettings.load(write_config(stream=free_addresses() | {"timeout": 20}))
    watching, recorded = threading.Event(), threading.Event()

    def busy():
        watching.set()
        recorded.wait()
        time.sleep(0.3)

    with ThreadPoolExecutor(2) as pool:
        acquired = pool.submit(acquire_stream, settings, lambda *_: None)
        watcher = pool.submit(follow, settings.stream, busy, watcher=True)
        try:
            assert watching.wait(20)
            ending, analysis = follow(settings.stream)
        finally:
            recorded.set()
        assert watcher.result()[0] == ending == acquired.result()[0]
    assert (ending.reason, watcher.result()[1].total) == ("certified", analysis.total)


def test_a_monitor_that_is_told_thrice_leaves_a_stuck_acquisition_with_a_record_and_a_fault(monkeypatch):
    monkeypatch.setattr("labgme.runner.roles._LAST_WAIT_SECONDS", 0.1)
    settings = RunSettings.load(write_config(stream=free_addresses()))
    with Link(settings.stream) as link, Publisher(link, analysis_of().design.layout, {}) as publisher:
        outcome = monitor_stream(settings, [lambda *_: signal.raise_signal(signal.SIGINT)])
    assert (publisher.stop_request, stored(outcome.run_id).stop_reason) == ("interrupted", "interrupted")
    assert "NOT confirmed off" in outcome.faults[0]


def test_a_watcher_or_a_monitor_of_another_stream_cannot_stop_a_run():
    settings = stream(on_monitor_loss="continue")
    with acquiring(settings, simulator(rate=1e4)) as (publisher, _), Link(settings) as link:
        control = link.connected(zmq.REQ, settings.control)
        watcher = Request(type="stop", stream=publisher.hello.stream, watcher=True)
        for message in (watcher.encode(), Request(type="stop", stream="0" * 32).encode(), b"stop", b""):
            control.send(message)
            assert control.poll(5000)
            control.recv()
        assert publisher.stop_request is None


def test_silence_ends_in_a_time_out_at_both_ends():
    settings = stream(timeout=0.3)
    with pytest.raises(RunFault, match="no acquisition answered"):
        follow(settings)
    with acquiring(settings, simulator()) as (_, done):
        assert "no monitor was heard" in done.result().detail


def test_a_restarted_publisher_is_noticed():
    settings, seen = stream(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        with Link(settings) as link, Publisher(link, analysis_of().design.layout, {}):
            following = pool.submit(follow, settings, seen.set)
            assert seen.wait(10)
        with acquiring(settings, simulator()) as (publisher, _):
            ending, analysis = following.result()
            assert publisher.state == "waiting"
    assert (ending.reason, "restarted" in ending.detail, analysis.total) == ("fault", True, None)


def test_a_monitor_with_other_terms_is_told():
    settings = stream()
    with acquiring(settings, simulator()):
        with pytest.raises(InputError, match="3 modes, not 4"):
            follow(settings, analysis=analysis_of(Target.of("path:4")))
        with pytest.raises(InputError, match="lacks the moment"):
            follow(settings, analysis=analysis_of(Target.of("ring:3")))
        with pytest.raises(RunFault, match="another acquisition"), acquiring(settings, simulator()):
            pass


def test_only_a_holder_of_the_keys_can_stop_a_run_or_feed_a_monitor(cli):
    assert [cli("keys", name).status for name in ("ours", "theirs", "ours")] == [0, 0, 2]
    assert os.name == "nt" or Path("ours").stat().st_mode & 0o077 == 0
    ours, theirs = Keys.load(Path("ours")), Keys.load(Path("theirs"))
    # Someone who knows which publisher to expect, but whose own key is another.
    Path("mixed").write_text(Path("ours").read_text().replace(ours.monitor.decode(), theirs.monitor.decode()))
    settings = stream(keys="ours")
    with acquiring(settings, simulator(0.1)) as (publisher, _):
        for keys in (None, Path("theirs"), Path("mixed")):
            with pytest.raises(RunFault, match="no acquisition answered"):
                follow(settings.model_copy(update={"keys": keys, "timeout": 0.4}))
        assert publisher.state == "waiting"
        assert follow(settings)[0].reason == "certified"
    with acquiring(settings.model_copy(update={"keys": None}), simulator()), pytest.raises(RunFault, match="answered"):
        follow(settings.model_copy(update={"timeout": 0.4}))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"data": "tcp://192.0.2.1:5000"}, "needs keys"),
        ({"control": "tcp://0.0.0.0:5000", "keys": "file"}, "own address"),
        ({"control": "tcp://*:5000"}, "own address"),
        ({"data": "ipc://stream"}, "own address"),
        ({"data": "tcp://localhost:28472"}, "share a port"),
    ],
)
def test_addresses_are_checked_before_any_socket_exists(options, words):
    with pytest.raises(InputError, match=words):
        StreamSettings.parse(options)


@pytest.mark.parametrize(("stream", "further"), [({"witness": "paper"}, 0), ({"max_weight": 4}, 14), ({}, 22)])
def test_a_monitor_uses_the_stabilizers_that_the_streams_moments_give(stream, further):
    target = Target.of("path:5")
    with Link() as link, Publisher(link, started(target, **stream).design.layout, {}):
        monitor = Monitor(link, started(target), threading.Event())
        monitor.join()
    assert (len(monitor.analysis.design.terms), len(monitor.analysis.design.further)) == (9, further)


@pytest.mark.long
def test_a_monitor_that_searches_for_longer_than_the_time_out_is_not_lost(cli, monkeypatch):
    advance, slept = Analysis.advanced, []

    def slow(analysis, total):
        slept.append(time.sleep(1.6 * (not slept)))
        return advance(analysis, total)

    monkeypatch.setattr(Analysis, "advanced", slow)
    config = write_config(
        stream=free_addresses() | {"timeout": 1}, source={"rate": 2e4}, analysis={"second_photons": "assumed"}
    )
    labgme.Certifier("path:3").update(*SimulatorSettings().build(Target.of("path:3")).read(0))  # compiles the kernels
    slept.clear()
    with ThreadPoolExecutor(1) as pool:
        acquiring = pool.submit(labgme.acquire, config)
        result = cli("monitor", config, "--json")
    assert (result.json["stop_reason"], acquiring.result().faults) == ("certified", [])
