"""The weights of least variance that satisfy a list of inequalities."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from labgme._types import Floats, Ints

#: The reduction is best conditioned for a solution of length 1, which is typically this many times what the hardest
#: inequality alone asks for.
_TYPICAL_LENGTH = 10


class Shortest(NamedTuple):
    """A solution, and the inequalities from the most to the least needed: first those that hold it in place."""

    coefficients: Floats
    ranking: Ints


def least_variance(rows: Floats, limits: Floats, variances: Floats) -> Shortest | None:
    """The c of least `c**2 @ variances` with `rows @ c >= limits`, or None if there is none.

    This is the least-distance problem, which Lawson and Hanson reduce to non-negative least squares.
    """
    spread = np.sqrt(variances)
    lengths = np.linalg.norm(rows / spread, axis=1) + 1e-300
    unit = _TYPICAL_LENGTH * abs(limits / lengths).max()
    matrix = np.vstack([(rows / spread).T, limits / unit]) / lengths
    wanted = np.zeros(len(matrix))
    wanted[-1] = 1
    multipliers, _ = optimize.nnls(matrix, wanted, maxiter=30 * sum(matrix.shape))
    residual = matrix @ multipliers - wanted
    if not residual[-1] < -1e-9:
        return None
    slack = residual @ matrix
    return Shortest(-unit * residual[:-1] / residual[-1] / spread, np.lexsort((slack, multipliers == 0)))
