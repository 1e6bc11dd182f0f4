"""Read terms and diagnostics out of moment sums, with the jackknife over the groups."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from labgme._types import Floats, Ints
from labgme.design.design import Design
from labgme.moments.layout import DEGREES, FACTORS
from labgme.moments.sums import MomentSums, Units
from labgme.values.deconvolution import deconvolve, factorised
from labgme.values.noise import NoiseReadout
from labgme.values.products import Products, turned_back

#: The single-mode diagnostics: Re and Im of <a>, <a†a>, Re and Im of <a†a²>, <a†²a²>, and then the noise <h h†>.
SINGLES = ("x", "y", "n", "xn", "yn", "nn", "noise")


class Batch(NamedTuple):
    """Per group (the last axis): the signal shots, and that number times an estimate of each quantity.

    These are jackknife pseudo-values. They are independent to first order, they carry the error of the group's
    reference shots, and they lack the bias of order 1 / shots that deconvolving with a finite reference leaves.
    """

    shots: Floats
    #: The terms at the stated gain and phases.
    shown: Floats
    #: What is tested: the terms' components at the top of the gain's interval. Overstating a gain acts as a loss,
    #: which cannot entangle, so a witness that is violated there is a proof for every lower gain.
    components: Floats
    #: `SINGLES` for each mode, then, for independent noise, the reference's covariances between modes.
    diagnostics: Floats
    #: The rows of a `NoiseShape`.
    chain: Floats
    #: The moments of a behind `components`, of all groups together and not multiplied by the shots.
    moments: Floats


class Readout:
    """The linear maps from the moments of a to the terms, at any phases.

    Turning mode i by t splits its factor into parts that go with 1, cos t and sin t. A term is then a sum of
    components, each times a product of such numbers, so phases can be chosen after the shots are summed.
    """

    def __init__(self, design: Design) -> None:
        self.layout = layout = design.layout
        settings, modes = design.settings, layout.modes
        self._independent, self._tolerance = settings.noise == "independent", settings.multiphoton_tolerance
        self.gain, self._phases = settings.per_mode("gain", modes), settings.per_mode("phases", modes)
        terms = Products.of(design.tested)
        #: Per component: its term, and what each of its factors goes with, as a position in (1, cosines, sines).
        self.owner, self.numbers, components = _components(terms, modes)
        self._term_map, self._component_map = terms.matrix(layout), components.matrix(layout)
        self._starts = np.flatnonzero(np.diff(self.owner, prepend=-1))
        self._singles = np.array([[layout.index[((m, FACTORS.index(f)),)] for m in range(modes)] for f in SINGLES[:-1]])
        self.noise = NoiseReadout(design.target, layout)
        #: The two-mode moments of the reference that independent noise must leave uncorrelated.
        self.pairs = [monomial for monomial in layout.monomials if len(monomial) == 2 and self._independent]
        self._pairs = np.array([layout.index[pair] for pair in self.pairs], int)
        factor_modes, codes = layout.factors
        columns = np.repeat(np.arange(len(codes)), codes.shape[1])
        #: Shaped (moments, modes): the power of each mode's amplitude in each moment.
        self.degrees = sparse.csr_array((np.array(DEGREES)[codes].ravel(), (columns, factor_modes.ravel())))
        #: The share of each moment that is left at the top of the gain's interval.
        self._lossy = np.exp(self.degrees @ np.log1p(design.gain_uncertainty) / -2)[:, None]

    def batch(self, sums: MomentSums) -> Batch:
        """The pseudo-values of a stretch of the run."""
        shots = sums.signal[:, 0]
        signal, reference = (self._means(sums.units, _replicates(x)) for x in (sums.signal, sums.reference))
        noise = factorised(self.layout, reference) if self._independent else reference
        moments = deconvolve(self.layout, signal, noise)
        x, y, n = reference[self._singles[:3]]
        diagnostics = [*moments[self._singles], n - x * x - y * y, reference[self._pairs] - noise[self._pairs]]
        moments = turned_back(self.layout, moments, self._phases)
        shown = self._term_map @ moments
        moments *= self._lossy
        estimates = shown, self._component_map @ moments, np.concatenate(diagnostics), self.noise.shape(reference)
        # A group's pseudo-value is the total with the group, less the total without it.
        total = shots.sum()
        shown, components, singles, chain = (total * x[:, :1] - (total - shots) * x[:, 1:] for x in estimates)
        return Batch(shots, shown, components, singles, chain, moments[:, 0].copy())

    def pooled(self, sums: MomentSums) -> Floats:
        """The terms of all groups together, at the stated gain and phases."""
        signal, reference = (self._means(sums.units, x.sum(axis=0)[:, None]) for x in (sums.signal, sums.reference))
        noise = factorised(self.layout, reference) if self._independent else reference
        moments = deconvolve(self.layout, signal, noise)
        return np.asarray(self._term_map @ turned_back(self.layout, moments[:, 0], self._phases))

    def tested(self, batch: Batch, angles: Floats) -> Floats:
        """What witnesses are made of, at the stated phases and at `angles`; shaped (frames, entries, groups).

        The entries are the terms and then 1 - <a†²a²> per mode, so each is 1 per shot in the target.
        """
        first, modes = SINGLES.index("nn") * self.layout.modes, self.layout.modes
        pairs = batch.diagnostics[first : first + modes] * self._lossy[self._singles[-1]]
        no_pairs = (1 + self._tolerance) * batch.shots - pairs
        return np.array([np.vstack([self._terms(batch.components, turn), no_pairs]) for turn in (0 * angles, angles)])

    def _terms(self, components: Floats, angles: Floats) -> Floats:
        """The terms with each mode turned back by its angle."""
        numbers = np.concatenate([[1], np.cos(angles), np.sin(angles)])
        return np.asarray(np.add.reduceat(components * numbers[self.numbers].prod(axis=1)[:, None], self._starts))

    def _means(self, units: Units, sums: Floats) -> Floats:
        """Mean moments in photons, in place of sums shaped (moments, replicates)."""
        sums /= sums[0].copy()
        sums *= _in_photons(self, units)
        return sums


@lru_cache(maxsize=8)
def _in_photons(readout: Readout, units: Units) -> Floats:
    """What turns each moment from a run's units into photons, as a column."""
    factors: Floats = np.exp(readout.degrees @ np.log(units.scale / np.sqrt(readout.gain)))
    return factors[:, None]


def _replicates(sums: Floats) -> Floats:
    """The sums of all groups, and then of all but each one, shaped (moments, replicates)."""
    replicates = np.empty((sums.shape[1], len(sums) + 1))
    replicates[:, 0] = sums.sum(axis=0)
    np.subtract(replicates[:, :1], sums.T, out=replicates[:, 1:])
    return replicates


def _components(terms: Products, modes: int) -> tuple[Ints, Ints, Products]:
    """Split every factor into its parts that go with 1, cos and sin: each component's term, numbers and product."""
    constant, x, y, n = terms.operators.transpose(2, 0, 1)
    zero = np.zeros_like(x)
    parts = np.array([[constant, zero, zero, n], [zero, x, y, zero], [zero, -y, x, zero]]).transpose(2, 3, 0, 1)
    owner, choices = np.arange(len(parts)), np.zeros((len(parts), 0), np.int64)
    for place in range(parts.shape[1]):
        earlier, choice = np.nonzero(parts[owner, place].any(axis=2))
        owner, choices = owner[earlier], np.column_stack([choices[earlier], choice])
    own_modes = terms.modes[owner]
    numbers = np.where(choices > 0, 1 + own_modes + modes * (choices - 1), 0)
    return owner, numbers[:, :-1].copy(), Products(own_modes, parts[owner[:, None], np.arange(parts.shape[1]), choices])
