"""A list of stabilizers that are measured together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from labgme._types import Floats, Ints
from labgme.theory.gf2 import bits
from labgme.theory.target import Target, Term


@dataclass(frozen=True)
class TermSet:
    """Stabilizers, each as the bits of the vertices whose generators make it.

    A state is described by a point: each term's deficit 1 - s, then each mode's <a†²a²>. In the target all are 0.
    """

    target: Target
    subsets: tuple[int, ...]

    @staticmethod
    @lru_cache(maxsize=32)
    def of(target: Target, subsets: tuple[int, ...]) -> TermSet:
        """Equal sets are one object, so that their tables are built once."""
        return TermSet(target, subsets)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Caches look sets up often, and hashing a large graph takes long."""
        return hash((self.target, self.subsets))

    def __len__(self) -> int:
        return len(self.subsets)

    @cached_property
    def members(self) -> frozenset[int]:
        """The subsets, for looking one up."""
        return frozenset(self.subsets)

    @cached_property
    def positions(self) -> dict[int, int]:
        """The position of each subset."""
        return {subset: at for at, subset in enumerate(self.subsets)}

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The terms as the lab measures them."""
        return tuple(self.target.stabilizer(bits(subset)) for subset in self.subsets)

    @cached_property
    def factors(self) -> tuple[Ints, Ints, Floats]:
        """The term, the mode and the Bloch vector of every factor, term by term."""
        rows = [(at, mode, axis) for at, term in enumerate(self.terms) for mode, axis in term.axes]
        terms, modes, axes = map(np.array, zip(*rows, strict=True))
        return terms, modes, axes

    @cached_property
    def lengths(self) -> tuple[Floats, Floats]:
        """Shaped (terms, modes): the length of each factor's part in the X-Y plane, and along Z."""
        transverse, along_z = np.zeros((2, len(self), self.target.modes))
        owners, modes, axes = self.factors
        transverse[owners, modes], along_z[owners, modes] = np.hypot(*axes.T[:2]), abs(axes[:, 2])
        return transverse, along_z
