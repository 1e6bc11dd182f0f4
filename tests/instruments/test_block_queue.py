"""The device takes the next block while the last is screened and held back, and no doubtful block gets out."""

import pytest
from zhinst.core import errors

from labgme import RunFault
from labgme.drivers.zurich import analyser
from labgme.drivers.zurich import source as source_module
from tests.instruments.node_list import CLOCK
from tests.instruments.rig import next_numbers, number_of, server_for, source_on
from tests.instruments.standin import HOLDOFF

FAMILIES = ("shfqc", "uhfqa")
HOLD = 0.21  # seconds for which an SHF's block is held back


@pytest.fixture(autouse=True)
def _the_devices_own_times(_any_machine_is_fast_enough, monkeypatch):
    monkeypatch.setattr(analyser, "LOOK", 0.01)
    monkeypatch.setattr(analyser, "MEMORY", 0.2)


def rig(kind="shfqc", seconds=0.3, options=None, **changes):
    """A stand-in whose blocks take `seconds`, and a source on it."""
    server = server_for(kind, **options or {})
    server.trigger_rate = 256 / seconds
    return server, source_on(server, kind, block=256, **changes)


def once_armed(server, number, action):
    """Do `action` when the block of this number has just begun."""
    start = server._start

    def start_and_act(sequencer):
        start(sequencer)
        if server.block == number:
            action()

    server._start = start_and_act


def clip(server):
    server._show_overrange(True)
    server._show_overrange(False)


@pytest.mark.parametrize("kind", FAMILIES)
def test_next_block_is_armed_before_the_last_is_screened(kind, monkeypatch):
    server, source = rig(kind)
    seen = []

    def screen(block, groups):
        seen.append((number_of(block.signal, server), server.block, bool(server.pending)))

    monkeypatch.setattr(source_module, "find_slip", screen)
    with source:
        assert next_numbers(source.blocks(), server, 2) == [0, 1]
    assert seen == [(0, 1, True), (1, 2, True)]


def test_device_is_not_armed_while_it_transfers_and_does_not_wait_for_the_overrange_interval(clock):
    server, source = rig()
    server.logger_rate = 1024 * 8 * 16 / 0.1
    with source:
        assert next_numbers(source.blocks(), server, 2) == [0, 1]
        assert clock.now == pytest.approx(2 * (0.3 + 0.1) + HOLD, abs=0.031)


def test_short_blocks_queue_up_and_each_is_held_for_the_whole_interval(clock):
    server, source = rig(seconds=0.045)
    finished, finish = [], server._finish
    server._finish = lambda *results: (finished.append(clock.now), finish(*results))
    with source:
        blocks = source.blocks()
        for number in range(3):
            assert next_numbers(blocks, server) == [number]
            assert clock.now - finished[number] >= HOLD - 1e-9
            assert server.block == number + 5


@pytest.mark.parametrize("running_total", [None, 37])
@pytest.mark.parametrize(("seconds", "lost"), [(0.3, 2), (0.065, 4)])
def test_late_overrange_drops_every_block_that_it_may_belong_to_and_is_one_failure(running_total, seconds, lost):
    server, source = rig(seconds=seconds, options={"running_total": running_total}, max_failures=2)
    server.faults = {0: "clipped at the end"}
    with source:
        assert next_numbers(source.blocks(), server) == [lost]
    assert source.dropped == {"clipped": lost}


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("cause", ["clipped", "holdoff"])
def test_what_shows_while_the_device_is_armed_again_is_not_set_aside(kind, cause):
    server, source = rig(kind)
    react = server._react

    def react_and_disturb(own, value):
        react(own, value)
        if own.endswith("result/enable") and not value and server.block == 0:
            server._react = react
            clip(server) if cause == "clipped" else server.count_holdoff()

    server._react = react_and_disturb
    with source:
        assert next_numbers(source.blocks(), server) == [1]
    assert source.dropped == {cause: 1}


@pytest.mark.parametrize("report", ["counter", "error"])
def test_holdoff_that_is_reported_a_block_late_drops_the_held_block(report):
    def raise_error():
        raise errors.CoreError(HOLDOFF, 32768)

    server, source = rig()
    once_armed(server, 1, server.count_holdoff if report == "counter" else raise_error)
    with source:
        assert next_numbers(source.blocks(), server) == [2]
    assert set(source.dropped) == {"holdoff"}


def test_holdoff_that_the_data_server_has_not_heard_of_drops_the_held_block():
    server, source = rig()
    remembered = server.getInt
    server.getInt = lambda path: 0 if path.endswith("error/count") and server.running else remembered(path)
    once_armed(server, 1, server.count_holdoff)
    with source:
        assert next_numbers(source.blocks(), server) == [2]
    assert source.dropped == {"holdoff": 2}


@pytest.mark.parametrize("fault", ["unarmed", "short", "nan"])
def test_held_block_comes_before_a_failure_of_the_next_ends_the_run(fault):
    server = server_for("shfqc")
    server.faults = {1: fault}
    server.trigger_rate = 2048 / 0.1
    with source_on(server, "shfqc", max_failures=1) as source:
        blocks = source.blocks()
        assert next_numbers(blocks, server) == [0]
        with pytest.raises(RunFault, match="failed 1 blocks in a row"):
            next(blocks)
        assert server.running == []


@pytest.mark.parametrize("clipped", [False, True])
def test_interrupt_stops_the_device_at_once_and_the_held_block_still_waits_for_its_verdict(clipped, clock):
    server, source = rig(seconds=0.5)
    server.faults = {0: "clipped at the end"} if clipped else {}
    once_armed(server, 1, source.interrupt)
    with source:
        assert next_numbers(source.blocks(), server, None) == ([] if clipped else [0])
        assert (server.running, server.block) == ([], 1)
    assert clock.now < 0.5 + HOLD + 0.031
    assert source.dropped == ({"clipped": 1} if clipped else {}), "block 1 was stopped before the overrange showed"


def test_block_that_finished_while_the_caller_was_busy_comes_after_an_interrupt(clock):
    server, source = rig()
    with source:
        blocks = source.blocks()
        next(blocks)
        clock.sleep(60)
        source.interrupt()
        assert next_numbers(blocks, server, None) == [1]
        assert (server.running, server.block, source.dropped) == ([], 1, {})


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize(("polls", "cause"), [(False, "clipped"), (True, "unwatched")])
def test_overrange_while_the_caller_is_busy_drops_the_block_even_if_the_caller_takes_the_events(kind, polls, cause):
    server, source = rig(kind)
    with source:
        blocks = source.blocks()
        next(blocks)
        clip(server)
        if polls:
            server.poll(0, 0, flags=0, flat=True)
        assert next_numbers(blocks, server) == [2]
    assert source.dropped == {cause: 1}


def test_new_iterator_gives_new_shots_and_an_old_one_leaves_a_released_device_alone():
    server, source = rig()
    with source:
        old = source.blocks()
        next(old)
        assert next_numbers(source.blocks(), server) == [2]
        assert server.running == []
        next(old)
    server.writes.clear()
    assert (list(old), server.writes) == ([], [])


def test_setting_that_changes_while_a_block_is_held_ends_the_run_before_it_counts():
    server, source = rig()
    server.faults = {1: "range changed"}
    with source, pytest.raises(RunFault, match="range changed"):
        next(source.blocks())


@pytest.mark.parametrize("kind", FAMILIES)
def test_reference_clock_is_recorded_and_one_that_is_not_locked_is_refused(kind):
    server, source = rig(kind)
    assert source.check()["reference_clock"] == {"source": "external", "locked": True}
    server.show_lock(False)
    with pytest.raises(RunFault, match="external reference clock is not locked"), source:
        pass
    assert server.writes == []


def test_shf_that_has_fallen_back_on_its_own_clock_is_refused():
    server, source = rig()
    server.values[f"{CLOCK}/sourceactual"] = 0
    with pytest.raises(RunFault, match="external reference clock is not locked"):
        source.check()


def test_clock_that_the_settings_choose_replaces_one_that_is_not_locked():
    server, source = rig(nodes={f"{CLOCK}/source": 0})
    server.show_lock(False)
    assert source.check()["reference_clock"] == {"source": "internal", "locked": None}
    with source:
        assert next_numbers(source.blocks(), server) == [0]
    assert server.values[f"{CLOCK}/source"] == 1


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("method", ["show_lock", "choose_clock"])
def test_clock_that_goes_and_comes_back_between_two_looks_costs_the_blocks_that_are_not_released(kind, method):
    server, source = rig(kind)
    once_armed(server, 1, lambda: [getattr(server, method)(value) for value in (0, 1)])
    with source:
        assert next_numbers(source.blocks(), server) == [2]
    assert source.dropped == {"unlocked": 2}


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize(
    ("method", "words"), [("show_lock", "is not locked"), ("choose_clock", "changed from external to internal")]
)
def test_clock_that_stays_away_ends_the_run_and_nothing_is_armed_meanwhile(kind, method, words):
    server, source = rig(kind, timeout=0.1)
    once_armed(server, 0, lambda: getattr(server, method)(0))
    with source, pytest.raises(RunFault, match=words):
        next(source.blocks())
    assert (server.block, source.dropped) == (0, {"unlocked": 1})
