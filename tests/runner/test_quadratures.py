"""Real I and Q from a lab's own hardware, and the example that makes them from a digitizer's traces."""

import base64
import runpy
import struct
from hashlib import blake2b
from types import SimpleNamespace

import numpy as np
import pytest

import labgme
from labgme._fingerprints import rounded_unless_noise_is_lost
from labgme.drivers.files import FileSettings
from labgme.drivers.iterable import IterableSource
from labgme.moments.blocks import checked_block
from tests.data import ROOT
from tests.heterodyne import noisy, vacuum

example = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/examples/digitizer_traces.py")))


@pytest.mark.parametrize("kind", ["i1", "u1", "i2", ">u2", "i4", "u4", "i8", "u8", "f2", "f4", ">f8"])
def test_every_value_is_kept_and_read_as_from_a_file(kind):
    rng = np.random.default_rng(1)
    if "f" in kind:
        pairs = rng.normal(size=(2, 64, 3, 2)).astype(kind)
    else:
        low, high = max(np.iinfo(kind).min, -(2**53)), min(np.iinfo(kind).max, 2**53)
        pairs = rng.integers(low, high, (2, 64, 3, 2)).astype(kind)
        pairs[0, 5, 1] = low, high
    signal, reference = checked_block(pairs[0], np.asfortranarray(pairs[1]), 3)
    assert [signal.real.tolist(), reference.real.tolist()] == pairs[..., 0].tolist()
    assert [signal.imag.tolist(), reference.imag.tolist()] == pairs[..., 1].tolist()

    np.save("signal.npy", pairs[0])
    np.save("reference.npy", pairs[1])
    files = FileSettings.parse({"signal": "signal.npy", "reference": "reference.npy"}).build(labgme.Target.of("path:3"))
    stored = next(files.blocks()).signal
    assert (stored.dtype, stored.tolist()) == (signal.dtype, signal.tolist())


@pytest.mark.parametrize(
    ("shots", "words"),
    [
        (np.ones((50, 2)), r"real-valued, with shape \(50, 2\).*shaped \(shots, 2, 2\)"),
        (np.ones((2, 50, 2)), "real-valued"),
        (np.ones((50, 2, 3)), "real-valued"),
        (np.ones((50, 2, 2), complex), r"not \(shots, 2\)"),
        (np.ones((50, 2, 2), bool), "of type bool"),
        (np.ones((0, 2, 2), int), "empty"),
        (np.full((50, 2, 2), 2**53 + 1, np.uint64), "would be rounded"),
        (np.full((50, 2, 2), -(2**63)), "would be rounded"),
    ],
)
def test_what_could_be_misread_is_refused(shots, words):
    with pytest.raises(labgme.InputError, match=words):
        checked_block(shots, shots, 2)


def test_unsigned_counts_give_the_status_of_their_complex_values():
    rng = np.random.default_rng(2)
    shots = np.stack([noisy("path:3", 0.1, 0.8)(4096, rng), vacuum(4096, 3, 0.8, rng)])
    counts = (40_000 + 1000 * np.stack([shots.real, shots.imag], axis=-1)).astype(np.uint16)
    real, joined = (labgme.Certifier("path:3", gain=1e6, witness="paper") for _ in range(2))
    assert real.update(*counts) == joined.update(*(counts[..., 0] + 1j * counts[..., 1]).astype(np.complex64))


def counts(offset, noise, blocks=1, shots=256):
    """Blocks of vacuum in whole counts, shaped (blocks, signal and reference, shots, 3 modes, I and Q)."""
    return offset + np.random.default_rng(5).normal(0, noise, (blocks, 2, shots, 3, 2)).round().astype(np.int64)


def test_noise_that_single_precision_would_lose_tells_fresh_blocks_from_a_repeated_one():
    first, second = counts(2**31, 10, blocks=2)
    certifier = labgme.Certifier("path:3", gain=100, witness="paper")
    statuses = [certifier.update(*block) for block in (first, second, first)]
    checks = [check for status in statuses for check in status.checks if check.name == "fresh shots"]
    assert [check.state == "failed" for check in checks] == [False, False, True]


@pytest.mark.parametrize(
    ("offset", "noise", "shots", "kind"),
    [
        (0.1, 10, 64, np.complex64),
        (0.1, 10, 2, np.complex64),
        (0.1, 0, 64, np.complex64),
        (2**31, 100, 64, np.complex64),
        (2**31, 25, 64, np.complex128),
        (2**52, 10, 16, np.complex128),
    ],
)
def test_shots_keep_their_released_fingerprint_wherever_rounding_leaves_enough_noise(offset, noise, shots, kind):
    signal = checked_block(*counts(offset, noise, shots=shots)[0], 3).signal
    assert rounded_unless_noise_is_lost(signal).tobytes() == signal.astype(kind).tobytes()


def released_state(block):
    """What a record of an earlier release holds once it has counted this block."""
    head = checked_block(*block, 3).signal[:64].astype(np.complex64)
    mark = struct.pack("<8sQ", blake2b(head.tobytes(), digest_size=8).digest(), len(block[0]))
    return {"counted": base64.b64encode(mark).decode()}


def resumed(blocks, state):
    source = IterableSource(blocks, 3)
    source.restore(state)
    return [block.signal.real.tolist() for block in source.blocks()]


@pytest.mark.parametrize("offset", [0.1, 2**31])
def test_a_resume_skips_just_the_counted_block_whatever_the_offset(offset):
    blocks = counts(offset, 10, blocks=3)
    source = IterableSource(blocks, 3)
    next(source.blocks())
    assert resumed(blocks, source.state(1)) == blocks[1:, 0, ..., 0].tolist()
    assert (source.state(1) == released_state(blocks[0])) == (offset < 1)
    assert resumed(blocks[:1], released_state(blocks[0])) == []


def test_a_reused_buffer_of_floats_is_copied():
    buffer = np.ones((2, 8, 3, 2), np.float32)
    block = next(IterableSource([buffer], 3).blocks())
    buffer[...] = 0
    assert (np.array(block) == 1 + 1j).all()


class Digitizer:
    """Traces of three time bins in 12-bit counts, each bin with a delay, a chirp and a phase that the example lacks.

    A trace is white noise in which the amplitude of each mode is replaced by a heterodyne shot.
    """

    BINS = tuple(slice(start, start + 24) for start in (0, 24, 48))
    EFFICIENCY, COUNTS_PER_ROOT_PHOTON = 0.8, 60

    def __init__(self, rng):
        self.rng = rng
        times = np.arange(72) - np.array([[11.0], [35.4], [60.2]])
        modes = np.exp(-((times / 4) ** 2) + 1j * (1.6 * times + 0.02 * times**2 + [[0.3], [2.0], [-1.1]]))
        self.modes = (modes / np.linalg.norm(modes, axis=1, keepdims=True)).astype(np.complex64)
        self.leakage = (2048 + 90 * np.cos(1.55 * np.arange(72))).astype(np.float32)

    def traces(self, shots):
        noise = self.rng.standard_normal((len(shots), 72), np.float32) / self.EFFICIENCY**0.5
        field = noise + 2 * ((shots.astype(np.complex64) - noise @ self.modes.conj().T) @ self.modes).real
        return (self.leakage + self.COUNTS_PER_ROOT_PHOTON * field).round().astype(np.uint16)

    def of_fock_states(self, photons, count, *, superposed=False):
        """The Husimi function of |n> has a power of the gamma distribution. That of |+> is their mixture, skewed."""
        shots = np.sqrt(self.rng.gamma(photons + 1, size=(count, 3))) * np.exp(2j * np.pi * self.rng.random((count, 3)))
        if superposed:
            shots *= np.where(self.rng.random(shots.shape) < 0.5 + shots.real / (1 + abs(shots) ** 2), 1, -1)
        return self.traces(shots + vacuum(count, 3, 1, self.rng) * np.sqrt(1 / self.EFFICIENCY - 1))

    def of_superpositions(self, count):
        return self.of_fock_states(self.rng.integers(0, 2, (count, 3)), count, superposed=True)


def test_raw_traces_are_filtered_calibrated_and_certified():
    rng = np.random.default_rng(3)
    digitizer = Digitizer(rng)
    filters = example.matched_filters(
        digitizer.of_superpositions(2**13), digitizer.of_fock_states(0, 2**13), Digitizer.BINS
    )
    caught = abs(digitizer.modes @ (filters[..., 0] + 1j * filters[..., 1])) ** 2
    assert caught == pytest.approx(np.eye(3), abs=0.02)

    states = digitizer.of_fock_states(1, 2**15), digitizer.of_superpositions(2**14), digitizer.of_fock_states(0, 2**15)
    found = example.calibration(filters, *states, preparation_error=0.0)
    true_gain = Digitizer.COUNTS_PER_ROOT_PHOTON**2 * caught.diagonal()
    assert (abs(true_gain / found.gain - 1) < found.gain_uncertainty).all()

    emitted = noisy("path:3", 0.02, Digitizer.EFFICIENCY)
    blocks = ((digitizer.traces(emitted(2**13, rng)), digitizer.of_fock_states(0, 2**13)) for _ in range(40))
    outcome = example.certify(blocks, filters, found, graph="path:3")
    assert (outcome.stop_reason, outcome.status.certified_k) == ("certified", 2)


def test_bins_that_share_samples_are_refused():
    traces = np.random.default_rng(4).normal(size=(2, 5, 16))
    with pytest.raises(ValueError, match="bin 1 shares samples"):
        example.matched_filters(*traces, [slice(0, 9), slice(8, 16)])


def test_files_of_counts_with_a_vast_offset_are_no_copies_of_each_other(cli):
    for name, shots in zip(("signal", "reference"), counts(2**31, 10)[0], strict=True):
        np.save(name, shots)
    certify = ("certify", "--graph", "path:3", "--gain", 100, "--signal", "signal.npy", "--reference")
    assert cli(*certify, "reference.npy", "--json").json["shots"] == 256
    np.save("copy", np.load("signal.npy"))
    assert cli(*certify, "copy.npy").refused("hold the same shots")
