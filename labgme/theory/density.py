"""The criterion on a given state vector or density matrix, and its best local frame (Remark 1 of arXiv:2504.21076).

Qubit 0 is the leftmost factor of the Kronecker product.
"""

from __future__ import annotations

from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np
from numpy.typing import ArrayLike

from labgme._types import Complexes, Floats
from labgme.errors import InputError
from labgme.theory.bounds import candidate_gammas, separability_bounds
from labgme.theory.frames import PAULIS
from labgme.theory.graphs import GraphLike
from labgme.theory.target import Target, rotations_of

MAX_QUBITS = 12  # a density matrix then takes 256 MiB, and four times as much with each further qubit
_TOLERANCE = 1e-6  # admits the rounding of a state that was stored in single precision
_PASSES = 200  # over all modes; ends a search for a frame that converges only slowly


def term_values(state: ArrayLike, graph: GraphLike | Target) -> dict[str, float]:
    """`{label: value}` of the target's terms, as the lab would measure them on `state`."""
    target = Target.of(graph)
    values = _Correlations(state, target).values(rotations_of(target))
    return {term.label: term.sign * value for term, value in zip(target.terms, values.tolist(), strict=True)}


def white_noise_tolerance(state: ArrayLike, graph: GraphLike | Target, k: int = 2) -> float:
    """The fraction of white noise below which the criterion proves `state` k-inseparable; 0 if it never does."""
    target = Target.of(graph)
    bounds = separability_bounds(target)
    values = np.abs(list(term_values(state, target).values()))
    vertex_sum, edge_sum = float(values[: target.modes].sum()), float(values[target.modes :].sum())
    tolerance = 0.0
    for gamma in candidate_gammas(bounds.pairs(k)):
        if (margin := bounds.margin(k, gamma, vertex_sum, edge_sum)) > 1e-9:
            tolerance = max(tolerance, margin / (vertex_sum + gamma * edge_sum))
    return tolerance


def best_frame(
    state: ArrayLike, graph: GraphLike | Target, *, gamma: float = 1.0, starts: int = 20, seed: int = 0
) -> Target:
    """The target's graph in the local frame with the largest sum |<S_i>| + gamma sum |<S_i S_j>| that was found.

    For fixed signs the sum is linear in each mode's rotation, whose optimum is a polar decomposition. The modes take
    turns, from the target's own frame and from `starts` random ones. The generators come out positive.
    """
    if not 0 <= gamma <= 1 or starts < 0:
        raise InputError(f"gamma = {gamma}, starts = {starts}: choose gamma from 0 to 1, and 0 or more starts")
    target = Target.of(graph)
    correlations = _Correlations(state, target)
    weights = np.repeat([1, gamma], [target.modes, len(target.edges)])
    randoms = np.linalg.qr(np.random.default_rng(seed).normal(size=(starts, target.modes, 3, 3)))[0]
    climbed = [_climb(correlations, weights, frame) for frame in (rotations_of(target), *randoms)]
    frame = max(climbed, key=lambda found: weights @ abs(correlations.values(found)))
    # Reversing an axis changes only signs. X occurs in one generator alone, and Y in none.
    frame[correlations.values(frame)[: target.modes] < 0, 0] *= -1
    frame[np.linalg.det(frame) < 0, 1] *= -1
    return target.with_frame(frame)


class _Correlations:
    """Gives a state's term values in any frame, from the values of all 3^weight Pauli strings on a term's modes."""

    def __init__(self, state: ArrayLike, target: Target) -> None:
        matrix = _density_matrix(state, target.modes)
        terms = Target(target.edges).terms
        self.letters = [{mode: axis.index(1) for mode, axis in term.axes} for term in terms]
        tensors = {modes: _pauli_tensor(matrix, modes) for modes in {tuple(letters) for letters in self.letters}}
        self._tensors = [tensors[tuple(letters)] for letters in self.letters]

    def values(self, frame: Floats) -> Floats:
        """The stabilizers' values in `frame`."""
        return np.array([self.contracted(term, frame)[0] for term in range(len(self.letters))])

    def contracted(self, term: int, frame: Floats, skipped: int | None = None) -> Floats:
        """The term's tensor with every mode but `skipped` contracted with its axis."""
        tensor = self._tensors[term].reshape(1, -1)
        for mode, letter in self.letters[term].items():
            tensor = (
                tensor.reshape(3, -1) if mode == skipped else frame[mode, letter] @ tensor.reshape(len(tensor), 3, -1)
            )
        return tensor.ravel()


def _climb(correlations: _Correlations, weights: Floats, frame: Floats) -> Floats:
    reached = -1.0
    for _ in range(_PASSES):
        for mode in range(len(frame)):
            pull = 1e-9 * frame[mode]  # keeps an axis that no term uses where it is
            for term, letters in enumerate(correlations.letters):
                if mode in letters:
                    vector = correlations.contracted(term, frame, mode)
                    pull[letters[mode]] += np.copysign(weights[term], vector @ frame[mode, letters[mode]]) * vector
            left, _, right = np.linalg.svd(pull)
            frame[mode] = left @ right
        before, reached = reached, float(weights @ abs(correlations.values(frame)))
        if reached < before + 1e-10:
            break
    return frame


def _pauli_tensor(matrix: Complexes, modes: Sequence[int]) -> Floats:
    qubits = len(matrix).bit_length() - 1
    rows = ascii_lowercase[:qubits]
    columns = "".join(row.upper() if mode in modes else row for mode, row in enumerate(rows))
    kept = "".join(rows[mode] + columns[mode] for mode in modes)
    tensor = np.einsum(f"{rows}{columns}->{kept}", matrix.reshape([2] * 2 * qubits))
    for _ in modes:
        tensor = np.tensordot(tensor, PAULIS, ((0, 1), (2, 1)))
    return np.ascontiguousarray(tensor.real)


def _density_matrix(state: ArrayLike, modes: int) -> Complexes:
    if modes > MAX_QUBITS:
        raise InputError(f"a density matrix of {modes} qubits is too large: the limit is {MAX_QUBITS}")
    array = np.asarray(state, complex)
    if array.shape not in ((2**modes,), (2**modes, 2**modes)) or not np.isfinite(array).all():
        raise InputError(f"the state has shape {array.shape}: give a finite vector or matrix of size {2**modes}")
    matrix = np.outer(array, array.conj()) if array.ndim == 1 else array
    if abs(np.trace(matrix) - 1) > _TOLERANCE or not np.allclose(matrix, matrix.conj().T, 0, _TOLERANCE):
        raise InputError("the state is not normalised or not Hermitian: give a unit vector or a density matrix")
    if array.ndim == 2 and np.linalg.eigvalsh(matrix)[0] < -_TOLERANCE:
        raise InputError("the density matrix has a negative eigenvalue: project it onto the physical states first")
    return matrix
