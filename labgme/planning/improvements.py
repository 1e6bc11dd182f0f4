"""Which single improvement of the experiment saves the most shots. Each halves one imperfection, to be comparable."""

import math
from dataclasses import dataclass, replace

import numpy as np

from labgme.planning.planner import Planner
from labgme.systematics.entry import percent


@dataclass(frozen=True)
class Improvement:
    """One change to the experiment, and the forecast after it.

    Attributes:
        name: `gain`, `second photons` or `efficiency`.
        change: The change in words, such as "a gain known to 1.5 %".
        shots: The median signal shots to the goal after that change alone. None if it is out of reach.
    """

    name: str
    change: str
    shots: int | None


def improvements_of(planner: Planner) -> tuple[Improvement, ...]:
    """The one that saves most comes first. What is perfect already is left out."""
    scenario, settings, modes = planner.scenario, planner.settings, planner.design.target.modes
    better: dict[tuple[str, str], Planner] = {}
    if (interval := settings.per_mode("gain_uncertainty", modes) / 2).any():
        narrower = settings.model_copy(update={"gain_uncertainty": tuple(interval.tolist())})
        better["gain", f"a gain known to {percent(interval.max())}"] = Planner(scenario, narrower)
    if pairs := scenario.faults.second_photons / 2:
        purer = replace(scenario, faults=scenario.faults.model_copy(update={"second_photons": pairs}))
        better["second photons", f"second photons of <a†²a²> = {pairs:.2g}"] = Planner(purer, settings)
    if (added_noise := (scenario.noise - 1) / 2).any():
        quieter = replace(scenario, noise=1 + added_noise)
        better["efficiency", f"an efficiency of {np.mean(1 / quieter.noise):.2g}"] = Planner(quieter, settings)
    found = (Improvement(name, change, other.shots_to_goal()) for (name, change), other in better.items())
    return tuple(sorted(found, key=lambda improvement: improvement.shots or math.inf))
