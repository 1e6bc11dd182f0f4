"""The policy: from the batches so far to the next bet. It never sees the batch that it bets on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from labgme._types import Floats
from labgme.design.design import Design
from labgme.design.higher_orders import remainders
from labgme.proof.evidence import LEARNED, Bet, Evidence, Mixture
from labgme.proof.witness import Witness, coefficients_of
from labgme.search.chooser import Chooser
from labgme.search.expectation import relative_coefficients
from labgme.search.phases import PhaseTrackers, phase_time
from labgme.search.posterior import Posterior, covariance_per_shot, positive_margin, prior_of
from labgme.search.saved import rechecked
from labgme.values.accumulated import Accumulated
from labgme.values.readout import Batch, Readout

#: The factor 1 is best if the expected margin is right, and the others insure against its being wrong. Most labs state
#: their phases well, so the learned phases get a tenth of the capital.
MIXTURE = Mixture((0.05, 0.25, 0.6, 1, 1.4, 2.5), (0.02, 0.04, 0.12, 0.68, 0.12, 0.02), (0.9, 0.1))

#: A batch adds this share to the shots so far, at least and at most. Small batches let a run stop sooner, but reading
#: a batch takes as long as summing many shots. So the share grows with the moments, and would be 1 at so many.
_LEAST_GROWTH, _MOST_GROWTH, _MOMENTS_FOR_DOUBLING = 1 / 64, 1 / 2, 200_000
#: Beyond these shots, or these shots per moment, reading a batch takes no time to speak of, so batches stop growing.
_USUAL_BATCH, _USUAL_SHOTS_PER_MOMENT = 2**18, 20
#: Stakes are renewed when the shots have grown by the first factor, or by the second if the better frame has changed.
#: A record holds every renewal, so they must stay few.
_STAKE_GROWTH, _TURNED_GROWTH = 1.5, 1.1
#: Stakes are also renewed when the groups have grown by this factor, since a larger group calls for a smaller stake.
_GROUP_GROWTH = 4
#: Witnesses are chosen again once the uncertainty about the state has changed by this factor.
_NEWS = 0.75
#: They are also reviewed whenever the shots have grown by this factor, since a longer run repays a longer search.
_REVIEW_GROWTH = 2.5
#: A witness for a better state than the real one loses far more than one for a worse state. So witnesses are chosen
#: for deficits that are this many standard deviations above the expected ones.
_CAUTION = 1.2
#: The charges are a rough guess, so a stake is never chosen for less than this share of the margin before them.
_LEAST_LEFT = 0.2
#: A typical block has no margin left once its terms have lost this share.
_BLOCK_TOLERANCE = 0.15


def batch_size(moments: int, shots: int) -> float:
    """How many shots the next batch should have, after so many, in a run that sums so many moments."""
    growth = min(max(moments / _MOMENTS_FOR_DOUBLING, _LEAST_GROWTH), _MOST_GROWTH)
    return min(int(growth * shots), max(_USUAL_BATCH, _USUAL_SHOTS_PER_MOMENT * moments))


@dataclass(frozen=True)
class Bettor:
    """What the policy remembers: the phases that it is learning, and how things stood when it last set the stakes."""

    trackers: PhaseTrackers
    shots: float = 0.0
    group_shots: float = 0.0
    uncertainty: float = 0.0
    misaligned: bool = False

    def learned(self, design: Design, readout: Readout, known: Accumulated, batch: Batch) -> tuple[Accumulated, Bettor]:
        """Learn the phases from a batch that has been settled, and that `known` includes. Note them there too."""
        trackers = self.trackers
        if design.settings.learn_phases:
            variances = covariance_per_shot(design, known).diagonal()
            length = batch.shots.sum() / phase_time(design, variances)
            components = batch.components.sum(axis=1)
            trackers = trackers.updated(readout, components, variances, length, restart=design.whole_group)
        return replace(known, angles=trackers.angles, misaligned=trackers.misaligned), replace(self, trackers=trackers)

    def bet(self, design: Design, known: Accumulated, evidence: Evidence, group_shots: float) -> tuple[Bet, Bettor]:
        """The bet on a batch with so many shots per group, and what to remember of it."""
        growth = _TURNED_GROWTH if self.trackers.misaligned != self.misaligned else _STAKE_GROWTH
        if known.stated.weight < growth * self.shots and group_shots < _GROUP_GROWTH * self.group_shots:
            witnesses, stakes, bettor = evidence.epochs[-1].witnesses, evidence.epochs[-1].stakes, self
        else:
            witnesses, stakes, bettor = self._renewed(design, known, evidence, group_shots)
        backed = [at for at in np.flatnonzero(stakes[LEARNED]).tolist() if at not in evidence.granted]
        trust = self._trust(design, witnesses[design.goal if design.goal in backed else backed[-1]]) if backed else 0.0
        return Bet(witnesses, stakes, self.trackers.angles, trust), bettor

    def trust_of_blocks(self, design: Design) -> float:
        """The share of a small block's margin that the errors of the learned phases are expected to leave."""
        loss = 1 - float(self.trackers.kept(design)[: len(design.terms)].mean())
        return max(1 - loss / _BLOCK_TOLERANCE, 0.0) * design.settings.learn_phases

    def _renewed(
        self, design: Design, known: Accumulated, evidence: Evidence, group_shots: float
    ) -> tuple[tuple[Witness | None, ...], Floats, Bettor]:
        covariance, prior, shots = covariance_per_shot(design, known), prior_of(design), known.stated.weight
        variances, misaligned = covariance.diagonal(), self.trackers.misaligned
        charges = _lasting_charges(design, known)
        # Earlier batches were turned by rougher phases than the next will be, which has lowered their values.
        dephased = np.maximum(self.trackers.kept(design) ** 2, 0.05)
        by_frame = (
            prior.given(1 - known.stated.mean, variances / known.stated.shots),
            prior.given(1 - known.learned.mean / dephased, variances / known.learned.shots / dephased**2),
        )
        posterior, uncertainty = by_frame[misaligned], self.uncertainty
        if not evidence.epochs and posterior.uncertainty > _NEWS * prior.uncertainty:
            posterior = prior  # Runs that know no better share their first witnesses, which are cached.
        witnesses = evidence.epochs[-1].witnesses if evidence.epochs else (None,) * len(design.claims)
        news = not _NEWS * uncertainty < posterior.uncertainty < uncertainty / _NEWS
        review = int(math.log(shots, _REVIEW_GROWTH)) > int(math.log(max(self.shots, 1), _REVIEW_GROWTH))
        if news or misaligned != self.misaligned or (review and design.any_weights):
            # A charge that no shots reduce counts as an error of its size, so the search avoids the terms that bear it.
            burdened = variances + shots * charges**2
            witnesses = _next_witnesses(design, posterior, burdened, shots, witnesses, evidence.granted)
            uncertainty = posterior.uncertainty
        stakes = np.zeros((len(by_frame), len(witnesses)))
        for at, witness in enumerate(witnesses):
            if witness is not None:
                stakes[:, at] = [_stake(design, witness, frame, charges, covariance, group_shots) for frame in by_frame]
        return witnesses, stakes, Bettor(self.trackers, shots, group_shots, uncertainty, misaligned)

    def _trust(self, design: Design, witness: Witness | None) -> float:
        """The share of a typical margin that the errors of the learned phases are expected to leave."""
        coefficients, point = relative_coefficients(witness, design.tested), prior_of(design).mean
        loss = abs(coefficients) @ ((1 - point) * (1 - self.trackers.kept(design)))
        margin = max(float(1 - coefficients @ point), 0.2)
        return float(np.clip(1 - loss / margin, 0, 1)) * design.settings.learn_phases


def _lasting_charges(design: Design, known: Accumulated) -> Floats:
    """Per tested value: what the error budget takes for the faults that a calibration shows or the user states."""
    charges: Floats = remainders(design, known.noise).sum(axis=0)
    if design.control and design.control.nonlinear:
        pairs, errors = design.control.photon_pairs / 2  # at half a photon
        charges[len(design.tested) :] = np.hypot(pairs.clip(max=0), errors)
    return charges


def _stake(
    design: Design, witness: Witness, posterior: Posterior, charges: Floats, covariance: Floats, group_shots: float
) -> float:
    """The best stake is a group's mean violation, after the `charges`, over its mean square."""
    coefficients = coefficients_of(witness, design.tested)
    margin, uncertainty = posterior.margins(coefficients / witness.bound)
    left = np.maximum(margin - abs(coefficients) @ charges / witness.bound, np.minimum(margin, _LEAST_LEFT * margin))
    mean = float(positive_margin(left, uncertainty)) * witness.bound
    return mean / (max(float(coefficients @ covariance @ coefficients), 1e-300) + group_shots * mean**2)


def _next_witnesses(
    design: Design,
    posterior: Posterior,
    variances: Floats,
    shots: float,
    current: tuple[Witness | None, ...],
    granted: frozenset[int],
) -> tuple[Witness | None, ...]:
    """A witness per claim. The full search serves the goal, and the next k in line if the goal is met or far off."""
    cautious = posterior.worse(_CAUTION)
    quick = Chooser(design, cautious, variances).quick(design.claims[design.goal], current[design.goal])
    coefficients = relative_coefficients(quick, design.tested)
    margin, uncertainty = 1 - float(coefficients @ cautious), float(posterior.margins(coefficients)[1])
    # A state that may be out of reach is taken to be a little better than it seems, so that there is a witness.
    optimism = 1 - np.clip(uncertainty - margin, 0, 2 * uncertainty) / max(1 - margin, 1e-3)
    chooser = Chooser(design, cautious * np.clip(optimism, 0.3, 1), variances, shots)
    searched = set() if design.block_goal and margin < 0 else {design.goal}
    if not searched or design.goal in granted or margin < -3 * uncertainty:
        searched.add(max((at for at, claim in enumerate(design.claims) if claim.k and at not in granted), default=0))
    chosen: list[Witness | None] = []
    for at, claim in enumerate(design.claims):
        shared = chosen[-1] if at and design.claims[at - 1].implies(claim) else None
        witness = current[at] if at in granted else chooser.best(claim, current[at], shared, search=at in searched)
        chosen.append(witness if witness in (current[at], shared) else rechecked(witness, design.guard))
    return tuple(chosen)
