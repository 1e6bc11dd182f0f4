"""Runs of large states without shots: a group's sums are its exact moments plus normal scatter.

The scatter is that of the maximally mixed state, with the correlations between all moments. Each mode's 1, x, y and n
are replaced by uncorrelated functions of variance 1, whose products are then uncorrelated too. So independent normal
numbers, taken back mode by mode, have exactly the covariance of the moments.
"""

from functools import cache

import numpy as np
from scipy import sparse

from labgme.moments.layout import FACTORS
from labgme.moments.sums import GROUPS, MomentSums, Units
from tests.plain_shots import added_noise, mixed_qubits, reference_shots

_POOL = 100_000


def _factors(z):
    letters = {"x": z.real, "y": z.imag, "n": abs(z) ** 2}
    return np.array([np.prod([z.real**0, *(letters[letter] for letter in factor)], axis=0) for factor in FACTORS])


def _by_mode(layout, tables):
    """The matrices that apply a lower triangular 9x9 table to one mode's factor in every moment, for each mode."""
    modes, codes = layout.factors
    keys, size = layout.keys[modes, codes].sum(axis=1), len(codes)
    for mode, table in enumerate(tables):
        own = (codes * (modes == mode)).sum(axis=1)
        rows, lower = np.nonzero(table[own])
        columns = layout.columns(keys[rows] - layout.keys[mode, own[rows]] + layout.keys[mode, lower])
        yield sparse.csr_array((table[own[rows], lower], (rows, columns)), shape=(size, size))


def _applied(matrices, moments):
    for matrix in matrices:
        moments = matrix @ moments
    return moments


@cache
def _root(efficiency, lit):
    """The table that makes one mode's factors out of uncorrelated functions, for the signal if `lit`."""
    rng = np.random.default_rng(0)
    z = reference_shots(1, _POOL, efficiency, rng)
    if lit:
        z = mixed_qubits(z.shape, rng) + added_noise(*z.shape, efficiency, 0, rng)
    z = np.concatenate([z[:, 0] * turn for turn in (1, 1j, -1, -1j)])
    values = _factors(np.concatenate([z, z.conj()]).astype(complex))
    root = np.linalg.cholesky(values @ values.T / values.shape[1])
    return root * (abs(root) > 1e-6)


def _from_paulis(noise):
    """Each factor of S = a + h† in terms of 1, X, Y and Z, for at most one photon. `noise` is <h h†>."""
    one, x, y, z = np.eye(len(FACTORS))[:4]
    x, y, photons = x / 2, y / 2, (one - z) / 2
    power = photons + noise * one
    return np.array(
        [one, x, y, power, power / 2, 0 * one, 2 * noise * x, 2 * noise * y, 4 * noise * photons + 2 * noise**2 * one]
    )


def pauli_values(layout, value_of):
    """`value_of` each moment's string of (mode, letter), with X, Y and Z for x, y and n; 0 for the other moments."""
    plain = [at for at, monomial in enumerate(layout.monomials) if all(code < 4 for _, code in monomial)]
    values = np.zeros(len(layout.monomials))
    values[plain] = value_of([tuple((mode, " XYZ"[code]) for mode, code in layout.monomials[at]) for at in plain])
    return values


def of_simulated(state):
    """`value_of` for one of labgme's own states, with no frame. Strings that are no stabilizers are taken to be 0."""
    return of_stabilizers(
        state.target, lambda sets: state.stabilizer_values([state.target.stabilizer(one) for one in sets])
    )


def of_stabilizers(graph_target, values_of_sets, without=()):
    """`value_of` for a mixture of graph-basis states of a graph, from the values of the generators' products."""
    around = {mode: set(graph_target.graph[mode]) for mode in range(graph_target.modes)}
    for i, j in without:
        around[i].remove(j)
        around[j].remove(i)

    def stabilizer(string):
        inside, with_z = {mode for mode, letter in string if letter != "Z"}, set()
        for mode in inside:
            with_z ^= around[mode]
        if with_z != {mode for mode, letter in string if letter != "X"}:
            return None
        inner_edges = sum(len(around[mode] & inside) for mode in inside) // 2
        return sorted(inside), (-1) ** (inner_edges + len(inside & with_z) // 2)

    def value_of(strings):
        found = {at: one for at, string in enumerate(strings) if string and (one := stabilizer(string))}
        values = np.array([not string for string in strings], float)
        values[list(found)] = np.multiply(
            values_of_sets([one for one, _ in found.values()]), [s for _, s in found.values()]
        )
        return values

    return value_of


def dephased(target, values, without=()):
    """`value_of` for the graph state `without` some gates. Independent Z errors give each generator its value."""
    values = np.broadcast_to(values, target.modes)
    return of_stabilizers(target, lambda sets: [values[one].prod() for one in sets], without)


class LongEmulator:
    """Sums of a state of one photon per mode, behind noise of this efficiency."""

    def __init__(self, layout, efficiency, gain=1.0, vacuum=None):
        """`vacuum` are the exact moments of the reference, if the chain is not linear."""
        self._layout, self._units = (
            layout,
            Units((0j,) * layout.modes, tuple(np.broadcast_to(np.sqrt(gain), layout.modes).tolist())),
        )
        self._to_moments = list(_by_mode(layout, [_from_paulis(1 / efficiency)] * layout.modes))
        self._roots = [list(_by_mode(layout, [_root(efficiency, lit)] * layout.modes)) for lit in (True, False)]
        self._vacuum = self.means(lambda strings: [all(letter == "Z" for _, letter in one) for one in strings])
        self._vacuum = self._vacuum if vacuum is None else vacuum

    def means(self, value_of):
        """The exact moments of a state."""
        return _applied(self._to_moments, pauli_values(self._layout, value_of))

    def sums(self, means, shots, rng):
        """So many signal shots, and as many of the reference."""
        group, tables = shots // GROUPS, []
        for mean, roots in zip((means, self._vacuum), self._roots, strict=True):
            normal = rng.standard_normal((len(mean), GROUPS))
            normal[0] = 0
            tables.append(np.ascontiguousarray(group * mean + group**0.5 * _applied(roots, normal).T))
            tables[-1][:, 0] = group
        return MomentSums(self._units, *tables)

    def run(self, analysis, means, seed, shots, growth=2.0, first=2**16):
        """The analysis after each batch up to so many shots, with the shots growing by a factor in each."""
        rng, total = np.random.default_rng(seed), analysis.total
        while total is None or total.shots < shots:
            batch = self.sums(means, max(int((growth - 1) * total.shots), first) if total else first, rng)
            total = total + batch if total else batch
            yield (analysis := analysis.advanced(total))
