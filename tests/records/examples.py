"""Made-up statuses for tests that need no analysis, and one real certificate for those that do."""

import math
import time
from dataclasses import replace
from functools import cache

import numpy as np

from labgme.analysis.trace import Progress
from labgme.proof.check import Check
from labgme.records.recorder import Recorder, RunHeader
from labgme.theory.target import Target
from labgme.values.estimate import Estimate
from labgme.wording.status import Status

ENDING = {"detail": "done", "seconds": 1.5, "dropped": {}, "switched_off": [], "warnings": []}
UNKNOWN = Estimate(math.nan, math.nan)
FAILED = (Check("photon number", "failed", "mode 1 holds two photons"),)


def header(graph="path:4", **changes):
    return replace(RunHeader(Target.of(graph).to_json(), {"alpha": 0.001}, {"kind": "simulator"}), **changes)


def status(graph="path:4", shots=1_000_000, certified_k=2, **changes):
    target, rng = Target.of(graph), np.random.default_rng(1)
    terms = {
        term.label: Estimate(term.sign * rng.normal(1 - 0.04 * term.weight, 0.03), 0.01 * term.weight)
        for term in target.terms
    }
    example = Status(
        certified_k=certified_k,
        stop_reason="certified" if certified_k == 2 else None,
        shots=shots,
        reference_shots=shots,
        terms=terms if shots else dict.fromkeys(terms, UNKNOWN),
        sdp_bounds={},
        fidelity_bound=0.6129 if certified_k else None,
        evidence=1.1 if certified_k == 2 else 0.4 * bool(shots),
        margin=Estimate(0.5, 0.1) if shots else UNKNOWN,
        shots_left=None if certified_k == 2 or not shots else shots,
        target_k=2,
        alpha=0.001,
        partition=None,
        partition_certified=False,
        bound_method="exact",
        efficiency=(0.3 if shots else math.nan,) * target.modes,
        phases=(0.0,) * target.modes,
        checks=(Check("photon number", "passed" if shots else "pending", "at most one photon per mode"),),
        assumptions=("The gain is as stated.",),
        warnings=(),
    )
    return replace(example, **changes)


def trace(final):
    points = [
        Progress(
            final.shots * i // 20,
            final.certified_k and final.certified_k + (20 - i) // 7,
            final.evidence * i / 20,
            Estimate(0.5, 0.1 * math.sqrt(20 / i)) if i > 2 else UNKNOWN,
        )
        for i in range(1, 21)
    ]
    return points if final.shots else []


def store_run(db=None, final=None, stop_reason="certified", state=None, **header_changes):
    """Record a whole run, and return its id."""
    final = final or status()
    recorder = Recorder.start(db, header(**header_changes))
    assert recorder.finish(final, trace(final), state or {"sums": "AAAA"}, stop_reason, ENDING) == []
    return recorder.run_id


@cache
def real_certifier():
    """A `Certifier` that has certified a simulated path of three modes."""
    from labgme.certifier import Certifier
    from labgme.drivers.simulator import SimulatorSettings

    certifier = Certifier("path:3")
    source = SimulatorSettings(seed=1, efficiency=0.8, block=20_000).build(certifier.target)
    for index in range(100):
        if certifier.update(*source.read(index)).should_stop:
            break
    assert certifier.status.certified_k == 2
    return certifier


def eventually(condition, seconds=60):
    """Wait until `condition()` gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result
