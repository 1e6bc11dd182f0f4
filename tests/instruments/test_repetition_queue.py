"""LabOne Q runs the next repetition while the last is screened and held back, and no doubtful block gets out."""

import math

import pytest

from labgme import InputError, RunFault
from labgme.drivers.drops import Dropped
from labgme.drivers.laboneq import repetition_queue
from labgme.drivers.laboneq.attempts import Attempt
from labgme.drivers.zurich import analyser
from labgme.shots import BadBlock


@pytest.fixture(autouse=True)
def _the_devices_own_times(_any_machine_is_fast_enough, clock, monkeypatch):
    """Times are in milliseconds, so that they are exact."""
    monkeypatch.setattr(analyser, "LOOK", 10)
    monkeypatch.setattr(analyser, "MEMORY", 200)
    monkeypatch.setattr(repetition_queue, "time", clock)


class Lab:
    """Plays the background thread, the watch and the interrupt of a queue, on a clock that moves only in waits.

    Each of `items` is a repetition that lasts `duration`. An error among them is raised in its place. The watch raises
    `trouble` at its first look from the time `shows_at` on.
    """

    lag = 210

    def __init__(self, clock, items, duration=1000, *, trouble=None, shows_at=math.inf, interrupt_at=math.inf):
        self.clock, self.items, self.duration = clock, iter(items), duration
        self.trouble = trouble or BadBlock("clipped", "")
        self.shows_at, self.interrupt_at = shows_at, interrupt_at
        self.starts, self.screened = [], []

    def start(self):
        self.starts.append(self.clock.now)
        self.item = next(self.items, None)
        self.ends_at = self.clock.now + (0 if self.item is None else self.duration)

    def ends_within(self, duration):
        self.clock.now = max(self.clock.now, min(self.ends_at, self.clock.now + duration))
        return self.clock.now >= self.ends_at

    def result(self):
        self.ends_within(math.inf)
        if isinstance(self.item, Exception):
            raise self.item
        return self.item and Attempt(self.item)

    def forget(self):
        if self.shows_at <= self.clock.now:
            self.shows_at = math.inf

    def check(self):
        if self.shows_at <= self.clock.now:
            raise self.trouble

    def is_set(self):
        return self.clock.now >= self.interrupt_at

    def wait(self, duration):
        self.clock.sleep(duration)
        return self.is_set()

    def screen(self, attempt):
        self.screened.append((attempt.item, len(self.starts)))
        if attempt.item == "stale":
            raise BadBlock("stale", "")
        if attempt.item == "unfit":
            raise InputError("unfit")
        return attempt.item

    def course(self):
        """Each outcome with its time. A failure is given as its cause and its number of blocks."""
        course = []
        try:
            for one in repetition_queue.RepetitionQueue(self, self.screen, self, self).outcomes():
                course.append((f"{one.blocks} {one.reason.cause}" if isinstance(one, Dropped) else one, self.clock.now))
        except (InputError, RunFault, OSError) as error:
            course.append((str(error), self.clock.now))
        return course


def test_next_repetition_starts_before_the_last_is_screened_and_does_not_delay_its_release(clock):
    lab = Lab(clock, ["a", "stale", "c"])
    assert lab.course() == [("a", 1210), ("1 stale", 2210), ("c", 3210)]
    assert (lab.starts, lab.screened) == ([0, 1000, 2000, 3000], [("a", 2), ("stale", 3), ("c", 4)])


def test_short_repetitions_queue_up_and_each_is_held_for_the_whole_interval(clock):
    lab = Lab(clock, "abcd", 80)
    assert (lab.course(), lab.starts) == ([("a", 290), ("b", 370), ("c", 450), ("d", 530)], [0, 80, 160, 240, 320])


@pytest.mark.parametrize(
    ("duration", "shows_at", "course"),
    [
        (1000, 1000, [("1 clipped", 1000), ("b", 2660), ("c", 3660), ("d", 4660)]),
        (1000, 1210, [("2 clipped", 2000), ("c", 3660), ("d", 4660)]),
        (1000, 1211, [("a", 1210), ("1 clipped", 2000), ("c", 3660), ("d", 4660)]),
        (80, 240, [("3 clipped", 240), ("d", 980)]),
        (80, 290, [("4 clipped", 320)]),
        (1000, 4210, [("a", 1210), ("b", 2210), ("c", 3210), ("1 clipped", 4210)]),
    ],
)
def test_overrange_drops_every_block_that_it_may_belong_to_and_is_one_failure(clock, duration, shows_at, course):
    lab = Lab(clock, "abcd", duration, shows_at=shows_at)
    assert lab.course() == course
    assert [item for item, _ in lab.screened] == list("abcd"), "a dropped block must be known if it comes again"


@pytest.mark.parametrize(("shows_at", "last"), [(math.inf, "b"), (2210, "1 clipped")])
def test_interrupt_starts_nothing_more_and_the_last_block_still_waits_for_its_verdict(clock, shows_at, last):
    lab = Lab(clock, "abc", interrupt_at=1100, shows_at=shows_at)
    assert (lab.course(), lab.starts) == ([("a", 1210), (last, 2210)], [0, 1000])


@pytest.mark.parametrize(("shows_at", "first"), [(math.inf, "a"), (290, "1 clipped")])
def test_held_block_gets_its_verdict_before_an_error_of_the_next_ends_the_run(clock, shows_at, first):
    lab = Lab(clock, ["a", OSError("broken"), "c"], 80, shows_at=shows_at)
    assert (lab.course(), lab.starts) == ([(first, 290), ("broken", 290)], [0, 80])


def test_results_that_are_refused_cost_no_other_block(clock):
    assert Lab(clock, ["a", "unfit", "c", "d"], 80).course() == [("a", 290), ("c", 450), ("unfit", 450)]


@pytest.mark.parametrize(("second", "lost", "error"), [("b", 2, "no link"), (OSError("broken"), 1, "broken")])
def test_block_that_cannot_be_watched_to_the_end_is_dropped(clock, second, lost, error):
    lab = Lab(clock, ["a", second, "c"], trouble=RunFault("no link"), shows_at=1100)
    assert lab.course() == [(f"{lost} unwatched", 2000), (error, 2000)]
