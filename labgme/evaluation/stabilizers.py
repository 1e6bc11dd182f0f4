"""What a table says about the target's stabilizers, as a region whose observables are all 1 in the ideal state."""

from collections.abc import Mapping, Sequence

import numpy as np

from labgme._types import Floats
from labgme.proof.observables import Joint, Observable
from labgme.proof.region import Region
from labgme.theory.gf2 import Span, bits
from labgme.theory.group import Group


def stabilizer_region(
    group: Group, region: Region[str], flips: int, joints: Mapping[Joint, tuple[float, float]]
) -> Region[Observable]:
    """The stabilizers in a region of the lab's labels, and then the joint outcomes with their limits.

    The ideal state is the target with a Z on the vertices `flips`, which changes no entanglement.
    """
    found = {row: subset for row, label in enumerate(region.keys) if (subset := group.find(label))}
    signs = np.array([group.term(subset).sign * sign_at(subset, flips) for subset in found.values()], float)
    subsets: list[Observable] = [*found.values()]
    return region.part(np.array(list(found), int), subsets, signs).with_ranges(dict(joints.items()))


def sign_at(subset: int, flips: int) -> int:
    """What a Z on the vertices `flips` does to the sign of a stabilizer."""
    return -1 if (subset & flips).bit_count() % 2 else 1


def singles_of(region: Region[Observable], values: Floats) -> dict[int, float]:
    """From one value per observable, those of the single stabilizers."""
    return {key: value for key, value in zip(region.keys, values.tolist(), strict=True) if isinstance(key, int)}


def flips_of(stated: Region[Observable], modes: int) -> int:
    """The vertices whose generator is negative. One that was not measured follows from the clearest stabilizers."""
    values, clarity = singles_of(stated, stated.centre), singles_of(stated, abs(stated.centre) - stated.half_widths)
    span = Span()
    clearest = sorted(values, key=lambda subset: (subset.bit_count() > 1, -clarity[subset]))
    basis = [subset for subset in clearest if span.extend([subset])]
    negative = sum(1 << at for at, subset in enumerate(basis) if values[subset] < 0)
    return sum(1 << vertex for vertex in range(modes) if sign_at(span.add(1 << vertex), negative) < 0)


def strongest_basis(deficits: Mapping[int, float]) -> tuple[list[int], Span]:
    """The independent stabilizers with the least sum of deficits, and their span."""
    span = Span()
    return [subset for subset in sorted(deficits, key=deficits.__getitem__) if span.extend([subset])], span


def implied_floors(region: Region[Observable], subsets: Sequence[int]) -> dict[int, float]:
    """Positive least values of unmeasured stabilizers. A product's deficit is at most the sum of its factors'."""
    deficits = singles_of(region, region.worst_deficits)
    basis, span = strongest_basis(deficits)
    factors = {subset: bits(found) for subset in subsets if (found := span.coordinates(subset))}
    floors = {subset: 1 - sum(deficits[basis[at]] for at in places) for subset, places in factors.items()}
    return {subset: floor for subset, floor in floors.items() if floor > 0}
