"""A witness, its proof, and the check that turns a proof into weights and a bound.

An optimiser only ever proposes the parts of a proof. `verified` derives each part's inequality afresh and adds
them up, so a solver's error can weaken a witness but never invalidate it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Literal, TypeAlias

import networkx as nx
import numpy as np

from labgme._types import Floats, Json, Partition
from labgme.errors import InputError
from labgme.theory.bounds import reduction, separability_bounds
from labgme.theory.cutrank import least_cut_rank, partition_cut_rank
from labgme.theory.partitions import partition_pair
from labgme.theory.target import Target

#: What a witness rules out: k-separability, or separability across one partition.
Claim: TypeAlias = int | Partition

_ROUNDING = 1e-9  # charged against the bound, per unit of weight


@dataclass(frozen=True)
class Part:
    """`share` times one known inequality.

    - `paper`: the paper's criterion at gamma = `numbers[0]`, without the absolute values of `terms`.
    - `fidelity`: Hunter's bound on the forest of the edge terms `terms`, against the cut rank.
    - `local`: the weights `numbers`, against their least value over all cuts.
    - `implied`: the deficit of `terms[0]` is at most the sum of the others', whose product it is.
    """

    kind: Literal["paper", "fidelity", "local", "implied"]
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
    """Every state that `claim` rules out has `weights @ deficits >= bound`. Only `verified` makes one."""

    claim: Claim
    parts: tuple[Part, ...]
    weights: Floats
    bound: float

    @property
    def kind(self) -> str:
        """The kinds of inequality that it mixes, such as `fidelity+local`."""
        return "+".join(sorted({part.kind for part in self.parts} - {"implied"}))

    def to_json(self, target: Target) -> Json:
        """The witness for a reader, with weights by label, and its proof."""
        weights = {term.label: weight for term, weight in zip(target.terms, self.weights.tolist(), strict=True)}
        return {
            "claim": self.claim if isinstance(self.claim, int) else [list(part) for part in self.claim],
            "kind": self.kind,
            "weights": {label: weight for label, weight in weights.items() if weight},
            "bound": self.bound,
            "proof": [part.to_json() for part in self.parts],
        }


def verified(target: Target, claim: Claim, parts: Iterable[Part], measured: Floats) -> Witness | None:
    """The witness that `parts` prove on the terms where `measured` is 1; None if they prove none."""
    parts = tuple(parts)
    weights, bound = np.zeros(len(target.terms)), 0.0
    for part in parts:
        if not part.share >= 0:
            raise InputError(f"a {part.kind} inequality cannot be used with the share {part.share}")
        own_weights, own_bound = inequality(target, claim, part)
        weights += part.share * own_weights
        bound += part.share * own_bound
    # A deficit lies between 0 and 2, which is what dropping an unmeasured term can cost.
    bound -= 2 * weights.clip(0) @ (1 - measured) + _ROUNDING * abs(weights).sum()
    if not (np.isfinite(weights).all() and 1e-6 * abs(weights).sum() < bound < np.inf):
        return None
    return Witness(claim, parts, weights * measured, float(bound))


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
