"""The error budget: how much of a witness's violation the effects of the chain could explain."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from labgme._types import Floats, Ints
from labgme.design.design import Design
from labgme.moments.sums import MomentSums
from labgme.systematics.effects import Effect, effects_of, hidden_pairs
from labgme.systematics.responses import Responses
from labgme.values.accumulated import Accumulated
from labgme.values.estimate import Estimate

#: An estimate of <a†²a²> this many errors below zero is no fluctuation, and must not pay for another mode's.
_NEGATIVE_SIGMAS = 2.5
#: The power of a shot just beyond the threshold for glitches, over the mean.
_GLITCH_POWER = 35


class Margin(NamedTuple):
    """A witness's violation, as a share of the ideal state's."""

    #: Without the price of second photons, with it, and after all systematic effects too.
    gross: float
    value: float
    net: float
    stderr: float


class ErrorBudget:
    """It is read from the batches so far. A frame is 0 for the stated phases and 1 for the learned ones."""

    def __init__(
        self, design: Design, known: Accumulated, total: MomentSums, responses: Responses, neighbours: Ints
    ) -> None:
        self.design, self.known, self.total = design, known, total
        self._responses, self._neighbours = responses, neighbours
        self._effects: dict[int, list[Effect]] = {}
        #: The frame that fits better.
        self.frame = int(known.phases.misaligned)

    def effects(self, frame: int) -> list[Effect]:
        """The effects that act on the moments."""
        if frame not in self._effects:
            self._effects[frame] = effects_of(self.design, self.known, self._responses, self._neighbours, frame)
        return self._effects[frame]

    def bias(self, frame: int, coefficients: Floats) -> tuple[float, float]:
        """The most that all effects together add to a violation, and the standard error of that."""
        biases = [effect.bias(coefficients) for effect in self.effects(frame)]
        others = self.unearned(coefficients) + self.selection(coefficients)
        return sum(size for size, _ in biases) + others, math.hypot(*(error for _, error in biases))

    def unearned(self, coefficients: Floats) -> float:
        """What the modes with a clearly negative <a†²a²> add to a violation.

        Their reference is the noisier, which may hide second photons too. As many again are charged, unless the user
        has bounded the mismatch.
        """
        (pairs, error), hidden = self.known.single("nn"), hidden_pairs(self.design, self.known)[0]
        negative = (pairs + hidden).clip(max=0) * (pairs + hidden < -_NEGATIVE_SIGMAS * error)
        times = 2 if self.design.settings.systematics.noise_mismatch is None else 1
        return float(-times * coefficients[len(self.design.tested) :] @ negative)

    def selection(self, coefficients: Floats) -> float:
        """What dropping glitches can add to a violation.

        They may have come with certain states, which moves each term by at most twice their share. And one near the
        threshold may have been noise, whose part in a mode's Z and <a†²a²> is then missing.
        """
        aside, (weights, prices) = self.total.set_aside, np.split(abs(coefficients), [len(self.design.tested)])
        power = _GLITCH_POWER * (self.known.noise + 0.5)
        one_shot = (prices * power**2 / 2 + power * weights.sum()).max()
        return float(2 * aside.glitches * weights.sum() + aside.near_glitches * one_shot) / max(self.total.shots, 1)

    def violation(self, relative: Floats) -> Estimate:
        """For the coefficients of a witness with a bound of 1. A negative <a†²a²> adds nothing to it."""
        stderr = max(float(relative @ self.known.tested.covariance @ relative), 0) ** 0.5
        return Estimate(min(value for value, _ in self._readings(relative)), stderr)

    def margin(self, relative: Floats) -> Margin:
        """The same, before and after the budget."""
        readings, violation = self._readings(relative), self.violation(relative)
        net = min(value - self.bias(self.frame, coefficients)[0] for value, coefficients in readings)
        return Margin(readings[1][0], violation.value, net, violation.stderr)

    def _readings(self, relative: Floats) -> list[tuple[float, Floats]]:
        """The violation and the coefficients, with the prices and without them."""
        plain = relative * (np.arange(len(relative)) < len(self.design.tested))
        return [(1 - float(x @ (1 - self.known.tested.mean)), x) for x in (relative, plain)]
