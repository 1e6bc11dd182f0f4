"""What a witness puts its weights on. Every observable is 1 in the target, and its deficit is 1 minus its value.

A stabilizer is the product of the generators of a subset of the vertices, and is held as the bits of that subset.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from labgme._types import Floats
from labgme.errors import InputError
from labgme.proof.cosets import spectrum_of
from labgme.theory.group import products


class Joint(NamedTuple):
    """The mean of several stabilizers. Over a subgroup, that is the chance that all of them pass in one shot."""

    name: str
    #: Independent generators of the subgroup; or, if `is_subgroup` is false, the stabilizers themselves.
    subsets: tuple[int, ...]
    is_subgroup: bool = True


Observable: TypeAlias = int | Joint
Weights: TypeAlias = Mapping[Observable, float]


def members_of(observable: Observable) -> list[int]:
    """The stabilizers whose mean an observable is."""
    if not isinstance(observable, Joint):
        return [observable]
    return products(observable.subsets) if observable.is_subgroup else list(observable.subsets)


def deficit_sums(modes: int, weights: Weights) -> Floats:
    """The weighted sum of the deficits at each of the 2^n syndromes. At the syndrome 0, the target's, it is 0."""
    members = [members_of(observable) for observable in weights]
    sizes = np.array([len(subsets) for subsets in members], np.int64)
    subsets = np.array([subset for own in members for subset in own], np.int64)
    if not ((subsets >= 0) & (subsets < 1 << modes)).all():
        raise InputError("a witness has a weight on a stabilizer that is none of this graph's")
    numbers = np.array(list(weights.values()), float)
    return np.asarray(numbers.sum() - spectrum_of(modes, subsets, np.repeat(numbers / sizes, sizes)))
