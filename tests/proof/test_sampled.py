"""The sequential test itself, on normal numbers, where tens of thousands of runs are cheap."""

import numpy as np
import pytest

from labgme.proof.fidelity import running_sigmas
from labgme.search.bettor import MIXTURE
from labgme.search.forecast import shots_to_pass


def crossings(margin, alpha, runs, looks, step, seed):
    """For each run, the information at which the e-value reaches 1 / alpha."""
    rng, first = np.random.default_rng(seed), np.full(runs, np.inf)
    gains, squares = np.zeros((2, runs)), np.zeros((2, runs))
    for look in range(1, looks + 1):
        staked = margin * step / 4 + (step / 4) ** 0.5 * rng.standard_normal((4, runs))
        gains[0] += staked.sum(axis=0)
        squares[0] += (staked**2).sum(axis=0)
        first[(MIXTURE.log_evidence(gains, squares) >= -np.log(alpha)) & np.isinf(first)] = look * step
    return first


def test_on_the_bound_the_test_uses_much_of_alpha_and_no_more():
    assert 0.025 < np.isfinite(crossings(0, 0.05, 4000, 200, 0.2, 1)).mean() < 0.05


def test_the_forecast_is_the_median_run():
    assert np.median(crossings(1, 1e-3, 1000, 200, 0.2, 2)) == pytest.approx(
        shots_to_pass(np.log(1e3), 1, 0, 1), rel=0.12
    )


def test_the_running_limit_holds_at_all_times():
    times = np.arange(1, 2001)
    walks = np.random.default_rng(3).standard_normal((2000, len(times))).cumsum(axis=1) / np.sqrt(times)
    limits = np.array([running_sigmas(time / 20, 0.05) for time in times])
    assert 0.02 < (walks > limits).any(axis=1).mean() < 0.05
