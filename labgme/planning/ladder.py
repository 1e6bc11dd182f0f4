"""What can be had of a state, and when: the goals within reach, from the weakest to the strongest of each kind."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from labgme._threads import one_blas_thread
from labgme.design.goals import BlockGoal
from labgme.planning.planner import Planner
from labgme.search.prospects import best_of, reachable_blocks, suggestion
from labgme.wording.words import verdict_words

#: So many depths and so many k are listed at most, which fits a screen.
_DEPTHS, _KS = 7, 3
_WORDS = {"depth": "depth {}", "localizable": "localizable over {} modes", "inseparable": "inseparable"}
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Rung:
    """A goal that is within reach.

    Attributes:
        claim: The goal in words, such as `depth 8`.
        option: What asks for it on the command line, such as `--goal depth:8`.
        shots: The median signal shots of a run that aims at it.
        hours: The time that those take.
    """

    claim: str
    option: str
    shots: int
    hours: float


def ladder_of(planner: Planner, known: dict[BlockGoal | int, int], hours_per_shot: float) -> tuple[Rung, ...]:
    """`known` has the shots of the goals and k's that are worked out already. The others get a quick estimate.

    A goal is left out if a stronger one takes no longer.
    """
    blocks, ks = _block_goals(planner, known), _ks(planner, known)
    rungs = []
    for goal, shots in blocks.items():
        stronger = [cost for other, cost in blocks.items() if other.kind == goal.kind and other.modes > goal.modes]
        stronger += [ks[2]] if 2 in ks and goal.kind != "localizable" else []
        if shots < min(stronger, default=math.inf):
            rungs.append(Rung(_WORDS[goal.kind].format(goal.modes), f"--goal {goal}", shots, shots * hours_per_shot))
    for k, shots in ks.items():
        if shots < min((cost for other, cost in ks.items() if other < k), default=math.inf):
            rungs.append(Rung(verdict_words(k), f"--target-k {k}", shots, shots * hours_per_shot))
    return tuple(rungs)


def _block_goals(planner: Planner, known: dict[BlockGoal | int, int]) -> dict[BlockGoal, int]:
    """The depths, inseparability, and the longest stretch of localizable entanglement."""
    modes, quickly = planner.design.target.modes, partial(planner.shots_to, exact=False)
    depths = list(reachable_blocks("depth", modes, quickly))
    # Of many depths, the two largest and the even ones are listed.
    smaller = [one for one in depths[:-2] if one[0].modes % 2 == 0 or len(depths) <= _DEPTHS]
    found = dict(_spread(smaller, _DEPTHS - 2) + depths[-2:])
    longest = [BlockGoal("localizable", goal.modes) for goal, _ in depths[-1:]]
    found |= {goal: shots for goal in (BlockGoal("inseparable"), *longest) if (shots := quickly(goal))}
    found |= {goal: shots for goal, shots in known.items() if isinstance(goal, BlockGoal)}
    return dict(sorted(found.items()))


def _ks(planner: Planner, known: dict[BlockGoal | int, int]) -> dict[int, int]:
    """Some k down to the least. On a small graph only a search gives fair shots, so there are fewer."""
    found = {k: shots for k, shots in known.items() if isinstance(k, int)}
    small, modes = planner.design.any_weights, planner.design.target.modes
    between = _spread(list(range(modes, min(found, default=modes) - 1, -1)), _KS + 1 - small)[1:-1]
    found |= {k: shots for k in between if k not in found and (shots := planner.shots_to_k(k, search=small))}
    return dict(sorted(found.items(), reverse=True))


def _spread(items: list[_Item], most: int) -> list[_Item]:
    """At most so many, evenly spaced from the first to the last."""
    if len(items) <= most:
        return items
    return [items[round(at * (len(items) - 1) / (most - 1))] for at in range(most)]


def advice(planner: Planner) -> str:
    """A sentence on the best goal that is within reach."""
    target, goal = planner.design.target, planner.block_goal
    return suggestion(best_of(goal, target.modes, partial(planner.shots_to, exact=False)))


@one_blas_thread()
def out_of_reach(planner: Planner) -> bool:
    """Whether the goal of the planner's settings is out of reach. It is quick where the answer is no."""
    claim, goal = planner.settings.claim(planner.design.target), planner.block_goal
    if goal and planner.shots_to(goal, exact=False):
        return False
    if goal and goal.kind == "localizable":
        return True
    return not (planner.reaches(claim, search=False) or planner.reaches(claim))
