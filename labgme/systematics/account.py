"""The error budget of one witness, in numbers and words."""

import math
from functools import cached_property

import numpy as np

from labgme._types import Floats
from labgme.proof.limits import CERTAIN_SIGMAS, LIMIT_SIGMAS
from labgme.systematics.budget import ErrorBudget
from labgme.systematics.effect import Effect
from labgme.systematics.entry import Origin, Systematic, percent

#: What is sure of a margin lies this many standard errors below its estimate, which a stop tends to flatter.
_SURE_SIGMAS = 1.0
#: Releases before 0.6.0 took <a†²a²> = g to fake a margin of this many times √g, whatever the witness.
_EARLIER_FAKED_PER_ROOT = 8.0
#: An effect is blamed for a slow run only if it takes this share of the margin, which costs half as many shots again.
_NOTABLE_SHARE = 0.2
#: The first order says nothing about a size this large, so none is quoted as voiding a certificate.
_LARGEST_SIZE = 0.5

_BEYOND = {
    "compression": "compression takes more than {share} of the amplitude",
    "imbalance": "I and Q are off by more than {share}",
    "overlap": "neighbouring modes overlap by more than {share}",
    "offset": "the signal has an offset of more than {size:.2g}",
    "noise mismatch": "the noise of signal and reference differs by more than {size:.2g} photons",
    "cross-phase": "one mode's noise power turns another mode by more than {size:.2g} rad",
    "cross-gain": "one mode's noise power changes another's amplitude by more than {share}",
    "hidden compression": "a first amplifier hides more than {size:.2g} of <a†²a²>",
    "crosstalk": "the signals of two modes mix by more than {share}",
}
#: The entries of releases before 0.6.0, which keep their positions.
FIRST_EFFECTS = (
    "gain",
    "compression",
    "imbalance",
    "overlap",
    "offset",
    "noise mismatch",
    "second photons",
    "set-aside shots",
)


class Account:
    """The error budget of the witness whose coefficients are `relative` to a bound of 1. No verdict rests on it."""

    def __init__(self, budget: ErrorBudget, relative: Floats) -> None:
        self.budget, self.design, self.relative = budget, budget.design, relative
        self.weights, self.prices = np.split(relative, [len(budget.design.tested)])
        #: The modes that the witness acts on, its guard, and those modes' <a†²a²> with its errors.
        self.modes = np.flatnonzero(budget.modes)
        self.guard = self.design.guard_on(len(self.modes))
        self.pairs, self.pair_errors = (part[self.modes] for part in budget.known.single("nn"))
        self.margin = budget.margin(relative)
        #: What is surely left of the margin.
        self.sure = max(self.margin.net - _SURE_SIGMAS * self.margin.stderr, 0)

    @cached_property
    def effects(self) -> dict[str, Effect]:
        """By their names. There are none until the chain has been read."""
        return {effect.name: effect for effect in self.budget.reported_effects()}

    @cached_property
    def entries(self) -> dict[str, Systematic]:
        """One for each effect, by its name."""
        if not self.effects:
            return {}
        entries = [self._entry(effect) for name, effect in self.effects.items() if name != "gain"]
        by_name = {entry.name: entry for entry in (self._gain(), *entries, self._second_photons(), self._set_aside())}
        return {name: by_name[name] for name in FIRST_EFFECTS} | by_name

    def largest_effect(self) -> str | None:
        """The effect that takes most off the margin, if it is real and takes a notable share."""
        real = {name for name, effect in self.effects.items() if effect.certain or effect.stated}
        real |= {"set-aside shots", *(["second photons"] if (self.pairs > 4 * self.pair_errors).any() else [])}
        entries = [one for one in self.entries.values() if one.name in real and (one.share or 0) > _NOTABLE_SHARE]
        largest = max(entries, key=lambda entry: entry.share or 0, default=None)
        if largest is None:
            return None
        size = f"{largest.size:.2g}" + (f" ± {largest.stderr:.1g}" if largest.stderr else "")
        return f"{largest.name} of {size}, which could explain {percent(largest.share or 0)} of it"

    def lasting_bias(self) -> float:
        """What the stated and the certain effects take off the margin. The others shrink with more shots."""
        lasting = (effect for effect in self.budget.effects(self.budget.frame) if effect.certain or effect.stated)
        return sum(float(effect.bias(self.relative)[0]) for effect in lasting)

    def calibration_error(self) -> float:
        """The standard error that the calibration leaves in the margin. No shots of the run reduce it."""
        calibrated = (effect for name, effect in self.effects.items() if name not in FIRST_EFFECTS)
        return math.hypot(*(float(effect.bias(self.relative)[1]) for effect in calibrated))

    def _share(self, bias: float) -> float | None:
        return bias / self.margin.gross if self.margin.gross > 0 else None

    def _holds(self, unless: str) -> str:
        return f"holds unless {unless}" if self.sure else "has no sure margin to spare"

    def _entry(self, effect: Effect) -> Systematic:
        bias, leverage = float(effect.bias(self.relative)[0]), float(effect.worst_leverage(self.relative))
        bias += float(self.budget.unearned(self.relative)) if effect.name == "noise mismatch" else 0
        origin: Origin = "measured" if effect.measured else "assumed"
        size, stderr, below = float(effect.largest), None, None
        if effect.stated is not None and (effect.overrules or effect.stated >= effect.largest):
            size, origin = effect.stated, "stated"
        elif effect.measured:
            stderr, below = effect.stderr, None if effect.certain else effect.upper_limit
        # The size s that voids the certificate has leverage s + curvature s² = room.
        room, curvature = self.sure + bias, float((abs(self.relative) * effect.curvature).sum())
        slope = (leverage + math.sqrt(leverage**2 + 4 * curvature * room)) / 2
        voids_at, detail = None, "hardly acts on this witness"
        if room < _LARGEST_SIZE * slope:
            voids_at = room / slope
            detail = self._holds(_BEYOND[effect.name].format(size=voids_at, share=percent(voids_at)))
        return Systematic(effect.name, size, origin, self._share(bias), voids_at, detail, stderr, below)

    def _gain(self) -> Systematic:
        """The stated interval is already off the tested values, so its share is of the margin before that."""
        effect, stated = self.effects["gain"], float(self.design.gain_uncertainty[self.modes].max())
        bias, leverage = float(effect.bias(self.relative)[0]), effect.leverage(self.relative)[0].clip(0)
        interval = float(leverage @ np.log1p(self.design.gain_uncertainty))
        share = (bias + interval) / (self.margin.gross + interval) if self.margin.gross + interval > 0 else None
        further = (self.sure + bias) / max(float(leverage.sum()), 1e-9)
        voids_at = 1 - math.exp(-further) / (1 + float(self.design.gain_uncertainty[self.modes].min()))
        size = (1 + stated) * math.exp(effect.largest) - 1
        detail = self._holds(f"the gain is more than {percent(voids_at)} low")
        origin: Origin = "measured" if effect.certain else "stated" if stated else "assumed"
        return Systematic("gain", size, origin, share, voids_at, detail, effect.stderr if effect.certain else None)

    def _second_photons(self) -> Systematic:
        size, stderr = max(float(self.pairs.mean()), 0), float(np.linalg.norm(self.pair_errors)) / len(self.modes)
        below = None if size > CERTAIN_SIGMAS * stderr else size + LIMIT_SIGMAS * stderr
        charged = self.margin.gross - self.margin.value
        faked_per_root = _EARLIER_FAKED_PER_ROOT if self.design.earlier_budget else self.faked_per_root()
        voids_at = unguarded = (self.sure / faked_per_root) ** 2
        if self.prices.any():
            voids_at = (self.sure + charged) / float(self.prices.sum()) + self.design.settings.multiphoton_tolerance
        if self.guard == "classical" and not self.design.earlier_budget:
            voids_at = min(voids_at, unguarded)
        detail = self._holds(f"<a†²a²> is more than {voids_at:.2g} in the mean over the modes")
        origin: Origin = "measured" if self.guard else "assumed"
        return Systematic("second photons", size, origin, self._share(charged), voids_at, detail, stderr, below)

    def faked_per_root(self) -> float:
        """To leading order, a mean <a†²a²> of g can fake a margin of at most this many times √g.

        X and Y join one photon to two. So mode i adds up to 2 √(<a†a> g_i) times the weights of the terms with X or Y
        on it, and the Cauchy-Schwarz inequality bounds the sum over the modes.
        """
        photons = self.budget.known.single("n")[0].clip(0)
        per_mode = 2 * np.sqrt(photons) * (abs(self.weights) @ self.design.transverse)
        return max(math.sqrt(len(self.modes)) * float(np.linalg.norm(per_mode)), 1e-9)

    def _set_aside(self) -> Systematic:
        total = self.budget.total
        aside = total.set_aside
        shots = aside.glitches + aside.jumped + aside.slipped
        voids_at = self.sure / (2 * float(abs(self.weights).sum()))
        detail = self._holds(f"more than {percent(voids_at)} of the shots are dropped as glitches")
        size = shots / (shots + total.shots + total.reference_shots)
        share = self._share(float(self.budget.selection(self.relative)))
        return Systematic("set-aside shots", size, "measured", share, voids_at, detail)
