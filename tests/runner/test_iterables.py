"""Whole runs on a lab's own blocks."""

import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

import labgme
from labgme.drivers.buffers import Buffers
from labgme.runner import web
from tests.heterodyne import noisy, vacuum
from tests.pump import mock_pump
from tests.runs import free_addresses, stored, write_config

SETTINGS = {"target": {"graph": "path:3"}}


@cache
def blocks():
    rng = np.random.default_rng(1)
    return [(noisy("path:3", 0.1, 0.8)(4096, rng), vacuum(4096, 3, 0.8, rng)) for _ in range(100)]


def test_a_generator_that_reuses_its_buffer_gets_the_whole_run_on_one_thread():
    threads, certifier = [], labgme.Certifier("path:3")

    def acquisition():
        buffer = np.empty((2, 4096, 3), np.complex64)
        try:
            for buffer[...] in blocks():
                threads.append(threading.current_thread())
                yield buffer
        finally:
            threads.append(threading.current_thread())
            threads.append("closed")

    with mock_pump() as pump:
        outcome = labgme.run(SETTINGS | {"instruments": [pump.table()]}, kept := acquisition())
    next(block for block in blocks() if certifier.update(*block).should_stop)
    assert (outcome.stop_reason, outcome.status, pump.on) == ("certified", certifier.status, False)
    assert (threads[-1], len(set(threads)), list(kept)) == ("closed", 2, [])
    assert stored(outcome.run_id).header.source == {"kind": "iterable"}


@pytest.mark.parametrize("start", [0, 1, 2], ids=["starts over", "overlaps", "goes on"])
def test_a_resumed_run_counts_no_block_twice(start, cli):
    whole = labgme.run(SETTINGS, blocks())
    part = labgme.run(SETTINGS | {"budget": {"shots": 8192}}, blocks())
    resumed = labgme.run(SETTINGS, blocks()[start:], resume=part.run_id)
    assert (part.stop_reason, resumed.stop_reason) == ("budget", "certified")
    assert stored(part.run_id).state["sums"] == stored(whole.run_id).state["sums"]
    assert sum(stored(part.run_id).ending["dropped"].values()) == 2 - start
    assert cli("runs", "verify", part.run_id).status == 0


def test_a_resume_refuses_old_shots_in_other_blocks_and_another_source(cli):
    part = labgme.run(SETTINGS, blocks()[:1])
    halves = [tuple(shots[:2048] for shots in blocks()[0])]
    outcome = labgme.run(SETTINGS, halves, resume=part.run_id)
    assert (part.stop_reason, outcome.status.shots, "counted before" in outcome.detail) == ("exhausted", 4096, True)
    assert cli("run", write_config(), "--resume", part.run_id).refused("another source.kind")


def test_a_repeated_block_withholds_the_certificate():
    assert labgme.run(SETTINGS, blocks()[:1] * 50).stop_reason == "assumption_failed"


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (lambda: None, "block 1 is neither a pair"),
        (lambda: (np.ones((9, 3)),) * 2, "block 1, the signal shots are real-valued"),
        (lambda: 1 / 0, "ZeroDivisionError"),
        (sys.exit, "SystemExit"),
    ],
)
def test_a_failing_iterable_ends_the_run_with_its_record(bad, words):
    outcome = labgme.run(SETTINGS, (make() for make in (lambda: blocks()[0], bad)))
    assert words in outcome.detail
    assert (stored(outcome.run_id).stop_reason, outcome.status.shots) == ("fault", 4096)


def test_a_function_is_no_iterable():
    with pytest.raises(labgme.InputError, match="call it first"):
        labgme.run(SETTINGS, blocks)


def test_the_live_page_shows_the_run(capsys, monkeypatch):
    monkeypatch.setattr(web, "LINGER_SECONDS", 0)
    monkeypatch.setattr("labgme.report.page.render", lambda _, status, *rest, **options: f"{status.shots} shots")
    pages = []

    def look(status):
        if status.should_stop and not pages:
            with build_opener(ProxyHandler({})).open(re.search(r"http://\S+", capsys.readouterr().err)[0]) as page:
                pages.append(page.read().decode())

    outcome = labgme.run(SETTINGS, blocks(), web=True, progress=look)
    assert pages == [f"{outcome.status.shots} shots"]


def test_a_monitor_elsewhere_certifies_and_stops_an_iterable(cli):
    config = write_config(stream=free_addresses())
    with ThreadPoolExecutor(1) as pool:
        acquiring = pool.submit(labgme.acquire, config, blocks())
        result = cli("monitor", config, "--json")
    assert (result.status, result.json["certified_k"], acquiring.result().faults) == (0, 2, [])
    assert stored(result.json["run_id"]).header.source == {"kind": "iterable"}


def test_memory_is_used_again_only_when_no_part_of_its_copy_is_left():
    buffers, (first, second) = Buffers(), blocks()[0]
    copy = buffers.copy_of(first)
    place, part = copy.ctypes.data, copy[10:20].view(first.real.dtype)
    del copy
    other = buffers.copy_of(second)
    assert (other.ctypes.data != place, np.array_equal(part.view(first.dtype), first[10:20])) == (True, True)
    del part
    shorter = buffers.copy_of(second[:100])
    assert (shorter.ctypes.data, np.array_equal(shorter, second[:100])) == (place, True)
    del shorter
    assert np.array_equal(buffers.copy_of(np.vstack([first, second])), np.vstack([first, second]))
