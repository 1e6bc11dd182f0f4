"""The state and the chain that a plan expects."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from labgme._model import Model
from labgme._types import Floats
from labgme.design.design import Design
from labgme.search.posterior import prior_of
from labgme.simulation.states import State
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


@dataclass(frozen=True)
class Scenario:
    """A simulated state or a table of values by label, behind a chain with `noise` = <h h†> per mode."""

    target: Target
    state: State | Mapping[str, float]
    noise: Floats
    reference_ratio: float = 1.0
    faults: ExpectedFaults = ExpectedFaults()  # noqa: RUF009 - it is frozen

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
        return self.faults.point(design, values, self.noise)


def _completed(design: Design, table: Mapping[str, float]) -> Floats:
    """The tested stabilizers. Those that the table lacks follow from the others, as they would in a run's prior."""
    values = np.array([term.sign * table.get(term.label, np.nan) for term in design.tested.terms])
    if not np.isnan(values).any():
        return values
    deficits = np.concatenate([1 - values * design.left, np.full(design.target.modes, np.nan)])
    likely = prior_of(design).given(np.nan_to_num(deficits), np.where(np.isnan(deficits), _UNKNOWN, _KNOWN)).mean
    return np.where(np.isnan(values), ((1 - likely[: len(values)]) / design.left).clip(0, 1), values)
