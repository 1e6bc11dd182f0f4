"""Any stabilizer state as a graph state in a local Clifford frame (Van den Nest, Dehaene and De Moor)."""

from __future__ import annotations

import re
from collections.abc import Sequence

import networkx as nx
import numpy as np
import stim

from labgme.errors import InputError
from labgme.theory.gf2 import Span, bits
from labgme.theory.graphs import MAX_VERTICES, checked_edges
from labgme.theory.pauli import letters_of, parse_label
from labgme.theory.target import Target

# Rows are the lab's axes for the graph's X, Y and Z.
_H = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])
_S = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
_Z = np.diag([-1, -1, 1])


def stabilizer_target(generators: Sequence[str], *, qiskit_order: bool = False) -> Target:
    """The state with the n given generators on n qubits, such as `["XXX", "ZZI", "-IZZ"]`."""
    modes = len(generators)
    if not 2 <= modes <= MAX_VERTICES:
        raise InputError(f"{modes} stabilizers were given: give one per qubit, for 2 to {MAX_VERTICES} qubits")
    rows = [_parsed(text, modes, qiskit_order) for text in generators]
    _check(rows, generators)
    # Hadamards on the qubits whose X columns depend on earlier ones make the X part invertible.
    columns = Span()
    frame = np.tile(np.eye(3), (modes, 1, 1))
    for mode in range(modes):
        if not columns.extend([sum((row[mode] in (1, 2)) << index for index, row in enumerate(rows))]):
            frame[mode] = _H
    hadamards = stim.CircuitInstruction("H", np.flatnonzero(frame[:, 0, 2]).tolist())
    graph: nx.Graph[int] = nx.empty_graph(modes)
    for mode, row in enumerate(_one_x_each([row.after(hadamards) for row in rows])):
        graph.add_edges_from((mode, other) for other in row.pauli_indices("Z"))
        if row[mode] == 2:
            frame[mode] = _S @ frame[mode]
        if row.sign == -1:
            frame[mode] = _Z @ frame[mode]
    if not nx.is_connected(graph):
        smallest = min(nx.connected_components(graph), key=len)
        part = ",".join(map(str, sorted(smallest)))
        raise InputError(f"these stabilizers give a product of qubits {part} and the rest: certify each part alone")
    return Target(checked_edges(graph.edges), name=f"stabilizer state of {modes} qubits").with_frame(frame)


def _parsed(text: str, modes: int, qiskit_order: bool) -> stim.PauliString:
    if not isinstance(text, str):
        raise InputError(f"stabilizer {text!r} is not text: write a Pauli string such as XXX or -Z0Z1")
    sign, label = re.findall(r"(?s)\s*([-+−]?)(.*)", text)[0]
    try:
        letters = letters_of(parse_label(label.replace("_", "I"), modes, qiskit_order=qiskit_order))
    except InputError as error:
        raise InputError(f"{modes} stabilizers describe {modes} qubits, one for each: {error}") from None
    row = stim.PauliString(modes)
    for mode, letter in letters.items():
        row[mode] = letter
    return row if sign in ("", "+") else -row


def _check(rows: Sequence[stim.PauliString], texts: Sequence[str]) -> None:
    span = Span()
    for index, row in enumerate(rows):
        if not span.extend([int.from_bytes(np.concatenate(row.to_numpy(bit_packed=True)).tobytes(), "little")]):
            raise InputError(f"stabilizer {texts[index]!r} is a product of earlier ones: give independent generators")
        for earlier in range(index):
            if not row.commutes(rows[earlier]):
                raise InputError(f"stabilizers {texts[earlier]!r} and {texts[index]!r} anticommute: correct one")


def _one_x_each(rows: Sequence[stim.PauliString]) -> list[stim.PauliString]:
    """Generators of the same group, of which number i has an X or Y on qubit i alone."""
    span = Span(int.from_bytes(row.to_numpy(bit_packed=True)[0].tobytes(), "little") for row in rows)
    products = [stim.PauliString(len(rows)) for _ in rows]
    for mode in range(len(rows)):
        for index in bits(span.add(1 << mode)):
            products[mode] *= rows[index]
    return products
