"""Search the witnesses of the PPT-mixture criterion. `labgme.proof.inequalities.PptMixture` proves them."""

import numpy as np

from labgme.evaluation.programs import Programs
from labgme.proof.claims import Claim
from labgme.proof.cosets import signs_of
from labgme.proof.inequalities import PptMixture
from labgme.proof.ppt import transpositions
from labgme.theory.programs import load_cvxpy, maximum

#: With one more qubit, the partitions into three or four blocks make a program twelve times the size.
MAX_MODES = 6


def ppt_mixture(programs: Programs, claim: Claim) -> PptMixture | None:
    """The weights and multipliers of the largest margin in the region of `programs`."""
    cp, target = load_cvxpy(), programs.target
    transposed = transpositions(target.edges, claim.partitions(target.modes))
    syndromes = np.arange(1 << target.modes)
    weights, bound, sums = cp.Variable(programs.size), cp.Variable(), cp.Variable(len(syndromes))
    multipliers = cp.Variable(transposed.shape[1], nonneg=True)
    limits = [
        sums == programs.bundled(1 - signs_of(programs.subsets, syndromes).T) @ weights,
        sums[np.arange(transposed.shape[0]) % len(syndromes)] - transposed @ multipliers >= bound,
        cp.norm1(weights) <= 1,
    ]
    if maximum(bound - programs.greatest_deficit(weights), limits) is None:
        return None
    return PptMixture(programs.region.keys, programs.unbundled(weights.value), tuple(multipliers.value.tolist()))
