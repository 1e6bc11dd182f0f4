"""The fast test sources against dense moments and the independent, slow tools."""

import importlib
from functools import reduce
from math import factorial

import numpy as np
import pytest

from tests import faulty
from tests.data import shared

CASES = [(kind, name) for kind in ("IMPOSTORS", "UNDECIDABLE", "GOOD") for name in getattr(faulty, kind)]


@pytest.fixture
def slow(monkeypatch):
    monkeypatch.syspath_prepend(shared("tools"))
    return importlib.import_module("faulty_chain")


def all_moments(shots, letters):
    """The means and their variances of all products of one of `letters(z)` per mode."""
    halves = [
        reduce(lambda a, b: (a[:, None] * b).reshape(-1, len(shots)), [np.array(letters(z)) for z in half])
        for half in np.array_split(shots.T.astype(complex), 2)
    ]
    means = halves[0] @ halves[1].T / len(shots)
    return means, (abs(halves[0]) ** 2 @ abs(halves[1].T) ** 2 / len(shots) - abs(means) ** 2) / len(shots) + 1e-20


@pytest.mark.parametrize(("kind", "name"), CASES)
def test_a_case_has_the_moments_of_the_slow_one(slow, kind, name):
    ours, theirs = getattr(faulty, kind), getattr(slow, kind)
    assert list(ours) == list(theirs)
    assert (ours[name].graph, ours[name].settings) == (theirs[name].graph, theirs[name].settings)
    rng, count = np.random.default_rng(1), 5_000 if kind == "GOOD" else 50_000
    for fast, plain in zip(ours[name].source(count, rng), theirs[name].source(count, rng), strict=True):
        assert (fast.dtype, fast.shape) == (np.complex64, plain.shape)
        (a, a_variance), (b, b_variance) = (
            all_moments(shots, lambda z: [z**0, z.real, z.imag, abs(z) ** 2 - 3]) for shots in (fast, plain)
        )
        assert (abs(a - b) / np.sqrt(a_variance + b_variance)).max() < 4.5


@pytest.mark.parametrize(
    ("name", "arguments"), [("compression", (0.01, 0.25)), ("imbalance", (0.05,)), ("overlap", (0.05,))]
)
def test_a_distortion_is_the_slow_ones(slow, name, arguments):
    source = faulty.lookalike(3, 0.25)
    distorted = faulty.through(source, getattr(faulty, name)(*arguments))
    for found, clean in zip(*(draw(50, np.random.default_rng(2)) for draw in (distorted, source)), strict=True):
        assert found == pytest.approx(getattr(slow, name)(*arguments)(clean), abs=1e-5)


def test_a_glitch_is_the_slow_ones_in_every_run(slow):
    ours, theirs = faulty.glitch(10, [1], 0.25), slow.glitch(10, [1], 0.25)
    for rng in np.random.default_rng(3).spawn(2):
        blocks = np.zeros((2, 4, 200, 2), complex)
        for one, other in zip(*blocks, strict=True):
            ours(one, rng), theirs(other, rng)
        assert np.count_nonzero(blocks[0]) == 1
        assert blocks[0] == pytest.approx(blocks[1])


def test_a_mixture_with_second_photons_has_the_dense_moments():
    rng = np.random.default_rng(4)
    a, b, c, d = (ket / np.linalg.norm(ket) for ket in (rng.normal(size=(n, 2)) @ [1, 1j] for n in (27, 2, 9, 4)))
    source = faulty.mixture([[((3, 0, 2), a), ((1,), b)], [((0, 1), c), ((2, 3), d)]], [0.7, 0.3], 1)
    first = np.einsum("lik,j->ijkl", a.reshape(3, 3, 3), np.pad(b, (0, 1)))
    second = np.multiply.outer(c.reshape(3, 3), np.pad(d.reshape(2, 2), (0, 1)))
    # Shots give antinormal order: <z^p conj(z)^q> = <a^p a†^q>.
    powers = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (2, 1)]
    letters = np.zeros((len(powers), 3, 3))
    for (letter, m, n), _ in np.ndenumerate(letters):
        p, q = powers[letter]
        letters[letter, m, n] = (m + p == n + q) * factorial(n + q) / np.sqrt(factorial(m) * factorial(n))
    expected = sum(
        weight * np.einsum("ijkl,aim,bjn,cko,dlp,mnop->abcd", ket.conj(), *[letters] * 4, ket, optimize="greedy")
        for weight, ket in ((0.7, first), (0.3, second))
    )
    means, variances = all_moments(source(100_000, rng)[0], lambda z: [z**p * z.conj() ** q for p, q in powers])
    assert (abs(means - expected.reshape(36, 36)) / np.sqrt(variances + 1e-12)).max() < 4


def test_a_density_matrix_keeps_its_phases():
    ket = np.array([1, 0, 0, 1j]) / np.sqrt(2)
    signal, _ = faulty.qubits(0.8 * np.outer(ket, ket.conj()) + 0.05 * np.eye(4), 0.8)(
        100_000, np.random.default_rng(5)
    )
    assert np.mean(signal[:, 0] * signal[:, 1]) == pytest.approx(0.4j, abs=0.02)


def test_real_noise_keeps_its_shape_and_its_memory():
    source = faulty.through(faulty.simulated("path:2", 1), faulty.real_noise(0.25))
    _, reference = source(300_000, np.random.default_rng(6))
    assert np.cov(reference.T) == pytest.approx(4 * np.eye(2), abs=0.05)
    assert abs(np.mean(reference**2)) == pytest.approx(3 * 0.12, abs=0.04)
    assert abs(np.mean(reference[1:] * reference[:-1].conj())) == pytest.approx(3 * 0.07, abs=0.04)
