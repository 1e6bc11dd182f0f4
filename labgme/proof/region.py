"""The test of a finished table: a confidence region for its values, and a witness that the whole region violates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from labgme._types import Floats, Ints
from labgme.proof.observables import Observable
from labgme.proof.witness import Witness

_Key = TypeVar("_Key", bound=Hashable)
_Other = TypeVar("_Other", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Region(Generic[_Key]):
    """The true values are `centre + box + ellipsoid`, with |box| <= `slack` and the ellipsoid's matrix `shape`.

    One region covers every witness at once, so signs, weights and the claim may all be chosen on the same data.
    """

    keys: tuple[_Key, ...]
    centre: Floats
    slack: Floats
    shape: sparse.csr_array | None = None

    @cached_property
    def rows(self) -> Mapping[_Key, int]:
        """The position of each key."""
        return {key: row for row, key in enumerate(self.keys)}

    @cached_property
    def half_widths(self) -> Floats:
        """The half-widths of the box around the whole region."""
        return self.slack if self.shape is None else self.slack + np.sqrt(self.shape.diagonal())

    @cached_property
    def worst_deficits(self) -> Floats:
        """The greatest deficit, 1 - value, of each key on its own."""
        return 1 - self.centre + self.half_widths

    def vector(self, weights: Mapping[_Key, float]) -> Floats:
        """Weights in the order of `keys`."""
        vector = np.zeros(len(self.keys))
        vector[[self.rows[key] for key in weights]] = list(weights.values())
        return vector

    def reach(self, weights: Floats) -> float:
        """How far the ellipsoid extends along `weights`."""
        return 0.0 if self.shape is None else float(np.sqrt(max(weights @ (self.shape @ weights), 0)))

    def greatest_deficit(self, weights: Floats) -> float:
        """The greatest weighted sum of the deficits, 1 - value, anywhere in the region."""
        return float(weights @ (1 - self.centre) + abs(weights) @ self.slack) + self.reach(weights)

    def part(self, rows: Ints, keys: Sequence[_Other], signs: Floats) -> Region[_Other]:
        """The region of some rows under new keys, each multiplied by its sign."""
        turn = sparse.diags_array(signs)
        shape = None if self.shape is None else sparse.csr_array(turn @ self.shape[rows][:, rows] @ turn)
        return Region(tuple(keys), signs * self.centre[rows], self.slack[rows], shape)

    def with_ranges(self, ranges: Mapping[_Key, tuple[float, float]]) -> Region[_Key]:
        """The region with further keys, each known to lie between two ends."""
        ends = np.array(list(ranges.values())).reshape(-1, 2)
        centre = np.append(self.centre, ends.mean(axis=1))
        slack = np.append(self.slack, np.ptp(ends, axis=1) / 2)
        none = sparse.csr_array((len(ranges), len(ranges)))
        shape = None if self.shape is None else sparse.csr_array(sparse.block_diag([self.shape, none]))
        return Region((*self.keys, *ranges), centre, slack, shape)


def margin_in(region: Region[Observable], witness: Witness) -> float:
    """The least violation of a witness anywhere in a region. If it is positive, the witness's claim is certified."""
    return witness.bound - region.greatest_deficit(region.vector(witness.weights))
