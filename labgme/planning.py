"""What can be certified of an expected state, in how many shots and how long."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from labgme._types import Floats, Json
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.errors import InputError
from labgme.sequential.evidence import shots_to_pass
from labgme.sequential.strategy import Posterior
from labgme.systematics.checks import RESOLUTION, RESOLUTION_SIGMAS
from labgme.theory.graphs import GraphLike
from labgme.theory.pauli import parse_label
from labgme.theory.target import Target
from labgme.witnesses.choice import WitnessKind, choose_witness
from labgme.witnesses.proposals import Proposals
from labgme.witnesses.search import Goal


@dataclass(frozen=True)
class Forecast:
    """For one kind of witness. Shots are the median signal shots to the stop, and None if out of reach."""

    #: The least k that enough shots would certify.
    certified_k: int | None
    #: To the target, and to `certified_k`.
    shots: int | None
    hours: float | None
    reachable_shots: int | None
    reachable_hours: float | None


@dataclass(frozen=True)
class Plan:
    """A forecast for each kind of witness."""

    best: Forecast
    paper: Forecast
    warnings: tuple[str, ...]

    def to_json(self) -> Json:
        """Strict JSON data."""
        return asdict(self)


def plan(
    graph: GraphLike | Target,
    efficiency: float,
    values: Mapping[str, float] | None = None,
    *,
    rate: float = 1e6,
    reference_ratio: float = 1.0,
    alpha: float = 1e-3,
    target_k: int = 2,
    noise: Literal["joint", "independent"] = "joint",
    max_weight: int | None = None,
    gain_uncertainty: ArrayLike = 0.0,
) -> Plan:
    """Forecast a run on a state with the Pauli `values`, by default those of the simulator's state.

    `rate` counts signal and reference shots together, per second. Edge terms that `values` lacks count as unmeasured.
    """
    if not (0 < efficiency <= 1 and 0 < rate < math.inf and 0 < reference_ratio < math.inf):
        raise InputError("the efficiency must lie in (0, 1], and the rate and the reference ratio must be positive")
    target = Target.of(graph)
    options = {"alpha": alpha, "target_k": target_k, "noise": noise, "max_weight": max_weight}
    design = Design(target, AnalysisSettings.parse(options | {"gain_uncertainty": gain_uncertainty}))
    if values is None:
        from labgme.simulation.states import state_for

        values = state_for(target).terms()
    planner = _Planner(design, _stabilizers(design, values), 1 / efficiency, reference_ratio)
    hours = (1 + reference_ratio) / rate / 3600
    best, paper = (planner.forecast(kind, hours) for kind in ("best", "paper"))
    return Plan(best, paper, () if best.shots else (design.out_of_reach(planner.proposals.deficits),))


def _stabilizers(design: Design, values: Mapping[str, float]) -> Floats:
    """Over all terms; NaN where there is no value."""
    table = {parse_label(label, design.target.modes): value for label, value in values.items()}
    for term in design.terms:
        if len(term.vertices) == 1 and term.label not in table:
            raise InputError(f"missing generator {term.label} of vertex {term.vertices[0]}: add its expected value")
    if wild := [label for label, value in table.items() if not abs(value) <= 1]:
        raise InputError(f"{wild[0]} = {table[wild[0]]} is no value of a state: give one between -1 and 1")
    return np.array([term.sign * table.get(term.label, np.nan) for term in design.target.terms])


class _Planner:
    def __init__(self, design: Design, stabilizers: Floats, noise: float, reference_ratio: float) -> None:
        self._design, modes = design, design.target.modes
        measured = design.measured * np.isfinite(stabilizers)
        tested = np.nan_to_num(stabilizers) * design.over_all_terms(design.left, 1)
        self.proposals = Proposals(design.target, measured, 1 - tested)
        variances = design.variances(np.full(modes, noise), reference_ratio)
        covariance = np.diag(design.over_all_terms(variances, variances.max()))
        self._goal = Goal(self.proposals.deficits, np.zeros(len(tested)), covariance)
        # The multi-photon check waits for the worst of the modes' estimates of <a†²a²>.
        sigmas = RESOLUTION_SIGMAS + special.ndtri(0.5 ** (1 / modes))
        self._resolving = (sigmas / RESOLUTION) ** 2 * (4 * noise**4 * (1 + 1 / reference_ratio) + 8 * noise**3)

    def forecast(self, kind: WitnessKind, hours_per_shot: float) -> Forecast:
        modes = self._design.target.modes
        shots = self._shots(self._design.settings.target_k, kind)
        low, high = 2, modes + 1  # the least reachable k lies between them; bisect
        found: dict[int, int | None] = {high: None}
        while low < high:
            middle = (low + high) // 2
            found[middle] = self._shots(middle, kind)
            low, high = (low, middle) if found[middle] else (middle + 1, high)
        least = found[high]
        return Forecast(
            high if least else None, shots, shots and shots * hours_per_shot, least, least and least * hours_per_shot
        )

    def _shots(self, k: int, kind: WitnessKind) -> int | None:
        goal = self._goal
        witness = choose_witness(self.proposals, k, goal, kind)
        if witness is None or goal.margin(witness) <= 0:
            return None
        share = min(goal.margin(witness) / witness.bound, 1)
        _, uncertainty = Posterior.prior(self._design).margins(self._design.weights_of(witness) / witness.bound)
        missing = -math.log(self._design.settings.alpha)
        testing = shots_to_pass(missing, share, float(uncertainty), (share / goal.score(witness)) ** 2)
        return round(max(testing, float(self._resolving) / share**2))
