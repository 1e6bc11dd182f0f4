"""Learn each mode's phase from earlier batches. A phase is a local unitary, so any choice keeps a witness valid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from labgme._types import Floats, Ints, compiled
from labgme.design.design import Design
from labgme.values.readout import Readout

#: How far each tracker looks back, in units of `phase_time`. The first never forgets, and the others follow a drift.
_MEMORIES = np.array([np.inf, 512, 128, 32, 8])
#: The trackers' scores fade over this many such units, so that the lead can change when a drift sets in.
_SCORE_MEMORY = 256
#: A term typically has this value, which turns a sum of terms over their variances into a log-likelihood.
_TYPICAL_VALUE = 0.8
#: The log-likelihood by which learned phases must beat the stated ones, and a short memory the long one: 20 to 1.
_CONVINCING = 3.0
#: Climbs from random phases are slow. A batch gets as many as fit this work, counted in factors, up to so many.
_RESTART_WORK, _MOST_RESTARTS = 50_000, 4
#: Cheap stabilizers show one phase much sooner than all combinations of phases, so their time is multiplied by this.
_PHASE_CAUTION = 6


def phase_time(design: Design, variances: Floats) -> float:
    """About the shots after which the phases start to show: those that give the noisiest generator an error of 1."""
    generators = np.flatnonzero([len(term.vertices) == 1 for term in design.terms])
    slowest = float((variances[generators] if len(generators) else variances[: len(design.terms)]).max())
    information = (1 / variances[: len(design.tested)]) @ design.transverse**2
    return min(slowest, _PHASE_CAUTION / max(float(information.min()), 1e-300)) if design.further else slowest


@dataclass(frozen=True)
class PhaseTrackers:
    """Trackers with long and short memories compete on how well they predicted each next batch."""

    #: Shaped (trackers, components): the components over their variances, summed with the tracker's memory.
    sums: Floats
    #: Shaped (trackers, modes): the angles that fit those sums best, and the inverse of their variance.
    candidates: Floats
    concentrations: Floats
    #: Per tracker: by how much its predictions beat the stated phases, as a log-likelihood.
    scores: Floats

    @classmethod
    def unknown(cls, readout: Readout) -> PhaseTrackers:
        """Before any shots."""
        angles = np.zeros((len(_MEMORIES), readout.layout.modes))
        return cls(np.zeros((len(_MEMORIES), len(readout.owner))), angles, angles, np.zeros(len(_MEMORIES)))

    @property
    def _leader(self) -> int:
        return int(np.argmax(self.scores + _CONVINCING * np.isinf(_MEMORIES)))

    @property
    def angles(self) -> Floats:
        """The best guess per mode, on top of the stated phase."""
        angles: Floats = self.candidates[self._leader]
        return angles

    def kept(self, design: Design) -> Floats:
        """The share of each tested value that the errors of the learned phases are expected to leave."""
        concentration = self.concentrations[self._leader]
        mean_cosine = special.i1e(concentration) / special.i0e(concentration)  # of a von Mises distribution
        terms = (1 - design.transverse**2 * (1 - mean_cosine)).prod(axis=1)
        return np.concatenate([terms, np.ones(design.target.modes)])

    @property
    def misaligned(self) -> bool:
        """Whether the learned phases predict clearly better than the stated ones."""
        return bool(self.scores[self._leader] > _CONVINCING)

    @property
    def drifting(self) -> bool:
        """Whether recent batches predict the phases clearly better than all of them."""
        return self.misaligned and self._leader > 0

    def updated(
        self, readout: Readout, components: Floats, variances: Floats, length: float, *, restart: bool
    ) -> PhaseTrackers:
        """After a batch with these component totals, whose `length` is in the unit of the memories."""
        fresh = _TYPICAL_VALUE * components / variances[readout.owner]
        sums = self.sums * np.exp(-length / _MEMORIES)[:, None] + fresh
        candidates, concentrations = self.candidates.copy(), np.zeros_like(self.concentrations)
        # Cheap stabilizers fit many wrong sets of phases nearly as well, so the leader also climbs from elsewhere.
        tries = int(np.clip(_RESTART_WORK // readout.numbers.size, 1, _MOST_RESTARTS)) * restart
        rng = np.random.default_rng(int(abs(fresh).sum() * 2**20) % 2**32)
        turns = rng.random((tries, candidates.shape[1]))
        starts = self.angles + 2 * np.pi * np.where(rng.random((tries, 1)) < 0.5, turns, turns.round() / 2)
        order = _by_mode(readout)
        gains = _track(readout.numbers, order, fresh, sums, candidates, concentrations, starts, self._leader)
        return PhaseTrackers(sums, candidates, concentrations, self.scores * np.exp(-length / _SCORE_MEMORY) + gains)


@lru_cache(maxsize=8)
def _by_mode(readout: Readout) -> Ints:
    """The places in `readout.numbers`, sorted by the mode that they turn with."""
    numbers, modes = readout.numbers, readout.layout.modes
    return np.argsort(np.where(numbers > 0, (numbers - 1) % modes, modes).ravel(), kind="stable")


# Only plain loops are compiled: each array function in them would add up to seconds to the first run.
@compiled()
def _factors(angles: Floats) -> Floats:
    """The table that `Readout.numbers` points into: 1, each mode's cosine, and each mode's sine."""
    modes = len(angles)
    factors = np.empty(1 + 2 * modes)
    factors[0] = 1
    for mode in range(modes):
        factors[1 + mode], factors[1 + modes + mode] = np.cos(angles[mode]), np.sin(angles[mode])
    return factors


@compiled()
def _weighted(numbers: Ints, values: Floats, angles: Floats) -> float:
    factors = _factors(angles)
    total = 0.0
    for row in range(len(values)):
        value = values[row]
        for number in numbers[row]:
            value *= factors[number]
        total += value
    return total


@compiled()
def _climb(numbers: Ints, order: Ints, values: Floats, angles: Floats, concentrations: Floats) -> None:
    """Set each angle in turn to its best value: the sum is A cos + B sin + C in any one of them."""
    modes = len(angles)
    factors = _factors(angles)
    for _ in range(3):
        at = 0
        for mode in range(modes):
            along = np.zeros(2)
            while at < len(order) and numbers.flat[order[at]] in (1 + mode, 1 + modes + mode):
                row, own = order[at] // numbers.shape[1], numbers.flat[order[at]]
                value = values[row]
                for number in numbers[row]:
                    value *= 1.0 if number == own else factors[number]
                along[int(own > modes)] += value
                at += 1
            angles[mode], concentrations[mode] = np.arctan2(along[1], along[0]), np.hypot(along[0], along[1])
            factors[1 + mode], factors[1 + modes + mode] = np.cos(angles[mode]), np.sin(angles[mode])


def _track(
    numbers: Ints,
    order: Ints,
    fresh: Floats,
    sums: Floats,
    candidates: Floats,
    concentrations: Floats,
    starts: Floats,
    leader: int,
) -> Floats:
    """Score each tracker's old angles on the fresh batch, then move them, from the best of all starts."""
    gains = np.zeros(len(sums))
    stated = _weighted(numbers, fresh, np.zeros(candidates.shape[1]))
    rival = candidates[leader].copy()
    for start in starts:
        _climb(numbers, order, sums[leader], start, concentrations[leader])
        if _weighted(numbers, sums[leader], start) > _weighted(numbers, sums[leader], rival):
            rival = start.copy()
    for tracker in range(len(sums)):
        angles = candidates[tracker]
        gains[tracker] = _weighted(numbers, fresh, angles) - stated
        # Edge terms cannot tell all modes from all modes turned by pi, and one mode at a time never gets there.
        if _weighted(numbers, sums[tracker], angles + np.pi) > _weighted(numbers, sums[tracker], angles):
            angles += np.pi
        if _weighted(numbers, sums[tracker], rival) > _weighted(numbers, sums[tracker], angles):
            candidates[tracker] = rival
        _climb(numbers, order, sums[tracker], angles, concentrations[tracker])
    return gains
