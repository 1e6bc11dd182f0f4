"""A certifier survives an interruption, a fork, a copy and a restart."""

import copy
import json
import os
import pickle
import subprocess
import sys
import threading
from bisect import bisect_left

import numpy as np
import pytest

import labgme
from labgme import Certifier, InputError
from labgme._threads import _SharedSetting
from labgme.certifier import status_of
from tests.analyses import objections
from tests.heterodyne import noisy, vacuum

WAYS = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda certifier: pickle.loads(pickle.dumps(certifier)),  # of this very process
    "state": lambda certifier: Certifier.from_state(json.loads(json.dumps(certifier.state(), allow_nan=False))),
}


def block(shots, rng, graph="path:3"):
    return noisy(graph, 0.2, 0.6)(shots, rng), vacuum(shots, labgme.Target.of(graph).modes, 0.6, rng)


def averaged(shots, rng):
    powers = labgme.needed_moments("path:2")
    parts = (part.astype(complex)[:, None] for part in block(shots, rng, "path:2"))
    means = [(z.conj() ** powers[..., 0] * z ** powers[..., 1]).prod(axis=2).mean(axis=0) for z in parts]
    return (labgme.Moments(powers, *means, shots),)


@pytest.mark.parametrize("way", WAYS)
def test_a_twin_goes_on_exactly_as_the_original(way):
    original, rng = Certifier("path:3"), np.random.default_rng(0)
    assert WAYS[way](original).state() == original.state()
    for _ in range(9):
        original.update(*(first := block(3000, rng)))
    twin, before = WAYS[way](original), original.state()
    blocks = [block(20_000, rng) for _ in range(8)]
    statuses = [twin.update(*one) for one in blocks]
    assert original.state() == before
    assert [original.update(*one) for one in blocks] == statuses
    assert (twin.state(), twin.trace, twin.status.certified_k) == (original.state(), original.trace, 2)
    assert twin.update(*first).stop_reason == "assumption_failed"  # It still knows the blocks from before the copy.


def test_a_twin_keeps_the_averaged_blocks_that_wait_for_their_round():
    original, rng = Certifier("path:2"), np.random.default_rng(1)
    blocks = [averaged(200, rng) for _ in range(64)]
    for one in blocks[:45]:
        original.update(*one)
    twin = WAYS["state"](original)
    assert [twin.update(*one) for one in blocks[45:]] == [original.update(*one) for one in blocks[45:]]
    assert twin.status.shots == 64 * 200


@pytest.mark.parametrize("state", [{}, [], {"version": 3}, {"version": 4}, Certifier], ids=str)
def test_what_is_no_state_is_refused(state):
    with pytest.raises(InputError, match="stored analysis"):
        Certifier.from_state(state)


def interrupted(certifier, arguments, line):
    """Raise Ctrl-C before the update's so-manyth line of labgme's code. It returns the number of lines that ran."""
    lines = 0

    def trace(frame, event, _):
        nonlocal lines
        lines += event == "line"
        if lines == line and event == "line":
            raise KeyboardInterrupt
        return trace if frame.f_globals["__name__"].startswith("labgme") else None

    outer = sys.gettrace()
    sys.settrace(trace)
    try:
        certifier.update(*arguments)
    except KeyboardInterrupt:
        pass
    finally:
        sys.settrace(outer)
    return lines


@pytest.mark.parametrize("kind", ["shots", "moments"])
def test_wherever_ctrl_c_strikes_a_block_counts_once_or_not_at_all(kind):
    certifier, rng = Certifier("path:2", second_photons="assumed", alpha=1e-15, threads=1), np.random.default_rng(2)
    *earlier, last = (
        [block(17_000, rng, "path:2") for _ in range(2)] if kind == "shots" else [averaged(150, rng) for _ in range(64)]
    )
    for one in earlier:
        certifier.update(*one)
    untouched = copy.copy(certifier)
    untouched.update(*last)  # This fills the caches, so that every later update runs the same lines.
    before, whole = certifier.state(), untouched.state()
    lines = interrupted(copy.copy(certifier), last, None)
    # A copy must also build its tables for the blocks, so it runs more lines than the original, which has them.
    now, own_lines = certifier._now, []
    for _ in range(2):
        own_lines.append(interrupted(certifier, last, None))
        certifier._now = now
    for line in np.linspace(1, 0.9 * min(own_lines), 60).astype(int):
        interrupted(certifier, last, line)
        assert certifier.state() == before

    def counted(line):
        interrupted(twin := copy.copy(certifier), last, line)
        assert twin.state() in (before, whole)
        return twin.state() == whole

    # The search closes in on the very line at which the block starts to count.
    assert 0.9 * lines < bisect_left(range(2 * lines), True, key=counted) < 2 * lines
    assert certifier.update(*last) == untouched.status
    assert objections(certifier.state(), certifier.status.to_json()) == []


def test_wherever_ctrl_c_strikes_a_shared_setting_no_other_thread_waits_for_it():
    class Holder:
        def update(self):
            with setting():
                pass

    setting = _SharedSetting(lambda: lambda: None)
    for line in range(1, interrupted(Holder(), (), None) + 1):
        setting = _SharedSetting(lambda: lambda: None)
        interrupted(Holder(), (), line)
        other = threading.Thread(target=Holder().update, daemon=True)
        other.start()
        other.join(10)
        assert not other.is_alive()


FORK = """
import os, signal, numpy as np, labgme

def work():
    shots = np.random.default_rng(0).standard_normal((2, 600_000, 8), np.float32).view(np.complex64)
    certifier = labgme.Certifier("path:4", witness="paper", second_photons="assumed", max_weight=3, threads=2)
    return certifier.update(*shots).to_json()

expected = work()
if not (child := os.fork()):
    signal.alarm(60)
    os._exit(work() != expected)
raise SystemExit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
def test_a_forked_child_sums_on_threads_and_solves_the_sdp():
    assert subprocess.run([sys.executable, "-c", FORK], check=False).returncode == 0


def test_between_batches_the_status_is_what_a_fresh_look_gives():
    certifier, rng, kept = labgme.Certifier("path:3", second_photons="assumed"), np.random.default_rng(7), 0
    for number in range(14):
        signal, reference = noisy("path:3", 0.3, 0.8)(1500, rng), vacuum(1500, 3, 0.8, rng)
        if number == 10:
            signal[5] = 100  # From this glitch on, the error budget changes with every block.
        before = certifier.status
        status = certifier.update(signal, reference)
        kept += bool(status.systematics) and status.systematics is before.systematics
        assert status.to_json() == status_of(certifier._now.analysis).to_json()
    assert kept >= 4
    assert "glitch" in " ".join(status.warnings)
