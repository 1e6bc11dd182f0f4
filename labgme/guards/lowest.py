"""The lowest values of a witness on separable light with second photons, and the guard that rests on them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import groupby

import numpy as np

from labgme._threads import one_blas_thread
from labgme._types import Floats, Partition
from labgme.errors import InputError
from labgme.guards.classical import coherent_points, distinct_lowest
from labgme.guards.seesaw import SeeSaw
from labgme.proof.claims import Claim, KInseparable
from labgme.proof.limits import GUARD_SAFETY, MOST_PHOTONS, MOST_TWO_PHOTON_MODES
from labgme.proof.witness import Guard, GuardKind, Witness, coefficients_of
from labgme.theory.termset import TermSet

#: Bright optima are many and narrow. So the quick searches, which shape a witness, go up to this mean photon number.
#: That covers the optima within the guard's range which they overlook.
_AIMED_PHOTONS = 2.15
#: Classical light is searched from as many starts as this work allows, counted in starts times factors, within a range.
_CLASSICAL_WORK, _CLASSICAL_STARTS = 40_000, (8, 64)
#: The see-saw first takes a short look at every partition, since most are far from the lowest.
_SCREEN_STARTS, _SCREEN_STEPS = 4, 12
#: It then goes on with the partitions that came this near the lowest, as a share of the sum of the weights.
_NEAR, _STARTS, _STEPS = 0.08, 10, 16
#: The search that sets a guard's bound has this many times the starts, and twice the steps or more.
_THOROUGH = 4


def guarded(plain: Witness, kind: GuardKind, prices: Floats, known: float = np.inf) -> Witness:
    """The witness at these prices. `known` is its least value on any separable state that was met before."""
    priced = replace(plain, guard=Guard(kind, plain.bound, tuple(prices.tolist())))
    bound = min(known, lowest_value(priced)) * (1 - GUARD_SAFETY)
    return replace(plain, guard=Guard(kind, min(plain.bound, bound), tuple(prices.tolist())))


def confirmed(witness: Witness) -> Witness:
    """The witness, with its guard lowered if the thorough search undercuts it. That is free if it has just been run."""
    if witness.guard is None or witness.guard.bound <= (bound := lowest_value(witness) * (1 - GUARD_SAFETY)):
        return witness
    return replace(witness, guard=replace(witness.guard, bound=bound))


def lowest_value(witness: Witness) -> float:
    """The least value of a guarded witness that the thorough search finds."""
    assert witness.guard is not None
    terms, _ = weighted_terms(witness)
    coefficients = coefficients_of(witness, terms)
    return float(lowest_points(witness.guard.kind, terms, witness.claim, coefficients)[0] @ coefficients)


def weighted_terms(witness: Witness) -> tuple[TermSet, Floats]:
    """The stabilizers that have a weight in a run's witness, and those weights."""
    subsets = tuple(subset for subset in witness.weights if isinstance(subset, int))
    return TermSet.of(witness.target, subsets), np.array([witness.weights[subset] for subset in subsets])


def searched_claim(kind: GuardKind, claim: Claim) -> Claim:
    """Classical light is the same for every claim, so all claims share one search of it."""
    return claim if kind == "two photons" else KInseparable(2)


def low_points(kind: GuardKind, terms: TermSet, claim: Claim, coefficients: Floats, seed: int) -> Floats:
    """A quick search for points with a low `coefficients @ point`, the lowest first."""
    return _search(kind, terms, claim, coefficients, 1, seed)


def lowest_points(kind: GuardKind, terms: TermSet, claim: Claim, coefficients: Floats) -> Floats:
    """The thorough search. It depends on nothing but its arguments."""
    return _remembered(kind, terms, searched_claim(kind, claim), tuple(coefficients.tolist()))


@lru_cache(maxsize=256)
def _remembered(kind: GuardKind, terms: TermSet, claim: Claim, coefficients: tuple[float, ...]) -> Floats:
    with one_blas_thread():
        return _search(kind, terms, claim, np.array(coefficients), _THOROUGH, 0)


def _search(kind: GuardKind, terms: TermSet, claim: Claim, coefficients: Floats, effort: int, seed: int) -> Floats:
    rng = np.random.default_rng([seed, effort])
    weights, prices = np.split(coefficients, [len(terms)])
    starts = effort * int(np.clip(_CLASSICAL_WORK // len(terms.factors[0]), *_CLASSICAL_STARTS))
    points = coherent_points(terms, weights, prices, MOST_PHOTONS if effort > 1 else _AIMED_PHOTONS, starts, rng)
    points = points[distinct_lowest(points @ coefficients, 1e-5 * abs(weights).sum())]
    if kind == "two photons":
        points = np.vstack([points, *_two_photon_points(terms, claim, weights, prices, effort, rng)])
    return np.asarray(points[np.argsort(points @ coefficients, kind="stable")])


def _two_photon_points(
    terms: TermSet, claim: Claim, weights: Floats, prices: Floats, effort: int, rng: np.random.Generator
) -> Iterator[Floats]:
    modes = terms.target.modes
    if modes > MOST_TWO_PHOTON_MODES:
        raise InputError(f"states with second photons can be searched on at most {MOST_TWO_PHOTON_MODES} modes")
    strings, scale = _strings(terms), abs(weights).sum()
    inner = claim.graph(terms.target).modes
    tensor = (weights @ strings).reshape([4] * modes)
    # Partitions with the same block sizes, in rising order, climb side by side.
    partitions = sorted((tuple(sorted(partition, key=len)) for partition in claim.partitions(modes)), key=_sizes)
    families = [list(same) for _, same in groupby(partitions, _sizes)]
    screens = [SeeSaw(family, _bright_neighbours(modes, inner, _SCREEN_STARTS), rng) for family in families]
    for screen in screens:
        screen.climb(tensor, prices, _SCREEN_STEPS)
    enough = max(screen.values.max() for screen in screens) - _NEAR * scale * effort**0.5
    for family, screen in zip(families, screens, strict=True):
        if near := [partition for partition, own in zip(family, screen.values, strict=True) if own.max() > enough]:
            search = SeeSaw(near, _bright_neighbours(modes, inner, _STARTS * effort), rng)
            search.climb(tensor, prices, _STEPS * min(effort, 2), settle=effort > 1)
            for partition, values in enumerate(search.values):
                for start in distinct_lowest(-values, 1e-3 * scale)[:_STARTS]:
                    string_values, pairs = search.state(partition, start)
                    yield np.concatenate([1 - strings @ string_values.ravel(), pairs])


def _bright_neighbours(modes: int, inner: int, least: int) -> Floats:
    """Starts, shaped (starts, modes), that go through every set of a block's neighbours with a 1 for each in the set.

    A neighbour enters a witness through one operator alone, such as Z, which is -3 at two photons. That optimum is cut
    off from those at fewer photons, and a random start hardly ever finds it.
    """
    sets = 1 << (modes - inner)
    starts = np.arange(max(least, sets, min(2 * sets, _STARTS)))
    return np.asarray((starts[:, None] % sets << inner) >> np.arange(modes) & 1, float)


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
