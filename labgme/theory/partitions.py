"""Fixed partitions of the modes, for Lemma 1 of arXiv:2504.21076."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Integral

import networkx as nx

from labgme._types import Edge, Partition
from labgme.errors import InputError
from labgme.theory.graphs import GraphLike
from labgme.theory.pareto import Pair
from labgme.theory.target import Target

_FORM = "write blocks of modes such as 0,1/2,3 or 0-3/4-7"


def parse_partition(partition: str | Iterable[Iterable[int]], modes: int | Sequence[int]) -> Partition:
    """Sorted blocks that hold every mode once, from nested sequences or from text such as `0,1/2,3` or `0-3/4-7`.

    `modes` is their count, or their rising numbers.
    """
    numbers = modes if isinstance(modes, Sequence) else range(modes)
    if isinstance(partition, str):
        blocks = [_block(text, numbers) for text in partition.split("/")]
    else:
        try:
            blocks = [list(block) for block in partition]
        except TypeError:
            raise InputError(f"partition {partition!r} is not a list of lists of modes: {_FORM}") from None
    listed = [mode for block in blocks for mode in block]
    for mode in listed:
        if isinstance(mode, bool) or not isinstance(mode, Integral) or int(mode) not in numbers:
            known = f"{numbers[0]} to {numbers[-1]}{', with gaps' * (numbers[-1] - numbers[0] >= len(numbers))}"
            raise InputError(f"the partition names mode {mode!r}, but the modes are {known}")
    if twice := [mode for mode, count in Counter(listed).items() if count > 1]:
        raise InputError(f"the partition names mode {twice[0]} twice: put each mode in one block")
    if missing := set(numbers) - set(listed):
        raise InputError(f"the partition leaves out mode {min(missing)}: put each mode in one block")
    if len(blocks) < 2 or not all(blocks):
        raise InputError(f"a partition needs at least two blocks, none of them empty: {_FORM}")
    return tuple(sorted(tuple(sorted(map(int, block))) for block in blocks))


def check_k(k: int, modes: int) -> None:
    """Refuse a number of blocks that no partition of the modes has."""
    if not (isinstance(k, Integral) and 2 <= k <= modes):
        raise InputError(f"k = {k!r} is out of range: choose a whole number from 2 to {modes}")


@lru_cache(maxsize=64)
def partitions_into(modes: int, k: int) -> tuple[Partition, ...]:
    """All partitions of a few modes into k blocks."""
    found: list[Partition] = [()]
    for mode in range(modes):
        joined = [(*p[:at], (*block, mode), *p[at + 1 :]) for p in found for at, block in enumerate(p)]
        found = joined + [(*partition, (mode,)) for partition in found]
    return tuple(partition for partition in found if len(partition) == k)


def format_partition(partition: Iterable[Iterable[int]]) -> str:
    """The text that `parse_partition` reads back."""
    return "/".join(",".join(map(str, block)) for block in partition)


def cut_edges(graph: GraphLike | Target, partition: str | Iterable[Iterable[int]]) -> tuple[Edge, ...]:
    """The edges that join different blocks."""
    target = Target.of(graph)
    block_of = {mode: block[0] for block in parse_partition(partition, target.modes) for mode in block}
    return tuple((i, j) for i, j in target.edges if block_of[i] != block_of[j])


def partition_pair(graph: GraphLike | Target, partition: str | Iterable[Iterable[int]]) -> Pair:
    """(v, m): the vertices that touch a cut edge, and the maximum matching of the cut edges.

    A state that is separable across the partition has sum d_i + gamma sum d_ij >= gamma v + (1 - gamma) m.
    """
    cut: nx.Graph[int] = nx.Graph(cut_edges(graph, partition))
    return len(cut), len(nx.max_weight_matching(cut, maxcardinality=True))


def _block(text: str, numbers: Sequence[int]) -> list[int]:
    block: list[int] = []
    for item in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", item)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise InputError(f"cannot read {item!r} in the partition: {_FORM}")
        first, last = int(match[1]), int(match[2] or match[1])
        strangers = [end for end in (last, first) if end not in numbers]
        block += strangers or numbers[numbers.index(first) : numbers.index(last) + 1]
    return block
