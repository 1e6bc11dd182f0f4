from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from labgme import InputError, Target, evaluate
from labgme.evaluation.joints import Settings
from labgme.inputs.jobs import jobs_in
from labgme.inputs.values import from_counts
from labgme.theory.frames import target_from
from labgme.theory.group import Group
from tests.evaluation import experiments as lab


@pytest.mark.parametrize(("seed", "qubits"), [*enumerate([3, 9, 16, 32])])
def test_never_weaker_than_the_two_setting_witness(seed, qubits):
    rng = np.random.default_rng(seed)
    generators = lab.random_generators(qubits, rng)
    shots = lab.measured(generators, lab.depolarised(qubits, 0.25 / qubits), lab.two_settings(generators), 2000, rng)
    result = evaluate(target_from(stabilizers=generators), counts=shots)
    assert 0.5 < lab.two_setting_fidelity(generators, shots, 0.9e-3) <= result.fidelity_bound
    assert result.fidelity_bound < lab.two_setting_fidelity(generators, shots, 0.1)
    assert result.certified_k == 2


@pytest.mark.parametrize("faults", [["Z0"], ["Z3", "X0", "X15"]])
def test_states_on_the_bound_are_not_certified(faults):
    generators = lab.ghz_generators(16)
    shots = lab.measured(generators, lab.dephased_in_turn(faults), ["X" * 16, "Z" * 16], 5000, np.random.default_rng(0))
    result = evaluate(target_from(stabilizers=generators), counts=shots)
    assert result.certified_k != 2
    assert 0.45 < result.fidelity_bound < 0.5


def test_a_ghz_state_of_the_other_sign_is_certified_too():
    generators, noise = lab.ghz_generators(16), "Z 0\nX 5\nE(0.15) X0 X1 X2 X3 X4 X5 X6 X7 X8 X9"
    shots = lab.measured(generators, noise, ["X" * 16, "Z" * 16], 1000, np.random.default_rng(0))
    result = evaluate(target_from(stabilizers=generators), counts=shots)
    assert (result.certified_k, result.witness["flipped"], result.fidelity_bound) == (2, [0, 5], 0)
    assert evaluate(target_from(stabilizers=generators), counts=shots, witness="paper").certified_k > 2


def test_all_settings_of_a_small_state_beat_two():
    """The fidelity is that of no fault, or of one that is a stabilizer."""
    generators, chance = lab.graph_generators(nx.path_graph(3)), 0.19
    settings = ["".join(letters) for letters in product("XYZ", repeat=3)]
    shots = lab.measured(generators, lab.depolarised(3, chance), settings, 3000, np.random.default_rng(0))
    fidelity = (1 - chance) ** 3 + 3 * (1 - chance) * (chance / 3) ** 2 + 4 * (chance / 3) ** 3
    two, every = (evaluate("path:3", counts={one: shots[one] for one in some}) for some in (["XZX", "ZXZ"], settings))
    assert two.fidelity_bound < 0.5 < every.fidelity_bound < fidelity
    assert (two.certified_k, every.certified_k, two.fidelity) == (None, 2, None)
    assert every.fidelity.value == pytest.approx(fidelity, abs=0.015)


def test_the_limits_spend_no_more_than_alpha():
    """The chance that each limit fails is worked back from the limit, and they are added up."""
    target, shots = Target.of("path:3"), 100
    counts = {"XZX": {"000": 80, "100": 20}, "ZXZ": {"000": 90, "010": 10}, "YYZ": {"000": 70, "100": 30}}
    settings = Settings(Group(target), from_counts(jobs_in(counts, []), target, []).outcomes)
    *passes, _ = settings.joints(settings.tallies(), 0, 0.01).values()
    spent = 0.01 * settings.share_of_singles
    for (low, high), passed in zip(passes, (80, 90, 70), strict=True):
        spent += stats.binom.sf(passed - 1, shots, low) + stats.binom.cdf(passed, shots, high)
    assert spent == pytest.approx(0.01 * (1 - 0.02 - 0.01))  # the rest is for other signs and for the mean


def test_max_weight_keeps_heavy_products_out():
    counts = {"XZXZ": {"0000": 500}, "ZXZX": {"0000": 500}}
    assert evaluate("path:4", counts=counts).joint_outcomes["X0Z1X2Z3"] == {"shots": 500, "passed": 500}
    light = evaluate("path:4", counts=counts, max_weight=2)
    assert (light.joint_outcomes, sorted(light.terms)) == ({}, ["X0Z1", "Z2X3"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either values"),
        ({"values": {"XZ": 1}, "counts": {"XZ": {"00": 1}}}, "either values"),
        ({"counts": {"XZ": 0.9}}, "map each setting"),
        ({"counts": {"XZ": {"00": 1}}}, "missing generator Z0X1"),
    ],
)
def test_what_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        evaluate("path:2", **arguments)
