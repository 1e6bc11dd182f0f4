"""A target's stabilizer group. The product of the generators of a set of vertices is held as the bits of that set."""

from collections.abc import Iterable
from functools import lru_cache

from labgme.theory.algebra import Pauli, pauli_of
from labgme.theory.gf2 import Span, bits, relations
from labgme.theory.target import Target, Term


class Group:
    """Translates between subsets of the vertices and the lab's labels."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._generators = [pauli_of(term.label) for term in target.terms[: target.modes]]
        self._span = Span(generator.vector for generator in self._generators)
        self._terms = {subset_of(term): term for term in target.terms}

    def term(self, subset: int) -> Term:
        """The product of the generators of `subset`."""
        if subset not in self._terms:
            self._terms[subset] = self.target.stabilizer(bits(subset))
        return self._terms[subset]

    def find(self, label: str) -> int | None:
        """The subset whose product is `label` or its negative; None if that is no stabilizer."""
        return self._span.coordinates(pauli_of(label).vector)

    def measured_by(self, setting: str) -> list[int]:
        """Independent subsets that generate all stabilizers which the setting measures."""
        letters = pauli_of(setting)
        # Clashes add over GF(2), so the stabilizers without any are the kernel of a linear map.
        return relations(_clash(generator, letters) for generator in self._generators)


def subset_of(term: Term) -> int:
    """The term's vertices as bits."""
    return sum(1 << vertex for vertex in term.vertices)


@lru_cache(maxsize=32)
def local_subsets(target: Target) -> tuple[int, ...]:
    """The generators and then the edge terms, in the order of `Target.terms`."""
    return tuple(map(subset_of, target.terms))


def products(basis: Iterable[int]) -> list[int]:
    """The subgroup that independent subsets generate, with the identity first."""
    members = [0]
    for subset in basis:
        members += [member ^ subset for member in members]
    return members


def measures(setting: str, label: str) -> bool:
    """Whether the setting has the label's letter on each of the label's qubits."""
    return not _clash(pauli_of(label), pauli_of(setting))


def _clash(operator: Pauli, setting: Pauli) -> int:
    """Bits that mark where the operator anticommutes with the setting's letter, or acts on an unread qubit."""
    anticommuting = (operator.x & setting.z) ^ (operator.z & setting.x)
    unread = ~setting.support
    return Pauli(anticommuting | operator.x & unread, operator.z & unread, 0).vector
