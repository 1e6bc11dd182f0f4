"""Choose a witness: the closed forms first, then the search if it is worth its time."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

import numpy as np

from labgme.witnesses.proposals import Proposals
from labgme.witnesses.search import Goal, best_witness
from labgme.witnesses.witness import Claim, Part, Witness, verified

WitnessKind: TypeAlias = Literal["best", "paper"]


def choose_witness(
    proposals: Proposals,
    claim: Claim,
    goal: Goal,
    kind: WitnessKind,
    *,
    effort: float = 1.0,
    enough: float = np.inf,
    also: Iterable[tuple[Part, ...]] = (),
) -> Witness | None:
    """The paper's witness with the gamma of largest margin, or the one of best score among all kinds.

    `effort` scales the search's budget, and 0 leaves only the closed forms. `also` lists further proofs to try.
    The result may have no margin at `goal`; it is None only if the measured terms allow no witness at all.
    """
    target, measured = proposals.target, proposals.measured
    parts = proposals.paper(claim) + ([proposals.fidelity(proposals.deficits)] if kind == "best" else [])
    proofs = [*(proposals.completed(claim, [part]) for part in parts), *also]
    found = [witness for proof in proofs if (witness := verified(target, claim, proof, measured))]
    if goal.monotone:
        found = [witness for witness in found if witness.weights.min() > -1e-6]
    if kind == "paper":
        return max(found, key=goal.margin, default=None)
    best = max(found, key=goal.score, default=None)
    if effort and (best is None or goal.score(best) <= enough):
        searched = best_witness(proposals, claim, goal, effort, enough)
        if searched is not None and (best is None or goal.score(searched) > max(goal.score(best), 0)):
            return searched
    return best
