"""What can be certified of an expected state, in how many shots and how long."""

from __future__ import annotations

import math
import os
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from labgme._model import Model
from labgme._threads import one_blas_thread
from labgme._types import Floats, Json
from labgme.calibration.file import Calibration
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.errors import InputError
from labgme.proof.claims import KInseparable
from labgme.proof.region import Region
from labgme.search.chooser import Chooser
from labgme.search.expectation import relative_coefficients
from labgme.search.forecast import shots_to_stop
from labgme.search.local import LocalForms
from labgme.search.posterior import prior_of
from labgme.simulation.states import state_for
from labgme.theory.graphs import GraphLike
from labgme.theory.obstacles import obstacles
from labgme.theory.pauli import parse_label
from labgme.theory.target import Target

_KNOWN, _UNKNOWN = 1e-5, 1e6  # variances of a value that is given, and of one that is not
_EFFORT = 0.25  # of the search for local witnesses, so that a plan for a long graph takes seconds


@dataclass(frozen=True)
class Forecast:
    """The forecast for one kind of witness. Shots are median signal shots, and None if out of reach.

    Attributes:
        certified_k: The least k that enough shots would certify.
        shots: The shots to `target_k`.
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
        warnings: Sentences, such as what puts the target out of reach.
    """

    best: Forecast
    paper: Forecast
    warnings: tuple[str, ...]

    def to_json(self) -> Json:
        """Strict JSON data."""
        return asdict(self)


class _Faults(Model):
    """What the chain is expected to do to every mode, by the simulator's names."""

    compression: float = Field(default=0, ge=0, le=0.03)
    imbalance: float = Field(default=0, ge=-0.25, le=0.25)
    overlap: float = Field(default=0, ge=-0.25, le=0.25)
    leakage: float = Field(default=0, ge=-0.25, le=0.25)
    noise_mismatch: float = Field(default=0, ge=-0.25, le=0.25)
    second_photons: float = Field(default=0, ge=0, le=0.25)

    def point(self, design: Design, values: Floats, noise: Floats) -> Floats:
        """What is left of a state near the target after the error budget, to leading order in each fault."""
        across, along = (design.transverse**2).sum(axis=1), (design.along_z**2).sum(axis=1)
        thermal = max(self.noise_mismatch, 0)
        per_factor = 2 * self.leakage**2 + self.overlap**2 + self.second_photons / 2
        # Imbalance is lost where it lowers a term and charged where it raises one. Thermal photons count as gain.
        loss = per_factor * (across + along) + abs(self.imbalance) * across / 2 + thermal * (across + 2 * along)
        pairs = self.second_photons + 2 * thermal + 2 * self.leakage**2 + self.overlap**2
        hidden = 1.2 * noise * self.compression  # The charge for compression has a tenth to spare.
        return np.concatenate([1 - values * design.left * np.exp(-loss), pairs + hidden])


def plan(
    graph: GraphLike | Target,
    efficiency: ArrayLike | None = None,
    values: Mapping[str, float] | None = None,
    *,
    rate: float = 1e6,
    reference_ratio: float = 1.0,
    alpha: float = 1e-3,
    target_k: int = 2,
    noise: Literal["joint", "independent"] = "joint",
    second_photons: Literal["charged", "assumed"] = "charged",
    max_weight: int | None = None,
    gain_uncertainty: ArrayLike | None = None,
    calibration: Calibration | str | os.PathLike[str] | None = None,
    faults: Mapping[str, float] = {},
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
        noise: `joint` or `independent`, as for a `Certifier`.
        second_photons: `charged` or `assumed`, as for a `Certifier`.
        max_weight: Measure only terms on at most this many modes.
        gain_uncertainty: The share by which the gain may be off: one number, or one per mode.
        calibration: A calibration or its file. It supplies the efficiency, the gain's uncertainty, compression and
            imbalance, as far as those are not given.
        faults: The expected faults of the chain, such as `{"compression": 0.002}`.
    """
    target = Target.of(graph)
    if calibration is not None:
        calibration = calibration if isinstance(calibration, Calibration) else Calibration.load(calibration)
        efficiency = calibration.efficiency if efficiency is None else efficiency
        gain_uncertainty = calibration.gain_uncertainty if gain_uncertainty is None else gain_uncertainty
        names = "compression", "imbalance"
        measured = {name: max(float(np.mean(getattr(calibration, name) or 0)), 0) for name in names}
        faults = measured | dict(faults)
    efficiencies = _efficiencies(efficiency, target.modes)
    if not (0 < rate < math.inf and 0 < reference_ratio < math.inf):
        raise InputError("the rate and the reference ratio must be positive")
    options: Json = {"alpha": alpha, "target_k": target_k, "noise": noise, "second_photons": second_photons}
    options |= {"max_weight": max_weight, "gain_uncertainty": 0.0 if gain_uncertainty is None else gain_uncertainty}
    settings, chain = AnalysisSettings.parse(options), _Faults.parse(faults, section="faults")
    table = _table(Design(target, settings), values)
    best, paper = (
        _Planner(target, settings.model_copy(update={"witness": kind}), table, chain, 1 / efficiencies, reference_ratio)
        for kind in ("best", "paper")
    )
    hours = (1 + reference_ratio) / rate / 3600
    forecast = best.forecast(hours)
    return Plan(forecast, paper.forecast(hours), () if forecast.shots else (best.out_of_reach(),))


def _efficiencies(efficiency: ArrayLike | None, modes: int) -> Floats:
    if efficiency is None:
        raise InputError("the efficiency is missing: give it, or a calibration")
    values = np.asarray(efficiency, float).reshape(-1)
    if len(values) not in (1, modes):
        raise InputError(f"there are {len(values)} efficiencies for {modes} modes: give one, or one per mode")
    if not ((values > 0) & (values <= 1)).all():
        raise InputError("the efficiency must lie in (0, 1]")
    return np.broadcast_to(values, modes)


def _table(design: Design, values: Mapping[str, float] | None) -> dict[str, float]:
    if values is None:
        state = state_for(design.target)
        return state.terms() | state.stabilizers(design.settings.max_weight)
    table = {parse_label(label, design.target.modes): value for label, value in values.items()}
    for term in design.terms:
        if len(term.vertices) == 1 and term.label not in table:
            raise InputError(f"missing generator {term.label} of vertex {term.vertices[0]}: add its expected value")
    if wild := [label for label, value in table.items() if not abs(value) <= 1]:
        raise InputError(f"{wild[0]} = {table[wild[0]]} is no value of a state: give one between -1 and 1")
    return table


class _Planner:
    """It takes the witness that a run would settle on, and the run's own forecast for it."""

    def __init__(
        self,
        target: Target,
        settings: AnalysisSettings,
        table: Mapping[str, float],
        faults: _Faults,
        noise: Floats,
        reference_ratio: float,
    ) -> None:
        lacking = [term.label for term in target.terms if term.label not in table]
        self._design = design = Design(target, settings, None, lacking)
        self._point = faults.point(design, _completed(design, table), noise)
        variances = design.variances(noise, reference_ratio)
        self._chooser = Chooser(design, self._point, variances, most_effort=_EFFORT)
        # A price on second photons changes what a k costs, and hardly whether it can be reached.
        unpriced = Design(target, settings.model_copy(update={"second_photons": "assumed"}), None, lacking)
        self._unpriced = Chooser(unpriced, self._point, variances, most_effort=_EFFORT)

    @one_blas_thread()
    def forecast(self, hours_per_shot: float) -> Forecast:
        goal, modes = self._design.settings.target_k, self._design.target.modes
        shots = self._shots(goal)
        ks = range(2, goal if shots else modes + 1)
        # The closed forms narrow the range, and the search goes on from there.
        at = bisect_left(ks, True, key=lambda k: self._reaches(k, search=False))
        if at and self._reaches(ks[at - 1]):
            at = bisect_left(ks, True, 0, at - 1, key=self._reaches)
        found = ((k, shots if k == goal else self._shots(k)) for k in range(ks.start + at, modes + 1))
        k, least = next(((k, least) for k, least in found if least), (None, None))
        return Forecast(k, shots, shots and shots * hours_per_shot, least, least and least * hours_per_shot)

    def out_of_reach(self) -> str:
        design, cost = self._design, 1 - self._design.left.min()
        gain = f" The gain's interval takes up to {cost:.0%} off a term." if cost > 0.005 else ""
        values = 1 - self._point[: len(design.tested)]
        deficits = LocalForms(design.target, Region(design.tested.subsets, values, 0 * values)).deficits
        return f"The target looks out of reach. {obstacles(design.target, deficits)}{gain}"

    def _reaches(self, k: int, *, search: bool = True) -> bool:
        return self._unpriced.expected.score_of(self._unpriced.best(KInseparable(k), search=search)) > 0

    def _shots(self, k: int) -> int | None:
        if not self._reaches(k):
            return None
        expected, witness = self._chooser.expected, self._chooser.best(KInseparable(k))
        if (margin := expected.margin_of(witness)) <= 0:
            return None
        relative = relative_coefficients(witness, self._design.tested)
        uncertainty = float(prior_of(self._design).margins(relative)[1])
        missing = -math.log(self._design.settings.alpha)
        return shots_to_stop(missing, margin, uncertainty, float(relative**2 @ expected.variances))


def _completed(design: Design, table: Mapping[str, float]) -> Floats:
    """The tested stabilizers. Those that the table lacks follow from the others, as they would in a run's prior."""
    values = np.array([term.sign * table.get(term.label, np.nan) for term in design.tested.terms])
    if not np.isnan(values).any():
        return values
    deficits = np.concatenate([1 - values * design.left, np.full(design.target.modes, np.nan)])
    likely = prior_of(design).given(np.nan_to_num(deficits), np.where(np.isnan(deficits), _UNKNOWN, _KNOWN)).mean
    return np.where(np.isnan(values), ((1 - likely[: len(values)]) / design.left).clip(0, 1), values)
