"""Any stabilizer state as a graph state in a local Clifford frame (Van den Nest, Dehaene and De Moor)."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import reduce

import networkx as nx
import numpy as np

from labgme.errors import InputError
from labgme.theory.algebra import Pauli, pauli_of
from labgme.theory.gf2 import Span, bits, relations
from labgme.theory.graphs import MAX_VERTICES, checked_edges
from labgme.theory.pauli import parse_label
from labgme.theory.target import Target

# Rows are the lab's axes for the graph's X, Y and Z.
_H = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])
_S = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
_Z = np.diag([-1, -1, 1])
_MINUS_ONE = Pauli(0, 0, 2)


def stabilizer_target(generators: Sequence[str], *, qiskit_order: bool = False) -> Target:
    """The state with the n given generators on n qubits, such as `["XXX", "ZZI", "-IZZ"]`."""
    modes = len(generators)
    if not 2 <= modes <= MAX_VERTICES:
        raise InputError(f"{modes} stabilizers were given: give one per qubit, for 2 to {MAX_VERTICES} qubits")
    rows = [_parsed(text, modes, qiskit_order) for text in generators]
    _check(rows, generators)
    # Hadamards on the qubits whose X columns depend on earlier ones make the X part invertible.
    columns = (sum((row.x >> mode & 1) << index for index, row in enumerate(rows)) for mode in range(modes))
    hadamards = sum(1 << (relation.bit_length() - 1) for relation in relations(columns))
    frame = np.tile(np.eye(3), (modes, 1, 1))
    frame[bits(hadamards)] = _H
    graph: nx.Graph[int] = nx.empty_graph(modes)
    for mode, row in enumerate(_one_x_each([_after_hadamards(row, hadamards) for row in rows])):
        graph.add_edges_from((mode, other) for other in bits(row.z & ~row.x))
        if row.z & row.x:  # a Y in the place of the X
            frame[mode] = _S @ frame[mode]
        if row != Pauli.hermitian(row.x, row.z):  # a minus sign
            frame[mode] = _Z @ frame[mode]
    if not nx.is_connected(graph):
        smallest = min(nx.connected_components(graph), key=len)
        part = ",".join(map(str, sorted(smallest)))
        raise InputError(f"these stabilizers give a product of qubits {part} and the rest: certify each part alone")
    return Target(checked_edges(graph.edges), name=f"stabilizer state of {modes} qubits").with_frame(frame)


def _parsed(text: str, modes: int, qiskit_order: bool) -> Pauli:
    if not isinstance(text, str):
        raise InputError(f"stabilizer {text!r} is not text: write a Pauli string such as XXX or -Z0Z1")
    sign, label = re.findall(r"(?s)\s*([-+−]?)(.*)", text)[0]
    try:
        row = pauli_of(parse_label(label.replace("_", "I"), modes, qiskit_order=qiskit_order))
    except InputError as error:
        raise InputError(f"{modes} stabilizers describe {modes} qubits, one for each: {error}") from None
    return row if sign in ("", "+") else row.times(_MINUS_ONE)


def _check(rows: Sequence[Pauli], texts: Sequence[str]) -> None:
    span = Span()
    for index, row in enumerate(rows):
        if not span.extend([row.vector]):
            raise InputError(f"stabilizer {texts[index]!r} is a product of earlier ones: give independent generators")
        for earlier in range(index):
            if row.anticommutes(rows[earlier]):
                raise InputError(f"stabilizers {texts[earlier]!r} and {texts[index]!r} anticommute: correct one")


def _after_hadamards(row: Pauli, qubits: int) -> Pauli:
    """X and Z change places on these qubits, and Y changes sign."""
    flipped = (row.x ^ row.z) & qubits
    return Pauli(row.x ^ flipped, row.z ^ flipped, (row.phase + 2 * (row.x & row.z & qubits).bit_count()) % 4)


def _one_x_each(rows: Sequence[Pauli]) -> list[Pauli]:
    """Generators of the same group, of which number i has an X or Y on qubit i alone."""
    span = Span(row.x for row in rows)
    return [reduce(Pauli.times, (rows[index] for index in bits(span.add(1 << mode)))) for mode in range(len(rows))]
