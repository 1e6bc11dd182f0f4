"""Witnesses on the generators and edge terms that suit given values: the closed forms, for runs and tables alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from labgme._types import Edge, Floats
from labgme.proof.claims import Claim
from labgme.proof.inequalities import Hunter, Implied, Inequality, PaperCriterion
from labgme.proof.observables import Observable
from labgme.proof.region import Region
from labgme.proof.witness import Witness, summed_weights
from labgme.search.expectation import useful
from labgme.theory.bounds import candidate_gammas
from labgme.theory.group import local_subsets
from labgme.theory.target import Target


def best_hunter(tests: Sequence[int], gains: Mapping[Edge, float]) -> Hunter:
    """Hunter's bound on some stabilizers, with the forest of pairs whose `gains` have the greatest sum."""
    joined, forest = nx.utils.UnionFind(tests), set()
    for a, b in sorted(gains, key=lambda pair: -gains[pair]):
        if gains[a, b] > 0 and joined[a] != joined[b]:
            joined.union(a, b)
            forest.add((a, b))
    return Hunter(tuple(tests), tuple(pair for pair in gains if pair in forest))


class LocalForms:
    """The closed forms for a `region` that holds some of the generators and edge terms. Arrays cover them all."""

    def __init__(self, target: Target, region: Region[Observable], *, monotone: bool = False) -> None:
        """`monotone` allows no negative weight. It is for values that no state has, which could profit from one."""
        self.target, self.region, self.monotone = target, region, monotone
        self.subsets = local_subsets(target)
        self.measured = np.array([subset in region.rows for subset in self.subsets])
        #: The greatest deficit of each term. That of an unmeasured one follows from `implied`, or is 2.
        self.deficits = self.over_all_terms(1 - region.centre + region.slack, 2.0)
        self.implied = self._implied() if not self.measured.all() else ()

    def over_all_terms(self, values: Floats, other: float) -> Floats:
        """From one value per key of the region, with `other` for the terms that are not measured."""
        return np.append(values, other)[[self.region.rows.get(subset, -1) for subset in self.subsets]]

    def _implied(self) -> tuple[Implied, ...]:
        """Each unmeasured term as the product of measured ones with the least sum of deficits.

        Join one more vertex to all others, so that a generator is an edge too. A product is then a path.
        """
        graph: nx.Graph[int] = nx.empty_graph(range(-1, self.target.modes))
        ends = [*((vertex, -1) for vertex in range(self.target.modes)), *self.target.edges]
        for term in np.flatnonzero(self.measured).tolist():
            graph.add_edge(*ends[term], subset=self.subsets[term], weight=max(self.deficits[term], 1e-6))
        found = []
        for term in np.flatnonzero(~self.measured).tolist():
            if nx.has_path(graph, *ends[term]):
                self.deficits[term], path = nx.bidirectional_dijkstra(graph, *ends[term])
                factors = tuple(graph.edges[step]["subset"] for step in nx.utils.pairwise(path))
                found.append(Implied(self.subsets[term], factors))
        return tuple(found)

    def paper(self, claim: Claim) -> list[Inequality]:
        """The paper's criterion at each gamma that can be best, without the terms that nothing is known of."""
        unknown = tuple(self.subsets[term] for term in np.flatnonzero(~self.measured & (self.deficits >= 1)))
        return [PaperCriterion(gamma, unknown) for gamma in candidate_gammas(claim.cut_pairs(self.target))]

    def hunter(self, deficits: Floats) -> Hunter:
        """Hunter's bound that is best at `deficits`. An edge gains it d_i + d_j - d_ij, and costs nothing."""
        modes = self.target.modes
        gains = deficits[np.array(self.target.edges)].sum(axis=1) - deficits[modes:]
        return self.hunter_on_edges(np.maximum(gains, 1e-9) * self.measured[modes:])

    def hunter_on_edges(self, gains: Floats) -> Hunter:
        """Hunter's bound on the generators, from one gain per edge."""
        pairs = ((1 << i, 1 << j) for i, j in self.target.edges)
        return best_hunter(self.subsets[: self.target.modes], dict(zip(pairs, gains.tolist(), strict=True)))

    def completion(self, part: Inequality) -> tuple[Implied, ...]:
        """What moves an inequality's weight from the unmeasured terms to measured ones."""
        weights = summed_weights(self.target, [part]) if self.implied else {}
        return tuple(replace(one, share=share) for one in self.implied if (share := weights.get(one.product, 0)) > 0)

    def witness(self, claim: Claim, proof: Iterable[Inequality]) -> Witness | None:
        """The witness of a proof, if it is of any use here."""
        witness = Witness(self.target, claim, tuple(proof), self.region.rows)
        return None if self.monotone and min(witness.weights.values(), default=0) < -1e-6 else useful(witness)

    def closed_forms(self, claim: Claim, *, paper_only: bool = False) -> list[Witness]:
        """The witnesses that need no search."""
        parts = self.paper(claim) + ([] if paper_only else [self.hunter(self.deficits)])
        return [witness for part in parts if (witness := self.witness(claim, [part, *self.completion(part)]))]

    def margin(self, witness: Witness) -> float:
        """The violation that is left at the worst corner of the region's box. The ellipsoid is left out."""
        weights = self.region.vector(witness.weights)
        return witness.bound - self.region.greatest_deficit(weights) + self.region.reach(weights)

    def score(self, witness: Witness | None) -> float:
        """That margin over the ellipsoid's reach, or over the bound if there is no margin or no ellipsoid."""
        if witness is None:
            return -np.inf
        margin = self.margin(witness)
        if self.region.shape is None or margin <= 0:
            return margin / witness.bound
        return margin / max(self.region.reach(self.region.vector(witness.weights)), 1e-150)
