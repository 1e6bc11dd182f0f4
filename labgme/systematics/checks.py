"""Tests for faults that leave no hope of a certificate. Smaller ones are for the error budget.

Each test is a set of scores, in standard errors, that honest data keep near or below zero. A doubtful score holds a
new certificate back, which costs only time. One that chance cannot explain withholds it for good.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from labgme._types import Floats
from labgme.design.design import Design
from labgme.moments.sums import MomentSums
from labgme.proof import limits
from labgme.proof.check import Check
from labgme.systematics.compression import hidden_pairs
from labgme.values.accumulated import Accumulated
from labgme.values.readout import SINGLES, Readout

_GAIN = "the gain is probably stated too {}; recalibrate it, or widen gain_uncertainty"
_REPEATED = "{} blocks repeat earlier shots, which makes every error too small; give each block fresh shots"


class _Test(NamedTuple):
    """Scores, and the words for the one at a given position."""

    scores: Floats
    explain: Callable[[int], str]


class ValueChecks:
    """The checks on the batches so far."""

    def __init__(self, design: Design, readout: Readout, known: Accumulated) -> None:
        self._design, self._readout, self._known, self._freedom = design, readout, known, known.diagnostics.freedom
        self._mean, self._error = ({name: known.single(name)[part] for name in SINGLES} for part in (0, 1))

    def checks(self) -> list[Check]:
        """The state of each assumption that has a test, the likeliest cause of the others' failure first."""
        possible = "noise, photon numbers and terms are possible at this gain"
        checks = [
            self._judge("quadratures", self._quadratures(), "both carry noise"),
            self._judge("physicality", self._physicality(), possible),
            self._second_photons(),
        ]
        # Dead quadratures and a wrong gain mimic the faults after them.
        first = next((at for at, check in enumerate(checks) if check.state == "failed"), len(checks))
        for at in range(first + 1, len(checks)):
            checks[at] = replace(checks[at], state="pending") if checks[at].state == "failed" else checks[at]
        if self._readout.pairs:
            checks.append(self._judge("independent noise", self._independence(), "the reference shows no correlation"))
        return checks

    def _judge(self, name: str, tests: list[_Test], fine: str) -> Check:
        count = sum(len(test.scores) for test in tests)
        chances = np.array([limits.DOUBTFUL_CHANCE, limits.FAILURE_CHANCE]) / count
        doubtful, failure = -special.stdtrit(self._freedom, chances)
        worst = max(tests, key=lambda test: test.scores.max())
        at = int(worst.scores.argmax())
        if worst.scores[at] <= doubtful:
            return Check(name, "passed", fine)
        return Check(name, "pending" if worst.scores[at] <= failure else "failed", worst.explain(at))

    def _shown(self, name: str, mode: int) -> str:
        return f"{self._mean[name][mode]:.3g} ± {self._error[name][mode]:.2g}"

    def _size(self, real: str, imaginary: str) -> tuple[Floats, Floats]:
        """The modulus of a complex moment, and an error that allows for its two directions."""
        error = 1.15 * np.maximum(self._error[real], self._error[imaginary])
        return np.hypot(self._mean[real], self._mean[imaginary]), error

    def _quadratures(self) -> list[_Test]:
        if self._known.chain is None:
            return [_Test(np.zeros(1), str)]
        shape, errors = self._known.noise_shape
        excess = np.hypot(*shape.imbalance) - limits.DEAD_IMBALANCE
        words = "mode {} has only one live quadrature: check its I and Q, and the weights"
        return [_Test(excess / (errors.imbalance.max(axis=0) + 1e-12), words.format)]

    def _second_photons(self) -> Check:
        """It fails on what is surely there. It passes only once the shots allow no reading that is above the limit."""
        design, name = self._design, "multi-photon"
        allowed = limits.HOPELESS_PAIRS if design.guard else limits.GROSS_PAIRS
        allowed += design.settings.multiphoton_tolerance
        check = self._judge(name, self._multiphoton(allowed), "")
        if check.state != "passed" or design.earlier_budget:
            return check
        hidden, hidden_error = hidden_pairs(design, self._known).worst
        pairs, error = self._mean["nn"] + hidden, np.hypot(self._error["nn"], hidden_error)

        def explain(mode: int) -> str:
            return (
                f"mode {mode} shows <a†²a²> = {self._shown('nn', mode)}, but the chain compresses, which in a first "
                f"amplifier would hide {hidden[mode]:.2g} ± {hidden_error[mode]:.2g} more; use a calibration, which "
                "measures that, or lower the power at the amplifiers"
            )

        if (check := self._judge(name, [_Test((pairs - allowed) / error, explain)], "")).state != "passed":
            return replace(check, state="pending")
        limit = float((pairs.clip(0) + limits.LIMIT_SIGMAS * error).max())
        if limit <= allowed:
            return Check(name, "passed", f"<a†²a²> is below {limit:.2g}")
        detail = f"no excess shows, but <a†²a²> is only known to be below {limit:.3g}, and the limit is {allowed:.2g}"
        return Check(name, "pending", f"{detail}; that holds no certificate back", inconclusive=True)

    def _multiphoton(self, allowed: float) -> list[_Test]:
        hidden, hidden_error = hidden_pairs(self._design, self._known).charged
        pairs, (coherence, error) = self._mean["nn"], self._size("xn", "yn")
        remedy = "so it holds more than one photon; look for drive leakage or a second emission"

        def explain(mode: int) -> str:
            shown = f"mode {mode} has <a†²a²> = {self._shown('nn', mode)}"
            if hidden[mode] < max(3 * hidden_error[mode], allowed / 2):
                return f"{shown}, {remedy}, or for a signal that is noisier than its reference"
            return (
                f"{shown}, and the chain's compression hides {hidden[mode]:.2g} ± {hidden_error[mode]:.2g} more, so it "
                "holds more than one photon; lower the power at the amplifiers"
            )

        return [
            _Test((pairs + hidden - allowed) / (self._error["nn"] + hidden_error), explain),
            _Test(
                (coherence - allowed**0.5) / error,
                lambda mode: f"mode {mode} has |<a†a²>| = {coherence[mode]:.3g} ± {error[mode]:.2g}, {remedy}",
            ),
        ]

    def _physicality(self) -> list[_Test]:
        design, (n, n_error) = self._design, (self._mean["n"], self._error["n"])
        most, least = 1 + design.gain_uncertainty, 1 - design.gain_uncertainty
        amplitude, amplitude_error = self._size("x", "y")
        # One photon at most gives |<a>|² <= n (1 - n): the point (|<a>|, n) lies in a disc.
        radius = np.hypot(amplitude / most**0.5, n / most - 0.5)
        terms = self._known.stated
        values, errors = (x[: len(design.terms)] for x in (terms.mean, np.sqrt(terms.covariance.diagonal()) + 1e-12))
        low, high = _GAIN.format("low"), _GAIN.format("high")
        return [
            _Test(
                (least - self._mean["noise"]) / self._error["noise"],
                lambda mode: f"mode {mode} has noise {self._shown('noise', mode)}, less than the vacuum's 1: {high}",
            ),
            _Test(
                (-n - limits.LEEWAY) / n_error,
                lambda mode: f"mode {mode} has {self._shown('n', mode)} photons: signal and reference may be swapped",
            ),
            _Test(
                (radius - 0.5 - limits.LEEWAY) / (1.1 * np.maximum(amplitude_error, n_error)) * (n > 0),
                lambda mode: (
                    f"mode {mode} has {self._shown('n', mode)} photons and |<a>| = {amplitude[mode]:.3g}, "
                    f"which no state of at most one photon gives: {low}"
                ),
            ),
            _Test(
                (abs(values) - 1 - limits.LEEWAY) / errors,
                lambda at: f"{design.terms[at].label} = {values[at]:.3g} ± {errors[at]:.2g} lies beyond ±1: {low}",
            ),
        ]

    def _independence(self) -> list[_Test]:
        diagnostics, first_pair = self._known.diagnostics, len(SINGLES) * self._design.target.modes
        scores = abs(diagnostics.mean / (np.sqrt(diagnostics.covariance) + 1e-12))[first_pair:]

        def explain(at: int) -> str:
            (first, _), (second, _) = self._readout.pairs[at]
            size = f"{scores[at]:.1f} standard errors"
            return f"the noise of modes {first} and {second} is correlated, by {size}; set noise to joint"

        return [_Test(scores, explain)]


def multiphoton_limit(known: Accumulated) -> float:
    """An upper limit on <a†²a²> in every mode."""
    pairs, error = known.single("nn")
    return max(float((pairs + 3 * error).max()), 0.0)


def shot_checks(total: MomentSums) -> list[Check]:
    """The checks that no block was counted twice, and that not too much was set aside."""
    fresh = Check("fresh shots", "passed", "no block repeats an earlier one")
    if total.repeats:
        fresh = Check("fresh shots", "failed", _REPEATED.format(total.repeats))
    aside, kept = total.set_aside, total.shots + total.reference_shots
    stretches = aside.jumped + aside.slipped
    glitchy = aside.glitches >= limits.MANY_GLITCHES and aside.glitches > limits.GLITCH_SHARE * kept
    failed = glitchy or (aside.blocks >= limits.MANY_BLOCKS and stretches > limits.BLOCK_SHARE * (kept + stretches))
    detail = set_aside_words(total) or "no shot was set aside"
    return [fresh, Check("steady shots", "failed" if failed else "passed", f"{'too much is lost: ' * failed}{detail}")]


def set_aside_words(total: MomentSums) -> str:
    """What was set aside and why, or nothing."""
    aside = total.set_aside
    causes = [
        (aside.glitches, f"as {'glitches' if aside.glitches > 1 else 'a glitch'}, far beyond the noise"),
        (aside.jumped, "in stretches whose power jumped, as with an unstable gain or pump"),
        (aside.slipped, "in stretches whose signal was weaker than its reference, as when the two slip or are swapped"),
    ]
    return ", and ".join(
        f"{count:,} shot{'s were' if count > 1 else ' was'} set aside {why}" for count, why in causes if count
    )
