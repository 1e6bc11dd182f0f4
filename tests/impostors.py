"""Separable states that are optimised, by the independent searches, against the witnesses that runs use."""

from functools import cache

import numpy as np

import labgme
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.proof.claims import KInseparable
from labgme.proof.witness import coefficients_of
from labgme.search.chooser import Chooser
from labgme.search.posterior import prior_of
from tests import faulty, seesaw


def first_witness(target, efficiency, k=2, **settings):
    """What a run starts with: `{vertices: weight}`, the prices, and the most that separable states may reach."""
    design = Design(labgme.Target.of(target), AnalysisSettings(**settings))
    variances = design.variances(np.full(design.target.modes, 1 / efficiency), 1)
    witness = Chooser(design, prior_of(design).mean, variances).best(KInseparable(k))
    weights, prices = np.split(coefficients_of(witness, design.tested), [len(design.tested)])
    by_vertices = {term.vertices: weight for term, weight in zip(design.tested.terms, weights, strict=True) if weight}
    return by_vertices, prices, weights.sum() - witness.bound


@cache
def on_the_bound(graph, efficiency, photons):
    """A mixture of the best products across the first and across the last mode, of which the dimmer half are taken.

    With one photon they lie on the bound of `second_photons = "assumed"`, and with two on the default's. Brighter ones
    would give themselves away by their photon number.
    """
    target = labgme.Target.of(graph)
    weights, prices, _ = first_witness(target, efficiency, second_photons="charged" if photons == 2 else "assumed")
    found = [
        seesaw.best_product(target, weights, prices, photons, sides=[(end,)], starts=1, seed=seed)
        for end in (0, target.modes - 1)
        for seed in range(12)
    ]
    best = max(value for value, _ in found)
    states = sorted((factors for value, factors in found if value > best - 0.02), key=lambda x: _photons(x, photons))
    states = states[: (len(states) + 1) // 2]
    return faulty.mixture(states, np.ones(len(states)), efficiency)


def _photons(factors, most):
    return sum(abs(ket) ** 2 @ np.indices([most + 1] * len(modes)).sum(axis=0).ravel() for modes, ket in factors)
