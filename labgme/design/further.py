"""The further stabilizers of any target, also of one that heterodyne shots could not measure whole."""

from labgme.design.terms import MAX_WEIGHT, cheap_stabilizers
from labgme.theory.target import Target, Term
from labgme.witnesses.termset import TermSet


def further_terms(target: Target, max_weight: int | None = None) -> tuple[Term, ...]:
    """What a run measures beside the generators and edge terms."""
    max_weight = min(max_weight or MAX_WEIGHT, MAX_WEIGHT)
    if all(term.weight > max_weight for term in target.terms):
        return ()
    return TermSet.of(target, cheap_stabilizers(target, max_weight)).terms
