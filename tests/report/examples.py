"""A made-up status with all that a view can show."""

from dataclasses import replace

import numpy as np

from labgme.design.terms import cheap_stabilizers
from labgme.systematics.entry import Systematic
from labgme.theory.target import Target
from labgme.theory.termset import TermSet
from labgme.values.estimate import Estimate
from tests.records.examples import status

BUDGET = (
    Systematic("gain", 0.02, "stated", 0.14, 0.14, "holds unless the gain is more than 14 % low"),
    Systematic("compression", 0.00123, "measured", 0.03, 0.009, "holds unless compression exceeds 0.9 %"),
    Systematic("noise mismatch", 0.002, "measured", 0.0, None, "holds at any noise mismatch"),
)


def full_status(graph="path:6", **changes):
    target, rng = Target.of(graph), np.random.default_rng(2)
    errors = {term: 0.002 * 2.2**term.weight for term in TermSet.of(target, cheap_stabilizers(target, None)).terms}
    filled = status(
        graph,
        stabilizers={t.label: Estimate(t.sign * rng.normal(0.8, error), error) for t, error in errors.items()},
        photons=tuple(Estimate(0.25 if mode == 1 else 0.49, 0.004) for mode in range(target.modes)),
        systematics=BUDGET,
        assumptions=("No classical light of up to 2 photons per mode passes.", "The gain is as stated."),
    )
    return replace(filled, **changes)
