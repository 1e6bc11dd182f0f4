"""What the batches so far say about the state and the noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from labgme._types import Floats, Json
from labgme.design.design import Design
from labgme.moments.codec import pack, pack_array, unpack, unpack_array
from labgme.values.phases import Phases
from labgme.values.products import turned_back
from labgme.values.readout import SINGLES, Batch, Readout
from labgme.values.running import Running

_MODEL_FREEDOM = 100  # the model's variances count for as much as a scatter with this many degrees of freedom
_PHASE_CAUTION = 6
_RUNNING = ("shown", "stated", "learned", "diagnostics")


@dataclass(frozen=True)
class Accumulated:
    """Everything that the next witnesses, stakes and phases may depend on."""

    #: The terms as the user sees them: at the stated gain and phases.
    shown: Running
    #: `Readout.tested`: at the stated phases, and at the phases learned before each batch; there, later batches
    #: count more.
    stated: Running
    learned: Running
    diagnostics: Running
    phases: Phases
    reference_ratio: float
    #: None in the first version of the stored analysis, until a run goes on.
    chain: Chain | None

    @classmethod
    def after(
        cls, before: Accumulated | None, design: Design, readout: Readout, batch: Batch, ratio: float
    ) -> Accumulated:
        """`before` and one more batch, in a run with `ratio` reference shots per signal shot."""
        phases = before.phases if before else Phases.unknown(readout)
        stated, learned = (readout.tested(batch, turn * phases.angles) for turn in (0, 1))
        so_far = batch.shots.sum() / 2 + (before.stated.weight if before else 0)
        sums = {
            "shown": Running.of(batch.shots, batch.shown, matrix=True),
            "stated": Running.of(batch.shots, stated, matrix=True),
            "learned": Running.of(batch.shots, learned, matrix=True, weight=so_far),
            "diagnostics": Running.of(batch.shots, batch.diagnostics, matrix=False),
        }
        chain = Chain.of(readout, batch, phases.angles, so_far)
        if before:
            sums = {name: fresh + getattr(before, name) for name, fresh in sums.items()}
            chain = chain + before.chain if before.chain else chain
        known = cls(**sums, phases=phases, reference_ratio=ratio, chain=chain)
        if not design.settings.learn_phases:
            return known
        variances = known.covariance(design).diagonal()
        length = batch.shots.sum() / phase_time(design, variances)
        totals = batch.components.sum(axis=1)
        return replace(known, phases=phases.updated(readout, totals, variances, length, restart=bool(design.further)))

    @property
    def tested(self) -> Running:
        """The tested values at whichever phases fit better."""
        return self.learned if self.phases.misaligned else self.stated

    def kept(self, design: Design) -> Floats:
        """The share of each tested value that the errors of the learned phases are expected to leave."""
        terms = (1 - design.transverse**2 * (1 - self.phases.certainty)).prod(axis=1)
        return np.concatenate([terms, np.ones(design.target.modes)])

    def single(self, name: str) -> tuple[Floats, Floats]:
        """One of `SINGLES` per mode, at the stated gain, and its standard error."""
        modes = len(self.phases.angles)
        rows = slice(SINGLES.index(name) * modes, (SINGLES.index(name) + 1) * modes)
        return self.diagnostics.mean[rows], np.sqrt(self.diagnostics.covariance[rows]) + 1e-12

    @property
    def noise(self) -> Floats:
        """<h h†> per mode, the inverse of the efficiency, within what models can take."""
        return self.single("noise")[0].clip(1, 1e6)

    def covariance(self, design: Design) -> Floats:
        """The tested values' covariance per shot: the model's at first, and the measured one as it becomes reliable."""
        share = self.stated.freedom / (self.stated.freedom + _MODEL_FREEDOM)
        return share * self.stated.per_shot + (1 - share) * np.diag(design.variances(self.noise, self.reference_ratio))

    def to_json(self) -> Json:
        """Plain data that `from_json` reads back."""
        sums = {name: pack(getattr(self, name)) for name in (*_RUNNING, "phases")}
        return sums | {"reference_ratio": self.reference_ratio, "chain": self.chain and self.chain.to_json()}

    @classmethod
    def from_json(cls, data: Json) -> Accumulated:
        """The values of `to_json`."""
        sums = {name: unpack(Running, data[name]) for name in _RUNNING}
        chain = data["chain"] and Chain.from_json(data["chain"])
        phases, ratio = unpack(Phases, data["phases"]), float(data["reference_ratio"])
        return cls(**sums, phases=phases, reference_ratio=ratio, chain=chain)


@dataclass(frozen=True)
class Chain:
    """What the error budget is read from."""

    #: The rows of a `NoiseShape`.
    noise: Running
    #: The weighted sums of `Batch.moments`, at the stated and at the learned phases. Column 0 holds the weights.
    moments: Floats

    @classmethod
    def of(cls, readout: Readout, batch: Batch, angles: Floats, weight: float) -> Chain:
        """One batch, which has this weight at the learned phases."""
        frames = batch.moments, weight * turned_back(readout.layout, batch.moments, angles)
        return cls(Running.of(batch.shots, batch.chain, matrix=False), batch.shots.sum() * np.array(frames))

    def __add__(self, other: Chain) -> Chain:
        return Chain(self.noise + other.noise, self.moments + other.moments)

    def to_json(self) -> Json:
        """Plain data that `from_json` reads back."""
        return {"noise": pack(self.noise), "moments": pack_array(self.moments)}

    @classmethod
    def from_json(cls, data: Json) -> Chain:
        """The sums of `to_json`."""
        return cls(unpack(Running, data["noise"]), unpack_array(data["moments"]))


def phase_time(design: Design, variances: Floats) -> float:
    """About the shots after which the phases start to show: those that give the noisiest generator an error of 1.

    Cheap stabilizers show them much sooner, though not every combination of them.
    """
    generators = np.flatnonzero([len(term.vertices) == 1 for term in design.terms])
    slowest = float((variances[generators] if len(generators) else variances[: len(design.terms)]).max())
    information = (1 / variances[: len(design.tested)]) @ design.transverse**2
    return min(slowest, _PHASE_CAUTION / max(float(information.min()), 1e-300)) if design.further else slowest
