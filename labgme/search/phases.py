"""Learn each mode's phase from earlier batches. A phase is a local unitary, so any choice keeps a witness valid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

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
#: A climb goes over the modes so often. The next batch goes on from there.
_SWEEPS = 3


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

    @cached_property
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
        # Cheap stabilizers fit many wrong sets of phases nearly as well, so the leader also climbs from elsewhere.
        tries = int(np.clip(_RESTART_WORK // readout.numbers.size, 1, _MOST_RESTARTS)) * restart
        rivals = self.angles[None]
        if tries:
            rng = np.random.default_rng(int(abs(fresh).sum() * 2**20) % 2**32)
            turns = rng.random((tries, len(self.angles)))
            starts = self.angles + 2 * np.pi * np.where(rng.random((tries, 1)) < 0.5, turns, turns.round() / 2)
            rivals = np.vstack([rivals, _climbed(readout, sums[[self._leader] * tries], starts)[0]])
        # Edge terms cannot tell all modes from all modes turned by pi, and one mode at a time never gets there.
        trackers = np.arange(len(sums))
        tried = np.concatenate([self.candidates, self.candidates + np.pi, rivals, np.zeros_like(rivals[:1])])
        turned = _turned(readout, tried)
        fits, predictions = sums @ turned.T, turned @ fresh
        rival = 2 * len(sums) + fits[self._leader, 2 * len(sums) : -1].argmax()
        options = np.array([trackers, len(sums) + trackers, np.full(len(sums), rival)])
        best = options[fits[trackers, options].argmax(axis=0), trackers]
        scores = self.scores * np.exp(-length / _SCORE_MEMORY) + predictions[trackers] - predictions[-1]
        return PhaseTrackers(sums, *_climbed(readout, sums, tried[best]), scores)


def _factors(angles: Floats) -> Floats:
    """For each row of angles, the table that `Readout.numbers` points into: 1, each mode's cosine, and its sine."""
    return np.concatenate([np.ones((len(angles), 1)), np.cos(angles), np.sin(angles)], axis=1)


def _turned(readout: Readout, angles: Floats) -> Floats:
    """What each component is multiplied by at each row of angles, shaped (rows, components)."""
    return np.asarray(_factors(angles).T[readout.numbers.T].prod(axis=0).T)


def _climbed(readout: Readout, sums: Floats, starts: Floats) -> tuple[Floats, Floats]:
    """For each row: the angles near `starts` that fit `sums` best, and their concentrations."""
    angles, concentrations = starts.copy(), np.zeros_like(starts)
    _climb(readout.numbers, *_by_mode(readout), sums, _factors(starts), angles, concentrations)
    return angles, concentrations


@lru_cache(maxsize=8)
def _by_mode(readout: Readout) -> tuple[Ints, Ints, Ints]:
    """The row and the number of each cosine or sine in `readout.numbers`, sorted by mode, and where each mode ends."""
    rows, places = np.nonzero(readout.numbers)
    numbers = readout.numbers[rows, places]
    modes = (numbers - 1) % readout.layout.modes
    order = np.argsort(modes, kind="stable")
    return rows[order], numbers[order], np.bincount(modes, minlength=readout.layout.modes).cumsum()


@compiled()
def _climb(
    numbers: Ints,
    rows: Ints,
    own_numbers: Ints,
    mode_ends: Ints,
    sums: Floats,
    factors: Floats,
    angles: Floats,
    concentrations: Floats,
) -> None:
    """Set each angle in turn to its best value: the sum is A cos + B sin + C in any one of them."""
    modes = len(mode_ends)
    for start in range(len(angles)):
        for turn in range(_SWEEPS * modes):
            mode = turn % modes
            with_cos = with_sin = 0.0
            for at in range(mode_ends[mode - 1] if mode else 0, mode_ends[mode]):
                row, own = rows[at], own_numbers[at]
                value = sums[start, row]
                for place in range(numbers.shape[1]):
                    value *= 1.0 if numbers[row, place] == own else factors[start, numbers[row, place]]
                if own > modes:
                    with_sin += value
                else:
                    with_cos += value
            angle = math.atan2(with_sin, with_cos)
            angles[start, mode], concentrations[start, mode] = angle, math.hypot(with_cos, with_sin)
            factors[start, 1 + mode], factors[start, 1 + modes + mode] = math.cos(angle), math.sin(angle)
