"""The state and the chain that a plan expects."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from labgme._model import Model
from labgme._types import Floats
from labgme.design.control import PAIRS_PER_SAG, Control, sure_size
from labgme.design.design import Design
from labgme.design.higher_orders import higher_orders
from labgme.proof.limits import GAIN_PER_HIDDEN_PAIRS, LIMIT_SIGMAS
from labgme.search.posterior import prior_of
from labgme.simulation.states import State
from labgme.systematics.compression import FIRST_ORDER
from labgme.theory.target import Target

_KNOWN, _UNKNOWN = 1e-5, 1e6  # variances of a value that is given, and of one that is not


class ExpectedFaults(Model):
    """What the chain is expected to do to every mode, by the simulator's names."""

    compression: float = Field(default=0, ge=0, le=0.03)
    imbalance: float = Field(default=0, ge=-0.25, le=0.25)
    overlap: float = Field(default=0, ge=-0.25, le=0.25)
    leakage: float = Field(default=0, ge=-0.25, le=0.25)
    noise_mismatch: float = Field(default=0, ge=-0.25, le=0.25)
    second_photons: float = Field(default=0, ge=0, le=0.25)
    cross_phase: float = Field(default=0, ge=-0.25, le=0.25)
    cross_gain: float = Field(default=0, ge=-0.05, le=0.05)
    first_stage_noise: float | None = Field(default=None, ge=1)

    def point(self, design: Design, values: Floats, noise: Floats, control: Control | None = None) -> Floats:
        """What is left of a state near the target after the error budget, to leading order in each fault.

        The faults that only a calibration shows are taken to be measured by one: by `control`, if there is that.
        """
        across, along = (design.transverse**2).sum(axis=1), (design.along_z**2).sum(axis=1)
        thermal = max(self.noise_mismatch, 0)
        per_factor = 2 * self.leakage**2 + self.overlap**2 + self.second_photons / 2
        # Imbalance is lost where it lowers a term and charged where it raises one.
        loss = per_factor * (across + along) + abs(self.imbalance) * across / 2
        # Thermal photons count as gain unless that has an interval. So does what a single photon loses of <a†²a²>.
        lost_pairs = self._lost_pairs(noise, control)
        as_gain = 2 * thermal * (not design.gain_uncertainty.all()) + GAIN_PER_HIDDEN_PAIRS * lost_pairs.mean()
        turns, _ = self._couplings(len(noise), control)
        # The other modes' noise turns each mode to and fro.
        loss += as_gain * (across / 2 + along) + design.transverse**2 @ (turns**2).sum(axis=1) / 2
        deficits = 1 - values * design.left * np.exp(-loss) + self.remainder(design, noise, control)
        real = self.second_photons + 2 * thermal + 2 * self.leakage**2 + self.overlap**2 + 2 * abs(self.cross_gain)
        # What compression hides is charged with a tenth to spare.
        pairs = real + 0.1 * (FIRST_ORDER * self._stage_noise(noise) ** 2 / noise * self.compression + lost_pairs) / 2
        if control and control.nonlinear:
            pairs += LIMIT_SIGMAS * control.photon_pairs[1] / 2 / len(noise) ** 0.5
        return np.concatenate([deficits, pairs])

    def remainder(self, design: Design, noise: Floats, control: Control | None) -> Floats:
        """Per term: the charge for the higher orders of cross-phase and cross-gain."""
        return higher_orders(design, noise, *self._couplings(len(noise), control))

    def _stage_noise(self, noise: Floats) -> Floats:
        return noise.clip(max=self.first_stage_noise or np.inf)

    def _lost_pairs(self, noise: Floats, control: Control | None) -> Floats:
        """What a single photon loses of its <a†²a²>, beyond what the reference's kurtosis explains."""
        if control and control.nonlinear:
            return np.asarray((-control.photon_pairs[0] - FIRST_ORDER * noise * self.compression).clip(0))
        first = self._stage_noise(noise)
        return np.asarray(
            FIRST_ORDER * self.compression * first * (1 - first / noise) + PAIRS_PER_SAG * max(-self.cross_gain, 0)
        )

    def _couplings(self, modes: int, control: Control | None) -> tuple[Floats, Floats]:
        """The sizes of cross-phase and of cross-gain between all pairs of modes."""
        neighbours = np.eye(modes, k=1) + np.eye(modes, k=-1)
        # A cross-gain that acts one way is like half of it both ways.
        turns, growths = abs(self.cross_phase) * (1 - np.eye(modes)), abs(self.cross_gain) / 2 * neighbours
        if control is None:
            return turns, growths
        return np.maximum(turns, sure_size(control.cross_phase)), np.maximum(growths, sure_size(control.cross_gain))


@dataclass(frozen=True)
class Scenario:
    """A simulated state or a table of values by label, behind a chain with `noise` = <h h†> per mode."""

    target: Target
    state: State | Mapping[str, float]
    noise: Floats
    reference_ratio: float = 1.0
    faults: ExpectedFaults = ExpectedFaults()  # noqa: RUF009 - it is frozen
    control: Control | None = None

    @property
    def lacking(self) -> tuple[str, ...]:
        """The labels of the edge terms that a table lacks, and that count as unmeasured."""
        if isinstance(self.state, State):
            return ()
        return tuple(term.label for term in self.target.terms if term.label not in self.state)

    def point(self, design: Design) -> Floats:
        """What a run of this design would test."""
        state = self.state
        values = state.stabilizer_values(design.tested.terms) if isinstance(state, State) else _completed(design, state)
        return self.faults.point(design, values, self.noise, self.control)


def _completed(design: Design, table: Mapping[str, float]) -> Floats:
    """The tested stabilizers. Those that the table lacks follow from the others, as they would in a run's prior."""
    values = np.array([term.sign * table.get(term.label, np.nan) for term in design.tested.terms])
    if not np.isnan(values).any():
        return values
    deficits = np.concatenate([1 - values * design.left, np.full(design.target.modes, np.nan)])
    likely = prior_of(design).given(np.nan_to_num(deficits), np.where(np.isnan(deficits), _UNKNOWN, _KNOWN)).mean
    return np.where(np.isnan(values), ((1 - likely[: len(values)]) / design.left).clip(0, 1), values)
