"""A run's bounds on its unmeasured terms are those of the paper's SDP."""

import numpy as np
import pytest

import labgme
from labgme.status.sdp_bounds import SdpBounds
from labgme.theory.sdp import sdp_lower_bound
from tests.heterodyne import feed, noisy


def on_its_own_values(status, sigmas=0):
    measured = {
        label: (term.value, sigmas * term.stderr) for label, term in {**status.terms, **status.stabilizers}.items()
    }
    return {label: sdp_lower_bound([label], measured) for label in status.sdp_bounds}


def test_the_bounds_use_all_measured_stabilizers_and_have_the_errors_of_their_sensitivities():
    status = feed(labgme.Certifier("ring:4", max_weight=3), noisy("ring:4", 0.3, 0.9), 0.9, 1, blocks=8, stop=False)
    expected, measured = on_its_own_values(status), {**status.terms, **status.stabilizers}
    assert len(expected) == 4
    for label, bound in status.sdp_bounds.items():
        errors = [slope * measured[name].stderr for name, slope in expected[label].sensitivities.items()]
        assert bound.value == pytest.approx(expected[label].value, abs=1e-9)
        assert bound.stderr == pytest.approx(np.linalg.norm(errors), rel=0.2)
    from_generators = status.terms["Z0X1Z2"].value + status.terms["Z1X2Z3"].value - 1
    assert status.sdp_bounds["Z0Y1Y2Z3"].value >= from_generators - 1e-9
    assert labgme.Status.from_json(status.to_json()) == status


def test_a_run_refreshes_the_bounds_as_it_grows_and_at_its_end(monkeypatch):
    monkeypatch.setattr("labgme.runner.journal._SHOW_SECONDS", 0)
    settings = {
        "target": {"graph": "grid:3x2"},
        "analysis": {"max_weight": 4, "second_photons": "assumed", "alpha": 1e-15},
        "source": {"kind": "simulator", "efficiency": 1.0, "seed": 1, "block": 2**13},
    }
    seen = []
    status = labgme.run(settings, progress=seen.append).status
    assert 2 < len({id(one.sdp_bounds) for one in seen if one.shots}) < len({one.shots for one in seen})
    for sigmas in (0, 1):  # A good state lies at the edge of all states, so its noisy values often lie beyond.
        with pytest.raises(labgme.InputError, match="no quantum state"):
            on_its_own_values(status, sigmas)
    expected = {label: bound.value for label, bound in on_its_own_values(status, sigmas=2).items()}
    assert {label: bound.value for label, bound in status.sdp_bounds.items()} == expected


def test_values_that_fit_no_state_still_give_a_bound():
    measured = {"X0Z1": labgme.Estimate(1.01, 0.02), "Z0X1": labgme.Estimate(0.8, 0.02)}
    bound = SdpBounds(["Y0Y1"], measured, np.array([[4e-4, 1e-4], [1e-4, 4e-4]]))["Y0Y1"]
    assert (bound.value, bound.stderr) == pytest.approx((0.99 + 0.78 - 1, 1e-3**0.5))
