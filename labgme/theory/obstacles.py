"""Which modes and edges hold a target back."""

import numpy as np

from labgme._types import Floats
from labgme.theory.target import Target

_NAMED = 3  # so that the sentence stays readable


def obstacles(target: Target, deficits: Floats) -> str:
    """A sentence on the worst generators and edges. An edge can be cut at no cost once d_i + d_j + d_ij reaches 2."""
    own = deficits[: target.modes]
    around = own[np.array(target.edges)].sum(axis=1) + deficits[target.modes :]
    modes = (f"{target.numbers[i]} ({own[i]:.2f})" for i in np.argsort(-own, kind="stable")[:_NAMED])
    edges = (
        f"{target.numbers[target.edges[e][0]]}-{target.numbers[target.edges[e][1]]} ({around[e]:.2f})"
        for e in np.argsort(-around, kind="stable")[:_NAMED]
    )
    return (
        f"Held back most by modes {', '.join(modes)}, in deficit 1 - s_i, "
        f"and by edges {', '.join(edges)}, in d_i + d_j + d_ij."
    )
