"""The worked examples of arXiv:2504.21076: closed forms for families of graphs, Cthulhu graphs and Dicke states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from labgme._types import Complexes
from labgme.errors import InputError
from labgme.theory.bounds import white_noise_threshold
from labgme.theory.density import MAX_QUBITS
from labgme.theory.frames import euler_unitary
from labgme.theory.graphs import GraphLike, family_of
from labgme.theory.pareto import Pairs, minimal
from labgme.theory.partitions import check_k
from labgme.theory.target import Target


def closed_form_pairs(name: str, k: int) -> Pairs:
    """The paper's formula for R_k of a named graph, as pairs (v, m) for `bounds.reduction`.

    It has one for paths, rings, stars, complete graphs, grids of two or three rows, `tree:1`, `tree:3`, and `cthulhu:R`
    at k = R. The paper checked them up to 12 vertices. Certificates use `separability_bounds`, never these.
    """
    n = Target.of(name).modes
    check_k(k, n)
    half = min((k + 1) // 2, n // 2)
    match family_of(name):
        case ("path", _):
            return ((k, k // 2),)
        case ("star", _):
            return ((k, 1),)
        case ("complete", _):
            return ((n, min(k - 1, n // 2)),)
        case ("ring", _):
            return ((min(k + 1, n), half),)
        case ("grid", (columns, 2)) if columns >= 2:
            return ((min(k + 1, n), half),)
        case ("grid", (columns, 3)) if columns >= 3:
            return ((min(k + 1 + (3 <= k <= n - 3), n), half),)
        case ("tree", (1 | 3,)):
            return ((k, (k + 1) // 3),)
        case ("cthulhu", (r,)) if k == r:
            return minimal(((r + 1, 1), (r, r // 2)))
    raise InputError(f"the paper has no closed form for {name} at k = {k}: use separability_bounds")


def loose_threshold(graph: GraphLike | Target, k: int) -> tuple[float, float]:
    """The white-noise threshold and its gamma from R_k >= 1 + gamma (k - 1), which holds on every connected graph."""
    target = Target.of(graph)
    check_k(k, target.modes)
    return white_noise_threshold(((k, 1),), target.modes, len(target.edges))


def cthulhu_window(r: int) -> tuple[float, float, float]:
    """(low, high, gamma): for white noise in between, this interior gamma is the best for `cthulhu:r` at k = r."""
    if r != 4 and r < 6:
        raise InputError(f"cthulhu:{r} has no interior best gamma: choose r = 4, or 6 and more")
    half = r // 2
    high = 2 * ((r + 1) * half - r) / ((r**2 + 3 * r - 2) * half - r**2 + r - 2)
    return 2 * (r - half) / (r * (r - 1) + 2), high, (half - 1) / half


def dicke_state(qubits: int, excitations: int, angles: Sequence[float] | None = None) -> Complexes:
    """The equal superposition of all basis states with so many ones, rotated by Rz Ry Rz with three angles a qubit."""
    if not (1 <= qubits <= MAX_QUBITS and 0 <= excitations <= qubits):
        raise InputError(f"no Dicke state ({qubits}, {excitations}): give 1 to {MAX_QUBITS} qubits and no more ones")
    turns = np.zeros(3 * qubits) if angles is None else np.asarray(angles, float)
    if turns.shape != (3 * qubits,):
        raise InputError(f"{turns.size} angles were given: give three per qubit, {3 * qubits} in one list")
    state = (np.bitwise_count(np.arange(2**qubits)) == excitations).astype(complex)
    for mode, triple in enumerate(turns.reshape(-1, 3)):
        state = (euler_unitary(*triple) @ state.reshape(2**mode, 2, -1)).ravel()
    return np.asarray(state / np.linalg.norm(state))
