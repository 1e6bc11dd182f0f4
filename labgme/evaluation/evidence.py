"""What the data say about the target's stabilizers, in the form that witnesses on the whole group take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from labgme._types import Floats, Json
from labgme.evaluation.region import Region
from labgme.theory.gf2 import Span, bits
from labgme.theory.group import Group, products


class Joint(NamedTuple):
    """Limits on the mean of several stabilizers. Over a subgroup, that is the chance that all of them pass at once."""

    name: str
    #: Generators of the subgroup; or, if `is_subgroup` is false, the stabilizers themselves.
    subsets: Sequence[int]
    low: float
    high: float = 1.0
    is_subgroup: bool = True

    @property
    def members(self) -> Sequence[int]:
        return products(self.subsets) if self.is_subgroup else self.subsets


@dataclass(frozen=True, eq=False)
class Evidence:
    """A region for observables that are all 1 in the ideal state: single stabilizers first, then `joints`.

    The ideal state is the target with a Z on the vertices `flips`.
    """

    group: Group
    flips: int
    subsets: Sequence[int]
    joints: Sequence[Joint]
    region: Region

    @classmethod
    def of(cls, group: Group, region: Region, flips: int = 0, joints: Sequence[Joint] = ()) -> Evidence:
        """The stabilizers in a region of the lab's labels."""
        found = {row: subset for row, label in enumerate(region.labels) if (subset := group.find(label))}
        rows, subsets = np.array(list(found), int), list(found.values())
        signs = np.array([group.term(subset).sign * sign_at(subset, flips) for subset in subsets], float)
        turn = sparse.diags_array(signs)
        shape = None if region.shape is None else sparse.csr_array(turn @ region.shape[rows][:, rows] @ turn)
        labels = tuple(region.labels[row] for row in rows)
        own = Region(labels, signs * region.centre[rows], region.slack[rows], shape, region.rounding)
        ranges = {joint.name: (joint.low - region.rounding, joint.high + region.rounding) for joint in joints}
        return cls(group, flips, subsets, joints, own.with_ranges(ranges))

    @cached_property
    def worst(self) -> Floats:
        """Each observable's least value."""
        return self.region.centre - self.region.half_widths

    def least(self, weights: Floats) -> float:
        """The least weighted sum of the observables in the region."""
        region = self.region
        reach = 0.0 if region.shape is None else max(float(weights @ (region.shape @ weights)), 0.0) ** 0.5
        return float(weights @ region.centre - abs(weights) @ region.slack) - reach

    @cached_property
    def expansion(self) -> sparse.csc_array:
        """Column j holds the weights that make observable j of the 2^n stabilizers. It is for few vertices only."""
        members = [*([subset] for subset in self.subsets), *(joint.members for joint in self.joints)]
        sizes = np.array([len(subsets) for subsets in members])
        places = np.concatenate(members), np.repeat(np.arange(len(members)), sizes)
        shape = 1 << self.group.target.modes, len(members)
        return sparse.csc_array((np.repeat(1 / sizes, sizes), places), shape=shape)

    def witness(self, kind: str, weights: Floats, limit: float) -> Json | None:
        """The witness `weights @ observables <= limit`, if the whole region violates it.

        Like every other witness, it is written for the deficits 1 - value.
        """
        if not (margin := self.least(weights) - limit) > 0:
            return None
        used = {label: weight for label, weight in zip(self.region.labels, weights.tolist(), strict=True) if weight}
        return {"kind": kind, "weights": used, "bound": float(weights.sum() - limit), "margin": margin, "proof": []}


def sign_at(subset: int, flips: int) -> int:
    """What a Z on the vertices `flips` does to the sign of a stabilizer."""
    return -1 if (subset & flips).bit_count() % 2 else 1


def flips_of(stated: Evidence) -> int:
    """The vertices whose generator is negative. One that was not measured follows from the clearest stabilizers."""
    clarity = abs(stated.region.centre) - stated.region.half_widths
    rows = sorted(range(len(stated.subsets)), key=lambda row: (stated.subsets[row].bit_count() > 1, -clarity[row]))
    span, modes = Span(), stated.group.target.modes
    basis = [row for row in rows if span.extend([stated.subsets[row]])]
    negative = sum(1 << at for at, row in enumerate(basis) if stated.region.centre[row] < 0)
    return sum(1 << vertex for vertex in range(modes) if sign_at(span.add(1 << vertex), negative) < 0)


def strongest_basis(evidence: Evidence) -> tuple[list[int], Span]:
    """The rows of the independent stabilizers whose least values have the greatest sum, and their span."""
    span, rows = Span(), np.argsort(-evidence.worst[: len(evidence.subsets)], kind="stable").tolist()
    return [row for row in rows if span.extend([evidence.subsets[row]])], span


def implied_floors(evidence: Evidence, subsets: Sequence[int]) -> dict[int, float]:
    """Positive least values of further stabilizers. A product's deficit is at most the sum of its factors'."""
    basis, span = strongest_basis(evidence)
    deficits = 1 - evidence.worst[basis]
    factors = {subset: bits(found) for subset in subsets if (found := span.coordinates(subset))}
    floors = {subset: 1 - float(deficits[places].sum()) for subset, places in factors.items()}
    return {subset: floor for subset, floor in floors.items() if floor > 0}
