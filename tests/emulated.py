"""Runs without shots: a group's sums are its exact moments plus normal scatter, so a batch of any size costs the same.

The signal scatters as the maximally mixed state does. Normality is assumed here, so other tests run on shots.
"""

from functools import cache, reduce

import numpy as np

from labgme.moments.layout import FACTORS
from labgme.moments.sums import GROUPS, MomentSums, Units
from tests.analyses import after
from tests.plain_shots import added_noise, mixed_qubits, reference_shots

_POOL = 20_000


def density(*kets):
    """The even mixture of some kets."""
    return np.mean([np.outer(ket, np.conj(ket)) / np.vdot(ket, ket) for ket in kets], axis=0)


def graph_state(target, white_noise=0.0, without=None):
    """The graph state; or that of the graph `without` one vertex, with vacuum in its place."""
    photons = np.indices([2] * target.modes).reshape(target.modes, -1)
    ket = (-1.0) ** sum(photons[i] * photons[j] for i, j in target.edges)
    ket = ket if without is None else ket * (1 - photons[without])
    return (1 - white_noise) * density(ket) + white_noise * np.eye(len(ket)) / len(ket)


def _factors(levels, noise):
    """For each of `FACTORS` of S = a + h†, the operator on a mode whose value it has; `noise` is <h h†>."""
    a, one = np.diag(np.sqrt(np.arange(1, levels)), 1), np.eye(levels)
    n = a.T @ a
    square, cube = a @ a, n @ a + 2 * noise * a  # what <S²> and <S† S²> measure
    x, xx, xn = ((one_way + one_way.T) / 2 for one_way in (a, square, cube))
    y, xy, yn = ((one_way - one_way.T) / 2j for one_way in (a, square, cube))
    power = n + noise * one
    return np.array(
        [one, x, y, power, (xx + power) / 2, xy / 2, xn, yn, n @ n - n + 4 * noise * n + 2 * noise**2 * one]
    )


def exact_moments(layout, rho, noise):
    """The mean of each of a layout's moments, for a density matrix with the same number of levels in each mode."""
    modes = layout.modes
    levels = round(len(rho) ** (1 / modes))
    table = rho.reshape([levels] * 2 * modes)
    for left in range(modes, 0, -1):
        table = np.tensordot(table, _factors(levels, noise), ((0, left), (2, 1)))
    codes = [[dict(monomial).get(mode, 0) for mode in range(modes)] for monomial in layout.monomials]
    return table.real[tuple(np.transpose(codes))]


@cache
def _scatter(layout, efficiency, lit):
    """A matrix R for which R.T @ R is the covariance of one shot's moments, of the signal if `lit`."""
    rng = np.random.default_rng(0)
    z = reference_shots(layout.modes, _POOL, efficiency, rng)
    if lit:
        z = mixed_qubits(z.shape, rng) + added_noise(*z.shape, efficiency, 0, rng)
    letters = {"x": z.real, "y": z.imag, "n": abs(z) ** 2}
    columns = ([letters[x][:, mode] for mode, code in one for x in FACTORS[code]] for one in layout.monomials)
    products = np.array([reduce(np.multiply, factors, np.ones(_POOL)) for factors in columns]).T
    return np.linalg.qr(products - products.mean(axis=0), "r") / _POOL**0.5


class Emulator:
    """Sums of a state of up to 6 modes, or fewer with more than one photon, behind noise of this efficiency."""

    def __init__(self, layout, rho, efficiency, gain=1.0):
        self._units = Units((0j,) * layout.modes, tuple(np.broadcast_to(np.sqrt(gain), layout.modes).tolist()))
        vacuum = density(np.eye(len(rho))[0])
        self._means = [exact_moments(layout, state, 1 / efficiency) for state in (rho, vacuum)]
        self._roots = [_scatter(layout, efficiency, lit) for lit in (True, False)]

    def sums(self, shots, rng):
        """So many signal shots, and as many of the reference."""
        group = shots // GROUPS
        signal, reference = (
            group * mean + group**0.5 * rng.standard_normal((GROUPS, len(root))) @ root
            for mean, root in zip(self._means, self._roots, strict=True)
        )
        signal[:, 0] = reference[:, 0] = group
        return MomentSums(self._units, signal, reference)

    def run(self, analysis, seed, shots, growth=2.0):
        """The analysis after each batch up to so many shots, with the shots growing by a factor in each."""
        rng, total = np.random.default_rng(seed), analysis.total
        while total is None or total.shots < shots:
            batch = self.sums(max(int((growth - 1) * total.shots), 4096) if total else 4096, rng)
            total = total + batch if total else batch
            yield (analysis := after(analysis, [total]))
