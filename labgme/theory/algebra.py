"""The algebra that a set of Pauli strings generates: 2^t blocks of size 2^s, however many qubits they act on.

The strings span a binary symplectic space. It has a basis of s anticommuting pairs, which act as X and Z on s logical
qubits, and t strings that commute with all others, whose 2^t joint eigenvalues (syndromes) label the blocks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import or_, xor
from typing import NamedTuple

import numpy as np

from labgme._types import Complexes, Floats
from labgme.errors import InputError
from labgme.theory.gf2 import Span, bits, relations
from labgme.theory.graphs import MAX_VERTICES
from labgme.theory.pauli import label_of, letters_of


class Pauli(NamedTuple):
    """The operator i^phase X^x Z^z, where x and z are masks of qubits."""

    x: int
    z: int
    phase: int

    @classmethod
    def hermitian(cls, x: int, z: int) -> Pauli:
        """The plain product of X, Y and Z with these masks."""
        return cls(x, z, (x & z).bit_count() % 4)

    @property
    def support(self) -> int:
        return self.x | self.z

    @property
    def vector(self) -> int:
        """The masks as one binary vector."""
        return self.x << MAX_VERTICES | self.z

    def times(self, other: Pauli) -> Pauli:
        phase = self.phase + other.phase + 2 * (self.z & other.x).bit_count()
        return Pauli(self.x ^ other.x, self.z ^ other.z, phase % 4)

    def anticommutes(self, other: Pauli) -> bool:
        return bool(((self.x & other.z) ^ (self.z & other.x)).bit_count() % 2)


@lru_cache(maxsize=1 << 16)
def pauli_of(label: str) -> Pauli:
    """The operator of a canonical label."""
    letters = letters_of(label)
    if label_of(letters) != label or max(letters, default=0) >= MAX_VERTICES:
        raise InputError(f"label {label!r} is not canonical: write it sparse and ascending, such as Z0X1Z2")
    x, z = (sum(1 << mode for mode, letter in letters.items() if letter in part) for part in ("XY", "YZ"))
    return Pauli.hermitian(x, z)


def product_sign(first: Pauli, second: Pauli) -> int:
    """The sign of the product of two commuting operators, relative to its plain Pauli string."""
    product = first.times(second)
    return 1 if product == Pauli.hermitian(product.x, product.z) else -1


@dataclass(frozen=True)
class Algebra:
    """A symplectic basis: anticommuting `pairs`, and the `centre` that commutes with everything."""

    pairs: tuple[tuple[Pauli, Pauli], ...] = ()
    centre: tuple[Pauli, ...] = ()

    @property
    def size(self) -> int:
        """A program on the algebra costs roughly as much as a linear one with 2^size rows. Generators only raise it."""
        s, t = len(self.pairs), len(self.centre)
        return t + (max(s + 4, 2 * s + 2) if s else 0)

    def with_generator(self, pauli: Pauli) -> Algebra:
        """The algebra with one more generator, by symplectic Gram-Schmidt."""
        for first, second in self.pairs:
            pauli = _commuting_with(_commuting_with(pauli, first, second), second, first)
        for partner in self.centre:
            if pauli.anticommutes(partner):
                centre = tuple(_commuting_with(other, pauli, partner) for other in self.centre if other != partner)
                return Algebra((*self.pairs, (pauli, partner)), centre)
        span = Span(other.vector for other in self.centre)
        return Algebra(self.pairs, (*self.centre, pauli)) if span.extend([pauli.vector]) else self

    def represent(self, paulis: Sequence[Pauli]) -> tuple[Floats, Complexes]:
        """Signs (syndromes, operators) and matrices (operators, 2^s, 2^s), whose products are the operators' blocks."""
        basis = [*self.centre, *(member for pair in self.pairs for member in pair)]
        images = [Pauli(0, 0, 0)] * len(self.centre)
        images += [Pauli(x << qubit, z << qubit, 0) for qubit in range(len(self.pairs)) for x, z in ((1, 0), (0, 1))]
        span = Span(member.vector for member in basis)
        syndromes, states = np.arange(1 << len(self.centre)), np.arange(1 << len(self.pairs))
        signs = np.empty((len(syndromes), len(paulis)))
        matrices = np.zeros((len(paulis), len(states), len(states)), complex)
        for index, pauli in enumerate(paulis):
            coordinates = span.add(pauli.vector)
            product = image = Pauli(0, 0, 0)
            for member in bits(coordinates):
                product, image = product.times(basis[member]), image.times(images[member])
            phase = (1, 1j, -1, -1j)[(pauli.phase - product.phase + image.phase) % 4]
            signs[:, index] = (-1.0) ** np.bitwise_count(syndromes & coordinates)
            matrices[index, states ^ image.x, states] = phase * (-1.0) ** np.bitwise_count(states & image.z)
        return signs, matrices


def fitting(labels: Iterable[str], size: int) -> Iterator[tuple[str, bool]]:
    """Each label in turn, with whether it can join those accepted before it in an algebra of at most `size`."""
    algebra = Algebra()
    for label in labels:
        larger = algebra.with_generator(pauli_of(label))
        if larger.size <= size:
            algebra = larger
        yield label, larger is algebra


def all_fit(labels: Iterable[str], size: int) -> bool:
    """Whether the operators' algebra is at most `size`."""
    return all(fits for _, fits in fitting(labels, size))


def without_bystanders(labels: Sequence[str]) -> list[str]:
    """Drop every operator that commutes with all others and is no product of them, so that they leave it free."""
    paulis = [pauli_of(label) for label in labels]
    related = set(bits(reduce(or_, relations(pauli.vector for pauli in paulis), 0)))
    # Entry q marks the operators with an X part, or a Z part, on qubit q.
    with_x: dict[int, int] = defaultdict(int)
    with_z: dict[int, int] = defaultdict(int)
    for index, pauli in enumerate(paulis):
        for marks, part in ((with_x, pauli.x), (with_z, pauli.z)):
            for qubit in bits(part):
                marks[qubit] |= 1 << index
    for index in set(range(len(paulis))) - related:
        clashes = [*map(with_z.__getitem__, bits(paulis[index].x)), *map(with_x.__getitem__, bits(paulis[index].z))]
        if reduce(xor, clashes, 0):
            related.add(index)
    return [labels[index] for index in sorted(related)]


def _commuting_with(pauli: Pauli, other: Pauli, partner: Pauli) -> Pauli:
    """`pauli`, times the partner of `other` if that is what makes it commute with `other`."""
    return Pauli.hermitian(pauli.x ^ partner.x, pauli.z ^ partner.z) if pauli.anticommutes(other) else pauli
