"""The lowest values of a witness on separable light with second photons."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache, reduce
from itertools import groupby
from typing import Literal, TypeAlias

import numpy as np

from labgme._types import Floats, Partition
from labgme.errors import InputError
from labgme.witnesses.photons.classical import coherent_points, distinct_lowest
from labgme.witnesses.photons.seesaw import SeeSaw
from labgme.witnesses.termset import TermSet

#: `classical` searches classical light. `two photons` also searches the states that the claim rules out.
Guard: TypeAlias = Literal["classical", "two photons"]

#: A further mode makes the search ten times as long, and its stricter price more than doubles the shots.
MOST_TWO_PHOTON_MODES = 6
#: The mean photon number per mode up to which classical light is ruled out. Bright optima are many and narrow, so
#: witnesses are made for somewhat brighter light, which covers those that a search overlooks.
MOST_PHOTONS, _AIMED_PHOTONS = 2.0, 2.15
_CLASSICAL_WORK, _CLASSICAL_STARTS = 40_000, (8, 64)  # starts times factors, and the range of the starts
_SCREEN_STARTS, _SCREEN_STEPS = 4, 12
_STARTS, _STEPS = 10, 16
#: The last search has this many times the starts, and twice the steps.
_THOROUGH = 4
#: Partitions are searched further if a first look comes this near the lowest, as a share of the sum of the weights.
_NEAR = 0.08


def guard_for(modes: int) -> Guard:
    """The strongest guard at this size."""
    return "two photons" if modes <= MOST_TWO_PHOTON_MODES else "classical"


def low_points(guard: Guard, terms: TermSet, claim: int | Partition, coefficients: Floats, seed: int) -> Floats:
    """A quick search for points with a low `coefficients @ point`, the lowest first."""
    return _search(guard, terms, claim, coefficients, 1, seed)


def lowest_points(guard: Guard, terms: TermSet, claim: int | Partition, coefficients: Floats) -> Floats:
    """The thorough search that a witness's bound rests on. It depends on nothing but its arguments."""
    return _remembered(guard, terms, claim if guard == "two photons" else 2, tuple(coefficients.tolist()))


@lru_cache(maxsize=256)
def _remembered(guard: Guard, terms: TermSet, claim: int | Partition, coefficients: tuple[float, ...]) -> Floats:
    return _search(guard, terms, claim, np.array(coefficients), _THOROUGH, 0)


def _search(
    guard: Guard, terms: TermSet, claim: int | Partition, coefficients: Floats, effort: int, seed: int
) -> Floats:
    rng, (weights, prices) = np.random.default_rng([seed, effort]), np.split(coefficients, [len(terms)])
    starts = effort * int(np.clip(_CLASSICAL_WORK // len(terms.factors[0]), *_CLASSICAL_STARTS))
    points = coherent_points(terms, weights, prices, MOST_PHOTONS if effort > 1 else _AIMED_PHOTONS, starts, rng)
    points = points[distinct_lowest(points @ coefficients, 1e-5 * abs(weights).sum())]
    if guard == "two photons":
        points = np.vstack([points, *_two_photon_points(terms, claim, weights, prices, effort, rng)])
    return np.asarray(points[np.argsort(points @ coefficients, kind="stable")])


def _two_photon_points(
    terms: TermSet, claim: int | Partition, weights: Floats, prices: Floats, effort: int, rng: np.random.Generator
) -> Iterator[Floats]:
    modes = terms.target.modes
    if modes > MOST_TWO_PHOTON_MODES:
        raise InputError(f"states with second photons can be searched on at most {MOST_TWO_PHOTON_MODES} modes")
    strings, scale = _strings(terms), abs(weights).sum()
    tensor = (weights @ strings).reshape([4] * modes)
    families = [list(same) for _, same in groupby(_partitions(claim, modes), _sizes)]
    screens = [SeeSaw(family, _SCREEN_STARTS, rng) for family in families]
    for screen in screens:
        screen.climb(tensor, prices, _SCREEN_STEPS)
    enough = max(screen.values.max() for screen in screens) - _NEAR * scale * effort**0.5
    for family, screen in zip(families, screens, strict=True):
        if near := [partition for partition, own in zip(family, screen.values, strict=True) if own.max() > enough]:
            search = SeeSaw(near, _STARTS * effort, rng)
            search.climb(tensor, prices, _STEPS * min(effort, 2))
            for partition, values in enumerate(search.values):
                for start in distinct_lowest(-values, 1e-3 * scale)[:_STARTS]:
                    string_values, pairs = search.state(partition, start)
                    yield np.concatenate([1 - strings @ string_values.ravel(), pairs])


@lru_cache(maxsize=8)
def _strings(terms: TermSet) -> Floats:
    """Each term's coefficients on the 4^n strings of 1, X, Y and Z."""
    factors = np.zeros((len(terms), terms.target.modes, 4))
    owners, modes, axes = terms.factors
    factors[..., 0] = 1
    factors[owners, modes] = np.pad(axes, ((0, 0), (1, 0)))
    return np.array([reduce(np.multiply.outer, term).ravel() for term in factors])


def _sizes(partition: Partition) -> list[int]:
    return [len(block) for block in partition]


@lru_cache(maxsize=32)
def _partitions(claim: int | Partition, modes: int) -> list[Partition]:
    """The claim's partitions, each with its largest block last, and those with the same sizes together."""
    found: list[Partition] = [()]
    for mode in range(modes):
        joined = [(*p[:at], (*block, mode), *p[at + 1 :]) for p in found for at, block in enumerate(p)]
        found = joined + [(*partition, (mode,)) for partition in found]
    chosen = [partition for partition in found if len(partition) == claim] if isinstance(claim, int) else [claim]
    return sorted((tuple(sorted(partition, key=len)) for partition in chosen), key=_sizes)
