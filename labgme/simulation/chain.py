"""A state as a chain of steps, each a channel on a small memory that may emit one photon.

A photon is never touched after its step. Contracting it at once leaves only the memory, so every quantity here costs
time linear in the number of photons.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from labgme._types import Complexes, Floats
from labgme.errors import InputError
from labgme.theory.gf2 import Span
from labgme.theory.graphs import adjacency_rows
from labgme.theory.target import Target

#: The memory of an ideal graph state has 2^(cut rank) amplitudes, and a shot costs that much work per mode.
MAX_CUT_RANK = 10
# Entries of a transfer matrix below this are what rounding leaves of a zero.
_ROUNDING = 1e-17


@dataclass(frozen=True, eq=False)
class Operation:
    """One channel on the memory, as real Kraus operators stacked on each other, the likeliest first.

    One that `emits` has, in each operator, the rows for an empty mode and then those for a photon.
    """

    kraus: csr_array[np.float64, tuple[int, int]]
    operators: int
    emits: bool

    @property
    def rows(self) -> int:
        """The rows of one Kraus operator."""
        return self.kraus.shape[0] // self.operators

    @cached_property
    def dense(self) -> Floats:
        """The operators, indexed by (operator, photon number, new memory, old memory)."""
        return self.kraus.toarray().reshape(self.operators, 2 if self.emits else 1, -1, self.kraus.shape[1])

    @cached_property
    def transfer(self) -> csr_array[np.float64, tuple[int, int]]:
        """ρ -> sum_K K_y ρ K_y'^T on flattened memories, with the rows indexed by (y', y, new ket, new bra)."""
        _, photons, new, old = self.dense.shape
        flat = self.dense.reshape(self.operators, -1)
        used = np.flatnonzero(flat.any(axis=0))
        products = flat[:, used].T @ flat[:, used]
        kets, bras = np.nonzero(abs(products) > _ROUNDING)
        y, ket, old_ket = np.unravel_index(used[kets], (photons, new, old))
        z, bra, old_bra = np.unravel_index(used[bras], (photons, new, old))
        places = np.ravel_multi_index((z, y, ket, bra), (photons, photons, new, new)), old_ket * old + old_bra
        return csr_array((products[kets, bras], places), ((photons * new) ** 2, old**2))


class Step(NamedTuple):
    """An operation, and the mode that it emits, if any. Steps that repeat an operation share its matrices."""

    operation: Operation
    mode: int | None


def cut_ranks(target: Target, order: Sequence[int]) -> list[int]:
    """After each vertex of `order`, the rank over GF(2) of the edges between the vertices so far and the rest."""
    basis: list[int] = []
    ranks = []
    for place, later in enumerate(_later_neighbours(target, order)):
        crossing = [vector & ~(1 << place) for vector in basis] + [later]
        span = Span()
        basis = [vector for vector in crossing if span.extend([vector])]
        ranks.append(len(basis))
        if len(basis) > MAX_CUT_RANK:
            break
    return ranks


def _later_neighbours(target: Target, order: Sequence[int]) -> list[int]:
    """For each place in `order`, the places of the neighbours that come later, as bits."""
    return [row >> place << place for place, row in enumerate(adjacency_rows(target.graph, order))]


def graph_steps(target: Target, order: Sequence[int]) -> list[Step]:
    """The ideal graph state, emitted in `order`.

    The memory holds the amplitudes of the orthonormal states Z^s |G'>, where G' is the graph of the vertices to come.
    Emitting v uses Z^s |G'> = sum_x (-1)^(x s_v) |x> Z^(s + x N(v)) |G' - v> / sqrt(2).
    """
    if max(cut_ranks(target, order)) > MAX_CUT_RANK:
        raise InputError(
            f"{target.name} is too wide to simulate: a cut has rank above {MAX_CUT_RANK} in the best vertex order "
            "found; use a narrower graph"
        )
    patterns, steps = [0], []
    for place, later in enumerate(_later_neighbours(target, order)):
        index: dict[int, int] = {}
        moves = [
            (x, index.setdefault((s & ~(1 << place)) ^ (x * later), len(index)), column, 1 - 2 * (x & (s >> place)))
            for column, s in enumerate(patterns)
            for x in (0, 1)
        ]
        photons, rows, columns, signs = np.array(moves).T
        kraus = csr_array((signs / np.sqrt(2), (photons * len(index) + rows, columns)), (2 * len(index), len(patterns)))
        steps.append(Step(Operation(kraus, 1, emits=True), order[place]))
        patterns = list(index)
    return steps


def product_steps(amplitudes: tuple[float, float], modes: int) -> list[Step]:
    """The same real amplitudes of |0> and |1> in every mode."""
    operation = Operation(csr_array(np.array(amplitudes)[:, None]), 1, emits=True)
    return [Step(operation, mode) for mode in range(modes)]


def graph_expectation(steps: Sequence[Step], observables: Mapping[int, Complexes]) -> float:
    """One of the `expectations` for `graph_steps`, whose memory can be large but is evenly mixed at every step."""
    places = [place for place, step in enumerate(steps) if step.mode in observables]
    size = steps[places[0]].operation.kraus.shape[1]
    memory = np.eye(size, dtype=complex) / size
    for operation, mode in steps[places[0] : places[-1] + 1]:
        half = operation.rows // 2
        both = np.asarray(operation.kraus @ (operation.kraus @ memory).T).T.reshape(2, half, 2, half)
        observable = np.eye(2) if mode is None else observables.get(mode, np.eye(2))
        memory = np.einsum("zy,yazb->ab", observable, both)
    return float(np.trace(memory).real)


def expectations(steps: Sequence[Step], products: Sequence[Mapping[int, Complexes]]) -> Floats:
    """The values of products of 2x2 observables, each given as {mode: matrix}, in one pass over the steps.

    Column 0 of `memories` is the memory with all photons traced out. A product branches off it at its first
    photon, and is traced at its last.
    """
    place_of = {step.mode: place for place, step in enumerate(steps)}
    starting: dict[int, list[int]] = defaultdict(list)
    ends = np.full(len(products), -1)
    for index, product in enumerate(products):
        if places := [place_of[mode] for mode in product]:
            starting[min(places)].append(index)
            ends[index] = max(places)
    values, running = np.ones(len(products)), np.zeros(0, int)
    memories, identity = np.ones((1, 1), complex), np.eye(2)
    for place, step in enumerate(steps[: ends.max(initial=-1) + 1]):
        if step.mode is None:
            memories = step.operation.transfer @ memories
            continue
        running = np.append(running, np.array(starting[place], int))
        memories = np.hstack([memories, memories[:, :1].repeat(len(starting[place]), axis=1)])
        observables = np.array([identity, *(products[index].get(step.mode, identity) for index in running)])
        moved = (step.operation.transfer @ memories).reshape(4, -1, len(observables))  # y'y, memory, product
        memories = np.einsum("cp,pmc->mc", observables.reshape(-1, 4), moved)
        done = ends[running] == place
        diagonal = memories[:: step.operation.rows // 2 + 1, 1:]  # axes: (memory state, running product)
        values[running[done]] = diagonal[:, done].sum(axis=0).real
        running, memories = running[~done], memories[:, np.append(True, ~done)]
    return values


def projector(steps: Sequence[Step], ideal: Mapping[int, Floats], vertices: Collection[int]) -> float:
    """<prod (1 + S_i)/2> over `vertices`. `ideal` holds each mode's `graph_steps` operator, in the order of `steps`.

    Between photon numbers y and y' that agree outside `vertices`, the projector's element is the product of the
    graph state's signs at y and y', over 2^len(vertices). So the ideal memory runs beside the real one.
    """
    joint = np.ones((1, 1, 1, 1))  # ideal ket, ideal bra, real ket, real bra
    for step in steps:
        kraus = step.operation.dense
        # Axes: (ideal ket, ideal bra, the ket's photon, real ket, the bra's photon, real bra).
        moved = np.tensordot(np.tensordot(joint, kraus, (2, 3)), kraus, ((2, 3), (3, 0)))
        if step.mode is None:
            joint = moved[:, :, 0, :, 0, :]
            continue
        signs = ideal[step.mode]
        weights = np.ones((2, 2)) if step.mode in vertices else 2 * np.eye(2)
        element = np.einsum("yz,ypi,zqj->pqijyz", weights, signs, signs)
        joint = np.tensordot(element, moved, ((2, 3, 4, 5), (0, 1, 2, 4)))
    return float(joint.item())
