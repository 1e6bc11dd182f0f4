"""Simulated states: their exact values, and their heterodyne shots.

>>> state = state_for("path:4")
>>> round(state.fidelity(), 3)
0.888
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from labgme._types import Complexes, Floats
from labgme.design.terms import further_terms
from labgme.errors import InputError
from labgme.simulation.chain import Step, cut_ranks, expectations, graph_expectation, graph_steps, projector
from labgme.simulation.parameters import EmitterParameters
from labgme.simulation.sampler import Receiver, Sampler, Shots
from labgme.simulation.sequences import emitter_steps
from labgme.simulation.shapes import SHAPES, GraphShape, shape_of
from labgme.theory.frames import PAULIS, unitaries_of
from labgme.theory.graphs import GraphLike
from labgme.theory.ordering import narrow_order
from labgme.theory.pauli import letters_of, parse_label
from labgme.theory.target import Target, Term, rotations_of

ModelName: TypeAlias = Literal["auto", "emitter", "white"]

DEFAULT_WHITE_NOISE = 0.05  # an arbitrary small share, so that a default state is good but not perfect


def state_for(
    target: GraphLike | Target,
    *,
    model: ModelName = "auto",
    white_noise: float | None = None,
    emitter: EmitterParameters | None = None,
) -> State:
    """A noisy version of `target`.

    "auto" is the emitter model where it can make the graph and no `white_noise` is given, and white noise otherwise.
    Parameters that the chosen model would ignore are refused.
    """
    target, emitter = Target.of(target), emitter or EmitterParameters()
    if model not in ("auto", "emitter", "white"):
        raise InputError(f"unknown model {model!r}: choose auto, emitter or white")
    wants_emitter = model == "emitter" or emitter != EmitterParameters()
    wants_white = model == "white" or white_noise is not None
    if wants_emitter and wants_white:
        raise InputError("both the emitter model and white noise are set: keep the settings of one")
    if not wants_white and (shape := shape_of(target)):
        return _EmitterState(target, shape, emitter)
    if wants_emitter:
        raise InputError(f"the emitter cannot make {target.name}: it makes {SHAPES}; use white noise instead")
    return _WhiteNoiseState(target, DEFAULT_WHITE_NOISE if white_noise is None else white_noise)


class State(ABC):
    """A noisy graph state in its target's frame, whose local gates are ideal."""

    model: ClassVar[str]
    white_noise = 0.0

    def __init__(self, target: Target) -> None:
        self.target = target

    @property
    def description(self) -> str:
        """What is simulated, in words."""
        if self.model == "emitter":
            return "the transmon emitter model"
        return f"the ideal state with {100 * self.white_noise:g} % white noise"

    @abstractmethod
    def stabilizer_values(self, terms: Sequence[Term]) -> Floats:
        """The exact values of stabilizers from `target.stabilizer`; +1 is ideal."""

    @abstractmethod
    def _projector(self, vertices: set[int]) -> float: ...

    @abstractmethod
    def _product(self, observables: Mapping[int, Complexes]) -> float:
        """The value of a product of traceless 2x2 observables in the graph's own frame."""

    @cached_property
    @abstractmethod
    def _steps(self) -> list[Step]: ...

    def values(self) -> Floats:
        """The stabilizers' values in the order of `target.terms`; +1 is ideal."""
        return self.stabilizer_values(self.target.terms)

    def terms(self) -> dict[str, float]:
        """{label: value} of the lab's operators, as `labgme.evaluate` takes them."""
        return self._labelled(self.target.terms)

    def stabilizers(self, max_weight: int | None = None) -> dict[str, float]:
        """The same for the further stabilizers that a run measures."""
        return self._labelled(further_terms(self.target, max_weight))

    def _labelled(self, terms: Sequence[Term]) -> dict[str, float]:
        values = self.stabilizer_values(terms).tolist() if terms else []
        return {term.label: term.sign * value for term, value in zip(terms, values, strict=True)}

    def expectation(self, label: str) -> float:
        """The value of any Pauli string on the lab's axes, such as "X0Z3" or "XIIZ"."""
        letters = letters_of(parse_label(label, self.target.modes))
        axes = {mode: np.eye(3)["XYZ".index(letter)] for mode, letter in letters.items()}
        return self._product(self._observables(axes.items())) if axes else 1.0

    def _observables(self, axes: Iterable[tuple[int, ArrayLike]]) -> dict[int, Complexes]:
        """{mode: 2x2 matrix in the graph's own frame} of Bloch vectors on the lab's axes."""
        return {mode: self._lab_paulis[mode] @ np.asarray(axis) for mode, axis in axes}

    @cached_property
    def _lab_paulis(self) -> Complexes:
        """The lab's X, Y and Z in the graph's own frame, indexed by (mode, row, column, lab's axis)."""
        return np.asarray(np.einsum("mab,aij->mijb", rotations_of(self.target), PAULIS))

    def projector(self, vertices: Iterable[int]) -> float:
        """<prod (1 + S_i)/2> over the generators of `vertices`."""
        chosen = set(vertices)
        if unknown := chosen - set(range(self.target.modes)):
            raise InputError(f"there is no vertex {unknown.pop()!r}: they are 0 to {self.target.modes - 1}")
        return self._projector(chosen)

    def fidelity(self) -> float:
        """<G|ρ|G>, the overlap with the target."""
        return self.projector(range(self.target.modes))

    @cached_property
    def sampler(self) -> Sampler:
        """Draws signal and reference shots through any `Receiver`. An `InputError` if the graph is too wide."""
        unitaries = None if self.target.frame is None else unitaries_of(self.target)
        return Sampler(self._steps, unitaries, self.white_noise)

    def shots(self, count: int, efficiency: float, rng: np.random.Generator) -> Shots:
        """Heterodyne shots a + h† in units of sqrt(photons), shaped (count, modes)."""
        return self.sampler.signal(count, Receiver(efficiency), rng)

    def reference_shots(self, count: int, efficiency: float, rng: np.random.Generator) -> Shots:
        """The same with vacuum in every mode."""
        return self.sampler.reference(count, Receiver(efficiency), rng)


class _WhiteNoiseState(State):
    """(1 - p) |G><G| + p / 2^n."""

    model = "white"

    def __init__(self, target: Target, white_noise: float) -> None:
        if not 0 <= white_noise <= 1:
            raise InputError(f"white noise {white_noise} is out of range: give a share from 0 to 1")
        super().__init__(target)
        self.white_noise = float(white_noise)

    def stabilizer_values(self, terms: Sequence[Term]) -> Floats:
        return np.array([1 - self.white_noise if term.axes else 1.0 for term in terms])

    def _projector(self, vertices: set[int]) -> float:
        return 1 - self.white_noise + self.white_noise * 0.5 ** len(vertices)

    def _product(self, observables: Mapping[int, Complexes]) -> float:
        return (1 - self.white_noise) * graph_expectation(self._steps, observables)

    @cached_property
    def _steps(self) -> list[Step]:
        order = list(range(self.target.modes))
        if max(cut_ranks(self.target, order)) > 1:
            order = min(order, narrow_order(self.target.graph), key=self._cost)
        return graph_steps(self.target, order)

    def _cost(self, order: list[int]) -> tuple[int, int]:
        ranks = cut_ranks(self.target, order)
        return max(ranks), sum(1 << rank for rank in ranks)


class _EmitterState(State):
    """The photons of up to three leaking, decohering transmons."""

    model = "emitter"

    def __init__(self, target: Target, shape: GraphShape, parameters: EmitterParameters) -> None:
        super().__init__(target)
        self._shape, self._parameters = shape, parameters

    def stabilizer_values(self, terms: Sequence[Term]) -> Floats:
        return expectations(self._steps, [self._observables(term.axes) for term in terms])

    def _projector(self, vertices: set[int]) -> float:
        return projector(self._steps, self._ideal, vertices)

    def _product(self, observables: Mapping[int, Complexes]) -> float:
        return float(expectations(self._steps, [observables])[0])

    @cached_property
    def _steps(self) -> list[Step]:
        return emitter_steps(self._shape, self._parameters)

    @cached_property
    def _ideal(self) -> dict[int, Floats]:
        order = self._shape.vertices[::-1]
        return {
            mode: step.operation.dense[0] for mode, step in zip(order, graph_steps(self.target, order), strict=True)
        }
