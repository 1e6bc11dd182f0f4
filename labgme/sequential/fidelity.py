"""A lower limit on the fidelity that holds at all times together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from labgme._types import Floats
from labgme.design.design import Design
from labgme.sequential.evidence import running_sigmas
from labgme.sequential.posterior import prior_of
from labgme.values.running import Running
from labgme.witnesses.infidelity import infidelity_weights, proven_weights
from labgme.witnesses.proposals import Proposals, best_forest
from labgme.witnesses.termset import TermSet

_TYPICAL_MARGIN = 0.3  # where the confidence sequence is tightest
#: On further stabilizers, each form is the best one at this many times the shots of the one before.
_FORMS, _LATER = 3, 8.0


@dataclass(frozen=True)
class FidelityForms:
    """Weights with 1 - F <= weights @ deficits, each with the number of shots that it is made for."""

    design: Design
    #: <h h†> per mode in the first shots.
    noise: Floats
    weights: Sequence[Floats]
    scales: Sequence[float]

    @classmethod
    def of(cls, design: Design, noise: Floats, stored: Sequence[Sequence[float]] | None = None) -> FidelityForms:
        """The forms for this noise, or the stored ones, proven again."""
        variances = design.variances(noise, 1.0)[: len(design.tested)]
        if not design.further:
            weights = _hunter_forms(design, variances)
        elif stored is None:
            weights = _group_forms(design, float(2 ** np.round(np.log2(noise).mean())))
        else:
            weights = [proven_weights(design.tested, np.array(form)) for form in stored]
        return cls(
            design,
            noise,
            weights,
            [
                float(form**2 @ variances) / _TYPICAL_MARGIN**2 * _LATER ** (at * bool(design.further) / 2)
                for at, form in enumerate(weights)
            ],
        )

    def stored(self) -> list[list[float]] | None:
        """What `of` cannot derive exactly on another computer."""
        return [form.tolist() for form in self.weights] if self.design.further else None

    def bound(self, terms: Running, bias: Callable[[Floats], float]) -> float | None:
        """From the terms at the stated gain and phases. `bias` is the most that the chain adds to a weighted sum."""
        limits = []
        for weights, scale in zip(self.weights, self.scales, strict=True):
            sigmas = running_sigmas(terms.shots / scale, self.design.settings.alpha / len(self.weights))
            error = sigmas * max(float(weights @ terms.covariance @ weights), 0) ** 0.5
            limits.append((1 - weights @ (1 - terms.mean) - abs(weights) @ self.design.slack - error, weights))
        if not limits:
            return None
        limit, weights = max(limits, key=lambda pair: float(pair[0]))
        return float(np.clip(limit - bias(weights), 0, 1)) if limit > 0 else 0.0


def _hunter_forms(design: Design, variances: Floats) -> list[Floats]:
    """Hunter's weights on the quietest spanning forest, and on its edges that lower the variance.

    The second is the weaker bound, but is the better one until the end of most runs.
    """
    target = design.target
    proposals = Proposals(target, design.measured, np.full(len(target.terms), 0.1))
    spread = design.over_all_terms(variances, np.inf)
    quiet = 1 / spread[target.modes :]
    calming = spread[target.modes :] < 2 * spread[np.array(target.edges)].sum(axis=1)
    forests = {best_forest(target, gains) for gains in (quiet, quiet * calming)}
    forms = (proposals.infidelity_weights(forest) for forest in sorted(forests, key=lambda part: part.terms))
    return [weights[design.measured > 0] for weights in forms if weights is not None]


def _group_forms(design: Design, noise: float) -> list[Floats]:
    terms = len(design.tested)
    variances = design.variances(np.full(design.target.modes, noise), 1.0)[:terms]
    return _searched(design.tested, tuple(prior_of(design).mean[:terms].tolist()), tuple(variances.tolist()))


@lru_cache(maxsize=16)
def _searched(terms: TermSet, deficits: tuple[float, ...], variances: tuple[float, ...]) -> list[Floats]:
    # At first the error of the bound is as large as its margin, and it shrinks with the root of the shots.
    errors = _TYPICAL_MARGIN / _LATER ** (np.arange(_FORMS) / 2)
    return infidelity_weights(terms, np.array(deficits), np.array(variances), errors.tolist())
