"""A list of stabilizers, in the forms that the searches need."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from labgme._types import Floats, Ints
from labgme.theory.gf2 import bits
from labgme.theory.target import Target, Term


def subset_of(term: Term) -> int:
    """The vertices whose generators make a term, as the bits of an integer."""
    return sum(1 << vertex for vertex in term.vertices)


@dataclass(frozen=True)
class TermSet:
    """A point is each term's deficit 1 - s and then each mode's <a†²a²>, all of which are 0 in the target."""

    target: Target
    subsets: tuple[int, ...]

    @staticmethod
    @lru_cache(maxsize=32)
    def of(target: Target, subsets: tuple[int, ...]) -> TermSet:
        """Equal sets are one object, so that their tables are built once."""
        return TermSet(target, subsets)

    def __len__(self) -> int:
        return len(self.subsets)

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
