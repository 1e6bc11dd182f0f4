import os
import re
import subprocess
import sys

import numpy as np
import pytest

from labgme import InputError, Target
from labgme.design.terms import local_terms
from labgme.moments.kernel import _LANES
from labgme.moments.layout import Layout
from labgme.moments.sums import GROUPS
from labgme.moments.tally import Tally
from labgme.theory.frames import target_from
from tests.heterodyne import vacuum


def layout_of(target):
    return Layout.of(target.modes, target.terms)


def one_by_one(names, z):
    """The sums in float64, straight from the moments' names."""
    factors = {"x": z.real, "y": z.imag, "n": abs(z) ** 2}
    products = ([factors[letter][:, int(mode)] for letter, mode in re.findall(r"([xyn])(\d+)", name)] for name in names)
    return np.array([np.prod([np.ones(len(z)), *rows], axis=0).sum() for rows in products])


def total_of(layout, *blocks, threads=None):
    tally = Tally(layout, threads=threads)
    for block in blocks:
        tally.add(tally.reduce(*block))
    return tally.total


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize(
    "target",
    [*map(Target.of, ["path:2", "path:5", "ring:7", "star:4", "grid:3x2"]), target_from("path:3", frame="1:2:3,H,I")],
    ids=lambda target: target.name,
)
def test_sums_of_microvolts_with_an_offset_equal_plain_products(target, dtype):
    rng, layout = np.random.default_rng(1), layout_of(target)
    signal, reference = ((1e-6 * vacuum(count, target.modes, 0.3, rng) + 4e-5j).astype(dtype) for count in (1003, 77))
    total = total_of(layout, (signal, reference))
    for sums, shots in ((total.signal, signal), (total.reference, reference)):
        exact = one_by_one(layout.names, (shots.astype(complex) - total.units.offset) / total.units.scale)
        assert sums.sum(axis=0) == pytest.approx(exact, rel=1e-4, abs=2e-3)


def test_a_ring_needs_only_its_sub_moments():
    # By the first mode that takes part: 108 start at the Z of ZYYZ, 11 more end on an n within three modes, and
    # five serve the multi-photon check. One more column counts the shots.
    assert len(layout_of(Target.of("ring:12")).monomials) == 12 * (108 + 11 + 5) + 1


def test_groups_stay_even_and_totals_equal_however_the_shots_are_cut():
    rng, layout = np.random.default_rng(2), layout_of(Target.of("path:3"))
    signal, reference = vacuum(60_000, 3, 0.5, rng), vacuum(60_000, 3, 0.5, rng)
    cuts = [5000, 5001, 5008, 5040, 6043, 50_000]
    pieces = total_of(layout, *zip(np.split(signal, cuts), np.split(reference, cuts), strict=True))
    whole = total_of(layout, (signal, reference))
    assert set(pieces.signal[:, 0]) == set(whole.signal[:, 0]) == {60_000 / GROUPS}
    assert pieces.signal.sum(axis=0) == pytest.approx(whole.signal.sum(axis=0), rel=1e-5, abs=0.02)
    assert (whole + whole) - whole == whole


def test_threads_and_memory_order_change_nothing():
    rng, layout = np.random.default_rng(3), layout_of(Target.of("ring:6"))
    signal, reference = vacuum(30_000, 6, 0.5, rng), vacuum(30_000, 6, 0.5, rng)
    odd = np.asfortranarray(signal), np.repeat(reference, 2, axis=1)[:, ::2]
    assert total_of(layout, (signal, reference), threads=1) == total_of(layout, odd, threads=3)
    assert signal.flags.writeable


def test_a_copied_block_is_counted_as_a_repeat():
    rng, layout = np.random.default_rng(4), layout_of(Target.of("path:2"))
    a, b, c = (vacuum(100, 2, 0.5, rng) for _ in range(3))
    assert [total_of(layout, *blocks).repeats for blocks in ([(a, b)], [(a, b), (c, b)], [(a, a)])] == [0, 1, 1]


@pytest.mark.parametrize(("graph", "limit", "words"), [("star:12", None, "max_weight"), ("ring:5", 2, "no term")])
def test_terms_that_cannot_be_measured_are_refused(graph, limit, words):
    with pytest.raises(InputError, match=words):
        local_terms(Target.of(graph), limit)


@pytest.mark.skipif(_LANES == 8, reason="this processor has only the narrow vectors, which the other tests use")
def test_a_processor_without_the_wide_vectors_gets_the_same_sums():
    shots = vacuum(2 * 1003, 4, 0.3, np.random.default_rng(5)).reshape(2, -1, 4)
    shots[0, 500, 2] = 100
    np.save("shots.npy", shots)
    script = """
import numpy as np
from labgme.moments import kernel, layout, tally
from labgme.theory.target import Target

tally = tally.Tally(layout.Layout.of(4, Target.of("path:4").terms))
[total] = tally.add(tally.reduce(*np.load("shots.npy")))
np.save("sums.npy", total.signal)
print(kernel._LANES, total.set_aside.glitches)
"""
    narrow = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma", "NUMBA_CACHE_DIR": "code"}
    assert subprocess.check_output([sys.executable, "-c", script], env=narrow, text=True) == "8 1\n"
    wide = total_of(layout_of(Target.of("path:4")), shots)
    assert np.load("sums.npy") == pytest.approx(wide.signal, rel=1e-4, abs=1e-3)
