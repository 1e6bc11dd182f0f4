"""Parameters of the emitter model. The defaults are those of arXiv:2504.21076, and times are in microseconds."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from labgme._model import Model

#: The leaked amplitude is sqrt(4 leakage), which cannot exceed 1.
MAX_LEAKAGE = 0.25

Lifetime = Annotated[float, Field(ge=1e-6)]
Duration = Annotated[float, Field(ge=0, le=1e6)]
Leakage = Annotated[float, Field(ge=0, le=MAX_LEAKAGE)]


class Transmon(Model):
    """A source with the levels g, e and f. The defaults are those of sources 1 and 3."""

    t1_ge: Lifetime = 27.0
    t2_ge: Lifetime = 22.0
    t1_ef: Lifetime = 16.0
    t2_ef: Lifetime = 12.0
    swap_time: Duration = 0.205

    @model_validator(mode="after")
    def _physical(self) -> Self:
        for levels, t1, t2 in (("ge", self.t1_ge, self.t2_ge), ("ef", self.t1_ef, self.t2_ef)):
            if t2 > 2 * t1:
                raise ValueError(f"t2_{levels} = {t2:g} exceeds twice t1_{levels} = {t1:g}: lower it to {2 * t1:g}")
        return self


class SecondTransmon(Transmon):
    """A source with the defaults of source 2."""

    t1_ge: Lifetime = 22.0
    t2_ge: Lifetime = 23.0
    t1_ef: Lifetime = 4.0
    t2_ef: Lifetime = 6.0
    swap_time: Duration = 0.275


class EmitterParameters(Model):
    """Up to three transmons, and the gates with which they emit photons."""

    emit_leakage: Leakage = 0.01
    cz_leakage: Leakage = 0.02
    #: A factor on every T1 and T2.
    coherence_scale: Annotated[float, Field(ge=1e-6)] = 1.0
    #: A Hadamard gate, or the e-f pulse that starts an emission.
    gate_time: Duration = 0.125
    cz_time: Duration = 0.2
    #: The transfer into the photon, and the wait after it.
    emit_time: Duration = 0.125
    emit_wait: Duration = 0.075
    source1: Transmon = Transmon()
    source2: SecondTransmon = SecondTransmon()
    source3: Transmon = Transmon()
    #: Follow the departures from this model in the paper's simulation of odd rings and trees.
    published: bool = False

    @property
    def emission_time(self) -> float:
        """A whole emission: the e-f pulse, the transfer and the wait."""
        return self.gate_time + self.emit_time + self.emit_wait

    @property
    def sources(self) -> tuple[Transmon, ...]:
        """The three transmons."""
        return self.source1, self.source2, self.source3
