"""Linear algebra over GF(2), on vectors held as the bits of integers."""

from collections.abc import Iterable


def rank(vectors: Iterable[int]) -> int:
    """The dimension of the span."""
    pivots: dict[int, int] = {}
    for vector in vectors:
        while vector:
            vector ^= pivots.setdefault(vector.bit_length(), vector)
    return len(pivots)


class Span:
    """A growing basis that can express a vector in the independent vectors added so far."""

    def __init__(self, vectors: Iterable[int] = ()) -> None:
        self._pivots: dict[int, tuple[int, int]] = {}
        self.extend(vectors)

    def __len__(self) -> int:
        return len(self._pivots)

    def add(self, vector: int) -> int:
        """The coordinates of `vector`, which becomes the next basis vector if it is independent."""
        vector, coordinates = self._reduced(vector)
        if not vector:
            return coordinates
        new = 1 << len(self._pivots)
        self._pivots[vector.bit_length()] = (vector, coordinates | new)
        return new

    def coordinates(self, vector: int) -> int | None:
        """The coordinates of `vector`; None if it lies outside the span."""
        rest, coordinates = self._reduced(vector)
        return None if rest else coordinates

    def extend(self, vectors: Iterable[int]) -> bool:
        """Add the vectors, and say whether the span grew."""
        before = len(self)
        for vector in vectors:
            self.add(vector)
        return len(self) > before

    def _reduced(self, vector: int) -> tuple[int, int]:
        coordinates = 0
        while vector.bit_length() in self._pivots:
            pivot, combination = self._pivots[vector.bit_length()]
            vector ^= pivot
            coordinates ^= combination
        return vector, coordinates


def relations(vectors: Iterable[int]) -> list[int]:
    """One relation for each vector that is a sum of earlier ones: the bits of its own position and of theirs."""
    span, independent, found = Span(), [], []
    for position, vector in enumerate(vectors):
        if span.extend([vector]):
            independent.append(position)
        else:
            found.append(1 << position | sum(1 << independent[at] for at in bits(span.add(vector))))
    return found


def bits(vector: int) -> list[int]:
    """The positions of the ones, ascending."""
    positions = []
    while vector:
        positions.append((vector & -vector).bit_length() - 1)
        vector &= vector - 1
    return positions
