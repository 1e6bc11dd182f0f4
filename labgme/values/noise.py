"""What the vacuum reference shows of the chain, beyond how much noise it adds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from labgme._types import Floats
from labgme.moments.layout import FACTORS, Layout
from labgme.theory.target import Target


class NoiseShape(NamedTuple):
    """Each is 0 for a linear chain with circular, Gaussian and independent noise. Leading axes of 2 are Re and Im."""

    #: Per mode: the share of the amplitude that a cubic law takes at the mean noise power.
    compression: Floats
    #: Per mode: <S²> / 2 <|S|²>, the share by which the amplitude along one axis exceeds the mean.
    imbalance: Floats
    #: Per pair of neighbours: 2 <S_i* S_j> / (<|S_i|²> + <|S_j|²>), the share that one mode picks up of the other.
    overlap: Floats

    @classmethod
    def of(cls, rows: Floats, modes: int) -> NoiseShape:
        """The parts of what `NoiseReadout.shape` gives for one replicate."""
        return cls(rows[:modes], rows[modes : 3 * modes].reshape(2, -1), rows[3 * modes :].reshape(2, -1))


class NoiseReadout:
    """Reads a `NoiseShape` from the mean moments of the reference."""

    def __init__(self, target: Target, layout: Layout) -> None:
        codes = range(1, len(FACTORS))
        self._own = np.array([[layout.index[((mode, code),)] for mode in range(layout.modes)] for code in codes])
        near = {*target.edges, *((mode, mode + 1) for mode in range(layout.modes - 1))}
        shared = [(i, j) for i, j in sorted(near) if ((i, 1), (j, 1)) in layout.index]
        #: The modes that follow each other or share an edge, if the layout has their joint moments; shaped (pairs, 2).
        self.neighbours = np.array(shared, np.int64).reshape(-1, 2)
        quadratures = ((1, 1), (1, 2), (2, 1), (2, 2))
        self._joint = np.array([[layout.index[(i, a), (j, b)] for i, j in shared] for a, b in quadratures], np.int64)

    def shape(self, reference: Floats) -> Floats:
        """The rows of a `NoiseShape`, from moments shaped (moments, replicates)."""
        x, y, n, xx, xy, xn, yn, nn = reference[self._own]
        offset = x * x + y * y
        power = np.maximum(n - offset, 1e-300)
        squeezing = np.array([2 * xx - n - x * x + y * y, 2 * (xy - x * y)]) / power
        along_offset = x * x * xx + 2 * x * y * xy + y * y * (n - xx)
        fourth = nn + 4 * along_offset - 4 * (x * xn + y * yn) + 2 * offset * n - 3 * offset**2
        # Gaussian noise has <|S|⁴> / <|S|²>² = 2 + |squeezing|², and compression takes 8 times its share off that.
        compression = (2 + (squeezing**2).sum(axis=0) - fourth / power / power) / 8
        (i, j), (x_x, x_y, y_x, y_y) = self.neighbours.T, reference[self._joint]
        shared = np.array([x_x + y_y - x[i] * x[j] - y[i] * y[j], x_y - y_x - x[i] * y[j] + y[i] * x[j]])
        return np.concatenate([compression, *squeezing / 2, *2 * shared / (power[i] + power[j])])
