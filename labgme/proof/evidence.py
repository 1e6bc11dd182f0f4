"""The sequential test: bets against each claim's witness, and the e-value that they add up to.

Let x be a group's violation of a witness, times a stake that was fixed beforehand. For a state that obeys the witness,
the product of exp(f x - f² x² / 2) over the groups is a supermartingale for every f >= 0, and so is any fixed average
over f. By Ville's inequality, this e-value ever reaches 1 / alpha with a probability of at most alpha.

Arrays have these axes:

- frames: the test runs twice, at the stated phases and at phases that were learned from earlier shots.
- readings: every bet is counted with the price of the measured <a†²a²>, and without it. The lesser evidence counts, so
  an estimate below zero earns nothing.
- entries: each term's deficit, and then each mode's <a†²a²>.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labgme._types import Floats
from labgme.errors import InputError
from labgme.proof.claims import Claim
from labgme.proof.limits import ROUNDING
from labgme.proof.witness import Witness, coefficients_of
from labgme.theory.termset import TermSet

FRAMES = STATED, LEARNED = 0, 1
READINGS = PRICED, UNPRICED = 0, 1


@dataclass(frozen=True)
class Mixture:
    """How the starting capital of 1 is divided among the factors f, and among the frames. A run never changes it."""

    factors: tuple[float, ...]
    factor_shares: tuple[float, ...]
    frame_shares: tuple[float, ...]

    def __post_init__(self) -> None:
        capital = sum(self.factor_shares) * sum(self.frame_shares)
        if not (np.min([*self.factors, *self.factor_shares, *self.frame_shares]) >= 0 and capital <= 1 + ROUNDING):
            raise InputError("the bets need factors and shares of at least 0, and a capital of at most 1")

    def log_evidence(self, gains: Floats, squares: Floats) -> Floats:
        """The log e-value from the sums of x and of x², whose first axis is the frames."""
        factors = np.array(self.factors)
        exponents = gains[..., None] * factors - squares[..., None] * factors**2 / 2
        peak = exponents.max(axis=(0, -1))
        per_frame = np.exp(exponents - peak[..., None]) @ self.factor_shares
        return np.asarray(peak + np.log(np.tensordot(self.frame_shares, per_frame, 1)))


class Bet(NamedTuple):
    """All that must be fixed before a batch is seen."""

    #: One per claim, or None where there is no bet.
    witnesses: tuple[Witness | None, ...]
    #: Per unit of violation, shaped (frames, claims).
    stakes: Floats
    #: The learned phase of each mode, and the share of the learned frame's stakes that rides on this batch.
    angles: Floats
    trust: float


class Deficits(NamedTuple):
    """A batch, in the frames of its bet."""

    #: Shaped (groups,).
    shots: Floats
    #: The sums over each group's shots, shaped (frames, entries, groups).
    sums: Floats


@dataclass(frozen=True, eq=False)
class Epoch:
    """The bets of a stretch of the run in which the witnesses and the stakes stayed the same."""

    witnesses: tuple[Witness | None, ...]
    #: Shaped (readings, claims, entries).
    coefficients: Floats
    #: Shaped (claims,), and (frames, claims).
    bounds: Floats
    stakes: Floats
    #: What was bet on, shaped (frames,) and (frames, entries).
    shots: Floats
    deficits: Floats
    #: The sums of x², shaped (frames, readings, claims).
    squares: Floats

    @classmethod
    def empty(cls, evidence: Evidence, witnesses: Sequence[Witness | None], stakes: Floats) -> Epoch:
        """An epoch with no shots yet. It refuses a witness or a stake for which the test would not be valid."""
        terms, claims = evidence.terms, evidence.claims
        if not (stakes.shape == (len(FRAMES), len(claims)) and (stakes >= 0).all() and np.isfinite(stakes).all()):
            raise InputError("a bet needs a stake of at least 0 for each claim")
        coefficients = np.zeros((len(READINGS), len(claims), len(terms) + terms.target.modes))
        bounds = np.zeros(len(claims))
        for at, (claim, witness) in enumerate(zip(claims, witnesses, strict=True)):
            if witness is not None:
                if not witness.claim.implies(claim):
                    raise InputError(f"a witness of {witness.claim.words} is no witness of {claim.words}")
                coefficients[:, at], bounds[at] = coefficients_of(witness, terms), witness.bound
        coefficients[UNPRICED, :, len(terms) :] = 0
        deficits = np.zeros((len(FRAMES), coefficients.shape[2]))
        squares = np.zeros((len(FRAMES), len(READINGS), len(claims)))
        return cls(tuple(witnesses), coefficients, bounds, stakes, np.zeros(len(FRAMES)), deficits, squares)

    def staked_violations(self, shots: Floats, deficits: Floats) -> Floats:
        """x, shaped (frames, readings, claims, groups), from shots (frames, groups) and (frames, entries, groups)."""
        violations = self.bounds[:, None] * shots[:, None, None] - self.coefficients @ deficits[:, None]
        return np.asarray(self.stakes[:, None, :, None] * violations)

    @cached_property
    def gains(self) -> Floats:
        """The sums of x, shaped (frames, readings, claims)."""
        return self.staked_violations(self.shots[:, None], self.deficits[..., None])[..., 0]


@dataclass(frozen=True, eq=False)
class Evidence:
    """All bets of a run so far. Claims are referred to by their position in `claims`."""

    terms: TermSet
    claims: tuple[Claim, ...]
    alpha: float
    mixture: Mixture
    epochs: tuple[Epoch, ...] = ()
    #: The claims that are certified. They take no more bets, so their evidence stays as it is.
    granted: frozenset[int] = frozenset()

    @property
    def threshold(self) -> float:
        """The log e-value that passes the test."""
        return -math.log(self.alpha)

    @cached_property
    def totals(self) -> tuple[Floats, Floats]:
        """The sums of x and of x² over all epochs, each shaped (frames, readings, claims)."""
        none = np.zeros((len(FRAMES), len(READINGS), len(self.claims)))
        return sum((epoch.gains for epoch in self.epochs), none), sum((epoch.squares for epoch in self.epochs), none)

    @cached_property
    def log_evidence(self) -> Floats:
        """Each claim's log e-value, in the lesser reading."""
        return self.mixture.log_evidence(*self.totals).min(axis=0) if self.epochs else np.zeros(len(self.claims))

    def passed(self, at: int) -> bool:
        """Whether a claim's e-value has reached 1 / alpha. That alone does not grant it."""
        return bool(self.log_evidence[at] >= self.threshold)

    def has_unguarded_bets(self, at: int) -> bool:
        """Whether some bets against a claim had no price on second photons."""
        used = (epoch.witnesses[at] for epoch in self.epochs if epoch.shots[STATED])
        return any(witness and not witness.guard for witness in used)


def step(evidence: Evidence, bet: Bet, batch: Deficits) -> Evidence:
    """The evidence after one more batch. The bet must not depend on that batch."""
    if not 0 <= bet.trust <= 1:
        raise InputError(f"a bet cannot put the share {bet.trust} of its stakes on the learned phases")
    stakes = bet.stakes * [at not in evidence.granted for at in range(len(evidence.claims))]
    epochs = list(evidence.epochs)
    goes_on = epochs and epochs[-1].witnesses == bet.witnesses and np.array_equal(epochs[-1].stakes, stakes)
    epoch = epochs.pop() if goes_on else Epoch.empty(evidence, bet.witnesses, stakes)
    riding = np.array([1, bet.trust])
    shots = np.outer(riding, batch.shots)
    deficits = riding[:, None, None] * batch.sums
    epoch = replace(
        epoch,
        shots=epoch.shots + shots.sum(axis=1),
        deficits=epoch.deficits + deficits.sum(axis=2),
        squares=epoch.squares + (epoch.staked_violations(shots, deficits) ** 2).sum(axis=3),
    )
    return replace(evidence, epochs=(*epochs, epoch))
