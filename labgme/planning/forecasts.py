"""`plan`, and what it returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from labgme._threads import one_blas_thread
from labgme._types import Floats, Json
from labgme.calibration.file import Calibration
from labgme.calibration.use import control_of
from labgme.design.design import Design
from labgme.design.goals import BlockGoal
from labgme.design.settings import AnalysisSettings, SecondPhotons
from labgme.errors import InputError
from labgme.planning.improvements import Improvement, improvements_of
from labgme.planning.ladder import Rung, advice, ladder_of
from labgme.planning.planner import Planner
from labgme.planning.scenario import ExpectedFaults, Scenario
from labgme.simulation.states import State, state_for
from labgme.theory.graphs import GraphLike
from labgme.theory.pauli import parse_label
from labgme.theory.target import Target


@dataclass(frozen=True)
class Forecast:
    """The forecast for one kind of witness. Shots are median signal shots, and None if out of reach.

    Attributes:
        certified_k: The least k that enough shots would certify.
        shots: The shots to the `goal`, or else to `target_k`.
        hours: The time that those take.
        reachable_shots: The shots to `certified_k`.
        reachable_hours: The time that those take.
    """

    certified_k: int | None
    shots: int | None
    hours: float | None
    reachable_shots: int | None
    reachable_hours: float | None


@dataclass(frozen=True)
class Plan:
    """What a run can be expected to certify, and when.

    Attributes:
        best: The forecast with labgme's best witnesses.
        paper: The forecast with only the criterion of arXiv:2504.21076.
        warnings: Sentences, such as what puts the goal out of reach.
        ladder: The goals that the best witnesses put within reach, if `plan` was asked for them.
        one_photon: The forecast for a run's `one_photon`: the best witnesses, if no mode holds a second photon.
        improvements: What halving each imperfection would do, the best first, if `plan` was asked for the `ladder`.
    """

    best: Forecast
    paper: Forecast
    warnings: tuple[str, ...]
    ladder: tuple[Rung, ...] = ()
    one_photon: Forecast | None = None
    improvements: tuple[Improvement, ...] = ()

    def to_json(self) -> Json:
        """Strict JSON data."""
        return asdict(self)


def plan(
    graph: GraphLike | Target,
    efficiency: ArrayLike | None = None,
    values: Mapping[str, float] | State | None = None,
    *,
    rate: float = 1e6,
    reference_ratio: float = 1.0,
    alpha: float = 1e-3,
    target_k: int = 2,
    goal: str | None = None,
    noise: Literal["joint", "independent"] = "joint",
    second_photons: SecondPhotons = "charged",
    max_weight: int | None = None,
    gain_uncertainty: ArrayLike | None = None,
    calibration: Calibration | str | os.PathLike[str] | None = None,
    faults: Mapping[str, float] = {},
    ladder: bool = False,
) -> Plan:
    """Forecast what a run can certify, in how many shots and how long.

    Args:
        graph: A name such as `path:4`, an edge-list file, a networkx graph or a `Target`.
        efficiency: The detection efficiency: one number, or one per mode.
        values: The expected Pauli values by label; by default, the simulated emitter's. An edge term that is missing
            counts as unmeasured, and a further stabilizer that is missing is estimated from the others.
        rate: The shots per second, of signal and reference together.
        reference_ratio: The reference shots per signal shot.
        alpha: The greatest chance of a false certificate.
        target_k: The k-inseparability at which the run stops; 2 is GME.
        goal: In place of `target_k`: `depth:N`, `localizable:N` or `inseparable`.
        noise: `joint` or `independent`, as for a `Certifier`.
        second_photons: `charged`, `assumed` or `proven`, as for a `Certifier`.
        max_weight: Measure only terms on at most this many modes.
        gain_uncertainty: The share by which the gain may be off: one number, or one per mode.
        calibration: A calibration or its file. It supplies the efficiency, the gain's uncertainty and the faults
            that it has measured, as far as those are not given.
        faults: The expected faults of the chain, such as `{"compression": 0.002}`.
        ladder: Also list the other goals that are within reach, and the `improvements`. That takes a few seconds more.
    """
    target = Target.of(graph)
    if calibration is not None:
        calibration = Calibration.of(calibration)
        efficiency = calibration.efficiency if efficiency is None else efficiency
        gain_uncertainty = calibration.gain_uncertainty if gain_uncertainty is None else gain_uncertainty
        names = "compression", "imbalance"
        measured = {name: max(float(np.mean(getattr(calibration, name) or 0)), 0) for name in names}
        faults = measured | dict(faults)
    efficiencies = _efficiencies(efficiency, target.modes)
    if not (0 < rate < math.inf and 0 < reference_ratio < math.inf):
        raise InputError("the rate and the reference ratio must be positive")
    options: Json = {"alpha": alpha, "target_k": target_k, "goal": goal, "max_weight": max_weight, "noise": noise}
    options |= {
        "second_photons": second_photons,
        "gain_uncertainty": 0.0 if gain_uncertainty is None else gain_uncertainty,
    }
    settings, chain = AnalysisSettings.parse(options), ExpectedFaults.parse(faults, section="faults")
    expected = _expected(Design(target, settings), values)
    scenario, hours = (
        Scenario(target, expected, 1 / efficiencies, reference_ratio, chain, control_of(calibration)),
        (1 + reference_ratio) / rate / 3600,
    )
    best, paper = (Planner(scenario, settings.model_copy(update={"witness": kind})) for kind in ("best", "paper"))
    with one_blas_thread():
        forecast = _forecast(best, hours)
        warnings = () if forecast.shots else (f"The goal looks out of reach. {best.obstacles()} {advice(best)}",)
        worked_out = {best.block_goal or target_k: forecast.shots, forecast.certified_k: forecast.reachable_shots}
        known: dict[BlockGoal | int, int] = {aim: shots for aim, shots in worked_out.items() if aim and shots}
        one_photon = forecast
        if best.design.guard:
            one_photon = _forecast(
                Planner(scenario, best.settings.model_copy(update={"second_photons": "assumed"})), hours
            )
        rungs, improvements = (ladder_of(best, known, hours), improvements_of(best)) if ladder else ((), ())
        return Plan(forecast, _forecast(paper, hours), warnings, rungs, one_photon, improvements)


def _forecast(planner: Planner, hours_per_shot: float) -> Forecast:
    goal, target_k = planner.block_goal, planner.settings.target_k
    shots = planner.shots_to_goal()
    k, least = (
        (2, shots)
        if shots and not goal and target_k == 2
        else planner.least_k(target_k if shots and not goal else None)
    )
    return Forecast(k, shots, shots and shots * hours_per_shot, least, least and least * hours_per_shot)


def _efficiencies(efficiency: ArrayLike | None, modes: int) -> Floats:
    if efficiency is None:
        raise InputError("the efficiency is missing: give it, or a calibration")
    values = np.asarray(efficiency, float).reshape(-1)
    if len(values) not in (1, modes):
        raise InputError(f"there are {len(values)} efficiencies for {modes} modes: give one, or one per mode")
    if not ((values > 0) & (values <= 1)).all():
        raise InputError("the efficiency must lie in (0, 1]")
    return np.broadcast_to(values, modes)


def _expected(design: Design, values: Mapping[str, float] | State | None) -> dict[str, float] | State:
    if values is None or isinstance(values, State):
        return values or state_for(design.target)
    table = {parse_label(label, design.target.modes): value for label, value in values.items()}
    for term in design.terms:
        if len(term.vertices) == 1 and term.label not in table:
            raise InputError(f"missing generator {term.label} of vertex {term.vertices[0]}: add its expected value")
    if wild := [label for label, value in table.items() if not abs(value) <= 1]:
        raise InputError(f"{wild[0]} = {table[wild[0]]} is no value of a state: give one between -1 and 1")
    return table
