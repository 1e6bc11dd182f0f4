"""Bad blocks are dropped whole and counted, and repeated ones end the run."""

import re
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from labgme import RunFault
from labgme.drivers.zurich import analyser
from labgme.drivers.zurich.slips import find_slip
from labgme.shots import Block
from tests.instruments import standin
from tests.instruments.bench import Emitter, decay, train
from tests.instruments.rig import KINDS, next_numbers, number_of, server_for, source_on

EVERYWHERE = {
    "silent": "short",
    "short": "short",
    "stale": "stale",
    "clipped": "clipped",
    "clipped unseen": "clipped",
    "holdoff": "holdoff",
    "unarmed": "unarmed",
    "zeros": "invalid",
    "nan": "invalid",
}
SHF = {
    "ragged": "short",
    "padded": "short",
    "restamped": "stale",
    "no header": "stale",
    "holdoff in header": "holdoff",
    "holdoff in place of data": "holdoff",
    "averaged": "invalid",
    "follower misses": "short",
    "skew": "slipped",
}
UHF = {"sample loss": "lost", "poll loss": "lost", "packet loss": "lost", "straggler": "stale"}
CASES = [("shfqa", *case) for case in (EVERYWHERE | SHF).items()] + [
    ("uhfqa", *case) for case in (EVERYWHERE | UHF).items()
]


@pytest.mark.parametrize(("kind", "fault", "cause"), CASES)
def test_bad_block_is_dropped_and_the_next_is_good(kind, fault, cause):
    server = server_for(kind)
    server.faults = {1: fault}
    with source_on(server, kind, timeout=0.1, block=1024) as source:
        assert next_numbers(source.blocks(), server, 2) == [0, 2]
    assert source.dropped == {cause: 1}
    assert bool(source.warnings) == (cause in ("clipped", "slipped"))


@pytest.mark.parametrize("kind", KINDS)
def test_results_of_an_earlier_experiment_are_not_the_first_block(kind):
    server = server_for(kind)
    with source_on(server, kind) as earlier:
        next(earlier.blocks())
    if kind == "uhfqa":
        server.events += server.sent
    first = server.block + 1
    server.faults = {first: "stale"}
    with source_on(server, kind) as source:
        assert next_numbers(source.blocks(), server) == [first + 1]
    assert source.dropped == {"stale": 1}


def test_results_of_an_abandoned_block_are_not_the_next_block():
    server = server_for("shfqc")
    server.faults = {0: "overflowed", 1: "stale"}
    with source_on(server, "shfqc") as source:
        assert next_numbers(source.blocks(), server) == [2]
    assert source.dropped == {"clipped": 1, "stale": 1}


@pytest.mark.parametrize("spell", [str.lower, lambda key: re.sub("([A-Z])", r"_\1", key).lower()])
def test_header_keys_are_read_in_any_spelling(spell):
    server = server_for("shfqc")
    server.spell, server.faults = spell, {0: "padded"}
    with source_on(server, "shfqc") as source:
        assert next_numbers(source.blocks(), server) == [1]
    assert source.dropped == {"short": 1}


def test_failures_in_a_row_end_the_run_but_scattered_ones_do_not():
    server = server_for("shfqc")
    server.faults = dict.fromkeys([0, 1, 3, 4, 6, 7, 8], "short")
    before = server.settings()
    with source_on(server, "shfqc", max_failures=3) as source:
        blocks = source.blocks()
        assert len(list(islice(blocks, 2))) == 2
        with pytest.raises(RunFault, match=r"3 blocks in a row.*90 results for 8192"):
            next(blocks)
    assert (source.dropped, server.settings()) == ({"short": 7}, before)


def test_scattered_drops_that_depend_on_the_values_end_the_run():
    server = server_for("shfqc")
    server.faults = {0: "clipped", 3: "clipped"}
    with (
        source_on(server, "shfqc", max_failures=2) as source,
        pytest.raises(RunFault, match="in 2 blocks beside 2 good"),
    ):
        list(islice(source.blocks(), 5))
    assert "depends on the shots' values" in source.warnings[0]


@pytest.mark.parametrize("running_total", [None, 0, 37])
@pytest.mark.parametrize("fault", ["clipped", "clipped unseen"])
def test_one_overrange_costs_one_block_however_the_device_counts(running_total, fault):
    server = server_for("shfqc", running_total=running_total)
    server.faults = {1: fault, 3: fault}
    with source_on(server, "shfqc") as source:
        assert next_numbers(source.blocks(), server, 3) == [0, 2, 4]
    assert source.dropped == {"clipped": 2}


@pytest.mark.parametrize("running_total", [None, 37])
def test_constant_overrange_never_gives_a_block_however_the_device_counts(running_total):
    """A count of the last 200 ms then stands as still as a running total does on a quiet input."""
    server = server_for("shfqc", running_total=running_total)
    server.overdriven = True
    with source_on(server, "shfqc") as source, pytest.raises(RunFault, match="5 blocks in a row, the last as clipped"):
        next(source.blocks())
    assert source.observations()["overrange_counter"] == ("a running total" if running_total else "the last 200 ms")


def test_overrange_that_shows_only_after_the_last_result_is_waited_for(monkeypatch):
    monkeypatch.setattr(analyser, "MEMORY", 0.2)
    server = server_for("shfqc")
    server.faults, server.trigger_rate = {0: "clipped at the end"}, 8192
    with source_on(server, "shfqc", max_failures=1) as source, pytest.raises(RunFault, match="overrange"):
        next(source.blocks())


def test_news_that_a_transfer_delays_beyond_the_timeout_is_waited_for(clock):
    server = server_for("shfqc")
    finish, until = server._finish, []

    def finish_later(logger, vectors):
        until.append(clock.monotonic() + 0.2)
        if clock.monotonic() < until[0]:
            server.pending[logger] = vectors
        else:
            finish(logger, vectors)

    server._finish = finish_later
    with source_on(server, "shfqc", timeout=0.05, block=16384, max_failures=1) as source:
        assert next_numbers(source.blocks(), server) == [0]


def test_holdoff_errors_of_an_earlier_experiment_cost_no_block():
    server = server_for("shfqc")
    server.waiting, server.spoiled = {"qachannels/0/readout/result"}, {"qachannels/0/readout/result"}
    server.values["qachannels/0/readout/result/error/count"] = 9
    with source_on(server, "shfqc", max_failures=1) as source:
        assert next_numbers(source.blocks(), server) == [0]


def test_holdoff_errors_are_seen_on_the_older_node_tree():
    server = server_for("shfqc", current=False)
    server.faults = {0: "holdoff"}
    with source_on(server, "shfqc", max_failures=1) as source, pytest.raises(RunFault, match="errors rose to 3"):
        next(source.blocks())


def test_header_need_not_count_the_acquired_results():
    server = server_for("shfqc")
    server.faults = {0: "uncounted"}
    with source_on(server, "shfqc", max_failures=1) as source:
        assert next_numbers(source.blocks(), server) == [0]


@pytest.mark.parametrize("fault", ["straggler", "stale"])
def test_uhfqa_without_timestamps_gives_blocks_and_no_old_results(fault):
    server = server_for("uhfqa")
    server.stamped, server.faults = False, {1: fault}
    with source_on(server, "uhfqa") as source:
        assert next_numbers(source.blocks(), server, 2) == [0, 2]
    assert source.dropped == {"stale": 1}


@pytest.mark.parametrize("kind", KINDS)
def test_a_gain_changed_by_someone_else_ends_the_run(kind):
    server = server_for(kind)
    server.faults = {0: "range changed"}
    with source_on(server, kind) as source, pytest.raises(RunFault, match=r"range changed from .* to -5"):
        next(source.blocks())


@pytest.mark.parametrize("kind", KINDS)
def test_lost_connection_is_a_fault_and_says_what_was_left(kind):
    server = server_for(kind)
    server.faults = {0: "unplugged"}
    with pytest.raises(RunFault, match=r"lost dev\d+ .*Connection invalid$"), source_on(server, kind) as source:
        next(source.blocks())
    assert "may still be running" in source.warnings[0]
    assert "not restored" in source.warnings[1]


def test_device_that_cannot_be_restored_after_a_good_run_is_a_fault():
    server = server_for("shfqc")
    with pytest.raises(RunFault, match=r"may still be running.*not restored"), source_on(server, "shfqc"):
        server.unplugged = True


def test_earlier_program_that_cannot_be_compiled_again_is_named():
    server = server_for("shfqc")
    server.values |= {"qachannels/0/generator/ready": 1, "qachannels/0/generator/sequencer/program": "cut off ("}
    with source_on(server, "shfqc") as source:
        pass
    assert source.warnings == ["dev12100: the earlier program of channel 0 must be loaded again."]


def test_uhfqa_that_averages_two_shots_never_gives_a_block():
    server = server_for("uhfqa")
    server.log2 = True
    with source_on(server, "uhfqa", timeout=0.1, max_failures=1) as source, pytest.raises(RunFault, match="unaveraged"):
        next(source.blocks())
    with source_on(server, "uhfqa", unaveraged=0) as source:
        assert next_numbers(source.blocks(), server) == [1]


@pytest.mark.parametrize("kind", KINDS)
def test_lost_trigger_shifts_nothing_in_the_generated_program(kind):
    server = server_for(kind)
    server.faults = {0: "lost trigger"}
    with source_on(server, kind) as source:
        block = next(source.blocks())
    server.emissions[0] = np.delete(server.emissions[0], 1024, axis=0)
    assert number_of(block.signal, server) == 0


@pytest.mark.parametrize("per_call", [2, 1])
def test_lost_trigger_in_a_program_with_a_trigger_for_each_call_is_caught(per_call):
    """With two calls a cycle the labels swap, and with four the modes shift."""
    triggers = (0.0, 4e-6) if per_call == 2 else (0.0, 800e-9, 4e-6, 4.8e-6)
    call = "waitDigTrigger(1); playZero(384); playZero(1216); startQA(QA_GEN_NONE, QA_INT_0 | QA_INT_1, false);\n"
    Path("mine.seqc").write_text(f"repeat (CYCLES) {{\n{call * len(triggers)}}}")
    server = standin.Shf(Emitter(train(2, shape=decay), triggers=triggers), "SHFQC", "dev12100")
    server.faults = {1: "lost trigger"}
    with source_on(server, "shfqc", program="mine.seqc", modes_per_call=per_call, block=8192) as source:
        assert next_numbers(source.blocks(), server, 2) == [0, 2]
    assert source.dropped == {"slipped": 1}
    assert "own sequencer program" in source.warnings[0]


def test_reference_window_on_the_photons_ends_the_run():
    server = server_for("shfqc")
    with source_on(server, "shfqc", start=4.2e-6, reference_delay=-4e-6) as source:  # noqa: SIM117
        with pytest.raises(RunFault, match=r"stronger than their signal.*reference_delay"):
            next(source.blocks())


def noise(rng, shots, modes=4):
    return rng.standard_normal((shots, 2 * modes), np.float32).view(np.complex64)


@pytest.mark.parametrize("tails", ["normal", "heavy"])
def test_healthy_vacuum_is_never_taken_for_a_slip(tails):
    """Vacuum is the worst healthy case. It comes in microvolts, on an offset, and with a gain that drifts."""
    rng = np.random.default_rng(1)
    for _ in range(100):
        drift = np.linspace(1, 2, 1024)[:, None] * 1e-6
        spikes = [rng.pareto(1.5, (1024, 1)) + 1 if tails == "heavy" else 1 for _ in range(2)]
        block = Block(*((noise(rng, 1024) * drift * spike + 3e-5).astype(np.complex64) for spike in spikes))
        assert find_slip(block, [[0, 1], [2, 3]]) is None


def test_slip_that_heals_is_found_where_it_is():
    rng = np.random.default_rng(2)
    signal, reference = 1.3 * noise(rng, 6400), noise(rng, 6400)
    assert find_slip(Block(signal, reference), [[0, 1], [2, 3]]) is None
    signal[2000:3000, 2:], reference[2000:3000, 2:] = reference[2000:3000, 2:].copy(), signal[2000:3000, 2:].copy()
    assert find_slip(Block(signal, reference), [[0, 1], [2, 3]])[1:] == (2000, 3000, (2, 3))
