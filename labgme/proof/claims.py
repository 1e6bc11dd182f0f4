"""What a certificate can say.

A claim rules out every mixture of pure states that are each a product over one of the claim's partitions. A new kind
of claim needs only `partitions`, `implies` and its names. Every inequality derives its bound from those partitions,
unless the claim knows a faster way.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from labgme._types import Partition
from labgme.proof.cosets import Splits, all_splits
from labgme.proof.cuts import Cuts, cuts_across, cuts_into
from labgme.theory.bounds import separability_bounds
from labgme.theory.cutrank import least_cut_rank, partition_cut_rank
from labgme.theory.pareto import Pairs, minimal
from labgme.theory.partitions import format_partition, partition_pair, partitions_into
from labgme.theory.target import Target


class Claim(ABC):
    """Claims of one kind must be nested, as the k's are, because they share one alpha."""

    #: What a status reports for this claim as `certified_k`, and as `partition`.
    k: int | None = None
    partition: Partition | None = None

    @abstractmethod
    def partitions(self, modes: int) -> tuple[Partition, ...]:
        """The partitions across which the claim rules out separability."""

    @abstractmethod
    def implies(self, other: Claim) -> bool:
        """Whether `other` is true whenever this claim is. A witness for this claim then serves `other` too."""

    @property
    @abstractmethod
    def words(self) -> str:
        """The claim as a noun, such as `3-inseparability`."""

    def graph(self, target: Target) -> Target:
        """The graph whose inequalities prove the claim. Only a claim about a block takes another than the target."""
        return target

    def cut_pairs(self, target: Target) -> Pairs:
        """For the paper's criterion: the least numbers of vertices and of matched edges that a cut touches."""
        return minimal(partition_pair(target, partition) for partition in self.partitions(target.modes))

    def cut_rank(self, target: Target) -> int:
        """For the fidelity: an r such that every partition can be grouped into two sides with a cut rank of r."""
        return min(partition_cut_rank(target, partition) for partition in self.partitions(target.modes))

    def splits(self, target: Target) -> Splits:
        """For the cosets: splits in two, such that every partition can be grouped into one of them."""
        every = all_splits(target)
        return every.chosen(np.unique([every.best_grouping(blocks) for blocks in self.partitions(target.modes)]))

    def cuts(self, target: Target) -> list[Cuts]:
        """For local weights: sets of cuts that hold the cut of every partition. Empty if the graph is too wide."""
        found = [cuts_across(target, partition) for partition in self.partitions(target.modes)]
        return [cuts for cuts in found if cuts] if all(found) else []


@dataclass(frozen=True)
class KInseparable(Claim):
    """The state is no mixture of products over k blocks. At k = 2 that is genuine multipartite entanglement."""

    k: int

    def partitions(self, modes: int) -> tuple[Partition, ...]:
        return partitions_into(modes, self.k)

    def implies(self, other: Claim) -> bool:
        blocks = len(other.partition) if other.partition else other.k
        return blocks is not None and blocks >= self.k

    @property
    def words(self) -> str:
        return "GME" if self.k == 2 else f"{self.k}-inseparability"

    # There are far too many partitions to list on a large graph, so each bound has a way of its own.

    def cut_pairs(self, target: Target) -> Pairs:
        return separability_bounds(target).frontier[self.k]

    def cut_rank(self, target: Target) -> int:
        return least_cut_rank(target, self.k)

    def splits(self, target: Target) -> Splits:
        every = all_splits(target)
        return every.chosen(np.flatnonzero(every.ranks >= self.cut_rank(target)))

    def cuts(self, target: Target) -> list[Cuts]:
        return [cuts] if (cuts := cuts_into(target, self.k)) else []


@dataclass(frozen=True)
class InseparableAcross(Claim):
    """The state is no mixture of products over the blocks of one fixed partition."""

    partition: Partition

    def partitions(self, modes: int) -> tuple[Partition, ...]:
        return (self.partition,)

    def implies(self, other: Claim) -> bool:
        return other == self

    @property
    def words(self) -> str:
        return f"inseparability across {format_partition(self.partition)}"
