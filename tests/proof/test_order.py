"""What the analysis hands to the kernel: a bet from the past alone, and all checks, charges and allowances."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from labgme import Target
from labgme.analysis.standing import of_claim
from labgme.moments.sums import MomentSums, SetAside
from labgme.proof.check import Check
from labgme.proof.evidence import LEARNED, STATED
from tests.analyses import started
from tests.emulated import Emulator, density, graph_state

PATH = Target.of("path:3")
#: Turns the modes by these phases.
TURN = np.exp(1j * np.indices([2] * 3).reshape(3, -1).T @ [0.9, -0.5, 2.0])


def source(analysis, white_noise=0.1, turn=1, efficiency=0.5):
    rho = graph_state(PATH, white_noise) * np.outer(turn, np.conj(turn))
    return Emulator(analysis.design.layout, rho, efficiency)


def last_bet(analysis):
    epoch = analysis.evidence.epochs[-1]
    return epoch.coefficients.tolist(), epoch.bounds.tolist(), epoch.stakes.tolist(), epoch.shots.tolist()


def test_the_witness_the_stake_and_the_phases_do_not_depend_on_the_batch():
    start, rng = started(PATH, second_photons="assumed", alpha=1e-15), np.random.default_rng(0)
    *_, before = source(start, 0.3, TURN).run(start, 0, 30_000)
    # Either batch is larger than all before, and of another state: anything that saw it would choose otherwise.
    batches = [source(start, *state).sums(2**17, rng) for state in [(0.0, TURN), (0.6, TURN.conj())]]
    ends = [before.advanced(before.total + batch) for batch in batches]
    assert last_bet(ends[0]) == last_bet(ends[1]) != last_bet(before)
    assert ends[0].evidence.epochs[-1].shots[LEARNED] > 0
    for end, batch in zip(ends, batches, strict=True):
        epoch = end.evidence.epochs[-1]
        values = before.readout.tested(before.readout.batch(batch), before.known.angles).sum(axis=2) / batch.shots
        assert epoch.deficits / epoch.shots[:, None] == pytest.approx(1 - values, abs=1e-9)
        assert abs(end.known.angles - before.known.angles).max() > 0.01


def test_the_first_bet_depends_only_on_the_groups_that_are_not_bet_on():
    start, rng = started(PATH, second_photons="assumed"), np.random.default_rng(1)
    one, other = (source(start, white_noise, TURN).sums(2**20, rng) for white_noise in (0.1, 0.7))
    head = np.arange(32)[:, None] < 4
    spliced = MomentSums(
        one.units, np.where(head, one.signal, other.signal), np.where(head, one.reference, other.reference)
    )
    ends = [start.advanced(sums) for sums in (one, spliced, other)]
    assert last_bet(ends[0]) == last_bet(ends[1]) != last_bet(ends[2])
    assert ends[0].evidence.epochs[0].shots[STATED] == 2**20 * 28 / 32


@pytest.mark.parametrize("alpha", [0.05, 1e-6])
def test_a_run_passes_at_the_alpha_that_was_set(alpha):
    """The k's get nine tenths of it, and the blocks the rest."""
    start = started(PATH, second_photons="assumed", alpha=alpha)
    run = list(source(start, 0.3).run(start, 2, 1e6, growth=1.2))
    for analysis in run:
        log_evidence = analysis.evidence.log_evidence[0]
        assert analysis.progress.evidence == pytest.approx(log_evidence / -math.log(0.9 * alpha))
        assert not analysis.goal_met or log_evidence >= -math.log(0.9 * alpha)
    assert (run[0].goal_met, run[-1].goal_met) == (False, True)


def test_a_pending_check_holds_a_run_back_until_it_passes(monkeypatch):
    start = started(PATH, second_photons="assumed")
    with monkeypatch.context() as patch:
        patch.setattr("labgme.analysis.analysis.shot_checks", lambda total: [Check("doubt", "pending", "")])
        *_, held = source(start).run(start, 3, 5e5)
    assert (held.progress.evidence > 3, held.certified_k) == (True, None)
    assert next(source(start).run(held, 4, 1e7)).certified_k == 2


@cache
def random_run(**settings):
    """A random state, so that every effect acts at first order, with bets in several epochs and in both frames."""
    start, rng = started(PATH, alpha=1e-15, **settings), np.random.default_rng(5)
    rho = 0.6 * graph_state(PATH) + 0.4 * density(rng.standard_normal(16).view(complex))
    *_, analysis = Emulator(start.design.layout, rho, 0.5).run(start, 5, 1e5)
    return analysis


def test_every_bet_is_charged_for_every_effect_and_for_its_error():
    analysis = random_run()
    charge, error, names = np.zeros((2, 2)), np.zeros((2, 2)), set()
    for epoch in analysis.evidence.epochs:
        for frame, reading in np.ndindex(2, 2):
            coefficients, staked = epoch.coefficients[reading, 0], epoch.stakes[frame, 0] * epoch.shots[frame]
            biases = {effect.name: effect.bias(coefficients) for effect in analysis.budget.effects(frame)}
            charge[frame, reading] += staked * analysis.budget.unearned(coefficients)
            charge[frame, reading] += staked * sum(size for size, _ in biases.values())
            error[frame, reading] += staked * math.hypot(*(own for _, own in biases.values()))
            names |= set(biases)
    review = analysis.review(0)
    assert names == {"gain", "compression", "imbalance", "overlap", "offset", "noise mismatch"}
    assert (review.charge, review.error) == (pytest.approx(charge), pytest.approx(error))
    assert error.min() > 0


@pytest.mark.parametrize("name", ["gain", "compression", "imbalance", "overlap", "offset", "noise mismatch"])
def test_an_effect_of_a_known_size_is_charged_in_full(name):
    """All measured sizes are set to zero, but for one that points in the direction which helps the witness most."""
    analysis = random_run()
    coefficients, effects = of_claim(analysis.evidence, 0).relative, []
    for effect in analysis.budget.effects(STATED):
        leverage = effect.leverage(coefficients)
        sizes = 0.01 * leverage / np.maximum(np.linalg.norm(leverage, axis=0), 1e-300) * (effect.name == name)
        effects.append(replace(effect, sizes=sizes, errors=0 * effect.errors, with_pairs=0.0))
        if effect.name == name:
            expected = 0.01 * np.linalg.norm(leverage, axis=0).sum()
    bias, _ = replace(analysis.budget, _effects={STATED: effects}).bias(STATED, coefficients)
    assert bias - analysis.budget.unearned(coefficients) == pytest.approx(expected)
    assert expected > 1e-5


@pytest.mark.parametrize("near", [0, 2])
def test_glitches_are_charged_twice_their_share_of_the_weights(near):
    analysis = random_run(second_photons="assumed")
    glitchy = replace(analysis, tested=replace(analysis.tested, set_aside=SetAside(glitches=7, near_glitches=near)))
    per_weight = (2 * 7 + near * 35 * (analysis.known.noise.max() + 0.5)) / analysis.tested.shots
    staked_weights = sum(e.stakes[:, 0] * e.shots * abs(e.coefficients[0, 0]).sum() for e in analysis.evidence.epochs)
    extra = glitchy.review(0).charge - analysis.review(0).charge
    assert extra == pytest.approx(np.outer(per_weight * staked_weights, [1, 1]))


@pytest.mark.parametrize("share", [0, 0.02])
def test_the_fidelity_bound_allows_for_the_gain_the_errors_and_the_budget(share):
    start = started(PATH, gain_uncertainty=share, second_photons="assumed")
    *_, analysis = source(start, 0.05).run(start, 6, 1e7, growth=4)
    moved = {"X": 1 - math.sqrt(1 - share), "Y": 1 - math.sqrt(1 - share), "Z": 2 * share}
    slack = [math.prod(1 + moved.get(letter, 0) for letter in term.label) - 1 for term in start.design.tested.terms]
    terms, forms, limits = analysis.known.shown, analysis.fidelity_forms, {}
    for form in forms:
        weights, information = form.weights, terms.shots / form.scale
        sigmas = math.sqrt(2 * (1 + 1 / information) * math.log(1 + len(forms) * math.sqrt(1 + information) / 0.002))
        error = sigmas * math.sqrt(weights @ terms.covariance @ weights)
        limits[1 - weights @ (1 - terms.mean) - abs(weights) @ slack - error] = weights
    bias, _ = analysis.budget.bias(STATED, np.pad(limits[max(limits)], (0, 3)))
    assert analysis.fidelity_bound == pytest.approx(max(limits) - bias)
    assert (len(forms), bias > 0, 0.8 < analysis.fidelity_bound < 1 - 0.05 * 7 / 8) == (3, True, True)
