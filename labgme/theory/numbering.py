"""Vertices with numbers of their own, such as a chip's physical qubits.

All calculation counts vertices from 0, in the rising order of those numbers. Labels are translated on the way in and
on the way out.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from labgme.errors import InputError
from labgme.theory.frames import target_from
from labgme.theory.graphs import GraphLike, checked_edges, numbered_edges
from labgme.theory.pauli import label_of, letters_of, parse_label
from labgme.theory.target import Target

_LABEL = re.compile(r"\b(?:[XYZ][0-9]+)+\b")
_BEYOND_ANY_NUMBER = 10**6  # a sparse label has at most six digits per qubit


def numbered_target(graph: GraphLike | Target | None, **options: Any) -> Target:
    """`target_from`, for a graph whose vertices may have any numbers."""
    if graph is None or isinstance(graph, Target):
        return target_from(graph, **options)
    edges = numbered_edges(graph)
    numbers = tuple(sorted({number for edge in edges for number in edge}))
    vertex = {number: at for at, number in enumerate(numbers)}
    target = target_from(Target(checked_edges((vertex[a], vertex[b]) for a, b in edges)), **options)
    return target if numbers[-1] < len(numbers) else replace(target, own_numbers=numbers)


def own_label(text: str, target: Target, *, qiskit_order: bool = False) -> str:
    """The canonical label in the target's own numbers. A dense one has a letter per vertex, or per qubit of a chip."""
    if target.own_numbers is None:
        return parse_label(text, target.modes, qiskit_order=qiskit_order)
    width = _BEYOND_ANY_NUMBER if re.search("[0-9]", text) else len(re.findall("[IXYZ]", text.upper()))
    if width <= target.numbers[-1] and width != _BEYOND_ANY_NUMBER:
        return outward(parse_label(text, target.modes, qiskit_order=qiskit_order), target)
    label = parse_label(text, width, qiskit_order=qiskit_order)
    if strangers := letters_of(label).keys() - target.numbers:
        raise InputError(
            f"label {text!r:.80} names qubit {min(strangers)}, which is no vertex of the graph: "
            f"use the graph's numbers, from {target.numbers[0]} to {target.numbers[-1]}"
        )
    return label


def inward(label: str, target: Target) -> str:
    """A label of `own_label`, with the vertices counted from 0."""
    if target.own_numbers is None:
        return label
    return label_of({target.numbers.index(number): letter for number, letter in letters_of(label).items()})


def outward(text: str, target: Target) -> str:
    """`text` with every label in it put into the target's own numbers."""
    if target.own_numbers is None:
        return text
    return _LABEL.sub(
        lambda label: label_of({target.numbers[vertex]: letter for vertex, letter in letters_of(label[0]).items()}),
        text,
    )
