"""What the calibration's product states show between modes, or below zero. All of that is the chain's doing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from labgme._types import Complexes, Floats
from labgme.calibration.moments import STRETCHES, GroupedEstimate, StateMoments, estimate, field_of, noise_power
from labgme.design.control import PAIRS_PER_SAG, shift_per_cross_gain, shift_per_cross_phase, sure_size
from labgme.proof.limits import GAIN_PER_HIDDEN_PAIRS, LIMIT_SIGMAS, PAIRS_PER_COMPRESSION, SHOWN_CHANCE

#: A sag that acts one way shows in both modes of the pair, and the mode that sags shows at least this share of it.
_LEAST_SHARE_OF_SAG = 1 / 3


def shown_sigmas(count: int) -> float:
    """The standard errors at which one of so many sizes shows a fault. Errors come from the stretches' scatter."""
    return -float(stdtrit(STRETCHES - 1, SHOWN_CHANCE / 2 / max(count, 1)))


def shows(sizes: Floats, errors: Floats) -> bool:
    """Whether one of the sizes is clearly above 0, or their mean is. Those without an error do not count."""
    sizes, errors = sizes[errors > 0], errors[errors > 0]
    together = sizes.sum() > shown_sigmas(1) * np.linalg.norm(errors)
    return bool(together or (sizes > shown_sigmas(len(sizes)) * errors).any())


def shows_either_sign(sizes: Floats, errors: Floats) -> bool:
    """Whether the sizes are clearly not all 0."""
    return shows(sizes, errors) or shows(-sizes, errors)


def lost_to_sag(cross_gain: Floats) -> Floats:
    """Per mode: what a sag takes off the photon's <a†²a²>. The emitter's own second photons may cover that up."""
    values, errors = cross_gain
    sag = sure_size(cross_gain) * (values < 0) * shows(-values, errors)
    return np.asarray(PAIRS_PER_SAG * sag.sum(axis=1))


def mixing_pairs(crosstalk: Floats, errors: Floats) -> list[list[int]]:
    """The pairs of modes whose crosstalk is clearly not 0. Its modulus has two directions to be large in."""
    return list(np.argwhere(np.triu(crosstalk > shown_sigmas(crosstalk.size) * errors, 1)).tolist())


def between_modes(sizes: Floats, errors: Floats, unit: str) -> str:
    """A size of all pairs of modes in words: the clearest pair's, the mean, or an upper limit."""
    scale = 100 if unit == "%" else 1
    sizes, errors = scale * sizes, scale * errors
    if not shows_either_sign(sizes, errors):
        return f"below {(abs(sizes) + LIMIT_SIGMAS * errors).max():.2g} {unit}"
    sigmas, pairs = abs(sizes) / np.where(errors > 0, errors, np.inf), np.count_nonzero(errors)
    if abs(sizes.sum()) > sigmas.max() * np.linalg.norm(errors):
        return f"{sizes.sum() / pairs:.2g} ± {np.linalg.norm(errors) / pairs:.1g} {unit} in the mean over all pairs"
    victim, driver = np.unravel_index(sigmas.argmax(), sigmas.shape)
    return f"{sizes[victim, driver]:.2g} ± {errors[victim, driver]:.1g} {unit} between modes {victim} and {driver}"


class Couplings(NamedTuple):
    """As `Calibration` defines them. All but `photon_pairs` are shaped (modes, modes), with 0 on the diagonal."""

    cross_phase: GroupedEstimate
    cross_gain: GroupedEstimate
    crosstalk: GroupedEstimate
    crosstalk_angle: Floats
    photon_pairs: GroupedEstimate
    #: <h h†> per mode.
    noise: Floats

    @classmethod
    @np.errstate(all="ignore")  # Wrong files may have no power or mean field to divide by, and are refused afterwards.
    def of(cls, photon: StateMoments, plus: StateMoments, vacuum: StateMoments) -> Couplings:
        """The couplings that the three states show."""
        gain, field = field_of(photon.means, vacuum.means).power, field_of(plus.means, vacuum.means).amplitude
        noise = (noise_power(vacuum.means) / gain).clip(1)
        # The cumulants of a are those of the signal less those of the reference, whatever the noise is.
        plain, conjugated, third = _cumulants(plus) - _cumulants(vacuum)
        shifts = (third + plain * field.conj() + conjugated * field) / np.outer(field, gain)
        mixing = (_cumulants(photon)[1] - _cumulants(vacuum)[1]).conj() / np.sqrt(abs(np.outer(gain, gain)))
        real, imaginary = _of_stretches(mixing.real), _of_stretches(mixing.imag)

        def relative_pairs(signal: Floats, reference: Floats) -> Floats:
            light = field_of(signal, reference)
            return light.pairs / light.power**2

        return cls(
            _of_stretches(shifts.imag / shift_per_cross_phase(noise)),
            _of_stretches(shifts.real / shift_per_cross_gain(noise)),
            GroupedEstimate(np.hypot(real.value, imaginary.value), np.maximum(real.stderr, imaginary.stderr)),
            np.arctan2(imaginary.value, real.value),
            estimate(relative_pairs, photon, vacuum),
            noise,
        )

    def hidden_pairs(self, compression: Floats) -> GroupedEstimate:
        """What the chain takes off the photon's <a†²a²>, beyond what the reference's `compression` explains."""
        pairs, stderr = self.photon_pairs
        return GroupedEstimate(-pairs - PAIRS_PER_COMPRESSION * self.noise * compression.clip(0), stderr)

    def dimming(self, compression: Floats) -> Floats:
        """The share by which the faults that are shown may have lowered the photon's power. Runs charge for it."""
        pairs, stderr = self.photon_pairs
        lost = (LIMIT_SIGMAS * stderr - pairs).clip(0) * shows(*self.hidden_pairs(compression))
        by_sag = lost_to_sag(np.array(self.cross_gain)) / _LEAST_SHARE_OF_SAG
        return np.asarray(GAIN_PER_HIDDEN_PAIRS * np.maximum(lost, by_sag))

    @property
    def coherence(self) -> Floats:
        """The least share of |<a>|² that the superposition keeps, as the other modes' noise turns it to and fro."""
        shifts = self.cross_phase.value * shift_per_cross_phase(self.noise)
        return np.asarray(np.exp(-(shifts**2).sum(axis=1) * shows_either_sign(*self.cross_phase)))

    def findings(self, compression: Floats) -> list[str]:
        """The faults that are shown, a sentence each."""
        found, remedy = [], "lower the power at the amplifiers"
        if shows_either_sign(*self.cross_phase):
            size = between_modes(*self.cross_phase, "rad")
            found.append(f"the phase follows other modes' power, by {size}, which imitates a gate: {remedy}")
        if shows_either_sign(*self.cross_gain):
            found.append(f"the gain follows other modes' power, by {between_modes(*self.cross_gain, '%')}: {remedy}")
        if shows(*(hidden := self.hidden_pairs(compression))):
            mean, error = self.photon_pairs.value.mean(), np.linalg.norm(hidden.stderr) / len(self.noise)
            found.append(
                f"the photons show <a†²a²> = {mean:.2g} ± {error:.1g} in the mean, which the reference does not "
                f"explain, as when a first amplifier compresses: {remedy}"
            )
        if pairs := mixing_pairs(*self.crosstalk):
            i, j = max(pairs, key=lambda pair: self.crosstalk.value[*pair])
            size = f"{self.crosstalk.value[i, j]:.1%} ± {self.crosstalk.stderr[i, j]:.1%}"
            found.append(f"the signals of modes {i} and {j} mix by {size}: look for an echo, or windows that overlap")
        return found


def _cumulants(state: StateMoments) -> Complexes:
    """The joint cumulants of z_j with z_i, with conj(z_i), and with both; shaped (3, stretches, j, i)."""
    mean, power = state.stretches[..., 0] + 1j * state.stretches[..., 1], state.stretches[..., 6]
    with_x, with_y, with_power = state.joint
    own, other = mean[:, :, None], mean[:, None, :]
    plain, conjugated = with_x + 1j * with_y - own * other, with_x - 1j * with_y - own * other.conj()
    third = with_power - own * power[:, None, :] - plain * other.conj() - conjugated * other
    return np.array([plain, conjugated, third])


def _of_stretches(values: Floats) -> GroupedEstimate:
    """The mean over the stretches, which leaves out whatever drifts slowly in all modes together."""
    values = np.where(np.eye(values.shape[-1], dtype=bool), 0, values)
    return GroupedEstimate(values.mean(axis=0), values.std(axis=0, ddof=1) / STRETCHES**0.5)
