"""The dual programs on a reduced algebra. Solvers only propose multipliers; `Program.floor` makes them a proof."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from labgme._types import Floats
from labgme.errors import RunFault
from labgme.theory.algebra import Algebra, pauli_of

TOLERANCE = 1e-6  # values may miss the set of states by this much before they count as inconsistent
LARGEST_MULTIPLIER = 1e3  # keeps the dual bounded when no state fits; multipliers are otherwise of the order of 1
_ROUNDING = 1e-13  # per unit of norm; LAPACK's eigenvalues of a 32x32 matrix are ten times better or more


class Program:
    """Operators in the blocks of their algebra."""

    def __init__(self, labels: Sequence[str]) -> None:
        paulis = [pauli_of(label) for label in labels]
        algebra = reduce(Algebra.with_generator, paulis, Algebra())
        self._signs, self._matrices = algebra.represent(paulis)
        self._commutative = not algebra.pairs

    def floor(self, weights: Floats) -> float:
        """A number that the weighted sum of the operators falls below in no state: its least eigenvalue."""
        blocks = np.tensordot(self._signs * weights, self._matrices, 1)
        return float(np.linalg.eigvalsh(blocks).min() - _ROUNDING * abs(weights).sum())

    def bounding_multipliers(self, values: Floats, widths: Floats) -> tuple[Floats, Floats]:
        """The u, y that maximise floor(u A - y B) + y values - |y| widths, with |u| <= 1. The B are the last operators.

        Widening the intervals a little makes the optimum attained, and picks the smallest y among equally good ones.
        """
        cp = load_cvxpy()
        unmeasured = len(self._matrices) - len(values)
        weights, floor = cp.Variable(len(self._matrices)), cp.Variable()
        limits = np.repeat([1, LARGEST_MULTIPLIER], [unmeasured, len(values)])
        gain = floor - values @ weights[unmeasured:] - (widths + TOLERANCE) @ cp.abs(weights[unmeasured:])
        found = np.clip(self._maximise(gain, weights, floor, cp.abs(weights) <= limits), -limits, limits)
        return found[:unmeasured], -found[unmeasured:]

    def refuting_multipliers(self, values: Floats, widths: Floats) -> Floats:
        """The y that maximise floor(-y B) + y values - |y| widths, with sum |y| <= 1."""
        if self._commutative:
            return self._refuting_linear(values, widths)
        cp = load_cvxpy()
        weights, floor = cp.Variable(len(values)), cp.Variable()
        gain = floor - values @ weights - widths @ cp.abs(weights)
        return -self._maximise(gain, weights, floor, cp.norm1(weights) <= 1)

    def _refuting_linear(self, values: Floats, widths: Floats) -> Floats:
        """Every table is checked, so this case skips the import of cvxpy.

        The multipliers are the duals of the least widening of the intervals that a mixture of syndromes fits.
        """
        from scipy.optimize import linprog

        table = self._table().T
        result = linprog(
            np.append(np.zeros(len(self._signs)), 1),
            np.column_stack([np.vstack([-table, table]), -np.ones(2 * len(values))]),
            np.concatenate([widths - values, widths + values]),
            [np.append(np.ones(len(self._signs)), 0)],
            [1],
            options={"presolve": False},
        )
        if not result.success:
            raise RunFault(f"the linear program failed ({result.message}): check the values and their errors")
        from_below, from_above = np.split(result.ineqlin.marginals, 2)
        return np.asarray(from_above - from_below)

    def _table(self) -> Floats:
        """The operators' values on each syndrome, when all commute."""
        return self._signs * self._matrices[:, 0, 0].real

    def _maximise(self, gain: Any, weights: Any, floor: Any, limit: Any) -> Floats:
        cp = load_cvxpy()
        if self._commutative:
            cones = [self._table() @ weights >= floor]
        else:
            real, imaginary = self._matrices.real, self._matrices.imag
            matrices = np.block([[real, -imaginary], [imaginary, real]]) if imaginary.any() else real
            size = matrices.shape[-1]
            columns = matrices.reshape(len(matrices), -1).T
            blocks = (cp.reshape((columns * signs) @ weights, (size, size), order="C") for signs in self._signs)
            cones = [block >> floor * np.eye(size) for block in blocks]
        found = maximum(gain, [*cones, limit])
        if found is None or not np.isfinite(weights.value).all():
            raise RunFault("Clarabel found no solution: check the values and their errors")
        return np.asarray(weights.value, float)


def maximum(gain: Any, limits: list[Any]) -> float | None:
    """Solve a cvxpy program, or return None. It takes one thread, since a forked child would hang in a pool."""
    cp = load_cvxpy()
    problem = cp.Problem(cp.Maximize(gain), limits)
    with suppress(cp.SolverError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=cp.CLARABEL, max_threads=1)
    return float(problem.value) if problem.value is not None and np.isfinite(problem.value) else None


def load_cvxpy() -> Any:
    """cvxpy takes a second to import, and the commonest cases do without it."""
    import cvxpy

    return cvxpy
