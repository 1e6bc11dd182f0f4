"""How a run divides alpha among its claims: most of it goes to the goal. The choice never depends on the shots."""

from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from labgme.design.blocks import block_sizes, blocks_of, cheapest_blocks
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.proof.evidence import Mixture
from labgme.proof.limits import MOST_TWO_PHOTON_MODES
from labgme.proof.survey import BlockTest, Charter
from labgme.search.patches import Form, levels_of
from labgme.theory.target import Target

#: The share of alpha for the claims about all modes, if one of them is the goal and if none is. Blocks get the rest.
#: The shots grow only with its logarithm: 0.9 costs 1.5 % more, and 0.1 a third more.
_AIMED, _UNAIMED = 0.9, 0.1
#: Of the blocks' alpha, a goal gets this share.
_GOAL = 0.9
#: The spanning tree counts as much as the blocks of size 2. The blocks of a larger size count less, by this power.
_FALL_WITH_SIZE = -1
#: The cheapest blocks of a size get this share of that size's alpha, and the other blocks the rest.
_CHEAPEST = 0.85

#: A test's stake is fixed for the whole run, so its factors span a wide range. The small ones serve a small margin,
#: the concurrence in a long run, and groups of very many shots.
_SMALL_FACTORS = dict.fromkeys((1e-5, 5e-5, 2e-4, 8e-4, 0.003), 0.002) | {0.01: 0.01, 0.03: 0.02, 0.08: 0.02}
_FACTORS = _SMALL_FACTORS | {0.14: 0.03, 0.23: 0.04, 0.35: 0.06, 0.52: 0.1, 0.75: 0.16, 1.05: 0.2, 1.45: 0.16}
_FACTORS |= {2: 0.1, 2.8: 0.05, 4: 0.03, 6: 0.01}
MIXTURE = Mixture(tuple(_FACTORS), tuple(_FACTORS.values()), (0.9, 0.1))


class Chartered(NamedTuple):
    """A charter, and the level of each of its forms."""

    charter: Charter
    levels: tuple[float, ...]


def whole_share(design: Design) -> float:
    """The share of alpha for the k's."""
    return _UNAIMED if design.block_goal else _AIMED


def chartered(design: Design, *, only_goal: bool = False) -> Chartered:
    """The tests of a run's blocks. With `only_goal`, just those of the goal's size, as a forecast needs them."""
    return _chartered(design.target, design.settings, design.further, design.lacking, only_goal)


@lru_cache(maxsize=32)
def _chartered(
    target: Target, settings: AnalysisSettings, further: tuple[int, ...], lacking: tuple[str, ...], only_goal: bool
) -> Chartered:
    design = Design(target, settings, further, lacking)
    tree_share, size_shares = _shares(design)
    tests: list[BlockTest] = []
    forms: dict[Form, int] = {}
    for size in [design.block_goal.modes] if only_goal and design.block_goal else size_shares:
        blocks, cheapest = blocks_of(target, size), cheapest_blocks(target, size)
        favoured = _CHEAPEST if size > 2 or design.block_goal == ("depth", 2) else 0  # The map needs every edge.
        for block in blocks:
            share = size_shares[size] * ((1 - favoured) / len(blocks) + favoured * (block in cheapest) / len(cheapest))
            form = Form.of(design, block)
            for level, part in (
                levels_of(design, form).items() if form.is_measured and design.reaches(block.patch.modes) else ()
            ):
                tests.append(BlockTest(block, forms.setdefault(form._replace(level=level), len(forms)), share * part))
    alpha = settings.alpha * (1 - whole_share(design))
    charter = Charter(design.tested, alpha, MIXTURE, tuple(tests), _tree(target, tests), tree_share)
    return Chartered(charter, tuple(form.level for form in forms))


def beyond_the_proof(design: Design) -> str | None:
    """What to tell a user whose goal the proof for two photons does not reach, or None if it does."""
    if design.reaches_all_modes:
        return None
    charter, goal = chartered(design).charter, design.block_goal
    largest = int(charter.sizes.max(initial=0))
    if goal and (charter.tree if goal.kind == "inseparable" else goal.modes <= largest):
        return None
    aimed = (goal or design.claims[design.goal]).words
    instead = f"aim at depth:{largest} or less, or " if largest else ""
    return (
        f'second_photons = "proven" reaches {MOST_TWO_PHOTON_MODES} modes, counting a block\'s neighbours, which is '
        f'too few for {aimed} on this graph: {instead}use "charged"'
    )


def _shares(design: Design) -> tuple[float, dict[int, float]]:
    """The share of the spanning tree, and that of each size of block."""
    goal = design.block_goal
    sizes = sorted({*block_sizes(design.target.modes), *([goal.modes] if goal else [])})
    shares = np.array([2, *sizes], float) ** _FALL_WITH_SIZE
    shares /= shares.sum()
    if goal:
        shares *= 1 - _GOAL
        shares[0 if goal.kind == "inseparable" else 1 + sizes.index(goal.modes)] += _GOAL
    return float(shares[0]), dict(zip(sizes, shares[1:].tolist(), strict=True))


def _tree(target: Target, tests: list[BlockTest]) -> tuple[tuple[int, ...], ...]:
    """The tests of the spanning tree whose edges have the fewest neighbours. It needs all modes to be measured."""
    graph: nx.Graph[int] = nx.empty_graph(target.modes)
    for at, (block, _, _) in enumerate(tests):
        if len(block.modes) == 2:
            earlier = graph.get_edge_data(*block.modes, default={"tests": ()})["tests"]
            graph.add_edge(*block.modes, tests=(*earlier, at), weight=len(block.with_neighbours))
    tree = nx.minimum_spanning_tree(graph)
    return tuple(nx.get_edge_attributes(tree, "tests").values()) if nx.is_connected(tree) else ()
