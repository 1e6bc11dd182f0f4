"""Tests of the assumptions behind a certificate.

Each test is a set of scores, in standard errors, that honest data keep near or below zero. A doubtful score holds a
new certificate back, which costs only time. One that chance cannot explain withholds it for good.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from labgme._types import Floats
from labgme.design.design import Design
from labgme.systematics.check import Check
from labgme.values.readout import SINGLES, Readout
from labgme.values.running import Running

_DOUBT, _FAILURE = 2e-3, 1e-8  # chances per look, for each test as a whole
#: A certificate waits until <a†²a²> is shown, by this many errors, to be under this share of its margin.
RESOLUTION_SIGMAS, RESOLUTION = 3.0, 0.4
_OWN_EXCESS = 1.1
_GAIN = "the gain is probably stated too {}; recalibrate it, or widen gain_uncertainty"
_REPEATED = "{} blocks repeat earlier shots, which makes every error too small; give each block fresh shots"


class _Test(NamedTuple):
    scores: Floats
    explain: Callable[[int], str]


class Diagnostics:
    """The checks on the batches so far."""

    def __init__(self, design: Design, readout: Readout, terms: Running, diagnostics: Running) -> None:
        self._design, self._readout, self._terms, self._freedom = design, readout, terms, diagnostics.freedom
        size = len(SINGLES) * design.target.modes
        errors = np.sqrt(diagnostics.covariance) + 1e-12
        self.mean = dict(zip(SINGLES, diagnostics.mean[:size].reshape(len(SINGLES), -1), strict=True))
        self.error = dict(zip(SINGLES, errors[:size].reshape(len(SINGLES), -1), strict=True))
        self._correlations = diagnostics.mean[size:] / errors[size:]

    def checks(self, repeats: int) -> list[Check]:
        """The state of each assumption that has a test."""
        checks = [
            self._judge("multi-photon", self._multiphoton(), f"<a†²a²> is below {self.multiphoton_limit:.2g}"),
            self._judge(
                "physicality", self._physicality(), "noise, photon numbers and terms are possible at this gain"
            ),
        ]
        if len(self._correlations):
            checks.append(self._judge("independent noise", self._independence(), "the reference shows no correlation"))
        return [*checks, fresh_shots(repeats)]

    @property
    def multiphoton_limit(self) -> float:
        """An upper limit on <a†²a²> in every mode."""
        return max(float((self.mean["nn"] + RESOLUTION_SIGMAS * self.error["nn"]).max()), 0.0)

    def resolves(self, share: float) -> bool:
        """Whether multi-photon content is ruled out finely enough for a margin that is this share of the ideal one.

        Without this, a classical state could pass the test before its second photons had shown.
        """
        return self.multiphoton_limit - self._design.settings.multiphoton_tolerance <= RESOLUTION * min(share, 1)

    @property
    def excess(self) -> Floats:
        """Per mode: by what factor the photon number is surely above the target's 1/2, or 1 if it is not.

        An emitter's gate errors move a few per cent from mode to mode, so a small excess counts only in the mean.
        """
        ratio, error = (2 * part["n"] / (1 + self._design.gain_uncertainty) for part in (self.mean, self.error))
        common, own = ratio.mean() - 4 * np.linalg.norm(error) / len(error), ratio - 4 * error
        return np.asarray(np.maximum(np.where(own > _OWN_EXCESS, own, 1), common))

    def _judge(self, name: str, tests: list[_Test], fine: str) -> Check:
        count = sum(len(test.scores) for test in tests)
        doubt, failure = -special.stdtrit(self._freedom, np.array([_DOUBT, _FAILURE]) / count)
        worst = max(tests, key=lambda test: test.scores.max())
        at = int(worst.scores.argmax())
        if worst.scores[at] <= doubt:
            return Check(name, "passed", fine)
        return Check(name, "pending" if worst.scores[at] <= failure else "failed", worst.explain(at))

    def _shown(self, name: str, mode: int) -> str:
        return f"{self.mean[name][mode]:.3g} ± {self.error[name][mode]:.2g}"

    def _size(self, real: str, imaginary: str) -> tuple[Floats, Floats]:
        """The modulus of a complex moment, and an error that allows for its two directions."""
        error = 1.15 * np.maximum(self.error[real], self.error[imaginary])
        return np.hypot(self.mean[real], self.mean[imaginary]), error

    def _multiphoton(self) -> list[_Test]:
        allowed = self._design.settings.multiphoton_tolerance
        coherence, error = self._size("xn", "yn")
        remedy = "so it holds more than one photon; look for drive leakage or a second emission"
        return [
            _Test(
                (self.mean["nn"] - allowed) / self.error["nn"],
                lambda mode: f"mode {mode} has <a†²a²> = {self._shown('nn', mode)}, {remedy}",
            ),
            _Test(
                (coherence - allowed**0.5) / error,
                lambda mode: f"mode {mode} has |<a†a²>| = {coherence[mode]:.3g} ± {error[mode]:.2g}, {remedy}",
            ),
        ]

    def _physicality(self) -> list[_Test]:
        design, (n, n_error) = self._design, (self.mean["n"], self.error["n"])
        most, least = 1 + design.gain_uncertainty, 1 - design.gain_uncertainty
        amplitude, amplitude_error = self._size("x", "y")
        # One photon at most gives |<a>|² <= n (1 - n): the point (|<a>|, n) lies in a disc.
        radius = np.hypot(amplitude / most**0.5, n / most - 0.5)
        values, errors = self._terms.mean, np.sqrt(self._terms.covariance.diagonal()) + 1e-12
        low, high = _GAIN.format("low"), _GAIN.format("high")
        return [
            _Test(
                (least - self.mean["noise"]) / self.error["noise"],
                lambda mode: f"mode {mode} has noise {self._shown('noise', mode)}, less than the vacuum's 1: {high}",
            ),
            _Test(
                -n / n_error,
                lambda mode: f"mode {mode} has {self._shown('n', mode)} photons: signal and reference may be swapped",
            ),
            _Test(
                (radius - 0.5) / (1.1 * np.maximum(amplitude_error, n_error)) * (n > 0),
                lambda mode: (
                    f"mode {mode} has {self._shown('n', mode)} photons and |<a>| = {amplitude[mode]:.3g}, "
                    f"which no state of at most one photon gives: {low}"
                ),
            ),
            _Test(
                (abs(values) - 1) / errors,
                lambda at: f"{design.terms[at].label} = {values[at]:.3g} ± {errors[at]:.2g} lies beyond ±1: {low}",
            ),
        ]

    def _independence(self) -> list[_Test]:
        def explain(at: int) -> str:
            (first, _), (second, _) = self._readout.pairs[at]
            size = f"{abs(self._correlations[at]):.1f} standard errors"
            return f"the noise of modes {first} and {second} is correlated, by {size}; use the joint noise model"

        return [_Test(abs(self._correlations), explain)]


def fresh_shots(repeats: int) -> Check:
    """The check that no block was counted twice."""
    if repeats:
        return Check("fresh shots", "failed", _REPEATED.format(repeats))
    return Check("fresh shots", "passed", "no block repeats an earlier one")
