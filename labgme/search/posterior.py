"""What a prior for transmon emitters and the earlier batches say about the state."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from labgme._types import Floats
from labgme.design.design import Design
from labgme.values.accumulated import Accumulated

# The prior describes the simulated emitter of docs/simulation.md, with room for others.
#: With generators and edge terms alone, a term's deficit is this much per mode that it acts on, with this spread.
_PER_WEIGHT, _PER_WEIGHT_SPREAD = 0.035, 0.02
#: All edge terms may be off together by the first amount, and each term on its own by the second.
_EDGE_SPREAD, _OWN_SPREAD = 0.03, 0.03
#: With further stabilizers, each factor takes this share off a term. A graph with several cycles needs more gates per
#: mode, and loses the second.
_PER_FACTOR, _PER_MESHED_FACTOR = 0.05, 0.066
#: The spread of that share: for all factors together, between Z and the others, and from mode to mode.
_FACTOR_SPREAD, _Z_SPREAD, _MODE_SPREAD = 0.02, 0.012, 0.012
#: The spread of white noise, which takes the same share off every term.
_WHITE_SPREAD = 0.06
#: A good emitter has next to no <a†²a²>. This is the spread of what all modes share, and of each one's own.
_PAIRS_SPREAD, _OWN_PAIRS_SPREAD = 0.003, 0.002
#: A broken gate or mode is far outside the prior, so the data may widen its variances by these factors. Each step must
#: gain this much log-likelihood.
_WIDENINGS, _WIDENING_PRICE = (1, 8, 64), 3.0
#: A few groups give a rough covariance. So the model's counts like a scatter with this many degrees of freedom.
_MODEL_FREEDOM = 100


@dataclass(frozen=True)
class Posterior:
    """A normal distribution over a point: the tested terms' deficits, and then each mode's <a†²a²>."""

    mean: Floats
    covariance: Floats
    terms: int

    def given(self, point: Floats, variances: Floats) -> Posterior:
        """The posterior after independent estimates of the point's entries."""
        scale, fits = np.sqrt(variances), []
        surprise = (point - self.mean) / scale
        for step, widening in enumerate(_WIDENINGS):
            factor = linalg.cho_factor(widening * self.covariance / np.outer(scale, scale) + np.eye(len(scale)))
            misfit = surprise @ linalg.cho_solve(factor, surprise) / 2 + np.log(factor[0].diagonal()).sum()
            fits.append((misfit + _WIDENING_PRICE * step, widening, factor))
        _, widening, factor = min(fits, key=lambda fit: fit[0])
        prior = widening * self.covariance
        gain = linalg.cho_solve(factor, prior / scale[:, None]).T
        return replace(self, mean=self.mean + gain @ surprise, covariance=prior - gain / scale @ prior)

    @property
    def uncertainty(self) -> float:
        """The standard deviation of the sum of the deficits."""
        return float(np.sqrt(abs(self.covariance[: self.terms, : self.terms].sum())))

    def worse(self, sigmas: float) -> Floats:
        """A point whose deficits add up to so many standard deviations more than expected, with even <a†²a²>."""
        point: Floats = self.mean + sigmas * self.covariance[:, : self.terms].sum(axis=1) / self.uncertainty
        point[self.terms :] = point[self.terms :].mean()
        return point.clip(0, 2)

    def margins(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of 1 - coefficients @ point, for each row of `coefficients`."""
        weights, prices = coefficients[..., : self.terms], coefficients[..., self.terms :]
        margin = 1 - weights @ self.mean[: self.terms] - (prices @ self.mean[self.terms :]).clip(0)
        spread = np.sqrt(abs((coefficients @ self.covariance * coefficients).sum(axis=-1))) + 1e-12
        return margin, spread


@lru_cache(maxsize=8)
def prior_of(design: Design) -> Posterior:
    """What is expected before any shots."""
    weight = np.array([term.weight for term in design.tested.terms], float)
    if design.further:
        meshed = len(design.target.edges) > design.target.modes
        value = np.exp(-(_PER_MESHED_FACTOR if meshed else _PER_FACTOR) * weight)
        across, along = design.transverse**2, design.along_z**2
        shared = [_FACTOR_SPREAD * weight, _Z_SPREAD * along.sum(axis=1), np.full(len(weight), _WHITE_SPREAD)]
        causes = value[:, None] * np.column_stack([*shared, _MODE_SPREAD * across, _MODE_SPREAD * along])
    else:
        value = 1 - _PER_WEIGHT * weight
        edge = np.array([len(term.vertices) - 1 for term in design.terms], float)
        causes = np.column_stack([_PER_WEIGHT_SPREAD * weight, _EDGE_SPREAD * edge])
    modes = design.target.modes
    terms = causes @ causes.T + _OWN_SPREAD**2 * np.eye(len(weight))
    pairs = _PAIRS_SPREAD**2 + _OWN_PAIRS_SPREAD**2 * np.eye(modes)
    mean = np.concatenate([1 - value * design.left, np.zeros(modes)])
    return Posterior(mean, np.asarray(linalg.block_diag(terms, pairs), float), len(weight))


def covariance_per_shot(design: Design, known: Accumulated) -> Floats:
    """The tested values' covariance: the model's at first, and the measured one as it becomes reliable."""
    share = known.stated.freedom / (known.stated.freedom + _MODEL_FREEDOM)
    return share * known.stated.per_shot + (1 - share) * np.diag(design.variances(known.noise, known.reference_ratio))


def positive_margin(margin: Floats, uncertainty: Floats) -> Floats:
    """The mean of a normal margin, given that it is positive: only then does the run's length matter."""
    expected: Floats = margin + uncertainty * np.sqrt(2 / np.pi) / special.erfcx(-margin / uncertainty / np.sqrt(2))
    return expected.clip(1e-9, 1)
