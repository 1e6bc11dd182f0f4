"""What can be had of a state, and when: the goals within reach, from the weakest to the strongest of each kind."""

from dataclasses import dataclass
from typing import TypeVar

from labgme._threads import one_blas_thread
from labgme.design.goals import BlockGoal
from labgme.planning.planner import Planner
from labgme.search.prospects import best_of, reachable_blocks, suggestion

#: So many depths and so many k are listed at most, which fits a screen.
_DEPTHS, _KS = 7, 3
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
    """`known` has the shots of the goals and k's that are worked out already. The others get a quick estimate."""
    modes = planner.design.target.modes
    depths = dict(reachable_blocks("depth", modes, lambda goal: planner.shots_to(goal, exact=False)))
    goals: list[BlockGoal] = [*_spread(list(depths), _DEPTHS), BlockGoal("inseparable")]
    goals += [BlockGoal("localizable", goal.modes) for goal in list(depths)[-1:]]
    goals = sorted({*goals, *(goal for goal in known if isinstance(goal, BlockGoal))})
    rungs = []
    for goal in goals:
        if shots := known.get(goal) or depths.get(goal) or planner.shots_to(goal, exact=False):
            claim = {"depth": "depth {}", "localizable": "localizable over {} modes", "inseparable": "inseparable"}
            rungs.append(Rung(claim[goal.kind].format(goal.modes), f"--goal {goal}", shots, shots * hours_per_shot))
    ks = [k for k in known if isinstance(k, int)]
    for k in sorted({*ks, *_spread(list(range(modes, min(ks, default=modes + 1) - 1, -1)), _KS + 1)[1:]}, reverse=True):
        if shots := known.get(k) or planner.shots_to_k(k, search=False):
            words = "GME" if k == 2 else f"{k}-inseparable"
            rungs.append(Rung(words, f"--target-k {k}", shots, shots * hours_per_shot))
    return tuple(rungs)


def _spread(items: list[_Item], most: int) -> list[_Item]:
    """At most so many, evenly spaced from the first to the last."""
    if len(items) <= most:
        return items
    return [items[round(at * (len(items) - 1) / (most - 1))] for at in range(most)]


def advice(planner: Planner) -> str:
    """A sentence on the best goal that is within reach."""
    target, goal = planner.design.target, planner.block_goal
    return suggestion(best_of(goal, target.modes, lambda other: planner.shots_to(other, exact=False)))


@one_blas_thread()
def out_of_reach(planner: Planner) -> bool:
    """Whether the goal of the planner's settings is out of reach. It is quick where the answer is no."""
    claim, goal = planner.settings.claim(planner.design.target), planner.block_goal
    if goal and planner.shots_to(goal, exact=False):
        return False
    if goal and goal.kind == "localizable":
        return True
    return not (planner.reaches(claim, search=False) or planner.reaches(claim))
