"""Which modes and edges hold a target back."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from labgme._types import Floats
from labgme.theory.numbering import outward
from labgme.theory.target import Target

_NAMED = 3  # so that the sentence stays readable
_IDEAL = 0.995  # from here on a value is printed as 1.00, and is no obstacle


def obstacles(target: Target, deficits: Floats, measured: Sequence[bool]) -> str:
    """Sentences on the weakest generators and edges. Only terms that were `measured` are blamed.

    An edge is as weak as the mean of its three terms: its own, and the generators of its two modes. Once that mean is
    down to 1/3, a separable state can give them.
    """
    values, is_measured, ends = 1 - deficits, np.array(measured), np.array(target.edges)
    names = [str(number) for number in target.numbers]
    generators = {names[mode]: values[mode] for mode in np.flatnonzero(is_measured[: target.modes])}
    edges = {
        f"{names[pair[0]]}-{names[pair[1]]}": values[[*pair, term]].mean()
        for term, pair in enumerate(ends, target.modes)
        if is_measured[[*pair, term]].all()
    }
    generators, edges = ({name: x for name, x in both.items() if x < _IDEAL} for both in (generators, edges))
    sentences = [_unmeasured(target, is_measured)] if not is_measured.all() else []
    if generators:
        which = "measured generators" if not is_measured[: target.modes].all() else "generators"
        sentences.append(f"The lowest {which} are those of the modes {_lowest(generators)}, where 1 is ideal.")
    if edges:
        sentences.append(f"The weakest edges are {_lowest(edges)}, by the mean of their three terms.")
    return " ".join(sentences)


def _unmeasured(target: Target, is_measured: NDArray[np.bool_]) -> str:
    lacking = np.flatnonzero(~is_measured)
    generators = int((lacking < target.modes).sum())
    counts = [
        f"{count} of the {total} {kind}"
        for count, total, kind in (
            (generators, target.modes, "generators"),
            (len(lacking) - generators, len(target.edges), "edge terms"),
        )
        if count
    ]
    examples = ", ".join(outward(target.terms[at].label, target) for at in lacking[:_NAMED])
    verb = "was" if len(lacking) == 1 else "were"
    return f"{' and '.join(counts)} {verb} not measured, such as {examples}. Measuring them may certify more."


def _lowest(values: dict[str, float]) -> str:
    return ", ".join(f"{name} ({values[name]:z.2f})" for name in sorted(values, key=values.__getitem__)[:_NAMED])
