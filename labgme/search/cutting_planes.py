"""The loop that all searches for weights share.

There are far too many separable points to list. So weights are fitted to a few, the points on which those weights then
come out lowest are added, and so on.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import optimize

from labgme._activity import cancellation_point
from labgme._types import Floats, Ints

#: `least_variance` is best conditioned for a solution of length 1. A solution is typically this many times as long as
#: its hardest inequality alone asks for.
_TYPICAL_LENGTH = 10


@dataclass(frozen=True)
class Proposal:
    """Weights with `points @ weights >= limit` on the points so far."""

    weights: Floats
    limit: float
    #: The points from the most to the least needed, if the solver knows. Else the lowest count as the most needed.
    ranking: Ints | None


_Proposal = TypeVar("_Proposal", bound=Proposal)


@dataclass
class CuttingPlanes(Generic[_Proposal]):
    """The points so far, one per row. Every point costs the solver time, so only the `keep` most needed ones stay."""

    points: Floats
    keep: int

    def rounds(
        self, solve: Callable[[Floats], _Proposal | None], search: Callable[[_Proposal], Floats], most: int
    ) -> Iterator[tuple[_Proposal, Floats]]:
        """Yield each round's proposal, and the low points that `search` finds for it, until `solve` gives up."""
        for _ in range(most):
            cancellation_point()
            if (proposal := solve(self.points)) is None:
                return
            low = search(proposal)
            yield proposal, low
            ranking = rising(self.points, proposal.weights) if proposal.ranking is None else proposal.ranking
            violated = low[low @ proposal.weights < proposal.limit]
            self.points = np.vstack([self.points[ranking[: self.keep]], violated])


def rising(points: Floats, weights: Floats) -> Ints:
    """The positions of the points, from the lowest weighted sum up."""
    return np.argsort(points @ weights, kind="stable")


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
