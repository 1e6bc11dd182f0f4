"""The book of bets against each claim, from which the evidence can be recomputed.

Every bet is kept in two readings: with the price of the measured <a†²a²>, and without it. The lesser evidence counts,
so an estimate below zero earns nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labgme._types import Floats, Json
from labgme.design.design import Design
from labgme.errors import InputError
from labgme.moments.codec import pack, unpack
from labgme.sequential.evidence import log_evidence
from labgme.witnesses.expectation import coefficients_of
from labgme.witnesses.witness import Part, Witness, verified

#: From a frame (0 for the stated phases, 1 for the learned) and a witness's coefficients, the most that systematic
#: effects add to its violation, and the standard error of that.
Bias = Callable[[int, Floats], tuple[float, float]]


@dataclass(frozen=True)
class _Sums:
    """An epoch's numbers. An axis of frames holds the stated and the learned phases."""

    #: Per claim: the witness's bound.
    bounds: Floats
    #: Per unit of violation, shaped (frames, claims).
    stakes: Floats
    shots: Floats
    #: The sums of the points, shaped (frames, entries).
    deficits: Floats
    #: Shaped (frames, readings, claims).
    squares: Floats

    def emptied(self) -> _Sums:
        return _Sums(self.bounds, self.stakes, 0 * self.shots, 0 * self.deficits, 0 * self.squares)


@dataclass(frozen=True)
class Epoch:
    """A stretch of the run with fixed witnesses and stakes, one per claim."""

    witnesses: tuple[Witness | None, ...]
    #: What multiplies a point, shaped (readings, claims, entries).
    readings: Floats
    sums: _Sums

    @classmethod
    def open(cls, design: Design, witnesses: Sequence[Witness | None]) -> Epoch:
        """An epoch with these witnesses, and nothing at stake yet."""
        claims, terms = len(witnesses), len(design.tested)
        readings = np.zeros((2, claims, terms + design.target.modes))
        for at, witness in enumerate(witnesses):
            readings[:, at] = coefficients_of(witness, design.tested) if witness else 0
        readings[1, :, terms:] = 0
        bounds = np.array([witness.bound if witness else 0.0 for witness in witnesses])
        deficits, squares = np.zeros((2, readings.shape[2])), np.zeros((2, 2, claims))
        return cls(tuple(witnesses), readings, _Sums(bounds, np.zeros((2, claims)), np.zeros(2), deficits, squares))

    def staked(self, stakes: Floats) -> Epoch:
        """The same with other stakes."""
        return replace(self, sums=replace(self.sums, stakes=stakes))

    @property
    def coefficients(self) -> Floats:
        """The weights and prices, shaped (claims, entries)."""
        return np.asarray(self.readings[0])

    @cached_property
    def relative(self) -> Floats:
        """The coefficients for a bound of 1; zero where there is no witness."""
        return self.coefficients / np.where(self.sums.bounds > 0, self.sums.bounds, np.inf)[:, None]

    def staked_violations(self, shots: Floats, points: Floats) -> Floats:
        """Shaped (frames, readings, claims, groups), from shots (frames, groups) and sums (frames, entries, groups)."""
        violations = self.sums.bounds[:, None] * shots[:, None, None] - self.readings @ points[:, None]
        return np.asarray(self.sums.stakes[:, None, :, None] * violations)


class Ledger:
    """All epochs so far. A claim is `passed` once its e-value reaches 1 / alpha, and takes bets until it is granted."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self.epochs: list[Epoch] = []
        self.granted: set[int] = set()
        #: The sums of the staked violations and of their squares, each shaped (frames, readings, claims).
        self._closed = self._totals = np.zeros((2, 2, 2, len(design.claims)))
        self.log_evidence: Floats = np.zeros(len(design.claims))
        self.threshold = -math.log(design.settings.alpha)

    def begin(self, epoch: Epoch) -> None:
        """Close the current epoch and go on with this one."""
        self._closed = self._totals
        self.epochs.append(
            epoch.staked(epoch.sums.stakes * [at not in self.granted for at in range(len(epoch.witnesses))])
        )

    def bet(self, shots: Floats, points: Floats, trust: float) -> None:
        """Settle sums of points, shaped (frames, entries, groups). `trust` scales the learned phases' stake."""
        epoch, scale = self.epochs[-1], np.array([1, trust])
        shots, points, sums = np.outer(scale, shots), scale[:, None, None] * points, epoch.sums
        sums = replace(
            sums,
            shots=sums.shots + shots.sum(axis=1),
            deficits=sums.deficits + points.sum(axis=2),
            squares=sums.squares + (epoch.staked_violations(shots, points) ** 2).sum(axis=3),
        )
        self._settle(replace(epoch, sums=sums))

    def grant(self, claims: Iterable[int]) -> None:
        """End the bets against these claims, which keeps their evidence as it is."""
        self.granted.update(claims)
        self.begin(replace(self.epochs[-1], sums=self.epochs[-1].sums.emptied()))

    def passed(self, claim: int) -> bool:
        """Whether a claim's test is passed, systematic effects aside."""
        return bool(self.log_evidence[claim] >= self.threshold)

    def net_log_evidence(self, claim: int, bias: Bias) -> float:
        """A claim's log e-value after `bias` is taken off every bet, and its error is added to that of the bets."""
        gains, squares = self._totals[..., claim].copy()
        errors = np.zeros_like(gains)
        staked: dict[Witness | None, tuple[Floats, Floats]] = {}
        for epoch in self.epochs:
            earlier = staked.get(epoch.witnesses[claim], (None, 0))[1]
            staked[epoch.witnesses[claim]] = (
                epoch.readings[:, claim],
                earlier + epoch.sums.stakes[:, claim] * epoch.sums.shots,
            )
        for readings, exposures in staked.values():
            for frame in np.flatnonzero(exposures).tolist():
                sizes, own_errors = np.transpose([bias(frame, coefficients) for coefficients in readings])
                gains[frame] -= exposures[frame] * sizes
                errors[frame] += exposures[frame] * own_errors
        gains -= math.sqrt(2 * self.threshold) * (np.sqrt(squares + errors**2) - np.sqrt(squares))
        return float(log_evidence(gains, squares).min())

    def unguarded(self, claim: int) -> bool:
        """Whether some bets against a claim had no price on second photons."""
        used = (epoch.witnesses[claim] for epoch in self.epochs if epoch.sums.shots[0])
        return any(witness and not witness.guard for witness in used)

    def _settle(self, epoch: Epoch) -> None:
        self.epochs[-1], sums = epoch, epoch.sums
        gains = epoch.staked_violations(sums.shots[:, None], sums.deficits[..., None])[..., 0]
        self._totals = self._closed + np.array([gains, sums.squares])
        self.log_evidence = log_evidence(*self._totals.reshape(2, 2, -1)).reshape(2, -1).min(axis=0)

    def to_json(self) -> Json:
        """Each distinct proof once, and the epochs with the number of their proof per claim."""
        numbers: dict[tuple[Part, ...], int] = {}
        epochs = [
            {"proofs": [w and numbers.setdefault(w.parts, len(numbers)) for w in epoch.witnesses], **pack(epoch.sums)}
            for epoch in self.epochs
        ]
        return {"proofs": [[part.to_json() for part in proof] for proof in numbers], "epochs": epochs}

    @classmethod
    def from_json(cls, design: Design, data: Json, granted: Iterable[int]) -> Ledger:
        """Prove every witness again, and replay the epochs."""
        ledger, proofs = cls(design), _Proofs(design, data["proofs"])
        for stored in data["epochs"]:
            sums = unpack(_Sums, stored)
            proven = Epoch.open(design, [*map(proofs.witness, range(len(sums.bounds)), stored["proofs"], sums.bounds)])
            if not ((sums.bounds <= proven.sums.bounds + 1e-9) & (sums.stakes >= 0) & (sums.squares >= 0)).all():
                raise InputError("a stored witness has a bound that its proof does not give, or an invalid stake")
            ledger.begin(replace(proven, sums=sums))
            ledger._settle(ledger.epochs[-1])
        ledger.granted = set(granted)
        return ledger


class _Proofs:
    """Stored proofs, each checked once for each bound that it is used with."""

    def __init__(self, design: Design, stored: list[list[Json]]) -> None:
        self._design, self._proofs = design, [tuple(map(Part.from_json, proof)) for proof in stored]
        self._known: dict[tuple[int, int], Witness | None] = {}

    def witness(self, at: int, number: int | None, bound: float) -> Witness | None:
        """What proof `number` gives for claim number `at`. What it gives for a smaller k holds too."""
        if number is None:
            return None
        design, claim = self._design, self._design.claims[at]
        if (at, number) not in self._known:
            lower = self._known.get((at - 1, number)) if isinstance(claim, int) else None
            if lower and bound <= lower.bound:
                self._known[at, number] = replace(lower, claim=claim)
        if not ((known := self._known.get((at, number))) and bound <= known.bound + 1e-9):
            self._known[at, number] = verified(design.target, claim, self._proofs[number], design.measured)
        return self._known[at, number]
