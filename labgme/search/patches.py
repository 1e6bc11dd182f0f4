"""The witnesses of a block's fidelity. They depend on its patch and on the noise, and never on the state's values.

A run does not know how good the state is, so it tests a block with witnesses for several levels of error. A level is a
share of the block's reach: the error per factor at which no witness has a margin left.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from labgme._types import Floats
from labgme.design.design import Design, variances_per_shot
from labgme.proof.blocks import BlockEntangled, PlacedBlock
from labgme.proof.cosets import MAX_MODES
from labgme.proof.survey import Wager
from labgme.proof.witness import COVER_TWO_PHOTONS, Guard, GuardKind, Witness, coefficients_of
from labgme.search.expectation import Expectation
from labgme.search.group import group_witness
from labgme.search.local import best_hunter
from labgme.search.pricing import priced
from labgme.search.saved import rechecked
from labgme.theory.group import local_subsets
from labgme.theory.termset import TermSet

#: The levels, each with its share of a block's alpha: for a very good state, an ordinary one, and one near the reach.
_LEVELS = {0.3: 0.15, 0.65: 0.6, 0.95: 0.25}
#: A search against states of two photons is slow. It is needed only on small blocks, where one level serves all states.
_ONE_LEVEL = {0.65: 1.0}
#: Where weights cannot be searched, Hunter's bound serves: on the generators alone, and with the edge terms too.
_QUIET, _FAR = 0.3, 0.95
#: Each factor takes this share off a typical emitter's terms. That only sets the stakes.
_TYPICAL_ERROR = 0.055
#: A stake is chosen for a margin of at least this share of the ideal state's.
_LEAST_MARGIN = 0.1
#: The guards against states of two photons put about these prices on each mode, per unit of the bound.
_TYPICAL_PRICES: dict[GuardKind | None, float] = {"two photons": 2.0, "proven": 3.5}
#: At this error per factor every term is all but 0, and no witness has a margin.
_RUINOUS_ERROR = 5.0


class Form(NamedTuple):
    """All that decides a witness, besides the noise."""

    #: The measured stabilizers of the block, on its patch.
    terms: TermSet
    claim: BlockEntangled
    guard: GuardKind | None
    searched: bool
    joint_noise: bool
    level: float

    @classmethod
    def of(cls, design: Design, block: PlacedBlock) -> Form:
        """The form of a block's tests, before a level is chosen."""
        local = (
            own for own in local_subsets(block.claim.graph(block.patch)) if block.placed(own) in design.tested.members
        )
        further = (own for subset in design.further if (own := block.own(subset)))
        terms = TermSet.of(block.patch, (*local, *sorted(further)))
        searched = design.settings.witness == "best" and block.claim.size <= MAX_MODES
        return cls(
            terms, block.claim, design.guard_on(block.patch.modes), searched, design.settings.noise == "joint", 0
        )

    @property
    def is_measured(self) -> bool:
        """Whether all of the block's generators are measured."""
        return all(1 << vertex in self.terms.members for vertex in range(self.claim.size))


def levels_of(design: Design, form: Form) -> dict[float, float]:
    """The levels at which a block is tested, with their shares of its alpha."""
    if design.settings.witness == "paper":  # Hunter's bound on the generators alone is its criterion at gamma = 0.
        return {_QUIET: 1.0}
    if not form.searched:
        return {_QUIET: 0.5, _FAR: 0.5}
    return _ONE_LEVEL if form.guard in COVER_TWO_PHOTONS else _LEVELS


@lru_cache(maxsize=1024)
def wager_of(form: Form, noise: float) -> Wager | None:
    """The witness with its guard, and its stake at `noise` = <h h†>. None if the search finds no witness."""
    witness = _guarded(form, _rounded(noise))
    return None if witness is None else Wager(witness, _stake(form, witness, noise))


@lru_cache(maxsize=1024)
def preview_of(form: Form, noise: float) -> Wager | None:
    """A quick stand-in for `wager_of`, for forecasts. ITS GUARD IS MADE UP, so it must never be tested."""
    witness = _plain(form._replace(guard=None), _rounded(noise))
    if witness and form.guard in _TYPICAL_PRICES:
        prices = (_TYPICAL_PRICES[form.guard] * witness.bound,) * form.terms.target.modes
        witness = replace(witness, guard=Guard("two photons", witness.bound, prices))
    return None if witness is None else Wager(witness, _stake(form, witness, noise))


def _rounded(noise: float) -> float:
    """To a power of two, so that many runs share one search."""
    return float(2 ** np.round(np.log2(noise)))


def _stake(form: Form, witness: Witness, noise: float) -> float:
    """The best stake is the mean violation over its variance."""
    typical, coefficients = _expected(form, _TYPICAL_ERROR, noise), coefficients_of(witness, form.terms)
    return max(typical.margin_of(witness), _LEAST_MARGIN) * witness.bound / float(coefficients**2 @ typical.variances)


@lru_cache(maxsize=1024)
def _guarded(form: Form, noise: float) -> Witness | None:
    plain = _plain(form._replace(guard=None), noise)
    if plain is None or form.guard is None:
        return plain
    expected = _expected(form, form.level * _reach(form._replace(guard=None, level=0), noise), noise)
    searched = group_witness(expected, form.claim, form.guard, fidelity=True).witness if form.searched else None
    return rechecked(searched or priced(plain, form.guard, expected), form.guard)


@lru_cache(maxsize=1024)
def _plain(form: Form, noise: float) -> Witness | None:
    if not form.searched:
        return _hunter(form, noise, with_edges=form.level > _QUIET)
    expected = _expected(form, form.level * _reach(form._replace(level=0), noise), noise)
    return group_witness(expected, form.claim, None, fidelity=True).witness


@lru_cache(maxsize=256)
def _reach(form: Form, noise: float) -> float:
    """Start from the reach of Hunter's bound. A witness that is searched for nearly that error reaches further."""
    reach = _reach_of(form, _hunter(form, noise, with_edges=True))
    is_tree = len(form.terms) < 2 * form.claim.size
    for _ in range(3 if form.searched and not is_tree else 0):
        if found := group_witness(_expected(form, 0.99 * reach, noise), form.claim, None, fidelity=True).witness:
            reach = max(reach, _reach_of(form, found))
    return reach


def _reach_of(form: Form, witness: Witness) -> float:
    """The error per factor at which a witness has no margin left."""
    coefficients = coefficients_of(witness, form.terms)

    def margin(error: float) -> float:
        return witness.bound - float(coefficients @ _point(form.terms, error))

    return float(optimize.brentq(margin, 0, _RUINOUS_ERROR, xtol=1e-5))


def _hunter(form: Form, noise: float, *, with_edges: bool) -> Witness:
    """On the quietest spanning forest of the measured edge terms, or on none."""
    terms, variances = form.terms, _expected(form, 0, noise).variances
    pairs = [(1 << i, 1 << j) for i, j in form.claim.graph(terms.target).edges if with_edges]
    quietness = {(a, b): 1 / variances[terms.positions[a ^ b]] for a, b in pairs if a ^ b in terms.members}
    rule = best_hunter([1 << vertex for vertex in range(form.claim.size)], quietness)
    return Witness(terms.target, form.claim, (rule,), terms.members)


def _expected(form: Form, error: float, noise: float) -> Expectation:
    variances = variances_per_shot(form.terms, np.full(form.terms.target.modes, noise), 1, joint=form.joint_noise)
    return Expectation(form.terms, _point(form.terms, error), variances)


def _point(terms: TermSet, error: float) -> Floats:
    """A state without second photons, in which each factor takes the share `error` off a term."""
    factors = np.bincount(terms.factors[0])
    return np.concatenate([1 - np.exp(-error * factors), np.zeros(terms.target.modes)])
