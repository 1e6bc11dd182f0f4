"""When to change the witnesses and the stakes, and how much rides on the learned phases."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from labgme._types import Floats, Json
from labgme.design.design import Design
from labgme.sequential.ledger import Epoch, Ledger
from labgme.sequential.posterior import positive_margin, prior_of
from labgme.sequential.strategy import next_witnesses
from labgme.values.accumulated import Accumulated

_EPOCH_GROWTH, _REVIEW_GROWTH = 1.5, 2.5
#: Witnesses are chosen again once the uncertainty about the state has changed by this factor.
_NEWS = 0.75


@dataclass(frozen=True)
class EpochSchedule:
    """The shots so far, the shots per group, the uncertainty and the phases' state at the last choice."""

    shots: float = 0.0
    group: float = 0.0
    uncertainty: float = 0.0
    misaligned: float = 0.0

    def to_json(self) -> Json:
        """Plain data that `from_json` reads back."""
        return {"shots": self.shots, "group": self.group, "doubt": self.uncertainty, "misaligned": self.misaligned}

    @classmethod
    def from_json(cls, data: Json) -> EpochSchedule:
        """The schedule of `to_json`."""
        return cls(data["shots"], data["group"], data["doubt"], data["misaligned"])

    def prepared(self, design: Design, known: Accumulated, ledger: Ledger, group: float) -> EpochSchedule:
        """Begin a new epoch in the ledger if one is due before a batch with `group` shots in each group."""
        turned = known.phases.misaligned != self.misaligned
        if known.stated.weight < (1.1 if turned else _EPOCH_GROWTH) * self.shots and group < 4 * self.group:
            return self
        covariance, prior = known.covariance(design), prior_of(design)
        variances = covariance.diagonal()
        # Earlier batches were turned by rougher phases than the next will be, which has lowered their values.
        dephased = np.maximum(known.kept(design) ** 2, 0.05)
        posteriors = (
            prior.given(1 - known.stated.mean, variances / known.stated.shots),
            prior.given(1 - known.learned.mean / dephased, variances / known.learned.shots / dephased**2),
        )
        posterior, uncertainty = posteriors[known.phases.misaligned], self.uncertainty
        if not ledger.epochs and posterior.uncertainty > _NEWS * prior.uncertainty:
            posterior = prior
        witnesses = ledger.epochs[-1].witnesses if ledger.epochs else (None,) * len(design.claims)
        news = not _NEWS * uncertainty < posterior.uncertainty < uncertainty / _NEWS
        # A search that was not worth its time may have become so, though nothing new is known.
        due = int(math.log(known.stated.weight, _REVIEW_GROWTH)) > int(math.log(max(self.shots, 1), _REVIEW_GROWTH))
        if news or turned or not self.group or (due and design.any_weights):
            granted = [claim in ledger.granted for claim in range(len(design.claims))]
            witnesses = tuple(next_witnesses(design, posterior, variances, known.stated.weight, witnesses, granted))
            uncertainty = posterior.uncertainty
        epoch = Epoch.open(design, witnesses)
        spread = np.maximum((epoch.coefficients @ covariance * epoch.coefficients).sum(axis=1), 1e-300)
        stakes = []
        for frame in posteriors:
            expected = positive_margin(*frame.margins(epoch.relative)) * epoch.sums.bounds
            # The best stake is the mean over the mean square, and in a large group the mean itself adds to that.
            stakes.append(expected / (spread + group * expected**2))
        ledger.begin(epoch.staked(np.array(stakes)))
        return EpochSchedule(known.stated.weight, group, uncertainty, float(known.phases.misaligned))


def trust(design: Design, known: Accumulated, epoch: Epoch) -> float:
    """The share of a typical margin that the learned phases' errors are expected to leave."""
    usable = np.flatnonzero(epoch.sums.stakes[1] > 0)
    if not design.settings.learn_phases or not len(usable):
        return 0.0
    coefficients: Floats = epoch.relative[design.goal if design.goal in usable else usable[-1]]
    point = prior_of(design).mean
    loss = abs(coefficients) @ ((1 - point) * (1 - known.kept(design)))
    return float(np.clip(1 - loss / max(float(1 - coefficients @ point), 0.2), 0, 1))
