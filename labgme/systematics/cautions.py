"""The warnings that a certificate must carry: what is merely assumed, and could void it at a size that labs have."""

import math
from collections.abc import Iterator

import numpy as np

from labgme.proof.limits import LIMIT_SIGMAS, MOST_TWO_PHOTON_MODES
from labgme.systematics.account import Account
from labgme.systematics.compression import hidden_pairs
from labgme.systematics.effect import Effect
from labgme.systematics.effects import photon_excess
from labgme.systematics.entry import percent

#: Sizes that labs commonly have: the error of a gain, and <a†²a²>.
_COMMON_GAIN_ERROR, _COMMON_PAIRS = 0.1, 0.01
#: The <a†²a²> that a common noise mismatch of 0.01 photons hides, or a compression of 0.1 % at a noise of 2.
_HIDDEN_PAIRS = 0.02
#: An amplifier near saturation has these sizes, per noise power in one mode: radians, and a share of the amplitude.
_SATURATED = {"cross-phase": 0.1, "cross-gain": 0.005}
#: An overlap of this size is always named, since only its first order between neighbours is charged.
_NOTABLE_OVERLAP = 0.03


def cautions_of(account: Account) -> Iterator[str]:
    """Sentences for the certificate whose error budget this is."""
    for cautions in (_of_gain, _of_second_photons, _of_hidden_pairs, _of_couplings, _of_reference):
        yield from cautions(account) if account.effects else ()


def _of_gain(account: Account) -> Iterator[str]:
    design, voids_at = account.design, account.entries["gain"].voids_at or 0
    intervals = design.gain_uncertainty[account.modes]
    if not intervals.all() and voids_at <= _COMMON_GAIN_ERROR:
        yield (
            f"The gain is taken as exact, and a gain that is stated {percent(voids_at)} too low could "
            "void the certificate. State gain_uncertainty, or use a calibration."
        )
    excess, errors = (
        part[0, account.modes] for part in photon_excess(design, account.budget.known, account.budget.modes)
    )
    excess, error = float(excess.mean()), float(np.linalg.norm(errors)) / len(errors)
    suggested = 1 - math.exp(-excess) / (1 + float(intervals.mean()))
    if intervals.any() and excess > LIMIT_SIGMAS * error > 0 and suggested >= voids_at / 2:
        yield (
            "The certificate relies on the gain's stated interval. The modes hold too many photons, as they would if "
            f"the gain were {percent(suggested)} too low or more. A gain that is {percent(voids_at)} too low could "
            "void the certificate."
        )


def _of_second_photons(account: Account) -> Iterator[str]:
    tolerance, entry = account.design.settings.multiphoton_tolerance, account.entries["second photons"]
    if tolerance and account.guard and tolerance * account.prices.sum() >= account.sure:
        yield (
            f"multiphoton_tolerance ignores second photons up to <a†²a²> = {tolerance:g}, which could explain the "
            "whole margin. Set it to 0 for a certificate that charges them."
        )
    voids_at, most_pairs = entry.voids_at or 0, (account.pairs + LIMIT_SIGMAS * account.pair_errors).max()
    if not account.guard and voids_at < min(max(_COMMON_PAIRS, tolerance), most_pairs):
        yield (
            f"Second photons are assumed away, and <a†²a²> = {voids_at:.1g} could void the certificate. "
            'second_photons = "charged" takes them into account.'
        )
    if account.guard == "classical":
        shown = f"below {entry.below:.2g}" if entry.below else f"{entry.size:.2g} ± {entry.stderr:.1g}"
        yield (
            f"Beyond {MOST_TWO_PHOTON_MODES} modes, the charge for second photons excludes only classical light. "
            f"Other light with <a†²a²> = {voids_at:.1g} could void the certificate. In your shots it is {shown}."
        )


def _of_hidden_pairs(account: Account) -> Iterator[str]:
    design, stated = account.design, account.design.settings.systematics
    if not account.guard:
        return
    voiding = account.sure / max(float(account.prices.sum()), 1e-9)
    if stated.noise_mismatch is None and voiding < _HIDDEN_PAIRS:
        yield (
            f"A reference with {voiding / 2:.1g} more noise photons than the signal could hide enough second "
            "photons to void the certificate. State systematics.noise_mismatch if you can bound that."
        )
    if stated.compression is not None or account.effects["hidden compression"].charged:
        return
    readings, voids_at = hidden_pairs(design, account.budget.known), account.entries["hidden compression"].voids_at
    uncharged = float((readings.worst.size - readings.charged.size)[account.modes].mean())
    error = float(np.linalg.norm(readings.worst.error[account.modes])) / len(account.modes)
    possible = uncharged + LIMIT_SIGMAS * error
    if voids_at is not None and voids_at < (
        possible if account.effects["compression"].certain else min(possible, _HIDDEN_PAIRS)
    ):
        remedy = "Calibrate with more shots" if design.control else "Run labgme calibrate"
        yield (
            f"Compression in a first amplifier could hide <a†²a²> = {voids_at:.1g}, which could void the certificate. "
            f"{remedy}, or state systematics.compression."
        )


def _of_couplings(account: Account) -> Iterator[str]:
    """A state near the target feels these only at second order. One that they have made look so feels the first."""
    for name, common in _SATURATED.items():
        effect, voids_at = account.effects[name], account.entries[name].voids_at or 0
        unknown = not effect.measured and effect.stated is None
        if unknown and common * effect.worst_leverage(account.relative) >= account.sure:
            size, action = (f"{voids_at:.1g} rad", "turns") if name == "cross-phase" else (percent(voids_at), "scales")
            yield (
                f"The amplifier's {name} is not measured, and {size} could void the certificate. That is how much "
                f"the noise power of one mode {action} another. Run labgme calibrate, or state "
                f"systematics.{name.replace('-', '_')}."
            )


def _of_reference(account: Account) -> Iterator[str]:
    for effect in account.effects.values():
        if effect.overrules and effect.stated is not None and effect.certain > effect.stated:
            yield (
                f"The reference looks like {effect.name} of {_measured(effect)}, more than is "
                "stated. The certificate trusts your bound, and takes the rest to be a harmless property of the noise."
            )
    overlap = account.effects["overlap"]
    # Each factor of a term can pick up two neighbours, of which the sums hold only some.
    worst = overlap.largest * 2 * float(abs(account.weights) @ [term.weight for term in account.design.tested.terms])
    if overlap.stated is None and overlap.certain and (overlap.largest >= _NOTABLE_OVERLAP or worst >= account.sure):
        yield (
            f"The modes' noise is correlated by {_measured(overlap)}. The shots cannot tell whether the modes "
            "themselves overlap by that much. If they do, they are not separate qubits, and the error budget may be "
            "too small. State systematics.overlap if you know better."
        )


def _measured(effect: Effect) -> str:
    return f"{percent(float(effect.largest))} ± {percent(effect.stderr)}"
