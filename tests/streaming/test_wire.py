"""A publisher that knows only the documented format, sound or not."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

import labgme
from labgme.runner.roles import monitor_stream
from labgme.runner.settings import RunSettings
from labgme.streaming.wire import MAX_BYTES, Frame, Hello, Reply, Request, WireError
from tests.data import ROOT
from tests.heterodyne import noisy, vacuum
from tests.runs import free_addresses, write_config

OwnPublisher = runpy.run_path(str(ROOT / "docs/examples/own_publisher.py"))["OwnPublisher"]
# By the documented rule for path:2, in an order of their own and with one that nobody needs.
NAMES = [a + b for a in ("n0", "y0", "x0", "") for b in ("n1", "y1", "x1", "") if a + b] + ["1", "y0y0"]
NAMES += [f"{a}{mode}{b}{mode}" for mode in (0, 1) for a, b in ("xx", "xy", "xn", "yn", "nn")]


@contextmanager
def monitored(timeout=30):
    addresses = free_addresses()
    config = write_config(target={"graph": "path:2"}, analysis={"gain": 1e-10}, stream=addresses | {"timeout": timeout})
    with zmq.Context() as context, context.socket(zmq.XPUB) as data, context.socket(zmq.REP) as control:
        data.linger, control.linger = 0, 500
        data.bind(addresses["data"])
        control.bind(addresses["control"])
        with ThreadPoolExecutor(1) as pool:
            outcome = pool.submit(monitor_stream, RunSettings.load(config))
            assert data.poll(20_000)  # the monitor has subscribed
            yield OwnPublisher(data, control, 2, NAMES, 2e-5), outcome


def block(white_noise, rng):
    return 1e-5 * noisy("path:2", white_noise, 0.7)(8192, rng).astype(complex), 1e-5 * vacuum(8192, 2, 0.7, rng).astype(
        complex
    )


def test_another_program_gets_a_certificate_and_a_stop():
    rng, embedded = np.random.default_rng(1), labgme.Certifier("path:2", gain=1e-10)
    with monitored() as (publisher, outcome):
        while publisher.stop_reason is None:
            publisher.add(*(shots := block(0.2, rng)))
            embedded.update(*shots)
            publisher.serve(20)
        publisher.end(publisher.stop_reason)
    status = outcome.result().status
    assert (outcome.result().stop_reason, status.certified_k, status.shots) == ("certified", 2, embedded.status.shots)
    assert [term.value for term in status.terms.values()] == pytest.approx(
        [t.value for t in embedded.status.terms.values()], abs=1e-5
    )


def test_bad_frames_are_refused_and_never_counted():
    rng = np.random.default_rng(2)
    with monitored() as (publisher, outcome):
        publisher.serve(20_000)
        publisher.add(*block(0.9, rng))
        first = publisher.frame
        publisher.add(*block(0.9, rng))
        good, more = msgpack.unpackb(publisher.frame), publisher.sums[0] * 2
        uneven = more + np.outer(np.arange(32), np.array(NAMES) == "1")
        changes = {
            "another format version": {"labgme": 2},
            "another stream": {"stream": "f" * 32},
            "wrong size": {"signal": good["signal"][:-8]},
            "not finite": {"signal": (more * np.nan).tobytes()},
            "uneven": {"signal": uneven.tobytes()},
            "other units": {"scale": [1.0, 1.0]},
            "fewer shots": {"signal": msgpack.unpackb(first)["signal"]},
            "no valid 'seq'": {"seq": "3"},
        }
        bad = [msgpack.packb(good | {"seq": 3, "signal": more.tobytes()} | change) for change in changes.values()]
        for message in (first, publisher.frame, b"\xc1garbage", *bad, b"\0" * (MAX_BYTES + 1)):
            publisher.data.send(message)
        for _ in range(3):
            publisher.serve(20_000)
        publisher.add(*block(0.9, rng))
        publisher.end("exhausted")
    status = outcome.result().status
    assert (outcome.result().stop_reason, status.shots) == ("exhausted", 3 * 8192)
    assert all(any(cause in warning for warning in status.warnings) for cause in (*changes, "not msgpack"))


def test_a_publisher_of_another_version_is_named():
    with monitored() as (publisher, outcome):
        publisher.control.recv()
        publisher.control.send(msgpack.packb({"labgme": 2}))
        with pytest.raises(labgme.RunFault, match="another format version"):
            outcome.result()


def test_a_monitor_does_not_wait_out_its_time_out_for_the_answer_to_its_bye():
    with monitored(timeout=300) as (publisher, outcome):
        publisher.serve(20_000)
        while msgpack.unpackb(publisher.control.recv())["type"] != "bye":
            publisher.control.send(publisher.pack("state", state="ended", frame=None, ending={"reason": "exhausted"}))
        assert outcome.result(timeout=60).stop_reason == "exhausted"


def test_a_publisher_that_falls_silent_ends_the_run_with_its_record():
    with monitored(timeout=1) as (publisher, outcome):
        publisher.serve(20_000)
        publisher.add(*block(0.9, np.random.default_rng(3)))
        ended = outcome.result()
    assert (ended.stop_reason, ended.status.shots, "silent" in ended.detail) == ("fault", 8192, True)
    assert ended.run_id


PLAIN = st.recursive(
    st.none() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=9) | st.binary(max_size=9),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=5,
)
KEYS = st.sampled_from(sorted({key for kind in (Frame, Hello, Reply, Request) for key in kind.model_fields} - {"type"}))


@given(st.binary(max_size=40) | st.dictionaries(KEYS, PLAIN).map(lambda fields: msgpack.packb(fields | {"labgme": 1})))
def test_any_bytes_without_a_type_are_refused_cleanly(data):
    for kind in (Frame, Hello, Reply, Request):
        with pytest.raises(WireError):
            kind.decode(data)
