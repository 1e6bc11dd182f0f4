import pytest

from tests.benchmarks.diagnosis import FAULTS, is_right, warnings_of


@pytest.mark.parametrize("fault", FAULTS)
def test_the_first_warning_names_the_fault(fault):
    assert is_right(fault, warnings_of(fault, "path:4", 0.7, 1, 3e5, second_photons="assumed", alpha=1e-15))


def test_a_healthy_run_that_ends_early_has_just_too_few_shots():
    [warning] = warnings_of("none", "path:4", 0.25, 1, 5e4)
    assert FAULTS["none"] in warning


def test_a_long_graph_gets_no_blame_and_a_mode_that_is_empty_does():
    assert is_right("none", warnings_of("none", "path:20", 0.7, 1, 2e5, witness="paper"))
    assert is_right("an empty mode", warnings_of("an empty mode", "path:20", 0.7, 1, 2e5, witness="paper"))


def test_the_uneven_photon_numbers_of_a_healthy_emitter_are_no_fault():
    for graph in ("ring:4", "path:3"):
        assert is_right("none", warnings_of("none", graph, 1.0, 1, 5e5, second_photons="assumed"))
