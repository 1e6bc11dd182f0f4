"""What the batches so far say about the state and the noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from labgme._types import Floats, Json
from labgme.design.design import Design
from labgme.moments.codec import pack, unpack
from labgme.values.phases import Phases
from labgme.values.readout import SINGLES, Batch, Readout
from labgme.values.running import Running

_MODEL_FREEDOM = 100  # the model's variances count for as much as a scatter with this many degrees of freedom


@dataclass(frozen=True)
class Accumulated:
    """Everything that the next witnesses, stakes and phases may depend on."""

    #: The terms as the user sees them: at the stated gain and phases.
    shown: Running
    #: The terms as they are tested, at the top of the gain's interval: at the stated phases, and at the phases
    #: learned before each batch; there, later batches count more.
    stated: Running
    learned: Running
    diagnostics: Running
    phases: Phases
    reference_ratio: float

    @classmethod
    def after(
        cls, before: Accumulated | None, design: Design, readout: Readout, batch: Batch, ratio: float
    ) -> Accumulated:
        """`before` and one more batch, in a run with `ratio` reference shots per signal shot."""
        phases = before.phases if before else Phases.unknown(readout)
        stated, learned = (readout.terms(batch.components, turn * phases.angles) for turn in (0, 1))
        so_far = batch.shots.sum() / 2 + (before.stated.weight if before else 0)
        sums = {
            "shown": Running.of(batch.shots, batch.shown, matrix=True),
            "stated": Running.of(batch.shots, stated, matrix=True),
            "learned": Running.of(batch.shots, learned, matrix=True, weight=so_far),
            "diagnostics": Running.of(batch.shots, batch.diagnostics, matrix=False),
        }
        if before:
            sums = {name: fresh + getattr(before, name) for name, fresh in sums.items()}
        known = cls(**sums, phases=phases, reference_ratio=ratio)
        if not design.settings.learn_phases:
            return known
        variances = known.covariance(design).diagonal()
        length = batch.shots.sum() / shots_per_unit_error(design, variances)
        return replace(known, phases=phases.updated(readout, batch.components.sum(axis=1), variances, length))

    @property
    def terms(self) -> Running:
        """The tested terms at whichever phases fit better."""
        return self.learned if self.phases.misaligned else self.stated

    def kept(self, design: Design) -> Floats:
        """The share of each term that the errors of the learned phases are expected to leave."""
        return np.asarray((1 - design.transverse**2 * (1 - self.phases.certainty)).prod(axis=1))

    def noise(self, modes: int) -> Floats:
        """<h h†> per mode, the inverse of the efficiency."""
        return self.diagnostics.mean[SINGLES.index("noise") * modes :][:modes]

    def covariance(self, design: Design) -> Floats:
        """The tested terms' covariance per shot: the model's at first, and the measured one as it becomes reliable."""
        model = design.variances(self.noise(design.target.modes).clip(1, 1e6), self.reference_ratio)
        share = self.stated.freedom / (self.stated.freedom + _MODEL_FREEDOM)
        return share * self.stated.per_shot + (1 - share) * np.diag(model)

    def to_json(self) -> Json:
        """Plain data that `from_json` reads back."""
        return {name: value if isinstance(value, float) else pack(value) for name, value in vars(self).items()}

    @classmethod
    def from_json(cls, data: Json) -> Accumulated:
        """The values of `to_json`."""
        sums = {name: unpack(Running, data[name]) for name in ("shown", "stated", "learned", "diagnostics")}
        return cls(**sums, phases=unpack(Phases, data["phases"]), reference_ratio=float(data["reference_ratio"]))


def shots_per_unit_error(design: Design, variances: Floats) -> float:
    """The shots after which the noisiest generator has an error of 1, which is about when its phase starts to show."""
    generators = [len(term.vertices) == 1 for term in design.terms]
    return float((variances[generators] if any(generators) else variances).max())
