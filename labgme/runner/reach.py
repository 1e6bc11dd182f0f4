"""Before any shots: whether the plan puts a run's goal out of reach."""

import numpy as np

from labgme._activity import doing
from labgme.drivers.simulator import SimulatorSettings
from labgme.errors import InputError
from labgme.planning.ladder import advice, out_of_reach
from labgme.planning.planner import Planner
from labgme.planning.scenario import Scenario
from labgme.runner.settings import RunSettings
from labgme.search.charter import beyond_the_proof
from labgme.simulation.states import state_for

#: Without a calibration, the shots of the suggested goal are those of a typical chain.
_TYPICAL_EFFICIENCY = 0.25


def goal_warnings(settings: RunSettings) -> list[str]:
    """One sentence or none. A simulator is judged by its own state, and any other source by that of `labgme plan`."""
    target, source, calibration = settings.target, settings.source, settings.calibration
    if refusal := beyond_the_proof(settings.design()):
        raise InputError(refusal)
    with doing("checking that the goal is within reach"):
        if isinstance(source, SimulatorSettings):
            state = state_for(target, model=source.model, white_noise=source.white_noise, emitter=source.emitter)
            efficiency, whose = np.asarray(source.efficiency), "the simulated state"
        else:
            state, efficiency = (
                state_for(target),
                np.asarray(calibration.efficiency if calibration else _TYPICAL_EFFICIENCY),
            )
            whose = "a typical emitter" if state.model == "emitter" else "a state with little noise"
        noise = np.full(target.modes, 1 / efficiency.mean())
        planner = Planner(Scenario(target, state, noise), settings.analysis)
        if not out_of_reach(planner):
            return []
        goal = planner.block_goal or settings.analysis.claim(target)
        return [
            f"The goal, {goal.words}, is out of reach of {whose} on this graph. {advice(planner)} "
            "Set it with --goal, or as goal under [analysis]; labgme plan lists others."
        ]
