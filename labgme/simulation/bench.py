"""Blocks of raw shots from a simulated detection chain, faults included."""

import numpy as np
from numpy.random import Generator

from labgme._types import Floats
from labgme.errors import InputError
from labgme.shots import Block
from labgme.simulation.faults import ChainSettings, listed
from labgme.simulation.sampler import Receiver, Sampler, Shots

#: A perfect receiver. It samples the Husimi function, which for the vacuum is complex normal with variance 1.
_IDEAL = Receiver(1.0)


class Bench:
    """Draws blocks of `signals` and `references` shots. Building one checks the settings against the modes."""

    def __init__(self, settings: ChainSettings, modes: int, signals: int, references: int) -> None:
        self._settings, self._signals, self._references = settings, signals, references
        self._efficiency = settings.per_mode("efficiency", modes)
        self._gain = settings.per_mode("gain", modes)
        self._phases = settings.per_mode("phases", modes)
        self._turn_per_block = settings.per_mode("phase_drift", modes) * signals / 1e6
        self._offset = settings.amplitudes("offset", modes)
        self._receiver(0, signals).per_mode(modes)
        self._two_photon_chance = settings.per_mode("second_photons", modes) / 2
        self._dark = listed("dark_modes", settings.dark_modes, modes)
        self._leakage = settings.amplitudes("leakage", modes).astype(np.complex64)
        self._mismatch = settings.per_mode("noise_mismatch", modes)
        self._compression = settings.per_mode("compression", modes)
        self._imbalance = settings.per_mode("imbalance", modes)
        self._axis = settings.per_mode("imbalance_axis", modes)
        self._dead = listed("dead_quadrature", settings.dead_quadrature, modes)
        self._glitching = listed("glitch.modes", settings.glitch.modes, modes) if settings.glitch else []
        added = 1 / self._efficiency - 1
        self._common_noise, self._own_noise = settings.correlation * added, (1 - settings.correlation) * added
        #: <h h†> where the chain is not linear. What a second amplifier adds is each mode's own noise.
        self._stage_noise = np.broadcast_to(settings.first_stage_noise or 1 / self._efficiency, modes)
        self._later_noise = 1 / self._efficiency - self._stage_noise
        if not ((self._later_noise > -1e-9) & (self._later_noise < self._own_noise + 1e-9)).all():
            raise InputError(
                "first_stage_noise must lie between 1 plus the common noise, and 1 / efficiency: change it"
            )
        self._own_noise = (self._own_noise - self._later_noise).clip(0)
        self._noise_skew = 2 * settings.per_mode("noise_imbalance", modes) / self._efficiency
        if (abs(self._noise_skew) > self._own_noise).any():
            raise InputError("noise_imbalance is more than a mode's own added noise allows: lower it or the efficiency")
        if settings.slip and references < signals:
            raise InputError("a slip needs a reference shot for each signal shot: raise reference_ratio to 1")

    def block(self, sampler: Sampler, index: int, rng: Generator) -> Block:
        """Block number `index` of the state that `sampler` draws."""
        if not self._settings.faults() and np.ptp(self._efficiency) == 0:
            # The sampler does all of a faultless chain in one pass.
            return Block(
                sampler.signal(self._signals, self._receiver(index, self._signals), rng),
                sampler.reference(self._references, self._receiver(index, self._references), rng),
            )
        light, vacuum = self._light(sampler, rng), sampler.reference(self._references, _IDEAL, rng)
        signal = self._distorted(self._amplified(light, self._mismatch.clip(0), sampler, index, rng), sampler, rng)
        reference = self._distorted(
            self._amplified(vacuum, (-self._mismatch).clip(0), sampler, index, rng), sampler, rng
        )
        self._disturb(signal, reference, index * self._signals, rng)
        return Block(self._recorded(signal), self._recorded(reference))

    def _receiver(self, index: int, shots: int) -> Receiver:
        """The faultless chain during block `index`, whose drift is spread over `shots`."""
        phases, drift = self._phases + index * self._turn_per_block, self._turn_per_block / shots
        return Receiver(float(self._efficiency[0]), self._settings.correlation, self._gain, phases, drift, self._offset)

    def _light(self, sampler: Sampler, rng: Generator) -> Shots:
        """Ideal shots of what reaches the amplifier. Replacing a mode's shot is replacing its state."""
        shots = sampler.signal(self._signals, _IDEAL, rng)
        for mode in np.flatnonzero(self._two_photon_chance):
            rows = rng.choice(len(shots), rng.binomial(len(shots), self._two_photon_chance[mode]), replace=False)
            # The Husimi function of |n> gives |S|² a gamma distribution of shape n + 1.
            shots[rows, mode] = np.sqrt(rng.gamma(3, size=len(rows))) * np.exp(2j * np.pi * rng.random(len(rows)))
        if self._dark:
            shots[:, self._dark] = sampler.reference(len(shots), _IDEAL, rng)[:, self._dark]
        shots += self._leakage
        return shots

    def _amplified(self, shots: Shots, extra_noise: Floats, sampler: Sampler, index: int, rng: Generator) -> Shots:
        """The shots turned by the chain's phases, with the amplifier's noise."""
        if self._common_noise.any():
            shots += sampler.reference(len(shots), _IDEAL, rng)[:, :1] * np.sqrt(self._common_noise, dtype=np.float32)
        if self._turn_per_block.any():
            blocks = index + np.arange(len(shots))[:, None] / len(shots)
            shots *= np.exp(1j * (self._phases + blocks * self._turn_per_block))
        elif self._phases.any():
            shots *= np.exp(1j * self._phases).astype(np.complex64)
        noise, power = sampler.reference(len(shots), _IDEAL, rng), self._own_noise + extra_noise
        shots += self._stretched(noise, power - self._noise_skew, power + self._noise_skew)
        return shots

    def _distorted(self, shots: Shots, sampler: Sampler, rng: Generator) -> Shots:
        if self._settings.overlap:
            shots[:, 1:] += self._settings.overlap * shots[:, :-1]
        if self._compression.any():
            # One photon adds 1 - 8 compression to the mean power, which the divisor restores.
            per_photon = (self._compression / self._stage_noise).astype(np.float32)
            shots *= (1 - per_photon * abs(shots) ** 2) / (1 - 4 * self._compression).astype(np.float32)
        if self._settings.cross_phase or self._settings.cross_gain:
            loads = abs(shots) ** 2 / self._stage_noise.astype(np.float32) - 1
            shots *= np.exp(np.complex64(1j * self._settings.cross_phase) * loads.sum(axis=1, keepdims=True))
            shots[:, 1:] *= 1 + self._settings.cross_gain * loads[:, :-1]
        if self._later_noise.max() > 0:
            shots += sampler.reference(len(shots), _IDEAL, rng) * np.sqrt(self._later_noise.clip(0), dtype=np.float32)
        if self._imbalance.any():
            shots = self._stretched(shots, 1 - 2 * self._imbalance, 1 + 2 * self._imbalance)
        return shots

    def _stretched(self, shots: Shots, along: Floats, across: Floats) -> Shots:
        """The shots with one power gain along the axis of the imbalance, and another across it."""
        direct = (np.sqrt(along) + np.sqrt(across)) / 2
        mirrored = (np.sqrt(along) - np.sqrt(across)) / 2 * np.exp(2j * self._axis)
        stretched: Shots = shots * direct.astype(np.complex64)
        if mirrored.any():
            stretched += shots.conj() * mirrored.astype(np.complex64)
        return stretched

    def _disturb(self, signal: Shots, reference: Shots, first: int, rng: Generator) -> None:
        """Apply the faults that come and go, to a block whose first signal shot has the number `first`."""
        if bad := self._settings.bad_block:
            signal[bad.rows(first, len(signal))] *= np.sqrt(bad.gain)
        if glitch := self._settings.glitch:
            rows = glitch.rows(first, len(signal))
            spikes = glitch.size * np.exp(2j * np.pi * rng.random((len(rows), 1))) / np.sqrt(self._efficiency)
            signal[np.ix_(rows, np.array(self._glitching, int))] = spikes[:, self._glitching]
        if slip := self._settings.slip:
            rows = slip.rows(first, len(signal))
            signal[rows], reference[rows] = reference[rows], signal[rows]

    def _recorded(self, shots: Shots) -> Shots:
        shots *= np.sqrt(self._gain).astype(np.complex64)
        shots += self._offset.astype(np.complex64)
        shots.imag[:, self._dead] = 0
        return shots
