"""Terms grouped into measurement settings, for platforms that read each qubit in one basis per shot."""

from __future__ import annotations

import random
from collections.abc import Sequence
from dataclasses import dataclass

from labgme.theory.algebra import pauli_of
from labgme.theory.graphs import GraphLike
from labgme.theory.pauli import letters_of
from labgme.theory.target import Target

_WORK = 1_000_000  # pairs of a term and a setting that are compared, which bounds the time on large graphs
_ROUNDS = 300  # of recolouring, which bounds the time on small graphs


@dataclass(frozen=True)
class Setting:
    """One letter per qubit, qubit 0 first and I where any basis will do, and the terms that it measures."""

    bases: str
    labels: tuple[str, ...]


def measurement_settings(graph: GraphLike | Target, *, max_weight: int | None = None) -> tuple[Setting, ...]:
    """Few settings that measure every term of weight up to `max_weight`, each in one setting.

    The fewest is a graph colouring problem. This is iterated greedy colouring: taking the terms again group by group
    never needs more groups.
    """
    target = Target.of(graph)
    labels = [term.label for term in target.terms if max_weight is None or term.weight <= max_weight]
    groups = _first_fit(labels)
    shuffler = random.Random(0)
    for _ in range(min(_ROUNDS, _WORK // max(1, len(labels) * len(groups)))):
        groups = _first_fit([label for group in shuffler.sample(groups, len(groups)) for label in group])
    place = {label: index for index, label in enumerate(labels)}
    ordered = sorted((sorted(group, key=place.__getitem__) for group in groups), key=lambda group: place[group[0]])
    return tuple(Setting(_bases(group, target.modes), tuple(group)) for group in ordered)


def _first_fit(labels: Sequence[str]) -> list[list[str]]:
    groups: list[list[str]] = []
    masks: list[tuple[int, int]] = []
    for label in labels:
        x, z, _ = pauli_of(label)
        fits = (i for i, (xs, zs) in enumerate(masks) if not ((x ^ xs) | (z ^ zs)) & (x | z) & (xs | zs))
        index = next(fits, len(groups))
        if index == len(groups):
            groups.append([])
            masks.append((0, 0))
        groups[index].append(label)
        masks[index] = (masks[index][0] | x, masks[index][1] | z)
    return groups


def _bases(labels: Sequence[str], modes: int) -> str:
    letters = {mode: letter for label in labels for mode, letter in letters_of(label).items()}
    return "".join(letters.get(mode, "I") for mode in range(modes))
