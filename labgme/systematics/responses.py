"""How the terms change, to first order, when the chain mixes each mode's x, y and n, or several modes."""

from __future__ import annotations

from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from labgme._types import Floats, Ints
from labgme.design.design import Design
from labgme.values.products import IDENTITY, Products, places_of


class Links(NamedTuple):
    """In each link, the power of the driver's mode acts on the victim's mode."""

    #: Per link: the two factors, their term, and the position of their modes in `pairs`.
    victims: Ints
    drivers: Ints
    owners: Ints
    places: Ints
    #: The victims' and the drivers' modes, shaped (2, distinct pairs).
    pairs: Ints


class Responses:
    """Linear maps on the moments of a. The factors of all terms are listed as in `TermSet.factors`."""

    def __init__(self, design: Design, neighbours: Ints) -> None:
        self._layout, self._terms, self._places = design.layout, Products.of(design.tested), places_of(design.tested)
        self._design, self.neighbours = design, neighbours
        self.owners, self.modes, _ = design.tested.factors
        #: Each factor's coefficients on 1, x, y and n, shaped (4, factors).
        self.operators: Floats = self._terms.operators[self.owners, self._places].T
        #: For every factor and every neighbour of its mode: the factor, the pair, and which of the pair its mode is.
        by_mode = [np.flatnonzero(self.modes == mode) for mode in range(design.target.modes)]
        rows = [(at, pair, end) for (pair, end), mode in np.ndenumerate(neighbours) for at in by_mode[mode]]
        self._mixed, self.pairs, self._ends = np.array(rows, np.int64).reshape(-1, 3).T
        self.pair_owners, self._sources = self.owners[self._mixed], neighbours[self.pairs, 1 - self._ends]

    def replaced(self, moments: Floats) -> Floats:
        """The value of each factor's term with 1, x, y or n in that factor's place, shaped (4, factors)."""
        return np.asarray(self._replacing @ moments).reshape(4, -1)

    def mixing(self, moments: Floats) -> Floats:
        """The change of `pair_owners` with the real and the imaginary part of the overlap of `pairs`."""
        real, imaginary = np.asarray(self._mixing @ moments).reshape(2, 2, -1).sum(axis=1)
        # Each mode picks up half of the overlap, the first of the pair with the conjugate.
        return np.array([real / 2, np.where(self._ends, imaginary, -imaginary) / 2])

    def coupling(self, moments: Floats) -> Floats:
        """The change of each of `links` when its driver's power acts on its victim; shaped (3, links).

        The victim is turned in the first two rows, and amplified in the third. In the first and the third, the driver's
        n is replaced by 1. In the second it keeps its factor, with half of any X and Y.
        """
        return np.asarray(self._coupling @ moments).reshape(3, -1)

    @cached_property
    def links(self) -> Links:
        """Every ordered pair of factors of one term."""
        by_term = np.split(np.arange(len(self.owners)), np.flatnonzero(np.diff(self.owners)) + 1)
        victims, drivers = (
            np.array([pair for own in by_term for pair in permutations(own, 2)], np.int64).reshape(-1, 2).T
        )
        pairs, places = np.unique([self.modes[victims], self.modes[drivers]], axis=1, return_inverse=True)
        return Links(victims, drivers, self.owners[victims], places.ravel(), pairs)

    @cached_property
    def for_crosstalk(self) -> Responses:
        """The same maps, with the pairs that a calibration has shown to mix in the place of the neighbours."""
        assert self._design.control is not None
        return Responses(self._design, self._design.control.mixing_pairs)

    @cached_property
    def _coupling(self) -> sparse.csr_array:
        links, rows = self.links, np.arange(len(self.links.owners))
        zero = np.zeros(len(rows))
        _, on_x, on_y, on_n = self.operators[:, links.victims]
        turned, amplified = np.array([zero, on_y, -on_x, zero]).T, np.array([zero, on_x, on_y, 2 * on_n]).T
        driver = self.operators[:, links.drivers].T
        without_n, kept = driver[:, -1:] * IDENTITY, driver * (1, 0.5, 0.5, 1)
        blocks = []
        for on_victim, on_driver in ((turned, without_n), (turned, kept), (amplified, without_n)):
            products = self._terms.copies(links.owners)
            products.operators[rows, self._places[links.victims]] = on_victim
            products.operators[rows, self._places[links.drivers]] = on_driver
            blocks.append(products.matrix(self._layout))
        return sparse.vstack(blocks, format="csr")

    @cached_property
    def _replacing(self) -> sparse.csr_array:
        products, rows = self._terms.copies(np.tile(self.owners, 4)), np.arange(4 * len(self.owners))
        products.operators[rows, np.tile(self._places, 4)] = np.repeat(np.eye(4), len(self.owners), axis=0)
        return products.matrix(self._layout)

    @cached_property
    def _mixing(self) -> sparse.csr_array:
        """With a share e of mode i added to it, a factor f changes by its gradient times e (x_i + i y_i)."""
        _, on_x, on_y, on_n = self.operators[:, self._mixed]
        zero, rows = np.zeros_like(on_x), np.arange(len(self._mixed))
        by_x, by_y = np.array([on_x, 2 * on_n, zero, zero]).T, np.array([on_y, zero, 2 * on_n, zero]).T
        terms = self._terms.copies(self.pair_owners)
        held = (terms.modes == self._sources[:, None]) & (terms.operators != IDENTITY).any(axis=2)
        place = np.where(held.any(axis=1), held.argmax(axis=1), -1)
        # With at most one photon, the normally ordered x² and y² are n / 2, and xy, xn and yn vanish.
        constant, own_x, own_y, _ = terms.operators[rows, place].T
        times_x, times_y = np.array([zero, constant, zero, own_x / 2]).T, np.array([zero, zero, constant, own_y / 2]).T
        blocks = []
        for gradient, source in ((by_x, times_x), (by_y, times_y), (by_y, times_x), (-by_x, times_y)):
            products = terms.copies(rows)
            products.operators[rows, self._places[self._mixed]] = gradient
            products.modes[rows, place], products.operators[rows, place] = self._sources, source
            blocks.append(products.matrix(self._layout))
        return sparse.vstack(blocks, format="csr")
