"""Dense density matrices and moment formulas, which share no code with the product's chain of steps."""

import math
from functools import reduce
from itertools import product

import numpy as np

PAULI = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


def kron(matrices):
    return reduce(np.kron, matrices)


def graph_ket(target):
    bits = np.array(list(product((0, 1), repeat=target.modes)))
    return (-1.0) ** sum(bits[:, a] * bits[:, b] for a, b in target.edges) / 2 ** (target.modes / 2)


def white_state(target, white_noise, unitaries=None):
    ket = graph_ket(target) if unitaries is None else kron(unitaries) @ graph_ket(target)
    return (1 - white_noise) * np.outer(ket, ket.conj()) + white_noise * np.eye(len(ket)) / len(ket)


class Register:
    """Photons, then transmons, in one density tensor. Sources count from 0."""

    def __init__(self, photons, sources, parameters):
        self.photons, self.parameters = photons, parameters
        self.shape = (2,) * photons + (3,) * sources
        self.rho = np.zeros(self.shape * 2)
        self.rho.flat[0] = 1

    def apply(self, operators, *axes):
        sizes = tuple(self.shape[axis] for axis in axes)
        inner, total = range(len(axes), 2 * len(axes)), 0
        for operator in operators:
            rho = self.rho
            for where in (axes, [axis + len(self.shape) for axis in axes]):
                rho = np.moveaxis(
                    np.tensordot(operator.reshape(sizes * 2), rho, (inner, where)), range(len(axes)), where
                )
            total = total + rho
        self.rho = total

    def idle(self, source, time):
        times, time = self.parameters.sources[source], time / self.parameters.coherence_scale
        levels = [(times.t1_ge, times.t2_ge), (times.t1_ef, times.t2_ef)]
        decay = [1 - math.exp(-time / t1) for t1, _ in levels]
        dephasing = [1 - math.exp(time / t1 - 2 * time / t2) for t1, t2 in levels]
        for chances, drop in ((decay, 1), (dephasing, 0)):
            jumps = [math.sqrt(chances[n - 1]) * np.outer(np.eye(3)[n - drop], np.eye(3)[n]) for n in (1, 2)]
            self.apply([np.diag(np.sqrt([1, 1 - chances[0], 1 - chances[1]])), *jumps], self.photons + source)

    def gate(self, matrix, axes, time, idlers):
        for source in idlers:
            self.idle(source, time / 2)
        self.apply([matrix], *axes)
        for source in idlers:
            self.idle(source, time / 2)

    def hadamard(self, source):
        matrix = np.eye(3)
        matrix[:2, :2] = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
        self.gate(matrix, [self.photons + source], self.parameters.gate_time, [source])

    def cz(self, first):
        sin = math.sqrt(4 * self.parameters.cz_leakage)
        cos, ee, gf, matrix = math.sqrt(1 - sin**2), 4, 2, np.eye(9)
        matrix[ee, ee], matrix[gf, ee], matrix[gf, gf], matrix[ee, gf] = -cos, sin, -cos, -sin
        axes = [self.photons + first, self.photons + first + 1]
        self.gate(matrix, axes, self.parameters.cz_time, range(len(self.shape) - self.photons))

    def emit(self, source, photon):
        self.gate(np.eye(3)[[0, 2, 1]], [self.photons + source], self.parameters.gate_time, [source])
        sin = math.sqrt(4 * self.parameters.emit_leakage)
        e1, f0, matrix = 3, 4, np.eye(6)
        matrix[e1, f0], matrix[f0, f0] = math.sqrt(1 - sin**2), -sin
        self.gate(matrix, [self.photons + source, photon], self.parameters.emit_time, [source])
        self.idle(source, self.parameters.emit_wait)

    def swap(self, source, photon):
        time = self.parameters.sources[source].swap_time
        self.gate(np.eye(6)[[0, 2, 1, 3, 4, 5]], [self.photons + source, photon], time, [source])

    def photon_state(self):
        size = 2**self.photons
        rest = math.prod(self.shape) // size
        return np.einsum("asbs->ab", self.rho.reshape(size, rest, size, rest))


def emitted_grid(columns, rows, parameters):
    register = Register(columns * rows, rows, parameters)
    for column in reversed(range(columns)):
        for row in range(rows):
            register.hadamard(row)
        for row in range(rows - 1):
            register.cz(row)
        for row in range(rows):
            (register.emit if column else register.swap)(row, column * rows + row)
    return register.photon_state()


def emitted_ring5(parameters):
    """In the paper's zigzag numbering."""
    register = Register(5, 2, parameters)
    register.hadamard(0)
    register.hadamard(1)
    register.cz(0)
    register.idle(1, 2 * parameters.gate_time + parameters.emit_time + parameters.emit_wait)
    for source, photon in ((0, 4), (0, 2), (1, 3)):
        register.emit(source, photon)
        register.hadamard(source)
    register.cz(0)
    register.swap(0, 0)
    register.swap(1, 1)
    return register.photon_state()


def emitted_tree4(parameters):
    register = Register(4, 2, parameters)
    cycle = 2 * parameters.gate_time + parameters.emit_time + parameters.emit_wait
    register.hadamard(0)
    register.hadamard(1)
    register.emit(1, 3)
    register.hadamard(1)
    register.idle(0, cycle + parameters.gate_time)
    register.cz(0)
    register.emit(1, 2)
    register.hadamard(1)
    register.swap(1, 1)
    register.idle(0, cycle)
    register.swap(0, 0)
    return register.photon_state()


def pauli_values(rho):
    """All 4^n values, indexed by I, X, Y, Z per mode."""
    modes = len(rho).bit_length() - 1
    values = rho.reshape((2,) * 2 * modes)
    for done in range(modes):
        values = np.tensordot(values, np.array([*PAULI.values()]), ((0, modes - done), (2, 1)))
    return values.real


def pauli_scores(shots, efficiency, expected):
    """By how many standard errors the shots miss each non-trivial value of `pauli_values`.

    With S = a + h†, 2 Re S, 2 Im S and 1 - 2 (|S|² - 1/η) are unbiased for X, Y and Z.
    """
    shots = shots.astype(complex)
    single = np.stack(
        [np.ones(shots.shape), 2 * shots.real, 2 * shots.imag, 1 - 2 * (abs(shots) ** 2 - 1 / efficiency)]
    )
    modes, count = shots.shape[1], len(shots)
    first, second = (
        reduce(lambda table, mode: (table[:, None] * single[:, :, mode]).reshape(-1, count), half, np.ones((1, count)))
        for half in (range(modes // 2), range(modes // 2, modes))
    )
    mean, square = (first @ second.T).ravel()[1:] / count, (first**2 @ second.T**2).ravel()[1:] / count
    return (mean - expected.ravel()[1:]) / np.sqrt((square - mean**2) / count)
