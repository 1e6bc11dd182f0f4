"""The four tables of simulated states in arXiv:2504.21076, computed from the emitter model."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from labgme.design.terms import further_terms
from labgme.evaluation.verdict import evaluate
from labgme.proof.claims import KInseparable
from labgme.search.expectation import Expectation
from labgme.search.group import group_witness
from labgme.simulation.parameters import EmitterParameters
from labgme.simulation.states import State, state_for
from labgme.theory.comparison import colouring_k, toth_guehne_k
from labgme.theory.group import subset_of
from labgme.theory.termset import TermSet

_GRAPHS = {
    "Ring-graph states": [f"ring:{n}" for n in range(4, 13)],
    "Path-graph states (1D clusters)": [f"path:{n}" for n in range(4, 13)],
    "2D cluster states": [*(f"grid:{columns}x2" for columns in range(2, 7)), "grid:3x3"],
    "Tree-graph states": [f"tree:{branches}" for branches in range(1, 4)],
}


@dataclass(frozen=True)
class PaperRow:
    """The least k that each method certifies, or None."""

    graph: str
    qubits: int
    toth_guehne_k: int | None
    colouring_k: int | None
    certified_k: int | None
    generators_only_k: int | None
    fidelity: float
    #: Not in the paper: labgme's best witness, with the further stabilizers.
    stabilizers_k: int | None


def paper_tables() -> dict[str, list[PaperRow]]:
    """The rows of each table, by its title."""
    return {title: [_row(graph) for graph in graphs] for title, graphs in _GRAPHS.items()}


def _row(graph: str) -> PaperRow:
    state = state_for(graph, emitter=EmitterParameters(published=True))
    target, terms = state.target, state.terms()
    generators = dict(list(terms.items())[: target.modes])
    projector = cache(state.projector)
    return PaperRow(
        graph=graph,
        qubits=target.modes,
        toth_guehne_k=toth_guehne_k(target, list(generators.values())),
        colouring_k=colouring_k(target, lambda vertices: projector(frozenset(vertices))),
        certified_k=evaluate(target, terms, witness="paper").certified_k,
        generators_only_k=evaluate(target, generators, witness="paper").certified_k,
        fidelity=state.fidelity(),
        stabilizers_k=_least_k_with_stabilizers(state),
    )


def _least_k_with_stabilizers(state: State) -> int | None:
    """By a run's own search. `evaluate` would spend ten times as long on a proof that the values are physical."""
    target = state.target
    terms = (*target.terms, *further_terms(target))
    point = np.pad(1 - state.stabilizer_values(terms), (0, target.modes))  # no second photons
    exact = Expectation(TermSet.of(target, tuple(map(subset_of, terms))), point, np.ones(len(point)))
    return next((k for k in range(2, target.modes + 1) if group_witness(exact, KInseparable(k), None).witness), None)
