"""Read terms and diagnostics out of moment sums, with the jackknife over the groups."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from labgme._types import Floats
from labgme.design.settings import AnalysisSettings
from labgme.moments.layout import DEGREES, FACTORS, Layout
from labgme.moments.sums import MomentSums, Units
from labgme.theory.target import Axis, Term
from labgme.values.deconvolution import deconvolve, factorised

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


class Readout:
    """The linear maps from the moments of a to the terms, at any phases.

    Turning mode i by t splits its factor into parts that go with 1, cos t and sin t. A term is then a sum of
    components, each times a product of such numbers, so phases can be chosen after the shots are summed.
    """

    def __init__(self, terms: Sequence[Term], layout: Layout, settings: AnalysisSettings) -> None:
        self.layout, self._independent = layout, settings.noise == "independent"
        modes = layout.modes
        self._gain, stated = settings.per_mode("gain", modes), settings.per_mode("phases", modes)
        components = [(row, *parts) for row, term in enumerate(terms) for parts in _components(term, stated, layout)]
        #: Per component: its term, and its numbers as positions in (1, all cosines, all sines).
        self.owner = np.array([row for row, _, _ in components])
        self.numbers = np.zeros((len(components), max(term.weight for term in terms)), np.int64)
        entries = []
        for row, (_, numbers, coefficients) in enumerate(components):
            self.numbers[row, : len(numbers)] = numbers
            entries += [(value, row, column) for column, value in coefficients]
        values, rows, columns = map(np.array, zip(*entries, strict=True))
        self._map = sparse.csr_array((values, (rows, columns)), shape=(len(components), len(layout.monomials)))
        self._starts = np.flatnonzero(np.diff(self.owner, prepend=-1))
        self._singles = np.array([[layout.index[((m, FACTORS.index(f)),)] for m in range(modes)] for f in SINGLES[:-1]])
        #: The two-mode moments of the reference that independent noise must leave uncorrelated.
        self.pairs = [monomial for monomial in layout.monomials if len(monomial) == 2 and self._independent]
        self._pairs = np.array([layout.index[pair] for pair in self.pairs], int)
        powers = [(DEGREES[c], at, m) for at, monomial in enumerate(layout.monomials) for m, c in monomial]
        degrees, rows, columns = map(np.array, zip(*powers, strict=True))
        self._degrees = sparse.csr_array((degrees, (rows, columns)), shape=(len(layout.monomials), modes))
        self._lossy = np.exp(self._degrees @ np.log1p(settings.per_mode("gain_uncertainty", modes)) / -2)[:, None]

    def batch(self, sums: MomentSums) -> Batch:
        """The pseudo-values of a stretch of the run."""
        shots = sums.signal[:, 0]
        replicates = (np.vstack([x.sum(axis=0), x.sum(axis=0) - x]).T for x in (sums.signal, sums.reference))
        estimates = self._estimates(sums.units, *replicates)
        return Batch(shots, *(shots.sum() * x[:, :1] - (shots.sum() - shots) * x[:, 1:] for x in estimates))

    def pooled(self, sums: MomentSums) -> Floats:
        """The terms of all groups together, at the stated gain and phases."""
        shown, _, _ = self._estimates(sums.units, *(x.sum(axis=0)[:, None] for x in (sums.signal, sums.reference)))
        return shown[:, 0]

    def terms(self, components: Floats, angles: Floats, certainty: Floats | float = 1.0) -> Floats:
        """The terms with each mode turned back by its angle. `certainty` is the mean cosine of the angle's error."""
        numbers = np.concatenate([[1], np.cos(angles) * certainty, np.sin(angles) * certainty])
        terms: Floats = np.add.reduceat(components * numbers[self.numbers].prod(axis=1)[:, None], self._starts)
        return terms

    def _estimates(self, units: Units, signal: Floats, reference: Floats) -> tuple[Floats, Floats, Floats]:
        in_photons = np.exp(self._degrees @ np.log(units.scale / np.sqrt(self._gain)))[:, None]
        signal, reference = (sums * (in_photons / sums[0]) for sums in (signal, reference))
        noise = factorised(self.layout, reference) if self._independent else reference
        moments = deconvolve(self.layout, signal, noise)
        x, y, n = reference[self._singles[:3]]
        diagnostics = [*moments[self._singles], n - x * x - y * y, reference[self._pairs] - noise[self._pairs]]
        shown = self.terms(self._map @ moments, np.zeros(self.layout.modes))
        return shown, self._map @ (moments * self._lossy), np.concatenate(diagnostics)


def _components(term: Term, stated: Floats, layout: Layout) -> Iterator[tuple[list[int], list[tuple[int, float]]]]:
    """Each component's numbers, and its coefficients by column."""
    for choice in product(*(_parts(mode, axis, stated[mode], layout.modes) for mode, axis in term.axes)):
        coefficients = []
        for factors in product(*(part.items() for _, part in choice)):
            monomial = tuple((mode, code) for (mode, _), (code, _) in zip(term.axes, factors, strict=True) if code)
            coefficients.append((layout.index[monomial], math.prod(value for _, value in factors)))
        yield [number for number, _ in choice], coefficients


def _parts(mode: int, axis: Axis, phase: float, modes: int) -> list[tuple[int, dict[int, float]]]:
    """One mode's factor as {code: coefficient} for 1, cos and sin, from X = 2x, Y = 2y and Z = 1 - 2n."""
    turned = 2 * complex(axis[0], axis[1]) * np.exp(1j * phase)
    parts = [
        (0, {0: axis[2], 3: -2 * axis[2]}),
        (1 + mode, {1: turned.real, 2: turned.imag}),
        (1 + modes + mode, {1: -turned.imag, 2: turned.real}),
    ]
    return [(number, {c: v for c, v in part.items() if v}) for number, part in parts if any(part.values())]
