"""A block of a large graph, and why the witnesses of a small graph hold for it.

A block is a connected set of vertices. The stabilizer of any of its subsets is one of the block's own graph, times Z on
some neighbours outside. Measure those neighbours in Z, and undo the signs with Z gates inside. That leaves a state of
the block whose stabilizers have the same values. The operation is local, so a state that was a product across a cut
through the block still is one. Every GME witness of the block's graph therefore holds for the whole state.

A block's patch is the block with its neighbours, numbered from 0. Equal patches share their witnesses.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

from labgme._types import Partition
from labgme.errors import InputError
from labgme.proof.claims import Claim, KInseparable
from labgme.proof.cosets import Splits
from labgme.proof.cuts import Cuts
from labgme.proof.inequalities import FidelityRule, Implied
from labgme.proof.witness import Witness
from labgme.theory.gf2 import bits
from labgme.theory.pareto import Pairs
from labgme.theory.partitions import partitions_into
from labgme.theory.target import Target

_GME = KInseparable(2)


@dataclass(frozen=True)
class BlockEntangled(Claim):
    """A claim about a patch: its state is no mixture of products across cuts that divide its first `size` modes."""

    size: int

    def partitions(self, modes: int) -> tuple[Partition, ...]:
        """The neighbours may be on either side."""
        return tuple(sides for sides in partitions_into(modes, 2) if all(min(side) < self.size for side in sides))

    def implies(self, other: Claim) -> bool:
        return other == self

    @property
    def words(self) -> str:
        return f"GME of a block of {self.size} modes"

    def graph(self, target: Target) -> Target:
        return _first_vertices(target, self.size)

    def cut_pairs(self, target: Target) -> Pairs:
        return _GME.cut_pairs(self.graph(target))

    def cut_rank(self, target: Target) -> int:
        """Every cut through a connected graph has a rank of at least 1."""
        return 1

    def splits(self, target: Target) -> Splits:
        return _GME.splits(self.graph(target))

    def cuts(self, target: Target) -> list[Cuts]:
        return _GME.cuts(self.graph(target))


@lru_cache(maxsize=256)
def _first_vertices(target: Target, size: int) -> Target:
    edges = tuple((i, j) for i, j in target.edges if j < size)
    if size < 2 or {j for _, j in edges} != set(range(1, size)):
        raise InputError("a block needs two modes or more, each joined to an earlier one")
    return Target(edges)


@dataclass(frozen=True)
class PlacedBlock:
    """Some of a target's modes, in an order in which each is joined to an earlier one."""

    target: Target
    modes: tuple[int, ...]

    def __hash__(self) -> int:
        return hash(self.modes)

    @property
    def claim(self) -> BlockEntangled:
        """What a witness on the `patch` must prove."""
        return BlockEntangled(len(self.modes))

    @cached_property
    def members(self) -> int:
        """The modes as bits."""
        return sum(1 << mode for mode in self.modes)

    @cached_property
    def with_neighbours(self) -> tuple[int, ...]:
        """The target's mode for each mode of the patch."""
        graph = self.target.graph
        if len(set(self.modes)) < len(self.modes) or not all(mode in graph for mode in self.modes):
            raise InputError(f"the block {self.modes!s:.60} is no set of this graph's modes")
        return tuple(dict.fromkeys([*self.modes, *(other for mode in self.modes for other in graph[mode])]))

    @cached_property
    def patch(self) -> Target:
        """The graph state of the block's edges and of those that leave it, in the target's frame."""
        number = {mode: at for at, mode in enumerate(self.with_neighbours)}
        ends = ((number[mode], number[other]) for mode in self.modes for other in self.target.graph[mode])
        frame = self.target.frame and tuple(self.target.frame[mode] for mode in self.with_neighbours)
        return Target(tuple(sorted((i, j) for i, j in ends if i < j)), frame)

    def placed(self, subset: int) -> int:
        """A stabilizer of the block's own graph, as one of the target."""
        return sum(1 << self.modes[vertex] for vertex in bits(subset))

    def own(self, subset: int) -> int | None:
        """The reverse of `placed`. None if the stabilizer has a generator outside the block."""
        if subset & ~self.members:
            return None
        return sum(1 << vertex for vertex, mode in enumerate(self.modes) if subset >> mode & 1)


def concurrence_per_violation(witness: Witness) -> float:
    """What turns a violation into a concurrence that can be localized between any two modes of the block.

    It is 0 unless the witness bounds the block's fidelity F. Then its violation is at most F - 1/2 per share. Pauli
    measurements on the other modes turn the graph state into a Bell pair, and cannot lower a fidelity. A pair with the
    Bell fidelity F has a concurrence of at least 2F - 1.
    """
    shares = sum(part.share for part in witness.proof if isinstance(part, FidelityRule))
    bounds_fidelity = shares > 0 and all(isinstance(part, FidelityRule | Implied) for part in witness.proof)
    return 2 / shares if bounds_fidelity else 0.0
