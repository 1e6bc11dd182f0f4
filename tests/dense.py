"""Dense matrices and brute force, as independent answers."""

from functools import reduce

import networkx as nx
import numpy as np

from labgme.theory.pauli import letters_of

PAULI = {"I": np.eye(2), "X": np.eye(2)[::-1], "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


def operator(label, modes):
    return reduce(np.kron, [PAULI[letters_of(label).get(mode, "I")] for mode in range(modes)])


def stabilizers(target):
    return np.array([term.sign * operator(term.label, target.modes) for term in target.terms])


def partitions(items, blocks):
    """All partitions of a list into exactly that many blocks."""
    if not items or not blocks:
        yield from [[]] * (not items and not blocks)
        return
    first, *rest = items
    yield from ([[first], *others] for others in partitions(rest, blocks - 1))
    for others in partitions(rest, blocks):
        yield from ([*others[:at], [first, *block], *others[at + 1 :]] for at, block in enumerate(others))


def random_graph(modes, rng):
    while not nx.is_connected(graph := nx.gnp_random_graph(modes, rng.uniform(0.3, 0.8), int(rng.integers(2**31)))):
        pass
    return graph


def best_product_state(matrix, partition, rng, rounds=12):
    """A product state across the partition with a high value of `matrix`, by optimising one block at a time."""
    order = [mode for block in partition for mode in block]
    modes = len(order)
    tensor = (
        matrix.reshape([2] * 2 * modes).transpose([*order, *(modes + mode for mode in order)]).reshape(matrix.shape)
    )
    kets = [rng.standard_normal(2 * 2 ** len(block)).view(complex) for block in partition]
    kets = [ket / np.linalg.norm(ket) for ket in kets]
    for at in list(range(len(kets))) * rounds:
        basis = reduce(np.kron, [np.eye(len(ket)) if i == at else ket[:, None] for i, ket in enumerate(kets)])
        kets[at] = np.linalg.eigh(basis.conj().T @ tensor @ basis)[1][:, -1]
    return reduce(np.kron, kets).reshape([2] * modes).transpose(np.argsort(order)).ravel()
