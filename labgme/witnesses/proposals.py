"""Closed-form parts of a witness that suit given deficits."""

from collections.abc import Iterable
from dataclasses import replace

import networkx as nx
import numpy as np

from labgme._types import Floats
from labgme.theory.bounds import candidate_gammas
from labgme.theory.target import Target
from labgme.witnesses.witness import Claim, Part, cut_pairs, hunter_weights, inequality


def best_forest(target: Target, gains: Floats) -> Part:
    """The fidelity part on the forest with the greatest sum of `gains`, one per edge."""
    joined = nx.utils.UnionFind(range(target.modes))
    forest = []
    for edge in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)].tolist():
        i, j = target.edges[edge]
        if joined[i] != joined[j]:
            joined.union(i, j)
            forest.append(target.modes + edge)
    return Part("fidelity", terms=tuple(sorted(forest)))


def overlaps(target: Target, deficits: Floats) -> Floats:
    """Per edge, d_i + d_j - d_ij: four times the chance that both of its generators are violated."""
    both: Floats = deficits[np.array(target.edges)].sum(axis=1) - deficits[target.modes :]
    return both


class Proposals:
    """Parts for a target of which only the terms where `measured` is 1 are known, and expected near `deficits`.

    An unmeasured stabilizer is a product of measured ones in many ways, and its deficit is at most the sum of
    theirs. The best way is a shortest path in the graph with one more vertex joined to all. For an edge between
    two measured generators that is the closed form of the paper's SDP.
    """

    def __init__(self, target: Target, measured: Floats, deficits: Floats) -> None:
        self.target, self.measured = target, measured
        #: `deficits`, with the implied limit in place of each unmeasured one.
        self.deficits = np.where(measured, deficits, 2.0)
        self.implied: list[Part] = []
        if measured.all():
            return
        cone: nx.Graph[int] = nx.empty_graph(range(-1, target.modes))
        ends = [*((vertex, -1) for vertex in range(target.modes)), *target.edges]
        for term in np.flatnonzero(measured).tolist():
            cone.add_edge(*ends[term], term=term, weight=max(deficits[term], 1e-6))
        for term in np.flatnonzero(1 - measured).tolist():
            if nx.has_path(cone, *ends[term]):
                length, path = nx.bidirectional_dijkstra(cone, *ends[term])
                factors = (cone.edges[step]["term"] for step in nx.utils.pairwise(path))
                self.implied.append(Part("implied", terms=(term, *factors)))
                self.deficits[term] = length

    def paper(self, claim: Claim) -> list[Part]:
        """The paper's criterion at each gamma that can be best."""
        hopeless = tuple(np.flatnonzero((1 - self.measured) * self.deficits >= 1).tolist())
        return [Part("paper", 1.0, hopeless, (gamma,)) for gamma in candidate_gammas(cut_pairs(self.target, claim))]

    def fidelity(self, deficits: Floats) -> Part:
        """Hunter's bound on the forest of measured edges that is best at `deficits`."""
        gains = np.maximum(overlaps(self.target, deficits), 1e-9)
        return best_forest(self.target, gains * self.measured[self.target.modes :])

    def completed(self, claim: Claim, parts: Iterable[Part]) -> list[Part]:
        """`parts`, and the implied inequalities that move their weight from unmeasured terms to measured ones."""
        parts = list(parts)
        if not self.implied:
            return parts
        weights = np.sum([part.share * inequality(self.target, claim, part)[0] for part in parts], axis=0)
        shares = (float(weights[part.terms[0]]) for part in self.implied)
        return parts + [replace(part, share=s) for part, s in zip(self.implied, shares, strict=True) if s > 0]

    def infidelity_weights(self, part: Part) -> Floats | None:
        """Weights on measured terms with 1 - F <= weights @ deficits, or None if a fidelity part needs others."""
        parts = self.completed(2, [part])
        weights = hunter_weights(self.target, part.terms)
        weights += sum(implied.share * inequality(self.target, 2, implied)[0] for implied in parts[1:])
        return None if (weights * (1 - self.measured) > 1e-12).any() else weights * self.measured
