"""The error budget: how much of a witness's violation the effects of the chain could explain."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from labgme._types import Floats
from labgme.design.design import Design
from labgme.moments.sums import MomentSums
from labgme.proof.evidence import FRAMES, READINGS, Evidence
from labgme.proof.limits import GLITCH_POWER, NEGATIVE_SIGMAS
from labgme.proof.witness import Witness
from labgme.systematics.calibrated import calibrated_effects
from labgme.systematics.compression import hidden_pairs
from labgme.systematics.effect import Effect
from labgme.systematics.effects import effects_of
from labgme.systematics.responses import Responses
from labgme.values.accumulated import Accumulated
from labgme.values.estimate import Estimate


class WitnessMargin(NamedTuple):
    """A witness's violation, as a share of the ideal state's."""

    #: Without the price of second photons, with it, and after all systematic effects too.
    gross: float
    value: float
    net: float
    stderr: float


@dataclass(frozen=True)
class ErrorBudget:
    """The effects as the batches so far show them. `coefficients` are a witness's weights, and then its prices.

    `bias` also takes the coefficients of many witnesses, stacked along leading axes.
    """

    design: Design
    known: Accumulated
    total: MomentSums
    responses: Responses
    #: A 1 for each mode that the witness acts on, with a leading axis for many witnesses. None stands for all modes.
    within: Floats | None = None
    #: By frame. They take long to work out and do not depend on `total`, so budgets for later totals share them.
    _effects: dict[int, list[Effect]] = field(default_factory=dict)

    def on(self, within: Floats) -> ErrorBudget:
        """The budget for witnesses that act on only some modes."""
        return replace(self, within=within, _effects={})

    @property
    def modes(self) -> Floats:
        """A 1 for each mode that the witness acts on."""
        return np.ones(self.design.target.modes) if self.within is None else self.within

    @property
    def frame(self) -> int:
        """The frame that fits better."""
        return int(self.known.misaligned)

    def effects(self, frame: int) -> list[Effect]:
        """The effects that act on the moments."""
        if frame not in self._effects:
            self._effects[frame] = effects_of(self.design, self.known, self.responses, frame, self.modes)
            if self._charges_calibrated_effects:
                self._effects[frame] += calibrated_effects(self.design, self.known, self.responses, frame, self.modes)
        return self._effects[frame]

    def reported_effects(self) -> list[Effect]:
        """The effects in the frame that fits better, with those that nothing has measured or bounded."""
        if self._charges_calibrated_effects:
            return self.effects(self.frame)
        unmeasured = calibrated_effects(self.design, self.known, self.responses, self.frame, self.modes)
        return self.effects(self.frame) + unmeasured

    @property
    def _charges_calibrated_effects(self) -> bool:
        stated = self.design.settings.systematics
        return bool(self.design.control or stated.cross_phase or stated.cross_gain)

    def charge(self, evidence: Evidence, at: int) -> tuple[Floats, Floats]:
        """The `bias` of all bets against a claim, and its error; each shaped (frames, readings).

        Every bet is charged with the same measured sizes, so the errors add up in full.
        """
        staked_shots: dict[Witness | None, Floats] = defaultdict(lambda: np.zeros(len(FRAMES)))
        for epoch in evidence.epochs:
            staked_shots[epoch.witnesses[at]] += epoch.stakes[:, at] * epoch.shots
        coefficients = {epoch.witnesses[at]: epoch.coefficients[:, at] for epoch in evidence.epochs}
        sums = np.zeros((len(FRAMES), len(READINGS), 2))
        for witness, staked in staked_shots.items():
            for frame in np.flatnonzero(staked).tolist():
                sums[frame] += staked[frame] * np.transpose(self.bias(frame, coefficients[witness]))
        return sums[..., 0], sums[..., 1]

    def bias(self, frame: int, coefficients: Floats) -> tuple[Floats, Floats]:
        """The most that all effects together add to a violation, and the standard error of that."""
        biases = [effect.bias(coefficients) for effect in self.effects(frame)]
        others = self.unearned(coefficients) + self.selection(coefficients)
        return sum((size for size, _ in biases), others), np.sqrt(sum((error**2 for _, error in biases), 0 * others))

    def unearned(self, coefficients: Floats) -> Floats:
        """What the modes with a clearly negative <a†²a²> add to a violation.

        Their reference is the noisier, which may hide second photons too. As many again are charged, unless the user
        has bounded the mismatch.
        """
        pairs, error = self.known.single("nn")
        pairs = pairs + hidden_pairs(self.design, self.known).charged.size
        negative = np.where(pairs < -NEGATIVE_SIGMAS * error, pairs, 0)
        times = 2 if self.design.settings.systematics.noise_mismatch is None else 1
        return np.asarray(-times * coefficients[..., len(self.design.tested) :] @ negative)

    def selection(self, coefficients: Floats) -> Floats:
        """What dropping glitches can add to a violation.

        They may have come with certain states, which moves each term by at most twice their share. And one near the
        threshold may have been noise, whose part in a mode's Z and <a†²a²> is then missing.
        """
        aside = self.total.set_aside
        if not aside.glitches and not aside.near_glitches:
            return np.zeros(coefficients.shape[:-1])
        weights, prices = np.split(abs(coefficients), [len(self.design.tested)], axis=-1)
        power, size = GLITCH_POWER * (self.known.noise + 0.5), weights.sum(axis=-1)
        one_shot = (self.modes * (prices * power**2 / 2 + power * size[..., None])).max(axis=-1)
        return np.asarray((2 * aside.glitches * size + aside.near_glitches * one_shot) / max(self.total.shots, 1))

    def violation(self, relative: Floats) -> Estimate:
        """The violation of a witness with coefficients `relative` to a bound of 1, in the lesser reading."""
        stderr = max(float(relative @ self.known.tested.covariance @ relative), 0) ** 0.5
        return Estimate(min(value for value, _ in self._readings(relative)), stderr)

    def margin(self, relative: Floats) -> WitnessMargin:
        """The violation before and after the budget."""
        readings, violation = self._readings(relative), self.violation(relative)
        net = min(value - float(self.bias(self.frame, coefficients)[0]) for value, coefficients in readings)
        return WitnessMargin(readings[1][0], violation.value, net, violation.stderr)

    def _readings(self, relative: Floats) -> list[tuple[float, Floats]]:
        """The violation and the coefficients, with the prices and without them."""
        plain = relative * (np.arange(len(relative)) < len(self.design.tested))
        return [(1 - float(x @ (1 - self.known.tested.mean)), x) for x in (relative, plain)]
