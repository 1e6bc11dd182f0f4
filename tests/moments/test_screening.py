"""Glitches and bad stretches cost their own shots, and honest shots are never dropped."""

import numpy as np
import pytest
from scipy import special

import labgme
from labgme.moments.glitches import suspect_rows
from labgme.moments.layout import Layout
from labgme.moments.reduction import _sum_groups
from labgme.moments.sums import SetAside, Units
from labgme.moments.tally import Tally
from labgme.shots import Block
from labgme.streaming.wire import Frame, Hello
from tests import faulty

LAYOUT = Layout.of(4, labgme.Target.of("path:4").terms)
GOOD = faulty.simulated("path:4", 0.25, white_noise=0.1)


def total_of(blocks):
    tally = Tally(LAYOUT)
    for block in blocks:
        tally.add(tally.reduce(*block))
    return tally.total


def blocks(count=6, shots=20_001, source=GOOD):
    rng = np.random.default_rng(1)
    return [list(source(shots, rng)) for _ in range(count)]


@pytest.mark.parametrize(("size", "modes"), [(5, [0, 1, 2, 3]), (8, [2]), (1e3, [1]), (1e12, [0, 3])])
@pytest.mark.parametrize(("block", "stream"), [(0, 0), (3, 0), (3, 1)])
def test_a_glitch_costs_its_own_shot(size, modes, block, stream):
    glitchy, without = blocks(), blocks()
    glitchy[block][stream][100, modes] = 2 * size * np.exp(0.7j)
    without[block][stream] = np.delete(without[block][stream], 100, axis=0)
    found, expected = total_of(glitchy), total_of(without)
    assert (found.set_aside.glitches, found.units) == (1, expected.units)
    for mine, theirs in ((found.signal, expected.signal), (found.reference, expected.reference)):
        assert np.ptp(mine[:, 0]) <= 1
        assert mine.sum(axis=0) == pytest.approx(theirs.sum(axis=0), abs=0.5, rel=1e-5)


@pytest.mark.parametrize(
    "noise",
    [
        lambda z, rng: z,
        lambda z, rng: z[:, :1] + 0.1 * z,
        lambda z, rng: z.real + 0.1j * z.imag + 50,
        lambda z, rng: z * np.sqrt(rng.gamma(8, 1 / 8, (len(z), 1))),
    ],
    ids=["plain", "common to all modes", "squeezed", "heavy tails"],
)
def test_honest_noise_loses_nothing(noise):
    assert (
        total_of(blocks(4, 2**17, faulty.through(GOOD, lambda z, rng: np.copyto(z, noise(z, rng))))).set_aside
        == SetAside()
    )


@pytest.mark.parametrize(("factor", "streams"), [(1.25, [0]), (0.8, [1]), (2, [0, 1]), (100, [0, 1])])
def test_a_bad_block_costs_itself(factor, streams):
    some = blocks()
    for stream in streams:
        some[3][stream] *= factor**0.5
    total = total_of(some)
    assert (total.shots, total.set_aside) == (5 * 20_001, SetAside(jumped=2 * 20_001, blocks=1))
    assert np.ptp(total.signal[:, 0]) <= 1
    hello = Hello(type="hello", stream="a" * 8, modes=4, moments=list(LAYOUT.names))
    assert Frame.decode(Frame.of(total, stream="a" * 8, seq=1).encode()).sums(hello, slice(None), None) == total


def test_a_lasting_change_costs_one_block():
    some = blocks(8)
    assert total_of(some[:3] + [[2 * x for x in block] for block in some[3:]]).set_aside.blocks == 1


def test_a_slipped_stretch_is_named_and_too_many_end_the_run():
    certifier, rng, statuses = (
        labgme.Certifier("path:4", second_photons="assumed", alpha=1e-15),
        np.random.default_rng(2),
        [],
    )
    for number in range(9):
        signal, reference = GOOD(2**15, rng)
        if number >= 4:
            signal[20_000:], reference[20_000:] = reference[20_000:].copy(), signal[20_000:].copy()
        statuses.append(certifier.update(signal, reference))
    assert statuses[4].stop_reason != "assumption_failed"
    assert any("slip" in warning for warning in statuses[4].warnings)
    assert statuses[-1].stop_reason == "assumption_failed"
    assert "slip" in statuses[-1].warnings[0]


def test_a_glitch_sinks_neither_the_evidence_nor_the_fidelity_and_many_end_the_run():
    def status(some):
        certifier = labgme.Certifier("path:4", second_photons="assumed")
        return [certifier.update(*block) for block in some][-1]

    some = blocks(4, 2**16)
    clean = status(some)
    some[1][0][7] = 20
    glitchy = status(some)
    assert (glitchy.certified_k, glitchy.fidelity_bound) == (2, pytest.approx(clean.fidelity_bound, abs=0.03))
    assert "1 shot was set aside as a glitch" in " ".join(glitchy.warnings)
    for signal, _ in some:
        signal[::200] = 40
    assert "too much is lost" in status(some).warnings[0]


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(("modes", "shots", "drift"), [(2, 1003, 0), (4, 9001, 0.1), (9, 20_001, 0.2j), (9, 9001, 5)])
def test_the_peaks_hide_no_shot_that_a_look_at_every_shot_would_suspect(modes, shots, drift, dtype):
    rng, layout = np.random.default_rng(modes), Layout.of(modes, labgme.Target.of(f"path:{modes}").terms)
    noise, window = rng.uniform(0.5, 2, modes), min(modes, 6)
    one_mode, all_modes = special.gammainccinv([1, window], 1e-13) * 1.15 / 1.5
    unit = np.exp(2j * np.pi * rng.random((shots, modes)))
    powers = rng.exponential(size=(shots, modes))
    for row in (0, shots - 1, *rng.choice(shots, 150)):  # These lie on either side of a limit, or far beyond.
        first, size = rng.integers(modes - window + 1), rng.choice([0.99, 1.01, 1.01, 1e20])
        if rng.random() < 0.5:
            powers[row, first : first + window] = size * all_modes / window
        else:
            powers[row, first] = size * one_mode
    # The hardest cases: a shot that the drift makes look weak, alone in its lane or behind a vast one in another mode.
    powers[:400] = 0.01
    for row in (1, 2):
        powers[row, -window:], unit[row] = 1.01 * all_modes / window, -np.exp(1j * np.angle(drift))
    powers[2 + 16, 0] = 1e20
    units = Units((3 + 1j,) * modes, (0.25,) * modes)
    raw = (3 + 1j + 0.25 * (drift + unit * np.sqrt(powers * noise))).astype(dtype)
    _, (peaks, _) = _sum_groups(Block(raw, raw[:100]), layout, units, (7, 0), threads=1)
    in_windows = np.lib.stride_tricks.sliding_window_view(powers, window, axis=1).sum(axis=2)
    expected = np.flatnonzero((powers.max(axis=1) > one_mode) | (in_windows.max(axis=1) > all_modes))
    assert len(expected) > 50
    assert suspect_rows(raw, peaks, np.full(modes, drift + 0j), units, noise).tolist() == expected.tolist()
