"""The joint outcomes of a measurement setting, and the values that they give Pauli operators."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labgme._types import Ints
from labgme.theory.group import measures
from labgme.theory.pauli import letters_of
from labgme.theory.target import Target


@dataclass(frozen=True, eq=False)
class Outcomes:
    """All shots of one setting. Vertices count from 0."""

    #: The letters that were measured, as a canonical label.
    setting: str
    #: Shaped (vertices, outcomes). A true bit is the eigenvalue -1.
    bits: NDArray[np.bool_]
    #: The shots of each outcome.
    counts: Ints

    @cached_property
    def shots(self) -> int:
        return int(self.counts.sum())

    def is_minus(self, label: str) -> NDArray[np.bool_]:
        """For each outcome, whether it gives -1 to an operator that the setting measures."""
        return np.asarray(np.logical_xor.reduce(self.bits[list(letters_of(label))]))


class SignCounts(NamedTuple):
    """How many of an operator's shots gave +1."""

    plus: int
    shots: int

    @property
    def value(self) -> float:
        return (2 * self.plus - self.shots) / self.shots

    @property
    def stderr(self) -> float:
        """Agresti and Coull's two added shots of each outcome keep the error of a unanimous result above zero."""
        share = (self.plus + 2) / (self.shots + 4)
        return 2 * math.sqrt(share * (1 - share) / self.shots)


def tallied(measured: Iterable[tuple[str, Outcomes]]) -> dict[str, SignCounts]:
    """Each label's tally, pooled over the settings that it is paired with."""
    tallies: dict[str, SignCounts] = {}
    for label, outcomes in measured:
        plus, shots = tallies.get(label, (0, 0))
        tallies[label] = SignCounts(plus + int(outcomes.counts @ ~outcomes.is_minus(label)), shots + outcomes.shots)
    return tallies


def term_tallies(settings: Sequence[Outcomes], target: Target) -> dict[str, SignCounts]:
    """The tallies of the generators and edge terms, from every setting that measures them."""
    return tallied((term.label, one) for term in target.terms for one in settings if measures(one.setting, term.label))
