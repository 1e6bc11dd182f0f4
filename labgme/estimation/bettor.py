"""When to change the witnesses and the stakes, and how much rides on the learned phases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from labgme._types import Floats
from labgme.estimation.knowledge import Knowledge
from labgme.estimation.ledger import Epoch, Ledger
from labgme.estimation.question import Question
from labgme.estimation.strategy import Belief, hoped_for, next_witnesses

_EPOCH_GROWTH = 2.0
#: Witnesses are chosen again once the doubt about the state has shrunk by this factor.
_NEWS = 0.85


@dataclass(frozen=True)
class Bettor:
    """The shots so far, the shots per group, the doubt and the phases' state at which the last choices were made."""

    shots: float = 0.0
    group: float = 0.0
    doubt: float = 0.0
    misaligned: float = 0.0

    def prepared(self, question: Question, known: Knowledge, ledger: Ledger, group: float) -> Bettor:
        """Begin a new epoch in the ledger if one is due before a batch with `group` shots in each group."""
        turned = known.phases.misaligned != self.misaligned
        if known.stated.weight < (1.1 if turned else _EPOCH_GROWTH) * self.shots and group < 4 * self.group:
            return self
        covariance, prior = known.covariance(question), Belief.prior(question)
        variances = covariance.diagonal()
        # Earlier batches were turned by rougher phases than the next will be, which has thinned their values.
        thinned = np.maximum(known.kept(question) ** 2, 0.05)
        beliefs = (
            prior.given(1 - known.stated.mean, variances / known.stated.shots),
            prior.given(1 - known.learned.mean / thinned, variances / known.learned.shots / thinned**2),
        )
        belief, doubt = beliefs[known.phases.misaligned], self.doubt
        if not ledger.epochs and belief.doubt > _NEWS * prior.doubt:
            belief = prior
        witnesses = ledger.epochs[-1].witnesses if ledger.epochs else ()
        if not witnesses or turned or belief.doubt < _NEWS * doubt:
            passed = ledger.passed.tolist()
            witnesses = tuple(next_witnesses(question, belief, variances, known.stated.weight, witnesses, passed))
            doubt = belief.doubt
        epoch = Epoch.open(question, witnesses)
        spread = np.maximum((epoch.weights @ covariance * epoch.weights).sum(axis=1), 1e-300)
        stakes = []
        for frame in beliefs:
            margin, uncertainty = frame.margins(epoch.relative_weights)
            hoped = hoped_for(margin, uncertainty) * epoch.sums.bounds
            # The best stake is the mean over the mean square, and in a large group the mean itself adds to that.
            stakes.append(hoped / (spread + group * hoped**2))
        ledger.begin(epoch.staked(np.array(stakes)))
        return Bettor(known.stated.weight, group, doubt, float(known.phases.misaligned))


def trust(question: Question, known: Knowledge, epoch: Epoch) -> float:
    """The share of a typical margin that the learned phases' errors are expected to leave."""
    usable = np.flatnonzero(epoch.sums.stakes[1] > 0)
    if not question.settings.learn_phases or not len(usable):
        return 0.0
    weights: Floats = epoch.relative_weights[question.goal if question.goal in usable else usable[-1]]
    deficits = Belief.prior(question).mean
    loss = abs(weights) @ ((1 - deficits) * (1 - known.kept(question)))
    return float(np.clip(1 - loss / max(float(1 - weights @ deficits), 0.2), 0, 1))
