import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labgme.theory import cutrank
from labgme.theory.cutrank import least_cut_rank, partition_cut_rank
from labgme.theory.target import Target
from tests.data import EXPECTED, PAPER_STATES
from tests.theory import oracles


def all_ranks(graph):
    return [least_cut_rank(graph, k) for k in range(2, Target.of(graph).modes + 1)]


def ranks_with_work(graph, work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cutrank, "_WORK", work)
        return list(cutrank._ranks.__wrapped__(Target.of(graph).edges)[2:])


@given(oracles.connected_graphs(8), st.sampled_from([0, 300, 3_000]))
def test_ranks_equal_enumerated_schmidt_ranks_and_a_short_search_stays_below(graph, work):
    truth = oracles.enumerated_cut_ranks(graph)
    assert all_ranks(graph) == truth
    assert all(bound <= true for bound, true in zip(ranks_with_work(graph, work), truth, strict=True))


@pytest.mark.parametrize("name", [*(f"ring:{n}" for n in range(3, 10)), "tree:2", "grid:4x2", "grid:3x3"])
def test_the_degree_bound_holds_where_cycles_lower_the_rank(name):
    truth = oracles.enumerated_cut_ranks(Target.of(name).graph)
    assert all_ranks(name) == truth
    assert all(bound <= true for bound, true in zip(ranks_with_work(name, 0), truth, strict=True))


def test_the_search_ends_on_the_papers_graphs(monkeypatch):
    def spend(budget, work):
        budget.left -= work
        assert budget.left >= 0

    monkeypatch.setattr(cutrank.WorkBudget, "spend", spend)
    for state in EXPECTED:
        assert len(ranks_with_work(PAPER_STATES / f"{state}.edges", cutrank._WORK)) > 2


def test_long_graphs():
    assert all_ranks(oracles.shuffled(nx.path_graph(150), 1)) == [k // 2 for k in range(2, 151)]
    assert all_ranks("ring:100")[:3] == [1, 2, 2]


@given(oracles.connected_graphs(7), st.data())
def test_a_fixed_partition(graph, data):
    labels = data.draw(st.sampled_from(list(oracles.partitions(len(graph)))[1:]))
    blocks = [[vertex for vertex, label in enumerate(labels) if label == block] for block in set(labels)]
    truth = oracles.largest_rank(oracles.schmidt_ranks(graph), labels)
    assert partition_cut_rank(graph, blocks) == truth
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cutrank, "_ALL_GROUPINGS", 10)
        assert 1 <= partition_cut_rank(graph, blocks) <= truth


def test_a_partition_with_many_blocks():
    assert partition_cut_rank("path:90", [range(start, start + 3) for start in range(0, 90, 3)]) == 29
