"""Certified k and infidelity over leakage and decoherence: the noise map of arXiv:2504.21076.

Decoherence is τ_emit/τ_coh: one cycle of Hadamard, CZ and emission over the shortest g-e time of sources 1 and 2.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from labgme._types import Floats, Json
from labgme.errors import InputError
from labgme.simulation.parameters import MAX_LEAKAGE, EmitterParameters
from labgme.simulation.states import state_for
from labgme.theory.graphs import GraphLike
from labgme.theory.target import Target

_SPAN = 2.0  # the axes go from 0 to twice the given noise, which puts the given point in the middle


@dataclass(frozen=True)
class NoiseMap:
    """Results indexed by [decoherence][leakage]. Both axes are `factors` times the noise of `parameters`."""

    target: Target
    parameters: EmitterParameters
    witness: str
    factors: Floats
    certified_k: list[list[int | None]]
    infidelity: Floats

    @property
    def decoherence(self) -> Floats:
        """τ_emit / τ_coh: one cycle of Hadamard, CZ and emission, over the least g-e time of sources 1 and 2."""
        given = self.parameters
        cycle = given.gate_time + given.cz_time + given.emission_time
        coherence = min(min(source.t1_ge, source.t2_ge) for source in given.sources[:2]) * given.coherence_scale
        return self.factors * cycle / coherence

    def to_json(self) -> Json:
        """The axes and both maps."""
        return {
            "witness": self.witness,
            "cz_leakage": (self.factors * self.parameters.cz_leakage).tolist(),
            "emit_leakage": (self.factors * self.parameters.emit_leakage).tolist(),
            "decoherence": self.decoherence.tolist(),
            "certified_k": self.certified_k,
            "infidelity": self.infidelity.tolist(),
        }

    def figure(self) -> Figure:
        """The two maps side by side, with a square on `parameters`."""
        figure = Figure((11, 4.9), layout="constrained")
        left, right = figure.subplots(1, 2)
        self._draw_k(left)
        mesh = right.pcolormesh(self.factors, self.factors, self.infidelity, cmap="viridis", vmin=0)
        figure.colorbar(mesh, ax=right)
        right.set_title("Infidelity")
        for axes in (left, right):
            self._frame(axes)
        figure.suptitle(f"{self.target.name}, simulated. The square marks the given parameters.", parse_math=False)
        return figure

    def _draw_k(self, axes: Axes) -> None:
        found = sorted({k for row in self.certified_k for k in row if k is not None})
        shades = np.array([[np.nan if k is None else found.index(k) for k in row] for row in self.certified_k])
        colours = colormaps["viridis"].with_extremes(bad="#d5dbe2")
        axes.pcolormesh(self.factors, self.factors, shades, cmap=colours, vmin=0, vmax=max(len(found) - 1, 1))
        for (row, column), shade in np.ndenumerate(shades):
            axes.annotate(
                str(self.certified_k[row][column] or "–"),
                (self.factors[column], self.factors[row]),
                ha="center",
                va="center",
                color="white" if shade <= 0.6 * (len(found) - 1) else "black",
                fontsize=min(10, 130 / len(self.factors)),
            )
        method = "paper's criterion" if self.witness == "paper" else "best witnesses"
        axes.set_title(f"Certified k, {method} (2 is GME, – is undecided)")

    def _frame(self, axes: Axes) -> None:
        ticks, cell = np.linspace(0, _SPAN, 5), self.factors[1]
        cz, emit = 100 * self.parameters.cz_leakage, 100 * self.parameters.emit_leakage
        axes.set_xticks(ticks, [f"{tick * cz:.3g} / {tick * emit:.3g}" for tick in ticks])
        axes.set_yticks(ticks, [f"{tick / _SPAN * self.decoherence[-1]:.2g}" for tick in ticks])
        axes.set(xlabel="Leakage of a CZ / of an emission (%)", ylabel=r"$\tau_\mathrm{emit} / \tau_\mathrm{coh}$")
        axes.add_patch(Rectangle((1 - cell / 2, 1 - cell / 2), cell, cell, fill=False, color="white", linewidth=2))


def noise_map(
    graph: GraphLike | Target,
    parameters: EmitterParameters | None = None,
    *,
    points: int = 11,
    witness: Literal["best", "paper"] = "best",
) -> NoiseMap:
    """Scale both leakages, and all decay rates, from zero to twice those of `parameters` in `points` steps each."""
    from labgme import evaluate

    target, parameters = Target.of(graph), parameters or EmitterParameters()
    if not 2 <= points <= 101:
        raise InputError(f"a sweep cannot have {points} points per axis: give 2 to 101")
    if _SPAN * max(parameters.cz_leakage, parameters.emit_leakage) > MAX_LEAKAGE:
        raise InputError(f"the sweep doubles the leakage, which cannot pass {MAX_LEAKAGE}: start from a lower one")
    factors = np.linspace(0, _SPAN, points)
    certified_k: list[list[int | None]] = [[] for _ in factors]
    infidelity = np.empty((points, points))
    for row, column in np.ndindex(points, points):
        scaled = _scaled(parameters, leakage=float(factors[column]), decay=float(factors[row]))
        state = state_for(target, model="emitter", emitter=scaled)
        certified_k[row].append(evaluate(target, state.terms(), witness=witness).certified_k)
        infidelity[row, column] = 1 - state.fidelity()
    return NoiseMap(target, parameters, witness, factors, certified_k, infidelity)


def _scaled(parameters: EmitterParameters, *, leakage: float, decay: float) -> EmitterParameters:
    changes = {
        "cz_leakage": leakage * parameters.cz_leakage,
        "emit_leakage": leakage * parameters.emit_leakage,
        "coherence_scale": parameters.coherence_scale / decay if decay else np.inf,
    }
    return parameters.model_copy(update=changes)
