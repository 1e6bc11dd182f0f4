"""Deconvolved values and their errors, against exact ones."""

import numpy as np
import pytest

import labgme
from labgme.analysis.stored import restored
from labgme.moments.layout import FACTORS, Layout
from labgme.theory.frames import target_from, unitaries_of
from labgme.values.deconvolution import deconvolve
from tests import plain_shots as shots
from tests.analyses import objections
from tests.dense import operator, stabilizers
from tests.emulated import graph_state
from tests.heterodyne import feed, noisy, vacuum


def random_state(modes, rng):
    factor = rng.standard_normal((2**modes, 4)).view(complex)
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def pulls(noise, seeds, count=20_000):
    """(estimate - exact) / stderr on random states of the independent sampler, in microvolts with offsets."""
    result = []
    correlation = 0.4 if noise == "joint" else 0.0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        rho, gain, offset = (
            random_state(3, rng),
            rng.uniform(1, 9, 3) * 1e-12,
            2e-5 * rng.standard_normal(6).view(complex),
        )
        signal = shots.signal_shots(rho, count, 0.5, rng, correlation)
        reference = shots.reference_shots(3, count // 2, 0.5, rng, correlation)
        certifier = labgme.Certifier("path:3", gain=gain, noise=noise, witness="paper")
        status = certifier.update(*((part * gain**0.5 + offset).astype(np.complex64) for part in (signal, reference)))
        exact = (np.trace(operator(label, 3) @ rho).real for label in status.terms)
        result.append([(term.value - x) / term.stderr for term, x in zip(status.terms.values(), exact, strict=True)])
    return np.array(result)


@pytest.mark.long
@pytest.mark.parametrize("noise", ["joint", "independent"])
def test_pulls_on_random_states_have_unit_width(noise):
    found = pulls(noise, range(80))
    assert abs(found.mean()) < 0.15
    assert 0.9 < found.std() < 1.12
    assert abs(found).max() < 4.5


def test_any_frame_and_stated_phase_give_the_dense_values():
    rng = np.random.default_rng(5)
    target, phases = target_from("path:2", frame=[(0.3, 1.1, -2.0), (2.0, 0.7, 0.4)]), np.array([0.8, -2.5])
    unitary = np.kron(*unitaries_of(target))
    rho = unitary @ graph_state(labgme.Target.of("path:2"), 0.2) @ unitary.conj().T
    signal, reference = shots.signal_shots(rho, 200_000, 0.9, rng), shots.reference_shots(2, 200_000, 0.9, rng)
    status = labgme.Certifier(target, phases=phases).update(signal * np.exp(1j * phases), reference)
    assert all(abs(term.value - 0.8) < 4 * term.stderr < 0.1 for term in status.terms.values())
    assert status.certified_k == 2


def test_what_is_tested_at_the_top_of_the_gains_interval_is_the_state_after_a_loss():
    rng, shares = np.random.default_rng(7), np.array([0.45, 0.1])
    rho = 0.2 * random_state(2, rng) + 0.8 * graph_state(labgme.Target.of("path:2"))
    losses = [[np.diag([1, kept**0.5]), np.array([[0, (1 - kept) ** 0.5], [0, 0]])] for kept in 1 / (1 + shares)]
    lossy = sum(np.kron(a, b) @ rho @ np.kron(a, b).T for a in losses[0] for b in losses[1])
    certifier = labgme.Certifier("path:2", gain_uncertainty=shares)
    status = certifier.update(shots.signal_shots(rho, 600_000, 1.0, rng), shots.reference_shots(2, 600_000, 1.0, rng))
    tested = restored(certifier.state()).known.stated
    before, after = (np.einsum("tij,ji->t", stabilizers(certifier.target), state).real for state in (rho, lossy))
    errors = 4 * np.sqrt(tested.covariance.diagonal())
    assert (abs(tested.mean - [*after, 1, 1]) < errors).all()  # the last two are 1 - <a†²a²>
    assert (abs(tested.mean[:3] - before) > errors[:3]).all()
    assert all(abs(term.value - x) < 4 * term.stderr for term, x in zip(status.terms.values(), before, strict=True))
    assert objections(certifier.state(), status.to_json()) == []


def test_deconvolution_is_exact_for_correlated_non_gaussian_noise():
    """With every pair of a few signal and noise values, sample moments are exact moments."""
    rng, target = np.random.default_rng(6), labgme.Target.of("path:3")
    layout = Layout.of(3, target.terms)
    signal, noise = (rng.exponential(size=(count, 6)).view(complex) for count in (5, 7))

    def moments(z):
        factors = {"x": z.real, "y": z.imag, "n": abs(z) ** 2}
        rows = (
            [factors[letter][:, m] for m, code in monomial for letter in FACTORS[code]] for monomial in layout.monomials
        )
        return np.array([np.prod([np.ones(len(z)), *row], axis=0).mean() for row in rows])[:, None]

    both = (signal[:, None] + noise).reshape(-1, 3)
    assert deconvolve(layout, moments(both), moments(noise)) == pytest.approx(moments(signal), rel=1e-8)


def test_errors_match_the_known_variance_and_include_the_reference():
    rng, draw = np.random.default_rng(7), noisy("path:3", 0.0, 0.25)
    for ratio in (1, 0.25):
        status = labgme.Certifier("path:3").update(draw(400_000, rng), vacuum(int(400_000 * ratio), 3, 0.25, rng))
        assert status.terms["Z0X1Z2"].stderr ** 2 * 400_000 == pytest.approx(5.6e4 + 3.3e4 / ratio, rel=0.2)
        assert np.sqrt(status.covariance.diagonal()) == pytest.approx([term.stderr for term in status.terms.values()])


def test_the_cut_into_blocks_hardly_matters():
    rng = np.random.default_rng(8)
    signal, reference = noisy("path:4", 0.35, 0.7)(600_000, rng), vacuum(600_000, 4, 0.7, rng)
    results = []
    for parts in (1, 7, 600):
        certifier = labgme.Certifier("path:4", second_photons="assumed")
        for block in zip(np.array_split(signal, parts), np.array_split(reference, parts), strict=True):
            certifier.update(*block)
        results.append(certifier.status)
    for status in results[1:]:
        assert status.certified_k == results[0].certified_k == 2
        for label, term in status.terms.items():
            assert term.value == pytest.approx(results[0].terms[label].value, abs=1e-3 * term.stderr)
            assert term.stderr == pytest.approx(results[0].terms[label].stderr, rel=0.12)


def test_a_ghz_state_shows_the_labs_operators_with_their_signs():
    target = target_from(stabilizers="XXX,-ZZI,IZZ")
    from labgme.simulation.states import state_for

    state = state_for(target, white_noise=0.1)
    status = feed(
        labgme.Certifier(target), lambda count, rng: state.shots(count, 0.9, rng), 0.9, 9, blocks=3, stop=False
    )
    assert status.terms["Z0Z1"].value == pytest.approx(-0.9, abs=0.1)
    assert status.terms["X0X1X2"].value == pytest.approx(0.9, abs=0.1)
    assert status.certified_k == 2


def test_noise_that_drifts_from_block_to_block_biases_nothing():
    rng, certifier = np.random.default_rng(10), labgme.Certifier("path:2", witness="paper")
    for efficiency in np.linspace(0.9, 0.5, 40):
        status = certifier.update(noisy("path:2", 0.7, efficiency)(10_000, rng), vacuum(10_000, 2, efficiency, rng))
    assert all(abs(term.value - 0.3) < 3.5 * term.stderr for term in status.terms.values())
    assert status.stop_reason is None
