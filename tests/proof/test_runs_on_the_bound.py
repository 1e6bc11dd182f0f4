"""Whole runs on emulated sums, which can be many, or very long."""

import math

import numpy as np
import pytest

from labgme import Target
from labgme.moments.tally import Tally
from labgme.proof.witness import coefficients_of
from tests.analyses import after, started
from tests.emulated import Emulator, density, exact_moments, graph_state
from tests.heterodyne import noisy, vacuum

PAIR = Target.of("path:2")
#: |+0> or |0+>, which lies on the bound of the paper's criterion for every gamma.
ON_THE_BOUND = (graph_state(PAIR, without=0) + graph_state(PAIR, without=1)) / 2


def test_emulated_sums_have_the_mean_and_the_scatter_of_shots():
    start, rng = started("path:3", second_photons="assumed"), np.random.default_rng(0)
    layout, rho = start.design.layout, graph_state(start.design.target, 0.2)
    tally = Tally(layout)
    real = after(
        start, tally.add(tally.reduce(noisy("path:3", 0.2, 0.5)(2**20, rng), vacuum(2**20, 3, 0.5, rng)))
    ).known
    emulated = list(Emulator(layout, rho, 0.5).run(start, 0, 2**20, growth=1.2))[-1].known
    for name in ("shown", "diagnostics"):
        shots, sums = getattr(real, name), getattr(emulated, name)
        variances = [x.covariance if name == "diagnostics" else x.covariance.diagonal() for x in (shots, sums)]
        assert abs((shots.mean - sums.mean) / np.sqrt(sum(variances))).max() < 3.5
        assert np.sqrt(variances[0] * shots.shots / (variances[1] * sums.shots)).mean() == pytest.approx(1, abs=0.06)
    assert exact_moments(layout, rho, 2.0)[layout.names.index("n0n0")] == pytest.approx(4 * 2 * 0.5 + 2 * 2**2)


@pytest.mark.long
def test_the_boldest_bettor_passes_within_alpha_and_three_times_alpha_would_show(monkeypatch):
    """The real bettor soon gives up on such a state. This one keeps staking what makes a false pass likeliest."""

    def bold(design, witness, posterior, charges, covariance, group_shots):
        coefficients = coefficients_of(witness, design.tested)
        return 0.7 / math.sqrt(32 * group_shots * coefficients @ covariance @ coefficients)

    monkeypatch.setattr("labgme.search.bettor._stake", bold)
    alpha, runs = 0.2, 120
    start = started(PAIR, alpha=alpha, witness="paper", second_photons="assumed", learn_phases=False)
    source = Emulator(start.design.layout, ON_THE_BOUND, 0.25)
    peaks = [max(one.progress.evidence for one in source.run(start, seed, 50_000, growth=1)) for seed in range(runs)]
    passed, at_three_times = (
        np.count_nonzero(np.array(peaks) >= math.log(one) / math.log(alpha)) for one in (0.2, 0.6)
    )
    assert passed <= alpha * runs < 0.8 * at_three_times


@pytest.mark.long
@pytest.mark.parametrize("second_photons", ["charged", "assumed"])
@pytest.mark.parametrize("stated", [0.96, [0.92, 1]], ids=str)
def test_a_slightly_low_gain_never_certifies_a_state_on_the_bound(stated, second_photons):
    start = started(PAIR, gain=stated, second_photons=second_photons)
    *_, end = Emulator(start.design.layout, graph_state(PAIR, 2 / 3), 1.0).run(start, 0, 2e9)
    assert end.evidence.granted == set()
    assert end.progress.evidence >= 1 or second_photons == "charged"  # whose bound lies a little further out


@pytest.mark.parametrize("efficiency", [0.25, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_weak_laser_never_has_a_certificate(seed, efficiency):
    coherent = [(0.3 + 0.34j) ** n / math.sqrt(math.factorial(n)) for n in range(9)]
    start = started(PAIR)
    *_, end = Emulator(start.design.layout, density(np.kron(coherent, coherent)), efficiency).run(start, seed, 2e9, 4)
    assert end.known.shown.mean.sum() > 1.1
    assert end.evidence.granted == set()
