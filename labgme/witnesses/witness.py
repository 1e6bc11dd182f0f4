"""A witness, its proof, and the check that turns a proof into weights and a bound.

An optimiser only ever proposes the parts of a proof. `verified` derives each part's inequality afresh and adds
them up, so a solver's error can weaken a witness but never invalidate it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Literal, TypeAlias

import networkx as nx
import numpy as np

from labgme._types import Floats, Json, Partition
from labgme.errors import InputError
from labgme.theory.bounds import reduction, separability_bounds
from labgme.theory.cutrank import least_cut_rank, partition_cut_rank
from labgme.theory.partitions import partition_pair
from labgme.theory.target import Target
from labgme.witnesses.termset import TermSet, subset_of

#: What a witness rules out: k-separability, or separability across one partition.
Claim: TypeAlias = int | Partition

_ROUNDING = 1e-9  # charged against the bound, per unit of weight
_GUARDS = ("classical", "two photons")


@dataclass(frozen=True)
class Part:
    """`share` times one known inequality.

    - `paper`: the paper's criterion at gamma = `numbers[0]`, without the absolute values of `terms`.
    - `fidelity`: Hunter's bound on the forest of the edge terms `terms`, against the cut rank.
    - `local`: the weights `numbers`, against their least value over all cuts.
    - `implied`: the deficit of `terms[0]` is at most the sum of the others', whose product it is.
    - `stabilizers`: the weights `numbers` on the products of the vertex sets `terms`, against the rule of the cosets.

    A guard is no inequality of its own. It adds `numbers[1:]` times each mode's <a†²a²> to the others' sum, and lowers
    the bound to `numbers[0]`, or to the least value that a search of `classical` light or of `two photons` finds.
    """

    kind: Literal["paper", "fidelity", "local", "implied", "stabilizers", "classical", "two photons"]
    share: float = 1.0
    terms: tuple[int, ...] = ()
    numbers: tuple[float, ...] = ()

    def to_json(self) -> Json:
        """Plain data that `from_json` reads back."""
        return asdict(self) | {"terms": list(self.terms), "numbers": list(self.numbers)}

    @classmethod
    def from_json(cls, data: Json) -> Part:
        """The part of `to_json`."""
        return cls(data["kind"], data["share"], tuple(data["terms"]), tuple(data["numbers"]))


@dataclass(frozen=True, eq=False)
class Witness:
    """Every state that `claim` rules out has `weights @ deficits >= bound`. Only `verified` makes one.

    The sum also holds the deficits of the `further` stabilizers, and with a guard each mode's <a†²a²> at its price.
    """

    claim: Claim
    parts: tuple[Part, ...]
    #: Over the target's generators and edge terms.
    weights: Floats
    bound: float
    #: By the set of vertices whose generators make the stabilizer.
    further: Mapping[int, float] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """The kinds of inequality that it mixes, such as `fidelity+local`."""
        return "+".join(sorted({part.kind for part in self.parts} - {"implied", *_GUARDS}))

    @property
    def guard(self) -> Part | None:
        """The part that charges for second photons, if there is one."""
        return next((part for part in self.parts if part.kind in _GUARDS), None)

    def terms(self, target: Target) -> tuple[TermSet, Floats]:
        """The terms that have a weight, and those weights."""
        weights = dict(zip(map(subset_of, target.terms), self.weights.tolist(), strict=True)) | dict(self.further)
        used = {subset: weight for subset, weight in weights.items() if weight}
        return TermSet.of(target, tuple(used)), np.array(list(used.values()))

    def to_json(self, target: Target) -> Json:
        """The witness for a reader, with weights by label, and its proof."""
        terms, weights = self.terms(target)
        guard = self.guard
        return {
            "claim": self.claim if isinstance(self.claim, int) else [list(part) for part in self.claim],
            "kind": self.kind,
            "weights": {term.label: weight for term, weight in zip(terms.terms, weights.tolist(), strict=True)},
            "bound": self.bound,
            "proof": [part.to_json() for part in self.parts],
        } | ({"guard": guard.kind, "prices": list(guard.numbers[1:])} if guard else {})


def verified(target: Target, claim: Claim, parts: Iterable[Part], measured: Floats) -> Witness | None:
    """The witness that `parts` prove on the terms where `measured` is 1; None if they prove none."""
    parts = tuple(parts)
    weights, bound = np.zeros(len(target.terms)), 0.0
    further: dict[int, float] = {}
    for part in parts:
        if not part.share >= 0:
            raise InputError(f"a {part.kind} inequality cannot be used with the share {part.share}")
        if part.kind == "stabilizers":
            bound += part.share * _stabilizer_bound(target, claim, part)
            for subset, weight in zip(part.terms, part.numbers, strict=True):
                further[subset] = further.get(subset, 0) + part.share * weight
        elif part.kind not in _GUARDS:
            own_weights, own_bound = inequality(target, claim, part)
            weights += part.share * own_weights
            bound += part.share * own_bound
    if further:
        weights += [further.pop(subset_of(term), 0) for term in target.terms]
    size = abs(weights).sum() + sum(map(abs, further.values()))
    # A deficit lies between 0 and 2, which is what dropping an unmeasured term can cost.
    bound -= 2 * weights.clip(0) @ (1 - measured) + _ROUNDING * size
    if not 1e-6 * size < bound < np.inf:
        return None
    witness = Witness(claim, parts, weights * measured, float(bound), further)
    if witness.guard is not None:
        witness = replace(witness, bound=min(witness.bound, _guarded_bound(target, witness, witness.guard)))
    return witness if 1e-6 * size < witness.bound else None


def _stabilizer_bound(target: Target, claim: Claim, part: Part) -> float:
    from labgme.witnesses.cosets import largest_value, splits_for

    weights, splits = np.array(part.numbers, float), splits_for(target, claim)
    if not (np.isfinite(weights).all() and all(0 < subset < 1 << target.modes for subset in part.terms)):
        raise InputError("this stabilizers inequality has no proof on this graph")
    return float(weights.sum()) - largest_value(splits, part.terms, weights)


def _guarded_bound(target: Target, witness: Witness, guard: Part) -> float:
    from labgme.witnesses.photons.search import lowest_points

    stated, *prices = guard.numbers
    if len(prices) != target.modes or not all(0 <= price < np.inf for price in prices) or np.isnan(stated):
        raise InputError("a guard against second photons needs a price of at least 0 for each mode")
    terms, weights = witness.terms(target)
    coefficients = np.concatenate([weights, prices])
    lowest = lowest_points(
        "classical" if guard.kind == "classical" else "two photons", terms, witness.claim, coefficients
    )
    return min(stated, float(lowest[0] @ coefficients))


def inequality(target: Target, claim: Claim, part: Part) -> tuple[Floats, float]:
    """The weights and the bound of one part, at share 1."""
    weights = np.zeros(len(target.terms))
    terms = list(part.terms)
    if part.kind == "paper" and 0 <= part.numbers[0] <= 1:
        weights[: target.modes], weights[target.modes :] = 1, part.numbers[0]
        bound = reduction(cut_pairs(target, claim), part.numbers[0]) - weights[terms].sum()
        weights[terms] = 0
        return weights, float(bound)
    if part.kind == "fidelity":
        rank = least_cut_rank(target, claim) if isinstance(claim, int) else partition_cut_rank(target, claim)
        return hunter_weights(target, part.terms), 1 - 0.5**rank
    if part.kind == "local":
        from labgme.witnesses.local import least_value, network_of

        weights[:] = part.numbers
        network = network_of(target, None if isinstance(claim, int) else claim)
        if network is not None:
            return weights, least_value(network, weights, claim if isinstance(claim, int) else 0)
    if part.kind == "implied":
        vertices = [vertex for term in terms for vertex in target.terms[term].vertices]
        if not (np.bincount(vertices) % 2).any():
            np.add.at(weights, terms, [-1] + [1] * (len(terms) - 1))
            return weights, 0.0
    raise InputError(f"this {part.kind} inequality has no proof on this graph")


def cut_pairs(target: Target, claim: Claim) -> tuple[tuple[int, int], ...]:
    """The Pareto-minimal (vertices, matching) of the cuts that a claim rules out."""
    return separability_bounds(target).frontier[claim] if isinstance(claim, int) else (partition_pair(target, claim),)


def hunter_weights(target: Target, forest: Iterable[int]) -> Floats:
    """Weights with 1 - F <= weights @ deficits, from Hunter's inequality on a forest of edge terms.

    Generator i is violated with probability d_i / 2, and both i and j with (d_i + d_j - d_ij) / 4.
    """
    weights = np.zeros(len(target.terms))
    weights[: target.modes] = 0.5
    joined = nx.utils.UnionFind(range(target.modes))
    for term in forest:
        ends = target.terms[term].vertices
        if len(ends) != 2 or joined[ends[0]] == joined[ends[1]]:
            raise InputError("Hunter's inequality needs edges that close no cycle")
        joined.union(*ends)
        weights[[*ends, term]] += (-0.25, -0.25, 0.25)
    return weights
