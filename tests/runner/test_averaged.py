"""Blocks of averaged moments, against the single shots that they were averaged from."""

from functools import cache
from itertools import chain

import numpy as np
import pytest

import labgme
from labgme.moments.averaged import Averages
from labgme.moments.layout import FACTORS, Layout
from labgme.moments.powers import conversion_for
from labgme.moments.sums import Units
from labgme.moments.tally import Tally
from tests.heterodyne import noisy, vacuum
from tests.runs import stored

SETTINGS = {"target": {"graph": "path:3"}}


def averaged(shots, powers):
    """By the definition."""
    moments = np.ones((len(powers), len(shots)), complex)
    for values, (n, m) in zip(shots.T.astype(complex), powers.transpose(1, 2, 0), strict=True):
        table = np.vander(values, 3, increasing=True).T
        moments *= table.conj()[n] * table[m]
    return moments.mean(axis=1)


@cache
def needed():
    return labgme.needed_moments("path:3")


def moments_of(signal, reference, powers=None, dtype=complex):
    powers = needed() if powers is None else powers
    values = (averaged(shots, powers).astype(dtype) for shots in (signal, reference))
    return labgme.Moments(powers, *values, len(signal), len(reference))


@cache
def shots():
    rng = np.random.default_rng(1)
    return noisy("path:3", 0.05, 0.8)(64 * 1024, rng).reshape(64, -1, 3), vacuum(64 * 768, 3, 0.8, rng).reshape(
        64, -1, 3
    )


@cache
def blocks():
    signal, reference = (part.reshape(-1, 64, 3)[:400] for part in shots())
    return [moments_of(*pair) for pair in zip(signal, reference, strict=True)]


def after(given, **settings):
    certifier = labgme.Certifier("path:3", **settings)
    return [certifier.update(block) for block in given][-1]


def test_every_column_of_a_wide_layout_is_the_average_of_its_factors():
    layout = Layout(7, (((0, 3), (1, 4), (2, 3), (4, 3), (5, 3), (6, 4)), ((2, 4), (3, 2))))
    raw = 1e-3 * (vacuum(50, 7, 0.5, np.random.default_rng(1)).astype(complex) + 2 - 1j)
    units = Units(tuple(1e-3 * (2 - 1j + 0.1 * np.arange(7))), tuple(1e-3 * np.linspace(0.5, 2, 7)))
    z, conversion = (raw - units.offset) / units.scale, conversion_for(layout)
    letters = {"x": z.real, "y": z.imag, "n": abs(z) ** 2}
    expected = [
        np.prod([letters[letter][:, mode] for mode, code in monomial for letter in FACTORS[code]], axis=0).mean()
        for monomial in layout.monomials
    ]
    values = averaged(raw, powers := conversion.powers)
    found = conversion.real_moments(np.append(values, values.conj())[conversion.locate(powers), None], units)
    assert found[:, 0] == pytest.approx(expected, rel=1e-7, abs=1e-8)
    keys = [moment.tobytes() for moment in powers]
    assert len({frozenset((key, moment[:, ::-1].tobytes())) for key, moment in zip(keys, powers, strict=True)}) == len(
        keys
    )


@pytest.mark.parametrize(("scale", "offset", "dtype"), [(5e-5, 8 - 5j, complex), (1, 0.5j, np.complex64)])
def test_moments_give_the_terms_and_errors_of_the_same_shots(scale, offset, dtype):
    # A block of fewer than 12,288 shots is dealt to the groups in consecutive runs, as these averages are.
    signal, reference = (scale * (part[:32, :256].astype(complex) + offset) for part in shots())
    powers = needed()[::-1, :, ::-1]  # in another order, and conjugated
    single = labgme.Certifier("path:3", gain=scale**2).update(signal.reshape(-1, 3), reference.reshape(-1, 3))
    status = after((moments_of(*pair, powers, dtype) for pair in zip(signal, reference, strict=True)), gain=scale**2)
    assert (status.shots, status.reference_shots) == (single.shots, single.reference_shots)
    for label, term in single.terms.items():
        assert status.terms[label].value == pytest.approx(term.value, abs=1e-4)
        assert status.terms[label].stderr == pytest.approx(term.stderr, abs=1e-4)


def test_a_run_reports_its_remainder_takes_it_up_on_resuming_and_certifies(cli):
    small = blocks()[:39]
    part = labgme.run(SETTINGS, small)
    assert (part.stop_reason, part.status.shots) == ("exhausted", 32 * 64)
    assert "last 7 averaged blocks, with 448 shots, are not counted" in part.status.warnings[-1]
    assert after(small).warnings[-1] == part.status.warnings[-1]
    rng = np.random.default_rng(2)
    more = (moments_of(noisy("path:3", 0.05, 0.8)(512, rng), vacuum(512, 3, 0.8, rng)) for _ in range(640))
    whole = labgme.run(SETTINGS, chain(blocks()[:64], more), resume=part.run_id)
    assert (whole.stop_reason, whole.status.shots % (32 * 512)) == ("certified", 64 * 64)
    assert stored(whole.run_id).ending["dropped"] == {"counted before the run was resumed": 32}
    assert cli("runs", "verify", whole.run_id).status == 0


def test_a_budget_ends_the_run_with_a_whole_round():
    outcome = labgme.run(SETTINGS | {"budget": {"shots": 200}}, blocks())
    assert (outcome.stop_reason, outcome.status.shots) == ("budget", 32 * 64)


def test_unequal_blocks_fill_equal_groups_and_every_shot_is_accounted_for():
    tally = Tally(Layout.of(3, labgme.Target.of("path:3").terms))
    averages, lengths = Averages(tally), np.random.default_rng(3).integers(100, 150, 200)
    signal, reference = (np.split(part.reshape(-1, 3), lengths.cumsum())[:-1] for part in shots())
    for pair in zip(signal, reference, strict=True):
        averages.add(moments_of(*pair))
    missing = lengths.sum() - averages.waiting_shots - tally.total.shots
    assert np.ptp(tally.total.signal[:, 0]) == np.ptp(tally.total.reference[:, 0]) == 0
    assert 0 < missing < 0.1 * lengths.sum()
    assert f"count for {missing:,} fewer shots" in averages.warnings[-1]


def test_a_repeated_block_or_reference_withholds_the_certificate():
    first = blocks()[0]
    one_reference = [labgme.Moments(first.powers, block.signal, first.reference, 64) for block in blocks()[:32]]
    assert after([*blocks()[:31], first]).stop_reason == after(one_reference).stop_reason == "assumption_failed"


@pytest.mark.parametrize("growing", [False, True])
def test_running_averages_are_refused(growing):
    counts = np.arange(1, 401)
    means = [
        np.cumsum([getattr(b, role) for b in blocks()], axis=0) / counts[:, None] for role in ("signal", "reference")
    ]
    running = [labgme.Moments(needed(), s, r, 64 * k**growing) for s, r, k in zip(*means, counts, strict=True)]
    with pytest.raises(labgme.InputError, match="start each average afresh"):
        after(running)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda s, r: moments_of(s + 60, r + 60, dtype=np.complex64), "as float32 .* subtract a fixed offset"),
        (lambda s, r: moments_of(s * 1e-9, r * 1e-9, dtype=np.complex64), "scale the values"),
        (lambda s, r: moments_of(s, r, needed()[:-1]), r"moment <S.*> is missing"),
        (lambda s, r: moments_of(s[:, :2], r[:, :2], needed()[:, :2]), "2 modes, not 3"),
        (lambda s, r: moments_of(s * np.nan, r), "not finite"),
        (lambda s, r: moments_of(s * [1, 0, 1], r), "mode 1 shows no noise"),
        (lambda s, r: labgme.Moments(needed(), *(len(x) * averaged(x, needed()) for x in (s, r)), 99), "not sums"),
        (lambda s, r: labgme.Moments(needed(), *(averaged(x, needed()[::-1]) for x in (s, r)), 99), "order"),
        (lambda s, r: labgme.Moments(needed(), averaged(s, needed()), [1j], 99), "complex values"),
        (lambda s, r: labgme.Moments(needed(), *(averaged(x, needed()) for x in (s, r)), 0.5), "whole number"),
    ],
)
def test_a_bad_block_is_refused_and_changes_nothing(make, words):
    certifier = labgme.Certifier("path:3")
    with pytest.raises(labgme.InputError, match=words):
        certifier.update(make(*(part[0] for part in shots())))
    assert certifier.status.warnings == labgme.Certifier("path:3").status.warnings


def test_moments_that_are_enough_only_for_the_paper_are_told_so():
    small = Layout.of(3, labgme.Target.of("path:3").terms[:1])
    averages = Averages(Tally(Layout.of(3, labgme.Target.of("path:3").terms)), paper=lambda: small)
    with pytest.raises(labgme.InputError, match='enough only for witness="paper"'):
        averages.add(moments_of(*(part[0] for part in shots()), conversion_for(small).powers))
    assert len(labgme.needed_moments("path:3", max_weight=2)) < len(needed())


def test_the_papers_moments_get_a_hint_and_serve_its_witness():
    powers = labgme.needed_moments("path:4", witness="paper")
    assert len(powers) < len(labgme.needed_moments("path:4"))
    block = labgme.Moments(powers, np.ones(len(powers), complex), np.ones(len(powers), complex), 100)
    with pytest.raises(labgme.InputError, match='enough only for witness="paper"'):
        labgme.Certifier("path:4").update(block)
