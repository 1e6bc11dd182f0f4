"""Figures that arXiv:2504.21076 prints."""

import csv
from math import ceil, pi

import networkx as nx
import numpy as np
import pytest

from labgme.errors import InputError
from labgme.theory.bounds import separability_bounds
from labgme.theory.comparison import colouring_k, criterion_margin, toth_guehne_k
from labgme.theory.density import best_frame, white_noise_tolerance
from labgme.theory.examples import closed_form_pairs, cthulhu_window, dicke_state, loose_threshold
from labgme.theory.target import Target
from tests.data import EXPECTED, PAPER_STATES


def ladder_threshold(k, n):
    columns = n // 2
    if k == 2:
        return 3 / (5 * columns - 2), 1
    if k == 3 or columns == 2:
        return 1 / columns, 0
    # The paper's threshold for k = 6 on four and five columns is less than its own R gives at gamma = 1.
    return ((k + 1) / (5 * columns - 2), 1) if k == 4 or (k == 6 and columns > 3) else (ceil(k / 2) / n, 0)


def grid_threshold(k, n):
    if k <= 4 or (k % 2 == 0 and k <= n - 3):
        return (k + 1 + (3 <= k <= n - 3)) / (8 * n // 3 - 3), 1
    return min(ceil(k / 2), n // 2) / n, 0


def complete_threshold(k, n):
    return (2 / (n + 1), 1) if k == 2 or n == 3 else (min(k - 1, n // 2) / n, 0)


def tree_threshold(k, n):
    return k / (2 * n - 1), 1


FAMILIES = {
    **{f"path:{n}": tree_threshold for n in range(3, 13)},
    **{f"star:{n}": tree_threshold for n in range(3, 13)},
    **{f"tree:{branches}": tree_threshold for branches in (1, 3)},
    **{f"ring:{n}": lambda k, n: (min(k + 1, n) / (2 * n), 1) for n in range(3, 13)},
    **{f"complete:{n}": complete_threshold for n in range(3, 13)},
    **{f"grid:{columns}x2": ladder_threshold for columns in range(2, 7)},
    **{f"grid:{columns}x3": grid_threshold for columns in (3, 4)},
}


@pytest.mark.parametrize("name", FAMILIES)
def test_closed_forms_and_thresholds(name):
    bounds = separability_bounds(name)
    assert bounds.exact
    for k in range(2, bounds.modes + 1):
        assert bounds.frontier[k] == closed_form_pairs(name, k)
        noise, gamma = FAMILIES[name](k, bounds.modes)
        assert bounds.threshold(k)[0] == pytest.approx(noise)
        assert bounds.reduction(k, gamma) / (bounds.modes + gamma * bounds.edges) == pytest.approx(noise)


@pytest.mark.parametrize("name", ["path:60", "ring:61", "star:60", "grid:30x2", "grid:20x3"])
def test_closed_forms_past_the_papers_sizes(name):
    assert all(pairs == closed_form_pairs(name, k) for k, pairs in separability_bounds(name).frontier.items())


def test_the_four_vertex_graphs():
    paw = separability_bounds(nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3)]))
    diamond = separability_bounds(nx.diamond_graph())
    assert [paw.threshold(k)[0] for k in (2, 3, 4)] == pytest.approx([2 / 8, 3 / 8, 4 / 8])
    assert [diamond.threshold(k)[0] for k in (2, 3, 4)] == pytest.approx([1 / 3, 1 / 2, 1 / 2])


def test_loose_thresholds():
    assert loose_threshold("ring:30", 7) == pytest.approx((7 / 60, 1))
    assert loose_threshold("grid:6x5", 2) == pytest.approx((1 / 30, 0))
    assert loose_threshold("grid:6x5", 3) == pytest.approx((3 / (90 - 11), 1))
    assert loose_threshold("tree:7", 5) == separability_bounds("tree:7").threshold(5)


@pytest.mark.parametrize("r", [4, 6, 7, 8])
def test_cthulhu_graphs_need_an_interior_gamma(r):
    target = Target.of(f"cthulhu:{r}")
    low, high, gamma = cthulhu_window(r)
    bounds = separability_bounds(target)
    assert bounds.exact
    assert bounds.frontier[r] == closed_form_pairs(target.name, r)
    assert bounds.threshold(r) == pytest.approx((high, gamma))
    assert 0 < gamma < 1
    values = {term.label: 1 - (low + 9 * high) / 10 for term in target.terms}
    assert criterion_margin(target, values, r).gamma == gamma
    assert criterion_margin(target, values, r).value > 0
    assert all(criterion_margin(target, values, r, gamma=end).value < 0 for end in (0, 1))


def test_examples_out_of_range():
    for call in (lambda: cthulhu_window(5), lambda: closed_form_pairs("grid:4x4", 2), lambda: dicke_state(3, 4)):
        with pytest.raises(InputError):
            call()


@pytest.mark.parametrize(
    ("n", "angles", "printed"),
    [
        (3, [0, -0.53, -0.33, pi, -0.53, -0.33, 0, -0.53, -0.33], 0.315),
        (4, [0.82, -pi, -0.23, 0, -2.5, -1.05, -pi, 0.52, -1.05, 0, -2.73, -1.05], 0.143),
    ],
)
def test_dicke_states(n, angles, printed):
    assert white_noise_tolerance(dicke_state(n, 2, angles), f"complete:{n}") == pytest.approx(printed, abs=1e-3)
    plain = dicke_state(n, 2)
    assert white_noise_tolerance(plain, best_frame(plain, f"complete:{n}", starts=8)) > printed - 1e-3


@pytest.mark.parametrize("state", EXPECTED)
def test_the_tables_from_the_authors_values(state):
    target = Target.of(PAPER_STATES / f"{state}.edges")
    rows = csv.DictReader((PAPER_STATES / f"{state}.csv").read_text().splitlines())
    values = {row["pauli"]: float(row["value"]) for row in rows}
    generators = {term.label: values[term.label] for term in target.terms[: target.modes]}
    for column, table in (("paper_k", values), ("paper_generators_only_k", generators)):
        least = next(k for k in range(2, target.modes + 1) if criterion_margin(target, table, k).value > 0)
        assert least == int(EXPECTED[state][column])
    assert str(toth_guehne_k(target, list(generators.values())) or "") == EXPECTED[state]["paper_toth_guehne_k"]


def test_the_colouring_witness_takes_the_best_colouring():
    def flips(chances):
        return lambda vertices: np.prod([1 - chances[vertex] for vertex in vertices])

    assert colouring_k("path:6", flips([0.09] * 6)) == 2  # 2 x 0.91^3 - 1 = 0.507
    assert colouring_k("path:6", flips([0.1] * 6)) == 4
    assert colouring_k("path:6", flips([0.5] * 6)) is None
    for shift in range(5):  # 0.71^2 > 1/2 when the two share a colour, else 0.42
        assert colouring_k("ring:5", flips(np.roll([0.29, 0, 0.29, 0, 0], shift))) == 2
        assert colouring_k("ring:5", flips(np.roll([0.29, 0.29, 0, 0, 0], shift))) == 3
    assert toth_guehne_k("path:3", [1, 1, 0]) is None


@pytest.mark.parametrize("measured", [7, 4])
def test_the_first_order_error_matches_sampling(measured):
    rng = np.random.default_rng(1)
    labels = [term.label for term in Target.of("path:4").terms[:measured]]
    means = np.array([0.9, -0.88, 0.87, 0.9, -0.85, -0.82, 0.86])[:measured]
    mixing = 1e-3 * (rng.normal(size=(measured, measured)) + np.sign(means)[:, None])

    def margin(values):
        return criterion_margin(
            "path:4", dict(zip(labels, values, strict=True)), gamma=0.6, covariance=mixing @ mixing.T
        )

    samples = [margin(means + mixing @ rng.normal(size=measured)).value for _ in range(400)]
    assert np.std(samples) == pytest.approx(margin(means).stderr, rel=0.1)


@pytest.mark.parametrize("covariance", [[1], [-1, 1], [[1, 2], [2, 1]], [[1, 0], [0.5, 1]], [np.nan, 1]])
def test_bad_covariances(covariance):
    with pytest.raises(InputError, match="covariance"):
        criterion_margin("path:2", {"X0Z1": 0.9, "Z0X1": 0.9}, covariance=covariance)
