"""The see-saw against bounds that are known in closed form."""

from functools import reduce
from math import factorial

import numpy as np
import pytest
from scipy.stats import unitary_group

from labgme.theory.frames import target_from
from tests.seesaw import best_coherent, best_product, operator
from tests.simulation import dense

UNITARIES = unitary_group.rvs(2, 4, random_state=1)
GROUP = {tuple(v for v in range(4) if bits >> v & 1): 1 / 16 for bits in range(16)}
PAIR = {(0,): 1, (1,): 1, (0, 1): 1}


def test_the_whole_group_is_the_projector_in_any_frame():
    target = target_from("ring:4", frame=list(UNITARIES))
    assert operator(target, GROUP) == pytest.approx(dense.white_state(target, 0, UNITARIES), abs=1e-12)


def test_the_fidelity_of_a_product_is_the_greatest_schmidt_weight():
    target = target_from("path:4", frame=list(UNITARIES))
    assert best_product(target, GROUP, starts=2).value == pytest.approx(1 / 2)
    assert best_product(target, GROUP, sides=[(0, 2)]).value == pytest.approx(1 / 4)


def test_second_photons_help_until_they_cost_too_much():
    pair = target_from("path:2")
    assert best_product(pair, PAIR).value == pytest.approx(1)
    # X has the eigenvalues 0 and ±√3 on three levels, and Z has -3.
    assert best_product(pair, {(0,): 1}, photons=2).value == pytest.approx(3 * np.sqrt(3))
    assert best_product(pair, PAIR, 1e6, 2).value == pytest.approx(1, abs=1e-4)


def test_the_returned_states_have_the_returned_values():
    target, weights = target_from("path:3", frame=list(UNITARIES[:3])), {(0,): 1, (0, 2): -0.5, (0, 1, 2): 0.7}
    value, ((small, left), (large, right)) = best_product(target, weights, 2, 2, sides=[(1,)])
    ket = np.kron(left, right).reshape(3, 3, 3).transpose(np.argsort(small + large)).ravel()
    assert ket.conj() @ operator(target, weights, 2, 2) @ ket == pytest.approx(value)

    value, amplitudes = best_coherent(target, weights, 2, 0.3, starts=16)
    roots = np.sqrt([factorial(n) for n in range(8)])
    ket = reduce(np.kron, [np.exp(-(abs(alpha) ** 2) / 2) * alpha ** np.arange(8) / roots for alpha in amplitudes])
    assert ket.conj() @ operator(target, weights, 2, 7) @ ket == pytest.approx(value, abs=1e-5)


def test_coherent_light_in_closed_form():
    pair = target_from("path:2")
    # X0 Z1 is 2 Re α (1 - 2 |β|²), and Y0 Y1 less the price is at most 4 n - 2 price n².
    assert best_coherent(pair, {(0,): 1}, photons=2).value == pytest.approx(2 * np.sqrt(2) * 3)
    assert best_coherent(pair, {(0, 1): 1}, price=4).value == pytest.approx(2 / 4)
