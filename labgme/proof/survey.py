"""The sequential tests of many blocks at once, for the entanglement map.

Each test has one witness and one stake for the whole run, and neither depends on the shots that it is tested on. Its
e-value is that of `evidence.py`, which needs only the sums of x and of x² over the groups. For any witness, both follow
from the sums of the groups' deficits and of their products. So a witness need only be worked out once it may pass.

Every test has its own share of alpha, and so all their results hold together. Arrays have the axes of `evidence.py`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from labgme._types import Floats, Ints
from labgme.errors import InputError
from labgme.proof.blocks import PlacedBlock, concurrence_per_violation
from labgme.proof.evidence import FRAMES, READINGS, STATED, Deficits, Mixture
from labgme.proof.limits import ROUNDING
from labgme.proof.witness import Witness
from labgme.theory.termset import TermSet


class BlockTest(NamedTuple):
    """A block, the number of its wager, and its share of the survey's alpha. Equal patches may share a wager."""

    block: PlacedBlock
    form: int
    share: float


class Wager(NamedTuple):
    """A witness on a patch, and the stake per unit of its violation."""

    witness: Witness
    stake: float


@dataclass(frozen=True, eq=False)
class Charter:
    """All that a survey fixes before the first shot. Tests are referred to by their position in `tests`."""

    terms: TermSet
    alpha: float
    mixture: Mixture
    tests: tuple[BlockTest, ...]
    #: For each edge of one spanning tree: its tests. They must all pass together, and so need not divide `tree_share`.
    tree: tuple[tuple[int, ...], ...]
    tree_share: float

    def __post_init__(self) -> None:
        shares = [self.tree_share, *(test.share for test in self.tests)]
        if not (0 < self.alpha < 1 and min(shares) > 0 and math.fsum(shares) <= 1 + ROUNDING):
            raise InputError("the tests of the blocks need shares of alpha that add up to at most 1")
        if any(len({self.tests[at].block for at in edge}) != 1 for edge in self.tree):
            raise InputError("the tests of one edge of the tree must be about one block")

    @cached_property
    def thresholds(self) -> Floats:
        """The log e-value that passes each test on its own."""
        return np.asarray(-np.log([self.alpha * test.share for test in self.tests]))

    @cached_property
    def tree_thresholds(self) -> Floats:
        """The log e-value that passes each test as a part of the tree. It is infinite for the other tests."""
        thresholds = np.full(len(self.tests), np.inf)
        for edge in self.tree:
            thresholds[list(edge)] = -math.log(self.alpha * self.tree_share / len(edge))
        return thresholds

    @cached_property
    def least_thresholds(self) -> Floats:
        """The lesser of each test's two thresholds."""
        return np.minimum(self.thresholds, self.tree_thresholds)

    @cached_property
    def sizes(self) -> Ints:
        """The number of modes in each test's block."""
        return np.array([len(test.block.modes) for test in self.tests], np.int64)

    def patches(self, tests: Ints) -> Floats:
        """Shaped (tests, modes): 1 for the modes of each block and for their neighbours."""
        within = np.zeros((len(tests), self.terms.target.modes))
        for row, at in zip(within, tests.tolist(), strict=True):
            row[list(self.tests[at].block.with_neighbours)] = 1
        return within


@dataclass(frozen=True, eq=False)
class GroupSums:
    """A group is a vector: its shots, and then its summed entries. These are the sums of it and of its outer square."""

    #: Shaped (frames, 1 + entries), and (frames, 1 + entries, 1 + entries).
    first: Floats
    second: Floats

    @classmethod
    def none(cls, terms: TermSet) -> GroupSums:
        """Before any shots."""
        size = 1 + len(terms) + terms.target.modes
        return cls(np.zeros((len(FRAMES), size)), np.zeros((len(FRAMES), size, size)))

    @property
    def shots(self) -> float:
        return float(self.first[STATED, 0])

    def after(self, batch: Deficits, trust: float) -> GroupSums:
        """With one more batch. It counts with the weight `trust` at the learned phases, which must be fixed before."""
        if not 0 <= trust <= 1:
            raise InputError(f"a batch cannot count with the weight {trust} at the learned phases")
        shots = np.broadcast_to(batch.shots, (len(FRAMES), 1, len(batch.shots)))
        groups = np.array([1, trust])[:, None, None] * np.concatenate([shots, batch.sums], axis=1)
        return GroupSums(self.first + groups.sum(axis=2), self.second + groups @ groups.transpose(0, 2, 1))


class Totals(NamedTuple):
    """Sums over the groups, each shaped (frames, readings, tests). A group's n is its shots times the stake."""

    x: Floats
    xx: Floats
    n: Floats
    xn: Floats
    nn: Floats

    def of(self, tests: Ints) -> Totals:
        """Those of some tests."""
        return Totals(*(sums[..., tests] for sums in self))


@dataclass(frozen=True, eq=False)
class Book:
    """The wagers that have been worked out so far, by form. A test without one has no evidence."""

    charter: Charter
    wagers: Mapping[int, Wager] = field(default_factory=dict)

    @cached_property
    def placed(self) -> Ints:
        """The tests that have a wager."""
        return np.flatnonzero([test.form in self.wagers for test in self.charter.tests])

    @cached_property
    def stakes(self) -> Floats:
        """Per test."""
        stakes = np.array(
            [self.wagers[test.form].stake if test.form in self.wagers else 0 for test in self.charter.tests]
        )
        if not (np.isfinite(stakes).all() and (stakes >= 0).all()):
            raise InputError("a test of a block needs a stake of at least 0")
        return stakes

    @cached_property
    def bounds(self) -> Floats:
        """Per test: its witness's bound."""
        return np.array([self.witness(at).bound if stake else 0.0 for at, stake in enumerate(self.stakes)])

    def witness(self, at: int) -> Witness:
        """The witness of a test that has a wager."""
        return self.wagers[self.charter.tests[at].form].witness

    @cached_property
    def coefficients(self) -> sparse.csr_array:
        """Shaped (tests, entries): each witness's weights and prices, at the place of its block."""
        terms, tests = self.charter.terms, self.charter.tests
        rows = [_placed(self.witness(at), tests[at].block, terms) for at in self.placed.tolist()]
        owners = np.repeat(self.placed, [len(columns) for columns, _ in rows])
        columns, numbers = ([number for row in rows for number in row[part]] for part in (0, 1))
        return sparse.csr_array((numbers, (owners, columns)), shape=(len(tests), len(terms) + terms.target.modes))

    def relative(self, at: int) -> Floats:
        """One test's weights and prices on all entries, for a bound of 1."""
        entries, numbers = _placed(self.witness(at), self.charter.tests[at].block, self.charter.terms)
        return np.asarray(np.bincount(entries, numbers, self.coefficients.shape[1]) / self.bounds[at])

    @cached_property
    def _staked(self) -> sparse.csr_array:
        """What turns a group's vector into x. It has a row for each test with a wager, in one reading after another."""
        priced = sparse.hstack([sparse.csr_array(self.bounds[:, None]), -self.coefficients], format="csr")[self.placed]
        unpriced = priced * (np.arange(priced.shape[1]) <= len(self.charter.terms))
        return sparse.csr_array(sparse.vstack([priced, unpriced]) * np.tile(self.stakes[self.placed], 2)[:, None])

    def totals(self, sums: GroupSums) -> Totals:
        """The sums of all tests."""
        totals = np.zeros((len(Totals._fields), len(FRAMES), len(READINGS), len(self.charter.tests)))
        staked, stakes = self._staked, np.tile(self.stakes[self.placed], len(READINGS))
        rows = np.repeat(np.arange(len(stakes)), np.diff(staked.indptr))
        for frame, (first, second) in enumerate(zip(sums.first, sums.second, strict=True)):
            with_x = staked @ second
            squares = np.bincount(rows, with_x[rows, staked.indices] * staked.data, len(stakes))
            found = staked @ first, squares, stakes * first[0], stakes * with_x[:, 0], stakes**2 * second[0, 0]
            totals[:, frame][..., self.placed] = np.reshape(found, (len(found), len(READINGS), -1))
        return Totals(*totals)

    def concurrences(self, tests: Ints, violations: Floats) -> Floats:
        """The concurrences that follow from lower limits on some tests' violations."""
        return np.multiply(violations, [concurrence_per_violation(self.witness(at)) for at in tests.tolist()])


@lru_cache(maxsize=8192)
def _placed(witness: Witness, block: PlacedBlock, terms: TermSet) -> tuple[list[int], list[float]]:
    """The entries that a witness has a weight or a price on, and those numbers."""
    if (witness.target, witness.claim, block.target) != (block.patch, block.claim, terms.target):
        raise InputError(f"a witness is not about the block {block.modes!s:.60} and its neighbours")
    subsets = [block.placed(subset) for subset in witness.weights if isinstance(subset, int)]
    prices = witness.guard.prices if witness.guard else (0.0,) * len(block.with_neighbours)
    if len(terms.members.intersection(subsets)) < len(witness.weights) or len(prices) != len(block.with_neighbours):
        raise InputError("a witness needs a term that was not measured, or has no price for some mode")
    entries = [*(terms.positions[subset] for subset in subsets), *(len(terms) + mode for mode in block.with_neighbours)]
    return entries, [*witness.weights.values(), *prices]


@dataclass(frozen=True, eq=False)
class Grant:
    """A test that has passed, with its sums at that time. It stays granted, whatever later shots show."""

    test: int
    #: Whether it passed only as a part of the tree. It then proves no concurrence.
    in_tree: bool
    concurrence: float
    #: The sums of x, of x² and of n, each shaped (frames, readings).
    x: Floats
    xx: Floats
    n: Floats


@dataclass(frozen=True, eq=False)
class Survey:
    """The tests of the blocks after some number of shots."""

    book: Book
    sums: GroupSums
    grants: tuple[Grant, ...] = ()

    @property
    def charter(self) -> Charter:
        return self.book.charter

    @cached_property
    def totals(self) -> Totals:
        return self.book.totals(self.sums)

    @cached_property
    def log_evidence(self) -> Floats:
        """Each test's log e-value, in the lesser reading."""
        found = np.zeros(len(self.charter.tests))
        if len(placed := self.book.placed):
            totals = self.totals
            found[placed] = self.charter.mixture.log_evidence(totals.x[..., placed], totals.xx[..., placed]).min(axis=0)
        return found

    @property
    def blocks(self) -> list[tuple[int, ...]]:
        """The modes of the granted blocks."""
        return [self.charter.tests[grant.test].block.modes for grant in self.grants]

    @cached_property
    def open_edges(self) -> list[tuple[int, ...]]:
        """The tests of each edge of the tree that lies in no granted block."""
        tests = self.charter.tests
        granted = {tests[grant.test].block.members for grant in self.grants}
        return [edge for edge in self.charter.tree if all(tests[edge[0]].block.members & ~one for one in granted)]

    def granting(self, tests: Sequence[int], concurrences: Sequence[float], *, in_tree: bool) -> Survey:
        """With these tests granted too. Only `verdict.py` may call this."""
        x, xx, n = self.totals[:3]
        pairs = zip(tests, concurrences, strict=True)
        fresh = tuple(Grant(at, in_tree, number, x[..., at], xx[..., at], n[..., at]) for at, number in pairs)
        return replace(self, grants=self.grants + fresh) if fresh else self
