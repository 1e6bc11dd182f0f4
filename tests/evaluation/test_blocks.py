"""What a table says of depth, inseparability and localizable entanglement."""

import networkx as nx
import numpy as np
import pytest

import labgme
from labgme import Target
from labgme.theory.gf2 import bits
from tests.data import ROOT


def table(target, values, terms=None):
    """Independent Z errors that leave each generator one of these values."""
    values = np.broadcast_to(values, target.modes)
    return {term.label: term.sign * values[list(term.vertices)].prod() for term in terms or target.terms}


@pytest.mark.parametrize(("state", "depth"), [("ring12", 9), ("ladder12", 6), ("tree10", 7), ("path12", 10)])
def test_the_papers_states_have_the_depth_of_hunters_bound(cli, state, depth):
    path = ROOT / "tests" / "data" / "paper-states" / state
    found = cli("evaluate", f"{path}.csv", "--graph", f"{path}.edges", "--goal", f"depth:{depth}", "--json").json
    assert (found["depth"] >= depth, found["inseparable"]) == (True, True)
    assert len(found["blocks"][0]["modes"]) == found["depth"]
    assert not any("The lowest" in warning for warning in found["warnings"])


def test_the_concurrences_are_hunters_on_a_long_path():
    result = labgme.evaluate("path:16", table(Target.of("path:16"), 0.9), decimals=9, goal="localizable:12")
    # Each generator fails with the chance 0.05, and each pair with its square.
    expected = {size: 1 - 2 * (0.05 * size - 0.05**2 * (size - 1)) for size in range(2, 11)}
    assert {len(block.modes): block.concurrence for block in result.localizable} == pytest.approx(expected, abs=1e-6)
    assert (result.depth, result.inseparable, "The lowest" in result.warnings[-1]) == (10, True, True)


def test_errors_lower_the_depth_and_a_dead_mode_cuts_the_map():
    target = Target.of("path:18")
    values = table(target, np.where(np.arange(18) == 12, 0, 0.9))
    result = labgme.evaluate(target, values, stderrs=dict.fromkeys(values, 0.01))
    assert {mode for block in result.blocks for mode in block.modes} == set(range(18)) - {12}
    assert (result.inseparable, 4 < result.depth < 10) == (False, True)


def test_further_stabilizers_certify_a_larger_block():
    """The whole group of the first eight modes gives the true fidelities, 0.915^7 = 0.54 and 0.915^8 = 0.49."""
    target = Target.of("path:16")
    further = [target.stabilizer(bits(subset)) for subset in range(1, 2**8)]
    plain, rich = (
        labgme.evaluate(target, table(target, 0.83, [*target.terms, *more]), decimals=9) for more in ([], further)
    )
    assert (plain.depth, rich.depth) == (6, 7)
    assert rich.localizable[-1].concurrence == pytest.approx(2 * 0.915**7 - 1, abs=1e-3)


def test_blocks_have_the_graphs_own_numbers_and_a_negative_generator_does_no_harm():
    graph = nx.path_graph([10, 20, 30])
    values = {"X10Z20": -0.9, "Z10X20Z30": 0.9, "Z20X30": 0.1}
    result = labgme.evaluate(graph, values)
    assert [block.modes for block in result.blocks] == [(10, 20)]
    assert result.to_json()["localizable"] == ({"modes": (10, 20), "concurrence": pytest.approx(0.8)},)


def test_a_table_without_entanglement_has_a_depth_of_one():
    result = labgme.evaluate("path:5", table(Target.of("path:5"), 0.3))
    assert (result.depth, result.blocks, result.inseparable, result.localizable) == (1, (), False, ())
