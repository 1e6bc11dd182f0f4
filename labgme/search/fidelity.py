"""Choose the forms of a run's fidelity bound."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from labgme._types import Floats
from labgme.design.design import Design
from labgme.errors import InputError
from labgme.proof.fidelity import FidelityForm
from labgme.proof.inequalities import SyndromeFidelity
from labgme.proof.region import Region
from labgme.search.cutting_planes import CuttingPlanes, Proposal, least_variance
from labgme.search.extremes import syndrome_points
from labgme.search.local import LocalForms
from labgme.search.posterior import prior_of
from labgme.theory.termset import TermSet

#: A limit is made tightest at the shots where its error has this size, which is about the margin of a good state.
_TYPICAL_MARGIN = 0.3
#: With further stabilizers there are three forms, each best at eight times the shots of the one before.
_LATER = 8.0 ** np.arange(3)
#: This only ends a search that goes in circles.
_ROUNDS = 40
#: Weights are good enough once they give this much at every syndrome. Scaling them up to 1 then costs little.
_CLOSE_ENOUGH = 0.995


def fidelity_forms(design: Design, noise: Floats) -> tuple[FidelityForm, ...]:
    """The forms for a chain with `noise` = <h h†> per mode."""
    terms = design.tested
    variances = design.variances(noise, 1.0)[: len(terms)]
    if not design.whole_group:
        return hunter_forms(design, variances, _TYPICAL_MARGIN)
    # The noise is rounded to a power of two, so that many runs share one search.
    rounded = np.full(design.target.modes, 2 ** np.round(np.log2(noise).mean()))
    typical = (tuple(x[: len(terms)].tolist()) for x in (prior_of(design).mean, design.variances(rounded, 1.0)))
    return tuple(
        form_at(FidelityForm(terms, rule, (), 1), variances, _TYPICAL_MARGIN / later**0.25)
        for rule, later in zip(_typical_rules(terms, *typical), _LATER, strict=False)
    )


def form_at(form: FidelityForm, variances: Floats, error: float) -> FidelityForm:
    """A form that is tightest at the number of shots which gives it this standard error."""
    return FidelityForm(form.terms, form.rule, form.implied, float(form.weights**2 @ variances) / error**2)


def hunter_forms(design: Design, variances: Floats, error: float) -> tuple[FidelityForm, ...]:
    """Hunter's bound on the quietest spanning forest, and on those of its edges that lower the variance.

    The second is the weaker bound, but the better one until the end of most runs.
    """
    target, size = design.target, len(design.tested)
    local = LocalForms(target, Region(design.tested.subsets, np.zeros(size), np.zeros(size)))
    spread = local.over_all_terms(variances, np.inf)
    quiet = 1 / spread[target.modes :]
    calming = spread[target.modes :] < 2 * spread[np.array(target.edges)].sum(axis=1)
    forms = []
    for rule in dict.fromkeys(map(local.hunter_on_edges, (quiet * calming, quiet))):
        with suppress(InputError):  # The measured terms need not generate the group.
            forms.append(form_at(FidelityForm(design.tested, rule, local.completion(rule), 1), variances, error))
    return tuple(forms)


@lru_cache(maxsize=16)
def _typical_rules(terms: TermSet, deficits: tuple[float, ...], variances: tuple[float, ...]) -> list[SyndromeFidelity]:
    return best_rules(terms, np.array(deficits), np.array(variances), (_TYPICAL_MARGIN / _LATER**0.5).tolist())


def best_rules(terms: TermSet, deficits: Floats, variances: Floats, errors: Sequence[float]) -> list[SyndromeFidelity]:
    """For each statistical error, the weights that give about the best bound at these deficits. None may exist.

    They minimise `weights @ deficits` plus the error, which grows with the variance from that of the quietest weights.
    """
    if (quietest := _nearest(terms, np.zeros(len(terms)), variances)) is None:
        return []
    least = float(np.square(quietest.numbers) @ variances)
    return [_nearest(terms, -deficits * least / (error * variances), variances) or quietest for error in errors]


def _nearest(terms: TermSet, centre: Floats, variances: Floats) -> SyndromeFidelity | None:
    """The weights that bound the fidelity and lie nearest to `centre`."""

    def solve(points: Floats) -> Proposal | None:
        if not len(points):
            return Proposal(centre, np.inf, None)
        found = least_variance(points, 1 - points @ centre, variances)
        return Proposal(centre + found.coefficients, np.inf, found.ranking) if found else None

    def search(proposal: Proposal) -> Floats:
        return syndrome_points(terms.target.modes, terms.subsets, proposal.weights, len(terms), 1)

    planes = CuttingPlanes[Proposal](np.zeros((0, len(terms))), keep=2 * len(terms))
    weights, least = centre, 0.0
    for proposal, low in planes.rounds(solve, search, _ROUNDS):
        weights, least = proposal.weights, float(low[0] @ proposal.weights)
        if least > _CLOSE_ENOUGH:
            break
    return SyndromeFidelity(terms.subsets, tuple((weights / least).tolist())) if least > 1 / 2 else None
