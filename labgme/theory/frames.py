"""Targets beyond plain graph states: stabilizer states, and a local unitary on every mode."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from labgme._types import Complexes, Floats
from labgme.errors import InputError
from labgme.theory.complementation import simplified
from labgme.theory.graphs import GraphLike
from labgme.theory.target import Target, rotations_of

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_UNITARY_TOLERANCE = 1e-3  # admits entries typed with four decimals


def target_from(
    graph: GraphLike | Target | None = None,
    *,
    stabilizers: str | Sequence[str] | None = None,
    frame: str | Sequence[str | ArrayLike] | None = None,
    qiskit_order: bool = False,
    simplify: str | None = None,
) -> Target:
    """The target of a graph or of signed stabilizer generators, with the gates of `frame` applied on top.

    `frame` has one entry per mode, mode 0 first: a stim name of a one-qubit Clifford gate, a 2x2 unitary, or the angles
    (a, b, c) of Rz(a) Ry(b) Rz(c). Both lists may be one text with commas, where angles are written `a:b:c`.
    `simplify` is "weight" or "count", for an equivalent graph whose terms are lighter or fewer.

    >>> [term.label for term in target_from(stabilizers=["XXX", "ZZI", "IZZ"]).terms[:3]]
    ['X0X1X2', 'Z0Z1', 'Z0Z2']
    """
    if graph is not None and stabilizers is None:
        target = Target.of(graph)
    elif graph is None and stabilizers is not None:
        from labgme.theory.stabilizers import stabilizer_target

        target = stabilizer_target(_entries(stabilizers), qiskit_order=qiskit_order)
    else:
        raise InputError("name the target once: give either a graph (--graph) or its generators (--stabilizers)")
    if frame is not None:
        gates = _entries(frame) if isinstance(frame, str) else list(frame)
        if len(gates) != target.modes:
            raise InputError(f"the frame has {len(gates)} gates but there are {target.modes} modes: give one per mode")
        target = target.with_frame(rotations_of(target) @ np.array([rotation_of(_unitary(gate)) for gate in gates]))
    if simplify is not None:
        target = simplified(target, simplify)
    return target


def unitaries_of(target: Target) -> Complexes:
    """One unitary per mode, shaped (modes, 2, 2), whose product turns the graph state into the target."""
    # For any matrix M, M + sum_a (U P_a U†) M P_a = 2 tr(U† M) U. One of four Paulis M has a large trace.
    images = np.einsum("mab,bij->maij", rotations_of(target), PAULIS)  # U P_a U†, as (mode, a, row, column)
    probes = np.array([np.eye(2), *PAULIS])
    multiples = probes + np.einsum("maij,pjk,akl->mpil", images, probes, PAULIS)  # (mode, M, row, column)
    norms = np.linalg.norm(multiples, axis=(2, 3))
    best = (np.arange(target.modes), norms.argmax(axis=1))
    return np.asarray(multiples[best] * np.sqrt(2) / norms[best][:, None, None])


def gates_of(target: Target) -> list[str]:
    """The frame as `target_from` reads it: a Clifford gate's name or three angles `a:b:c` per mode."""
    if target.frame is None:
        return ["I"] * target.modes
    names = {tuple(rotation_of(unitary).round().ravel()): name for name, unitary in reversed(_cliffords().items())}
    gates = []
    for rotation, (top, bottom) in zip(rotations_of(target), unitaries_of(target), strict=True):
        phase = np.sqrt(top[0] * bottom[1] - top[1] * bottom[0])
        plus, minus = np.angle(bottom[1] / phase), np.angle(bottom[0] / phase)
        angles = (plus + minus, 2 * np.arctan2(abs(bottom[0]), abs(bottom[1])), plus - minus)
        gates.append(names.get(tuple(rotation.ravel())) or ":".join(f"{round(angle, 14) + 0:.15g}" for angle in angles))
    return gates


def rotation_of(unitary: Complexes) -> Floats:
    """The rotation whose row a is the Bloch vector of U P_a U†."""
    return np.asarray(np.einsum("ij,ajk,lk,bli->ab", unitary, PAULIS, unitary.conj(), PAULIS).real / 2)


def euler_unitary(a: float, b: float, c: float) -> Complexes:
    """Rz(a) Ry(b) Rz(c), with Rz(t) = exp(-i t Z / 2) and Ry(t) = exp(-i t Y / 2)."""
    first, second, third = (
        np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * PAULIS[axis]
        for angle, axis in ((a, 2), (b, 1), (c, 2))
    )
    return np.asarray(first @ second @ third)


def _entries(listed: str | Sequence[str]) -> list[str]:
    return listed.split(",") if isinstance(listed, str) else list(listed)


def _unitary(gate: str | ArrayLike) -> Complexes:
    if isinstance(gate, str) and ":" not in gate:
        if (name := gate.strip().upper()) not in _cliffords():
            raise InputError(f"unknown gate {gate!r} in the frame: use a one-qubit Clifford such as I, H, S or SQRT_X")
        return _cliffords()[name]
    try:
        numbers = np.array([float(angle) for angle in gate.split(":")] if isinstance(gate, str) else gate, complex)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(np.nan, complex)
    if np.isfinite(numbers).all():
        if numbers.shape == (3,) and not numbers.imag.any():
            return euler_unitary(*numbers.real)
        if numbers.shape == (2, 2):
            left, stretches, right = np.linalg.svd(numbers)
            if abs(stretches - 1).max() < _UNITARY_TOLERANCE:
                return np.asarray(left @ right)
    shown = " ".join(repr(gate).split())
    raise InputError(f"frame entry {shown} is no gate: give a name such as H, three angles or a 2x2 unitary")


@cache
def _cliffords() -> dict[str, Complexes]:
    """stim's one-qubit gates under all their names, the shortest first."""
    import stim

    unitaries: dict[str, Complexes] = {}
    for gate in stim.gate_data().values():
        if gate.is_unitary and gate.is_single_qubit_gate:
            # stim's matrices have single precision, but their entries' parts are 0, 1/2, 1/sqrt(2) or 1.
            parts = np.ascontiguousarray(gate.unitary_matrix, complex).view(float)
            unitaries |= dict.fromkeys(
                gate.aliases, (np.sign(parts) * np.sqrt((4 * parts**2).round() / 4)).view(complex)
            )
    return {name: unitaries[name] for name in sorted(unitaries, key=lambda name: (len(name), name))}
