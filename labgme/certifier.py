"""The certifier that lives in a lab's own acquisition loop."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from labgme._types import Ints, Json
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.errors import InputError
from labgme.moments.averaged import Averages
from labgme.moments.powers import conversion_for
from labgme.moments.tally import Tally
from labgme.shots import Moments
from labgme.status.analysis import Analysis
from labgme.status.status import Progress, Status
from labgme.status.summary import status_of
from labgme.theory.graphs import GraphLike
from labgme.theory.target import Target


def needed_moments(graph: GraphLike | Target, **settings: Any) -> Ints:
    """The moments <(S†)^n S^m> that `Moments` must hold, shaped (moments, modes, 2) with n and m last.

    Give the graph and the settings of the `Certifier` or of `[analysis]`, such as `witness` and `max_weight`.
    """
    stated = {name: value for name, value in settings.items() if name not in ("calibration", "threads")}
    return conversion_for(Design(Target.of(graph), AnalysisSettings.parse(stated)).layout).powers


def averages_for(analysis: Analysis, tally: Tally) -> Averages:
    """The intake of averaged blocks for an analysis."""
    target, paper = analysis.design.target, analysis.design.settings.model_copy(update={"witness": "paper"})
    return Averages(tally, lambda: Design(target, paper).layout)


class Certifier:
    """Takes blocks of heterodyne shots and says, after each, how entangled the state is proven to be.

    However often the status is looked at, a k-separable state is ever certified k-inseparable with probability at
    most `alpha`, under the assumptions that the status lists.

    Args:
        graph: A name such as `path:4`, an edge-list file, a networkx graph or a `Target`.
        gain: The power gain, |raw value|² per photon: one number, or one per mode.
        gain_uncertainty: The verdict holds for every gain within this share of `gain`, in each mode separately.
        phases: The phase of the raw values in radians: one number, or one per mode.
        alpha: The greatest chance of a false certificate.
        target_k: The k-inseparability at which `should_stop` turns true; 2 is GME.
        witness: `best`, or `paper` for only the criterion of arXiv:2504.21076.
        noise: `joint` allows any noise; `independent` needs fewer shots, and is checked against the reference.
        second_photons: `charged` takes their measured share off the margin; `assumed` takes it that there are none.
        max_weight: Measure only terms on at most this many modes, and bound the others by them.
        partition: Stop once separability across this partition, such as `0,1/2,3`, is ruled out.
        learn_phases: Also test at phases learned from earlier shots.
        multiphoton_tolerance: Ignore <a†²a²> up to this value. The certificate then says so.
        systematics: Bounds on effects of the chain, such as `{"overlap": 0.001}`, for the error budget.
        threads: How many threads sum the moments; by default, one per core.
    """

    def __init__(
        self,
        graph: GraphLike | Target,
        *,
        gain: ArrayLike = 1.0,
        gain_uncertainty: ArrayLike = 0.0,
        phases: ArrayLike = 0.0,
        alpha: float = 1e-3,
        target_k: int = 2,
        witness: Literal["best", "paper"] = "best",
        noise: Literal["joint", "independent"] = "joint",
        second_photons: Literal["charged", "assumed"] = "charged",
        max_weight: int | None = None,
        partition: str | Sequence[Sequence[int]] | None = None,
        learn_phases: bool = True,
        multiphoton_tolerance: float = 0.0,
        systematics: Mapping[str, float] = {},
        threads: int | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in AnalysisSettings.model_fields}
        self.target, self.settings = Target.of(graph), AnalysisSettings.parse(given)
        self._analysis = Analysis(self.target, self.settings)
        self._tally = Tally(self._analysis.layout, threads=threads)
        self._averages = averages_for(self._analysis, self._tally)
        self._status = status_of(self._analysis)

    def update(self, signal: ArrayLike | Moments, reference: ArrayLike | None = None) -> Status:
        """Count one block: complex signal and vacuum reference shots, each shaped (shots, modes), or their `Moments`.

        Both must be fresh and from the same stretch of time; their lengths may differ. A block that is refused
        raises `InputError` and changes nothing.
        """
        if not isinstance(signal, Moments):
            totals = self._tally.add(self._tally.reduce(signal, reference))
        elif reference is None:
            totals = self._averages.add(signal)
        else:
            raise InputError("Moments hold their own reference: give no second one")
        for total in totals:
            self._analysis.advance(total)
        if totals or not isinstance(signal, Moments):
            self._status = status_of(self._analysis)
        return self.status

    @property
    def status(self) -> Status:
        """The status after the last block."""
        return replace(self._status, warnings=(*self._status.warnings, *self._averages.warnings))

    @property
    def trace(self) -> tuple[Progress, ...]:
        """The run's course, at a point for every 2 % more shots."""
        return self._analysis.trace

    def state(self) -> Json:
        """The moment sums, witnesses and evidence behind the status, as the versioned JSON data that a record holds."""
        return self._analysis.state()
