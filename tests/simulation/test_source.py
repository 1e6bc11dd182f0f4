"""The simulator as a source of blocks."""

import json
import threading
from itertools import islice

import numpy as np
import pytest

from labgme.drivers.simulator import SimulatorSettings
from labgme.errors import InputError
from labgme.theory.target import Target


def source(graph="path:2", **settings):
    return SimulatorSettings.parse({"kind": "simulator", "seed": 1, "block": 1000} | settings).build(Target.of(graph))


def test_a_resumed_source_continues_exactly():
    whole = list(islice(source(phase_drift=100).blocks(), 4))
    assert np.array_equal(next(source(phase_drift=100).blocks(3)), whole[3])
    assert len(np.unique(whole)) == np.size(whole)


def test_a_fresh_seed_is_reported_and_repeats_the_run():
    fresh = source(seed=None)
    described = json.loads(json.dumps(fresh.check()))
    assert described["model"] == "emitter"
    assert described["seed"] != source(seed=None).check()["seed"]
    assert np.array_equal(next(source(seed=described["seed"]).blocks()), next(fresh.blocks()))


def test_gain_phase_and_offset_act_on_signal_and_reference():
    raw = source(gain=[1e-12, 4e-12], phases=[0.3, -2], offset=[[1e-6, 0], [0, -3e-6]], reference_ratio=0.25).read(0)
    assert raw.reference.shape == (250, 2)
    for shots, plain in zip(raw, source(reference_ratio=0.25).read(0), strict=True):
        assert 1e6 * shots == pytest.approx(plain * [1, 2] * np.exp([0.3j, -2j]) + [1, -3j], abs=1e-5)


def test_drift_runs_on_within_and_across_blocks():
    settings = {"block": 50_000, "reference_ratio": 2}
    for shots, plain in zip(source(phase_drift=[10, 0], **settings).read(3), source(**settings).read(3), strict=True):
        assert abs(np.angle(shots / plain)[:, 0] - np.linspace(1.5, 2, len(shots))).max() < 2e-3
        assert np.array_equal(shots[:, 1], plain[:, 1])


def test_the_noise_has_the_stated_covariance():
    reference = source("path:3", efficiency=0.25, correlation=0.4, block=400_000).read(0).reference
    assert np.cov(reference.T) == pytest.approx(np.where(np.eye(3), 4, 0.4 * 3), abs=0.03)


def test_the_rate_sets_the_wait(monkeypatch):
    throttled, waits = source(rate=10), []
    monkeypatch.setattr(throttled._interrupted, "wait", waits.append)
    monkeypatch.setattr("labgme.drivers.simulator.time.monotonic", lambda: 5.0)
    list(islice(throttled.blocks(), 2))
    assert waits == [100, 200]


def test_a_waiting_source_can_be_interrupted():
    throttled = source(rate=1)
    threading.Timer(0.05, throttled.interrupt).start()
    assert list(throttled.blocks()) == []


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"gain": [1, 2, 3]}, "gain has 3 values for 2 modes"),
        ({"gain": 0}, "gain"),
        ({"phases": [1, 2], "phase_drift": [1, 2, 3]}, "phase_drift has 3"),
        ({"offset": [1, 2]}, "offset"),
        ({"offset": 1e39}, "offset"),
        ({"efficiency": 30}, "efficiency"),
        ({"block": 10**10}, "lower block"),
        ({"emitter": {"cz_leakage": 0.3}}, "emitter.cz_leakage"),
        ({"white_noise": 0.1, "emitter": {"cz_leakage": 0}}, "both"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        source(**settings)
