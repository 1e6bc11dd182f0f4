"""Which modes and edges hold a target back."""

import numpy as np

from labgme._types import Floats
from labgme.theory.target import Target

_NAMED = 3  # so that the sentence stays readable


def obstacles(target: Target, deficits: Floats) -> str:
    """A sentence on the worst generators and edges. An edge can be cut at no cost once d_i + d_j + d_ij reaches 2."""
    own = deficits[: target.modes]
    around = own[np.array(target.edges)].sum(axis=1) + deficits[target.modes :]
    mode_names = [str(number) for number in target.numbers]
    edge_names = [f"{mode_names[i]}-{mode_names[j]}" for i, j in target.edges]
    modes, edges = _worst(mode_names, own), _worst(edge_names, around)
    return f"Held back most by modes {modes}, in deficit 1 - s_i, and by edges {edges}, in d_i + d_j + d_ij."


def _worst(names: list[str], deficits: Floats) -> str:
    return ", ".join(f"{names[at]} ({deficits[at]:.2f})" for at in np.argsort(-deficits, kind="stable")[:_NAMED])
