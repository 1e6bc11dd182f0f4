"""Slow, plain answers that share no code with the library: enumeration and dense matrices."""

import re
from functools import cache, reduce
from itertools import combinations

import networkx as nx
import numpy as np
from hypothesis import strategies as st

MATRICES = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


@st.composite
def connected_graphs(draw, most):
    """A random tree with any further edges, numbered at random."""
    n = draw(st.integers(2, most))
    names = draw(st.permutations(range(n)))
    edges = [(draw(st.integers(0, i - 1)), i) for i in range(1, n)]
    edges += draw(st.sets(st.sampled_from(list(combinations(range(n), 2)))))
    return nx.Graph((names[i], names[j]) for i, j in edges)


def random_graph(n, density, seed):
    return nx.compose(nx.random_labeled_tree(n, seed=seed), nx.gnp_random_graph(n, density, seed=seed))


def shuffled(graph, seed):
    return nx.relabel_nodes(graph, dict(enumerate(np.random.default_rng(seed).permutation(len(graph)).tolist())))


def partitions(n):
    """Every partition of range(n), as each vertex's block."""
    if n == 1:
        yield (0,)
        return
    for head in partitions(n - 1):
        for block in range(max(head) + 2):
            yield (*head, block)


def matching(edges):
    """The maximum matching's size: the first edge's first vertex is either left out or matched."""
    if not edges:
        return 0
    vertex = edges[0][0]
    rest = tuple(edge for edge in edges if vertex not in edge)
    partners = [a + b - vertex for a, b in edges if vertex in (a, b)]
    return max(_matching(rest), *(1 + _matching(tuple(e for e in rest if other not in e)) for other in partners))


_matching = cache(matching)


def enumerated_frontier(graph):
    edges = sorted(map(tuple, map(sorted, graph.edges)))
    found = {k: set() for k in range(1, len(graph) + 1)}
    for blocks in partitions(len(graph)):
        cut = tuple(edge for edge in edges if blocks[edge[0]] != blocks[edge[1]])
        found[max(blocks) + 1].add((len(set().union(*cut)), _matching(cut)))
    _matching.cache_clear()
    return {
        k: tuple(sorted(p for p in pairs if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in pairs)))
        for k, pairs in found.items()
        if k > 1
    }


def operator(label, n):
    letters = {int(mode): letter for letter, mode in re.findall(r"([XYZ])(\d+)", label)}
    return reduce(np.kron, [MATRICES[letters.get(mode, "I")] for mode in range(n)])


def expectation(state, label):
    matrix = operator(label, len(state).bit_length() - 1)
    return float((np.vdot(state, matrix @ state) if state.ndim == 1 else np.trace(matrix @ state)).real)


def graph_state(edges, n):
    qubits = np.indices([2] * n).reshape(n, -1)
    return (-1.0) ** sum(qubits[i] * qubits[j] for i, j in edges) / 2 ** (n / 2) + 0j


def random_state(n, rng):
    state = rng.normal(size=2**n) + 1j * rng.normal(size=2**n)
    return state / np.linalg.norm(state)


def schmidt_ranks(graph):
    """log2 of the graph state's Schmidt rank across every set of vertices, given as a bit mask."""
    n = len(graph)
    tensor = graph_state(graph.edges, n).real.reshape([2] * n)
    ranks = []
    for mask in range(2**n):
        side = [vertex for vertex in range(n) if mask >> vertex & 1]
        matrix = np.moveaxis(tensor, side, range(len(side))).reshape(2 ** len(side), -1)
        ranks.append(int(np.linalg.matrix_rank(matrix)).bit_length() - 1)
    return ranks


def largest_rank(ranks, blocks):
    sides = [0]
    for block in range(1, max(blocks) + 1):
        mask = sum(1 << vertex for vertex, other in enumerate(blocks) if other == block)
        sides += [side | mask for side in sides]
    return max(ranks[side] for side in sides)


def enumerated_cut_ranks(graph):
    ranks, least = schmidt_ranks(graph), {}
    for blocks in partitions(len(graph)):
        least[max(blocks) + 1] = min(least.get(max(blocks) + 1, len(graph)), largest_rank(ranks, blocks))
    return [least[k] for k in range(2, len(graph) + 1)]


def dense_sdp(unmeasured, measured, n):
    """The paper's primal program on the full density matrix; infinite if no state fits."""
    import cvxpy as cp

    matrices = {label: operator(label, n) for label in (*unmeasured, *measured)}
    if any(matrix.imag.any() for matrix in matrices.values()):
        # A free real matrix of twice the size has the same values, and stalls the solver less than a Hermitian one.
        matrices = {label: np.block([[m.real, -m.imag], [m.imag, m.real]]) for label, m in matrices.items()}
    rho = cp.Variable(matrices[unmeasured[0]].shape, symmetric=True)

    def mean(label):
        return cp.trace(matrices[label].real @ rho)

    constraints = [rho >> 0, cp.trace(rho) == 1]
    constraints += [cp.abs(mean(label) - value) <= width for label, (value, width) in measured.items()]
    return cp.Problem(cp.Minimize(sum(cp.abs(mean(label)) for label in unmeasured)), constraints).solve(cp.CLARABEL)
