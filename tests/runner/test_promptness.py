"""Nothing that is slow holds up a live source, the budget, Ctrl-C or the switch-off.

No test here measures a time. Each makes one part hang until the others have done their work, or else fails.
"""

import gc
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice

import numpy as np
import pytest

import labgme
from labgme._activity import cancellation_point
from labgme.analysis.analysis import Analysis
from labgme.moments.sums import GROUPS, MomentSums, Units
from labgme.records.recorder import Recorder
from labgme.runner.roles import run_here
from labgme.runner.settings import RunSettings
from labgme.shots import Block, Source
from labgme.streaming.backlog import Arrival, Backlog
from labgme.streaming.wire import Frame
from tests.heterodyne import noisy, vacuum
from tests.pump import mock_pump
from tests.runs import free_addresses, stored, write_config

SETTINGS = {"target": {"graph": "path:3"}, "analysis": {"second_photons": "assumed"}}
BLOCK = 4096


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline, "it was held up"
        time.sleep(0.005)


def blocks(white_noise=0.1):
    rng, draw = np.random.default_rng(1), noisy("path:3", white_noise, 0.8)
    return ((draw(BLOCK, rng), vacuum(BLOCK, 3, 0.8, rng)) for _ in count())


def counted(source, taken):
    for block in source:
        taken.append(block)
        yield block


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def _short_grace(monkeypatch):
    monkeypatch.setattr("labgme.streaming.watchdog._GRACE_SECONDS", 0.1)


@pytest.fixture
def in_place_of_the_rehearsal(monkeypatch):
    def install(work):
        monkeypatch.setattr("labgme.runner.roles.rehearsed", lambda analysis: (work(), analysis)[1])

    return install


@pytest.fixture
def during_the_first_batch(monkeypatch, in_place_of_the_rehearsal):
    """Have some work done where a search would be."""
    in_place_of_the_rehearsal(lambda: None)

    def install(work):
        advanced = Analysis.advanced

        def slow(analysis, total):
            if analysis.total is None:
                work()
            return advanced(analysis, total)

        monkeypatch.setattr(Analysis, "advanced", slow)

    return install


@pytest.fixture
def pump():
    with mock_pump() as pump:
        yield pump


def with_pump(pump, **tables):
    return SETTINGS | {"instruments": [pump.table()]} | tables


@pytest.mark.parametrize("then", ["ends", "fails"])
def test_a_live_source_goes_on_during_a_search_and_gives_the_same_numbers(during_the_first_batch, then):
    certifier, over = labgme.Certifier("path:3", second_photons="assumed"), threading.Event()
    next(block for block in blocks() if certifier.update(*block).should_stop)

    def instrument():
        yield from islice(blocks(), 30)
        over.set()
        if then == "fails":
            raise OSError("the cable is out")

    summed = []
    during_the_first_batch(lambda: until(lambda: over.is_set() and summed))
    table = SETTINGS | {"budget": {"shots": 1e9}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("labgme.runner.roles.Rack.switch_off", lambda rack: summed.append(True) or [])
        outcome = labgme.run(table, instrument())
    assert (outcome.stop_reason, outcome.faults) == ("certified", ())
    assert (outcome.status.shots, outcome.status.evidence) == (certifier.status.shots, certifier.status.evidence)
    assert outcome.status.terms == certifier.status.terms
    assert stored(outcome.run_id).ending["shots_after_verdict"] == 30 * BLOCK - outcome.status.shots > 0
    assert any("cable is out" in warning for warning in outcome.status.warnings) == (then == "fails")


def test_a_list_waits_for_the_verdict_on_each_block(during_the_first_batch):
    class Watched(list):
        def __iter__(self):
            return counted(super().__iter__(), taken)

    taken = []
    during_the_first_batch(lambda: time.sleep(0.1))
    outcome = labgme.run(SETTINGS, Watched(islice(blocks(), 30)))
    assert len(taken) <= outcome.status.shots // BLOCK + 1 < 30


@pytest.mark.parametrize(
    ("budget", "reason"), [({"shots": 9 * BLOCK}, "budget"), ({"seconds": 0.2}, "budget"), ({}, "interrupted")]
)
def test_the_pump_goes_off_during_a_search_and_every_block_counts(during_the_first_batch, pump, budget, reason):
    def search():
        if not budget:
            until(lambda: len(taken) >= 9)
            press_ctrl_c()
        until(lambda: not pump.on)

    taken = []
    during_the_first_batch(search)
    paced = (block for block in blocks(white_noise=0.9) if not time.sleep(0.01))
    outcome = labgme.run(with_pump(pump, budget=budget), counted(paced, taken))
    late = sum(stored(outcome.run_id).ending["dropped"].values())  # Only a very busy machine overruns the grace.
    assert (outcome.stop_reason, outcome.status.shots) == (reason, (len(taken) - late) * BLOCK)
    assert len(taken) == 9 or "shots" not in budget


def test_a_monitor_passes_ctrl_c_on_during_a_search(during_the_first_batch, pump, cli):
    during_the_first_batch(lambda: (press_ctrl_c(), until(lambda: not pump.on)))
    stream = free_addresses()
    with ThreadPoolExecutor(1) as pool:
        paced = (block for block in blocks(white_noise=0.9) if not time.sleep(0.01))
        acquiring = pool.submit(labgme.acquire, with_pump(pump, stream=stream), paced)
        result = cli("monitor", write_config(stream=stream, analysis=SETTINGS["analysis"]), "--json")
    assert (result.json["stop_reason"], acquiring.result().reason) == ("interrupted", "interrupted")


def test_a_paused_observer_holds_up_neither_the_stop_nor_the_record(pump):
    threads = set()

    def paused(status):
        threads.add(threading.current_thread())
        until(lambda: not pump.on and stored("last").stop_reason)

    outcome = labgme.run(with_pump(pump), blocks(), progress=paused)
    assert (outcome.stop_reason, outcome.faults, threads) == ("certified", (), {threading.current_thread()})


def test_ctrl_c_switches_off_while_the_database_hangs(pump, monkeypatch):
    def hanging(*arguments, start=Recorder.start):
        press_ctrl_c()
        until(lambda: not pump.on)
        return start(*arguments)

    monkeypatch.setattr(Recorder, "start", hanging)
    assert labgme.run(with_pump(pump), blocks()).stop_reason == "interrupted"


def test_a_slow_source_does_not_delay_the_switch_off_and_its_spoilt_block_is_dropped(pump):
    def instrument(source=blocks()):  # noqa: B008
        yield next(source)
        press_ctrl_c()
        until(lambda: not pump.on)
        pump.on = True  # as a lab's code might, which sets up each block afresh
        yield next(source)

    outcome = labgme.run(with_pump(pump), instrument())
    assert (outcome.stop_reason, outcome.status.shots, pump.on) == ("interrupted", BLOCK, False)
    assert stored(outcome.run_id).ending["dropped"] == {"still being taken at the switch-off": 1}


def test_a_source_that_is_slow_to_set_up_takes_no_block_after_the_switch_off(pump):
    class Slow(Source):
        def check(self):
            return {}

        def __enter__(self):
            press_ctrl_c()
            until(lambda: not pump.on)
            return self

        def blocks(self, start=0):
            return counted((Block(*pair) for pair in islice(blocks(), 1)), taken)

    taken = []
    outcome = run_here(RunSettings.load(with_pump(pump)), own=Slow())
    assert (outcome.stop_reason, outcome.faults, outcome.status.shots, taken) == ("interrupted", (), 0, [])


def test_with_nothing_to_switch_off_every_block_that_a_slow_source_has_held_back_counts():
    class Holding(Source):
        def check(self):
            return {}

        def blocks(self, start=0):
            press_ctrl_c()
            assert self._interrupted.wait(20)
            time.sleep(0.3)
            yield from (Block(*pair) for pair in islice(blocks(white_noise=0.9), 3))

    outcome = run_here(RunSettings.load(SETTINGS), own=Holding())
    assert (outcome.stop_reason, outcome.status.shots) == ("interrupted", 3 * BLOCK)


@pytest.mark.parametrize("processes", [1, 2])
def test_nothing_is_armed_before_the_analysis_is_prepared(in_place_of_the_rehearsal, processes, cli):
    taken, early = [], []
    in_place_of_the_rehearsal(lambda: early.append((time.sleep(0.4), len(taken))[1]))
    if processes == 1:
        labgme.run(SETTINGS, counted(blocks(), taken))
    else:
        stream = free_addresses()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(labgme.acquire, SETTINGS | {"stream": stream}, counted(blocks(), taken))
            assert cli("monitor", write_config(stream=stream, analysis=SETTINGS["analysis"])).status == 0
    assert (early, len(taken) > 0) == ([0], True)


def test_ctrl_c_gives_up_the_preparation_and_switches_off(in_place_of_the_rehearsal, pump):
    taken = []
    in_place_of_the_rehearsal(lambda: (press_ctrl_c(), until(cancellation_point)))
    outcome = labgme.run(with_pump(pump), counted(blocks(), taken))
    assert (outcome.stop_reason, outcome.faults, pump.on, taken) == ("interrupted", (), False, [])


@pytest.mark.parametrize("frozen_by_the_lab", [False, True])
def test_a_live_run_puts_back_the_settings_of_the_process(monkeypatch, frozen_by_the_lab):
    calls, usual, during = [], sys.getswitchinterval(), []
    monkeypatch.setattr(gc, "get_freeze_count", lambda: int(frozen_by_the_lab))
    for name in ("freeze", "unfreeze"):
        monkeypatch.setattr(gc, name, lambda name=name: calls.append(name))
    labgme.run(SETTINGS, (block for block in blocks() if not during.append(sys.getswitchinterval())))
    assert max(during) < usual == sys.getswitchinterval()
    assert calls == ([] if frozen_by_the_lab else ["freeze", "unfreeze"])


@pytest.mark.parametrize("keep_all", [False, True])
def test_a_full_backlog_keeps_its_ends_and_thins_out_where_frames_are_densest(monkeypatch, keep_all):
    monkeypatch.setattr("labgme.streaming.backlog._MOST_BYTES", 40 * 2 * 8 * GROUPS)
    backlog = Backlog(keep_all=keep_all)
    for number in range(1, 1001):
        sums = MomentSums(Units((0j,), (1.0,)), np.full((GROUPS, 1), number), np.full((GROUPS, 1), number))
        backlog.add(Arrival(Frame.of(sums, stream="a" * 8, seq=number), sums))
    kept = [backlog.oldest().frame.seq for _ in range(len(backlog))]
    assert (kept[:4], kept[-1], kept == sorted(kept)) == ([1, 2, 3, 4], 1000, True)
    assert len(kept) == 1000 if keep_all else 30 <= len(kept) <= 40
    assert np.diff(np.log(kept)).max() <= np.log(2)
