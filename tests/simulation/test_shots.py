"""The compiled sampler against dense states and known distributions."""

from itertools import combinations_with_replacement

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from labgme.errors import InputError
from labgme.simulation import _kernel
from labgme.simulation.parameters import EmitterParameters
from labgme.simulation.sampler import Receiver
from labgme.simulation.states import state_for
from labgme.theory.frames import target_from
from labgme.theory.pauli import letters_of
from labgme.theory.target import Target
from tests import plain_shots as slow
from tests.emulated import graph_state
from tests.simulation import dense
from tests.simulation.test_values import ODD, paper_graph

UNITARIES = stats.unitary_group.rvs(2, 3, random_state=5)


def assert_shots_of(state, rho, efficiency, count=300_000):
    """Every Pauli string must agree, and the same test must reject slightly depolarised shots."""
    shots, expected = state.shots(count, efficiency, np.random.default_rng(7)), dense.pauli_values(rho)
    assert abs(dense.pauli_scores(shots, efficiency, expected)).max() < 4.5
    assert abs(dense.pauli_scores(shots, efficiency, 0.85 * expected)).max() > 6


@pytest.mark.parametrize(
    ("graph", "build", "efficiency"),
    [
        ("path:2", lambda: dense.emitted_grid(2, 1, ODD), 0.3),
        ("path:4", lambda: dense.emitted_grid(4, 1, ODD), 0.8),
        ("grid:2x2", lambda: dense.emitted_grid(2, 2, ODD), 1.0),
        (paper_graph("ring5"), lambda: dense.emitted_ring5(ODD), 1.0),
        ("tree:1", lambda: dense.emitted_tree4(ODD), 0.9),
    ],
)
def test_emitter_shots_have_the_dense_states_values(graph, build, efficiency):
    assert_shots_of(state_for(graph, emitter=ODD), build(), efficiency)


@pytest.mark.parametrize(
    ("graph", "efficiency"), [("path:2", 0.4), ("ring:4", 1.0), ("complete:4", 1.0), ("star:4", 0.9)]
)
def test_white_noise_shots_have_the_dense_states_values(graph, efficiency):
    assert_shots_of(state_for(graph, white_noise=0.2), dense.white_state(Target.of(graph), 0.2), efficiency, 600_000)


def test_shots_in_a_frame():
    target, turn = target_from("path:3", frame=list(UNITARIES)), dense.kron(UNITARIES)
    assert_shots_of(state_for(target, white_noise=0.1), dense.white_state(target, 0.1, UNITARIES), 1.0)
    assert_shots_of(state_for(target, emitter=ODD), turn @ dense.emitted_grid(3, 1, ODD) @ turn.conj().T, 1.0)


@pytest.mark.parametrize(
    ("graph", "model"),
    [
        ("path:100", "emitter"),
        ("grid:4x3", "emitter"),
        ("tree:3", "emitter"),
        ("grid:10x2", "white"),
        ("star:60", "white"),
    ],
)
def test_large_states_give_their_light_terms(graph, model):
    state = state_for(graph, model=model)
    shots = state.shots(100_000, 1.0, np.random.default_rng(2))
    single = {"X": 2 * shots.real, "Y": 2 * shots.imag, "Z": 3 - 2 * abs(shots) ** 2}
    scores = []
    for label, value in state.terms().items():
        if len(letters := letters_of(label)) <= 4:
            samples = np.prod([single[letter][:, mode] for mode, letter in letters.items()], 0, float)
            scores.append((samples.mean() - value) / stats.sem(samples))
    assert len(scores) > 3
    assert max(np.abs(scores)) < 4.5


def test_a_shuffled_narrow_graph_is_sampled_and_a_wide_one_refused():
    order = np.random.default_rng(0).permutation(80)
    shuffled = nx.relabel_nodes(Target.of("grid:20x4").graph, dict(enumerate(order)))
    shots = state_for(shuffled).shots(2000, 1.0, np.random.default_rng(0))
    assert np.mean(abs(shots) ** 2) == pytest.approx(1.5, abs=0.02)
    assert state_for("complete:60").shots(3, 1.0, np.random.default_rng(0)).shape == (3, 60)
    with pytest.raises(InputError, match="too wide"):
        state_for("grid:12x12").shots(1, 1.0, np.random.default_rng(0))


@pytest.mark.parametrize("efficiency", [1.0, 0.25])
def test_one_mode_has_the_exact_distribution(efficiency):
    """A mode of a graph state is an even mixture of 0 and 1 photons, so η |S|² mixes two gamma laws."""
    state, rng = state_for("path:2", white_noise=0), np.random.default_rng(3)
    for shots, photon in (
        (state.shots(200_000, efficiency, rng), 0.5),
        (state.reference_shots(200_000, efficiency, rng), 0),
    ):
        seen = efficiency * photon
        for column in shots.astype(complex).T:
            power = efficiency * abs(column) ** 2
            assert stats.kstest(1 - np.exp(-power) * (1 + seen * power), "uniform").pvalue > 1e-3
            assert stats.kstest(np.angle(column) / (2 * np.pi) + 0.5, "uniform").pvalue > 1e-3


def test_shots_are_independent_of_each_other():
    shots = state_for("path:2").shots(2**18, 0.5, np.random.default_rng(4))
    for series in (shots[:, 0].real, abs(shots[:, 1]) ** 2):
        spectrum = abs(np.fft.rfft((series - series.mean()) / series.std(), 2**19)) ** 2
        assert abs(np.fft.irfft(spectrum)[1:3000]).max() / 2**9 < 5


def test_correlated_noise_matches_the_reference_sampler():
    rng, receiver = np.random.default_rng(6), Receiver(0.4, correlation=0.6)
    sampler = state_for("path:2", white_noise=0.1).sampler
    pairs = [
        (
            sampler.signal(200_000, receiver, rng),
            slow.signal_shots(graph_state(Target.of("path:2"), 0.1), 200_000, 0.4, rng, 0.6),
        ),
        (sampler.reference(200_000, receiver, rng), slow.reference_shots(2, 200_000, 0.4, rng, 0.6)),
    ]
    for pair in pairs:
        parts = [np.array([np.ones(len(shots)), *shots.real.T, *shots.imag.T]) for shots in pair]
        for a, b, c, d in list(combinations_with_replacement(range(5), 4))[1:]:
            ours, theirs = (part[a] * part[b] * part[c] * part[d] for part in parts)
            assert abs(ours.mean() - theirs.mean()) < 4.5 * np.sqrt((ours.var() + theirs.var()) / len(ours))


def test_the_bits_are_those_of_numpys_sfc64():
    streams = _kernel.seeded_streams(np.random.default_rng(0))
    seeds, bits = streams.reshape(4, -1).T.copy(), np.empty(3 * _kernel.LANES, np.uint64)
    _kernel.refill(streams, bits, 3)
    for seed, drawn in zip(seeds, bits.reshape(-1, _kernel.STREAMS).T, strict=True):
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": seed}}
        assert (generator.random_raw(len(drawn)) == drawn).all()


def test_the_series_are_accurate_into_the_far_tail():
    smallest = _kernel.fine_uniform(np.int32(0), np.int32(0))
    assert smallest == 2.0**-41
    assert _kernel.fine_uniform(np.int32(-1), np.int32(-1)) == 1
    points = np.geomspace(smallest**2, 1, 5000).astype(np.float32)
    assert [_kernel.minus_log(x) for x in points] == pytest.approx(-np.log(points.astype(float)), rel=3e-7)
    words = np.linspace(0, 2**23 - 1, 5000).astype(np.int32)
    turns = np.exp(2j * np.pi * ((words + 0.5) / 2**23 - 0.5))
    assert abs(np.array([complex(*_kernel.direction(word)) for word in words]) - turns).max() < 1e-6


@pytest.mark.parametrize("count", [0, 1, 255, 257])
def test_any_count_is_the_start_of_a_longer_draw(count):
    state = state_for("ring:4")
    shots = state.shots(count, 0.3, np.random.default_rng(1))
    assert shots.dtype == np.complex64
    assert np.array_equal(shots, state.shots(600, 0.3, np.random.default_rng(1))[:count])


@pytest.mark.parametrize(("count", "efficiency"), [(-1, 0.3), (2.5, 0.3), (10, 0), (10, 1.1), (10, float("nan"))])
def test_bad_requests_are_refused(count, efficiency):
    with pytest.raises(InputError):
        state_for("path:2").shots(count, efficiency, np.random.default_rng(0))


@pytest.mark.parametrize(
    "extreme",
    [
        {"emit_leakage": 0.25, "cz_leakage": 0.25},
        {"coherence_scale": 1e-6},
        {"coherence_scale": 0.01},
        {"gate_time": 0, "cz_time": 0, "emit_time": 0, "emit_wait": 0},
    ],
)
def test_extreme_parameters_still_give_the_states_shots(extreme):
    parameters = EmitterParameters.parse(extreme)
    shots = state_for("tree:1", emitter=parameters).shots(50_000, 1.0, np.random.default_rng(8))
    assert abs(dense.pauli_scores(shots, 1.0, dense.pauli_values(dense.emitted_tree4(parameters)))).max() < 4.5


def test_single_precision_holds_along_a_long_chain():
    state = state_for("path:2000")
    photons = abs(state.shots(2000, 1.0, np.random.default_rng(9))[:, 1:201]) ** 2 - 1
    assert photons.mean() == pytest.approx((1 - state.expectation("Z100")) / 2, abs=0.01)
