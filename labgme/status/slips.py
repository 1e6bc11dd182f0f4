"""Whether triggers have slipped, so that some signal shots lie among the reference shots and the other way round.

A slip moves photons from the signal's windows into the reference's. So wherever the signal is weaker than usual, the
reference of the same stretch of time is stronger. No other fault does that: a drifting gain moves both the same way,
and a flickering emitter moves only the signal.
"""

import numpy as np
from scipy import special

from labgme._types import Floats
from labgme.moments.layout import Layout
from labgme.moments.stretches import LEAST_GROUP, means_and_powers
from labgme.moments.sums import GROUPS, MomentSums

#: Slips are named if shot noise gives the pattern this rarely: beside another fault, and in a run that shows no other.
_CHANCE_BESIDE_FAULT, _CHANCE_ALONE = 1e-4, 1e-7
_REMEDY = "Check the trigger, and which windows or columns are signal and which are reference."
SLIPS_IN_THE_SUMS = (
    "Triggers have probably slipped: whenever the signal gets weaker, the reference gets stronger. So some photons "
    f"land in the reference, which lowers the photon numbers and the terms. {_REMEDY}"
)
SLIPS_SET_ASIDE = (
    "Triggers have slipped, or signal and reference are swapped: in some stretches the signal was weaker than the "
    f"vacuum, which no state can be. {_REMEDY}"
)


def slips_show(total: MomentSums, layout: Layout, *, beside_fault: bool) -> bool:
    """Whether slips remain in the sums. Less is asked of the pattern if something else already looks wrong."""
    has_symptoms = beside_fault or total.set_aside.jumped or total.set_aside.slipped
    return _chance_without_slips(total, layout) < (_CHANCE_BESIDE_FAULT if has_symptoms else _CHANCE_ALONE)


def _chance_without_slips(total: MomentSums, layout: Layout) -> float:
    """How often shot noise makes the groups' two powers move so clearly against each other, in one mode or in all."""
    _, powers, shots = means_and_powers(total, layout)
    if shots.min() < LEAST_GROUP or not powers.min() > 0:
        return 1.0
    relative = powers / powers.mean(axis=(0, 1))
    together, each = _chance(relative.mean(axis=2, keepdims=True)), _chance(relative) * layout.modes
    return min(1.0, 2 * together, 2 * each)


def _chance(powers: Floats) -> float:
    """Student's test of the most negative correlation. `powers` is shaped (signal and reference, groups, columns)."""
    signal, reference = powers - powers.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(signal, axis=0) * np.linalg.norm(reference, axis=0)
    correlation = float(((signal * reference).sum(axis=0) / (norms + 1e-300)).min())
    freedom = GROUPS - 2
    return float(special.stdtr(freedom, correlation * np.sqrt(freedom / max(1 - correlation**2, 1e-12))))
