"""The book of bets against each claim, from which the evidence can be recomputed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labgme._types import Floats, Json
from labgme.design.design import Design
from labgme.errors import InputError
from labgme.moments.codec import pack, unpack
from labgme.sequential.evidence import log_evidence
from labgme.witnesses.witness import Part, Witness, verified


@dataclass(frozen=True)
class _Sums:
    """An epoch's numbers. Leading axes of 2 are the stated and the learned phases."""

    #: Per claim: the witness's bound.
    bounds: Floats
    #: Per unit of violation, shaped (2, claims).
    stakes: Floats
    shots: Floats
    deficits: Floats
    squares: Floats


@dataclass(frozen=True)
class Epoch:
    """A stretch of the run with fixed witnesses and stakes, one per claim."""

    witnesses: tuple[Witness | None, ...]
    #: Shaped (claims, measured terms).
    weights: Floats
    sums: _Sums

    @classmethod
    def open(cls, design: Design, witnesses: Sequence[Witness | None]) -> Epoch:
        """An epoch with these witnesses, and nothing at stake yet."""
        weights = np.array([design.weights_of(witness) for witness in witnesses])
        bounds = np.array([witness.bound if witness else 0.0 for witness in witnesses])
        return cls(tuple(witnesses), weights, _empty(bounds, np.zeros((2, len(bounds))), weights))

    def staked(self, stakes: Floats) -> Epoch:
        """The same with other stakes."""
        return replace(self, sums=replace(self.sums, stakes=stakes))

    @property
    def relative_weights(self) -> Floats:
        """The weights for a bound of 1; zero where there is no witness."""
        return self.weights / np.where(self.sums.bounds > 0, self.sums.bounds, np.inf)[:, None]

    @property
    def gains(self) -> Floats:
        """The sums of the staked violations, shaped (2, claims)."""
        sums = self.sums
        return sums.stakes * (np.outer(sums.shots, sums.bounds) - sums.deficits @ self.weights.T)


def _empty(bounds: Floats, stakes: Floats, weights: Floats) -> _Sums:
    return _Sums(bounds, stakes, np.zeros(2), np.zeros((2, weights.shape[1])), np.zeros((2, len(weights))))


class Ledger:
    """All epochs so far. A claim is `passed` once its e-value reaches 1 / alpha, and then takes no more bets."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self.epochs: list[Epoch] = []
        claims = len(design.claims)
        self._closed = np.zeros((2, 2, claims))
        self.gains, self.squares, self.log_evidence = np.zeros((2, claims)), np.zeros((2, claims)), np.zeros(claims)

    @property
    def passed(self) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
        """Per claim, whether its test is passed."""
        return self.log_evidence >= -math.log(self._design.settings.alpha)

    def begin(self, epoch: Epoch) -> None:
        """Close the current epoch and go on with this one."""
        self._closed = np.array([self.gains, self.squares])
        self.epochs.append(epoch.staked(epoch.sums.stakes * ~self.passed))

    def bet(self, shots: Floats, deficits: Floats, trust: float) -> None:
        """Settle a batch of deficit totals, shaped (2, terms, groups). `trust` scales the learned phases' stake."""
        epoch, scale = self.epochs[-1], np.array([1, trust])[:, None, None]
        sums = epoch.sums
        staked = scale * sums.stakes[..., None] * (np.outer(sums.bounds, shots) - epoch.weights @ deficits)
        sums = replace(
            sums,
            shots=sums.shots + scale.ravel() * shots.sum(),
            deficits=sums.deficits + (scale * deficits).sum(axis=2),
            squares=sums.squares + (staked**2).sum(axis=2),
        )
        before = self.passed
        self._settle(replace(epoch, sums=sums))
        if (self.passed != before).any():
            self.begin(replace(epoch, sums=_empty(sums.bounds, sums.stakes, epoch.weights)))

    def _settle(self, epoch: Epoch) -> None:
        self.epochs[-1] = epoch
        self.gains, self.squares = self._closed[0] + epoch.gains, self._closed[1] + epoch.sums.squares
        self.log_evidence = log_evidence(self.gains, self.squares)

    def to_json(self) -> Json:
        """Each distinct proof once, and the epochs with the number of their proof per claim."""
        numbers: dict[tuple[Part, ...], int] = {}
        epochs = [
            {"proofs": [w and numbers.setdefault(w.parts, len(numbers)) for w in epoch.witnesses], **pack(epoch.sums)}
            for epoch in self.epochs
        ]
        return {"proofs": [[part.to_json() for part in proof] for proof in numbers], "epochs": epochs}

    @classmethod
    def from_json(cls, design: Design, data: Json) -> Ledger:
        """Prove every witness again, and replay the epochs."""
        ledger = cls(design)
        proofs = [tuple(map(Part.from_json, proof)) for proof in data["proofs"]]
        known: dict[tuple[int, int | None], Witness | None] = {}
        for stored in data["epochs"]:
            for at, number in enumerate(stored["proofs"]):
                if (at, number) not in known:
                    proof = () if number is None else proofs[number]
                    known[at, number] = verified(design.target, design.claims[at], proof, design.measured)
            proven = Epoch.open(design, [known[key] for key in enumerate(stored["proofs"])])
            sums = unpack(_Sums, stored)
            if not ((sums.bounds <= proven.sums.bounds + 1e-9) & (sums.stakes >= 0) & (sums.squares >= 0)).all():
                raise InputError("a stored witness has a bound that its proof does not give, or an invalid stake")
            ledger.begin(replace(proven, sums=sums))
            ledger._settle(ledger.epochs[-1])
        return ledger
