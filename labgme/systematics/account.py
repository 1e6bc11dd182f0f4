"""The error budget of one witness in numbers and words, and the warnings that a certificate on it must carry."""

import math
from collections.abc import Iterator

import numpy as np

from labgme._types import Floats
from labgme.systematics.budget import ErrorBudget
from labgme.systematics.effects import Effect
from labgme.systematics.entry import Origin, Systematic

#: What is sure of a margin lies this many standard errors below its estimate, which a stop tends to flatter.
_SURE_SIGMAS = 1.0
#: Sizes that labs commonly have: the error of a gain, and <a†²a²>.
_COMMON_GAIN_ERROR, _COMMON_PAIRS = 0.1, 0.01
#: The <a†²a²> that a common noise mismatch of 0.01 photons hides.
_HIDDEN_PAIRS = 0.02
#: Without a price, <a†²a²> = g can fake a margin of up to about this many times √g.
_FAKED_PER_ROOT = 8.0
#: An overlap of this size is always named, since only its first order between neighbours is charged.
_NOTABLE_OVERLAP = 0.03
#: An effect is blamed for a slow run only if it takes this share of the margin, which costs half as many shots again.
_NOTABLE_SHARE = 0.2
#: The first order says nothing about a size this large, so none is quoted as voiding a certificate.
_LARGEST_SIZE = 0.5

_BEYOND = {
    "compression": "compression takes more than {} of the amplitude",
    "imbalance": "I and Q are off by more than {}",
    "overlap": "neighbouring modes overlap by more than {}",
    "offset": "the signal has an offset of more than {}",
    "noise mismatch": "the noise of signal and reference differs by more than {} photons",
}


def percent(share: float) -> str:
    """Such as `14 %` or `0.035 %`."""
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"


class Account:
    """The error budget of the witness whose coefficients are `relative` to a bound of 1. No verdict rests on it."""

    def __init__(self, budget: ErrorBudget, relative: Floats) -> None:
        self._budget, self._design, self._relative = budget, budget.design, relative
        self._weights, self._prices = np.split(relative, [len(budget.design.tested)])
        self._effects = {effect.name: effect for effect in budget.effects(budget.frame)}
        self._modes = np.flatnonzero(budget.modes)
        #: <a†²a²> and its error, on the modes that the witness acts on.
        self._pairs, self._pair_errors = (part[self._modes] for part in budget.known.single("nn"))
        self.margin = budget.margin(relative)
        self._sure = max(self.margin.net - _SURE_SIGMAS * self.margin.stderr, 0)

    def entries(self) -> tuple[Systematic, ...]:
        """One for each effect."""
        if not self._effects:
            return ()
        others = (self._entry(effect) for name, effect in self._effects.items() if name != "gain")
        return (self._gain(), *others, self._second_photons(), self._set_aside())

    def largest_effect(self) -> str | None:
        """The effect that takes most off the margin, if it is real and takes a notable share."""
        real = {name for name, effect in self._effects.items() if effect.certain or effect.stated}
        real |= {"set-aside shots", *(["second photons"] if (self._pairs > 4 * self._pair_errors).any() else [])}
        entries = [entry for entry in self.entries() if entry.name in real and (entry.share or 0) > _NOTABLE_SHARE]
        largest = max(entries, key=lambda entry: entry.share or 0, default=None)
        if largest is None:
            return None
        return f"{largest.name} of {largest.size:.2g}, which could explain {percent(largest.share or 0)} of it"

    def lasting_bias(self) -> float:
        """What the stated and the certain effects take off the margin. The others shrink with more shots."""
        lasting = (effect for effect in self._effects.values() if effect.certain or effect.stated)
        return sum(float(effect.bias(self._relative)[0]) for effect in lasting)

    def _share(self, bias: float) -> float | None:
        return bias / self.margin.gross if self.margin.gross > 0 else None

    def _holds(self, unless: str) -> str:
        return f"holds unless {unless}" if self._sure else "has no sure margin to spare"

    def _entry(self, effect: Effect) -> Systematic:
        bias, leverage = float(effect.bias(self._relative)[0]), float(effect.worst_leverage(self._relative))
        bias += float(self._budget.unearned(self._relative)) if effect.name == "noise mismatch" else 0
        stated = effect.stated is not None and (effect.overrules or effect.stated >= effect.largest)
        size = (effect.stated or 0.0) if stated else float(effect.largest)
        origin: Origin = "stated" if stated else "measured"
        if self._sure + bias >= _LARGEST_SIZE * leverage:
            return Systematic(effect.name, size, origin, self._share(bias), None, "hardly acts on this witness")
        voids_at = (self._sure + bias) / leverage
        detail = self._holds(_BEYOND[effect.name].format(percent(voids_at) if effect.overrules else f"{voids_at:.2g}"))
        return Systematic(effect.name, size, origin, self._share(bias), voids_at, detail)

    def _gain(self) -> Systematic:
        """The stated interval is already off the tested values, so its share is of the margin before that."""
        effect, stated = self._effects["gain"], float(self._design.gain_uncertainty[self._modes].max())
        bias, leverage = float(effect.bias(self._relative)[0]), effect.leverage(self._relative)[0].clip(0)
        interval = float(leverage @ np.log1p(self._design.gain_uncertainty))
        share = (bias + interval) / (self.margin.gross + interval) if self.margin.gross + interval > 0 else None
        further = (self._sure + bias) / max(float(leverage.sum()), 1e-9)
        voids_at = 1 - math.exp(-further) / (1 + float(self._design.gain_uncertainty[self._modes].min()))
        size = (1 + stated) * math.exp(effect.largest) - 1
        detail = self._holds(f"the gain is more than {percent(voids_at)} low")
        origin: Origin = "measured" if effect.certain else "stated" if stated else "assumed"
        return Systematic("gain", size, origin, share, voids_at, detail)

    def _second_photons(self) -> Systematic:
        size = max(float(self._pairs.mean()), 0)
        charged = self.margin.gross - self.margin.value
        if self._prices.any():
            voids_at = (self._sure + charged) / float(self._prices.sum()) + self._design.settings.multiphoton_tolerance
        else:
            voids_at = (self._sure / _FAKED_PER_ROOT) ** 2
        detail = self._holds(f"<a†²a²> is more than {voids_at:.2g} in the mean over the modes")
        origin: Origin = "measured" if self._design.guard else "assumed"
        return Systematic("second photons", size, origin, self._share(charged), voids_at, detail)

    def _set_aside(self) -> Systematic:
        total = self._budget.total
        aside = total.set_aside
        shots = aside.glitches + aside.jumped + aside.slipped
        voids_at = self._sure / (2 * float(abs(self._weights).sum()))
        detail = self._holds(f"more than {percent(voids_at)} of the shots are dropped as glitches")
        size = shots / (shots + total.shots + total.reference_shots)
        share = self._share(float(self._budget.selection(self._relative)))
        return Systematic("set-aside shots", size, "measured", share, voids_at, detail)

    def warnings(self) -> Iterator[str]:
        """What is merely assumed, and could void a certificate at a size that labs commonly have."""
        if not self._effects:
            return
        gain, tolerance = self._gain(), self._design.settings.multiphoton_tolerance
        if not self._design.gain_uncertainty[self._modes].all() and (gain.voids_at or 0) <= _COMMON_GAIN_ERROR:
            yield (
                f"The gain is taken as exact, and a gain that is stated {percent(gain.voids_at or 0)} too low could "
                "void the certificate. State gain_uncertainty, or use a calibration."
            )
        if tolerance and self._design.guard and tolerance * self._prices.sum() >= self._sure:
            yield (
                f"multiphoton_tolerance ignores second photons up to <a†²a²> = {tolerance:g}, which could explain the "
                "whole margin. Set it to 0 for a certificate that charges them."
            )
        voids_at, most_pairs = self._second_photons().voids_at or 0, (self._pairs + 3 * self._pair_errors).max()
        if not self._design.guard and voids_at < min(max(_COMMON_PAIRS, tolerance), most_pairs):
            yield (
                f"Second photons are assumed away, and <a†²a²> = {voids_at:.1g} could void the certificate. "
                'second_photons = "charged" takes them into account.'
            )
        if self._design.guard and self._design.settings.systematics.noise_mismatch is None:
            hidden = self._sure / max(float(self._prices.sum()), 1e-9)
            if hidden < _HIDDEN_PAIRS:
                yield (
                    f"A reference with {hidden / 2:.1g} more noise photons than the signal could hide enough second "
                    "photons to void the certificate. State systematics.noise_mismatch if you can bound that."
                )
        yield from self._reference_warnings()

    def _reference_warnings(self) -> Iterator[str]:
        for effect in self._effects.values():
            if effect.overrules and effect.stated is not None and effect.certain > effect.stated:
                yield (
                    f"The reference looks like {effect.name} of {percent(float(effect.largest))}, more than is "
                    "stated. The certificate takes the rest to be a property of the noise."
                )
        overlap = self._effects["overlap"]
        # Each factor of a term can pick up two neighbours, of which the sums hold only some.
        worst = overlap.largest * 2 * float(abs(self._weights) @ [term.weight for term in self._design.tested.terms])
        if overlap.stated is None and overlap.certain and (overlap.largest >= _NOTABLE_OVERLAP or worst >= self._sure):
            yield (
                f"The modes' noise is correlated by {percent(float(overlap.largest))}. If the modes overlap by that "
                "much, which the shots cannot tell, they are no separate qubits, and only its first order is charged. "
                "State systematics.overlap if you know better."
            )
