"""The status that users get: a run's findings, which Jupyter can draw."""

import math

from labgme.status.findings import Findings
from labgme.values.estimate import Estimate
from labgme.wording import readings
from labgme.wording.templates import fill
from labgme.wording.view import View

_REACH = 1.2  # The bars span this much to either side of zero, which leaves room for the error of a value of 1.
_MOST_ROWS = 24  # More would not fit on one screen.


class Status(Findings):
    """The verdict after the shots seen so far. It never changes. Values that are not known yet are NaN.

    Attributes:
        certified_k: The least certified k: 2 is GME. None is undecided, never "separable".
        stop_reason: `certified` once the goal is met, `assumption_failed` once a check has failed, and None until then.
        shots: The number of signal shots.
        reference_shots: The number of vacuum reference shots.
        terms: The generators and edge terms by label, at the stated gain and phases.
        sdp_bounds: For each term that `max_weight` leaves out, the lower bound that all measured stabilizers put on its
            size. The SDP is solved when one is first read.
        fidelity_bound: A lower confidence limit on the fidelity to the target, valid however often it is looked at.
        evidence: The progress of the goal's test, which is passed at 1. It is ln(e-value) over the value that passes.
        margin: By how much the goal's witness is violated: 1 for the ideal state, and 0 on the bound.
        shots_left: A forecast of the further shots to the goal. None while there is none, or if it looks out of reach.
        target_k: The k at which the run stops, unless it has a `goal` or a `partition`.
        alpha: The greatest chance of a false certificate.
        partition: The fixed partition, if that is the goal.
        partition_certified: Whether separability across that partition is ruled out.
        bound_method: How the separability bounds were found, in words.
        efficiency: The measured detection efficiency of each mode.
        phases: The learned phase of each mode in radians, on top of the stated one.
        checks: The checks of the assumptions.
        assumptions: What the certificate rests on, a sentence each.
        warnings: Sentences. The first names the likeliest fault.
        covariance: The covariance matrix of `terms`, in their order. It is not part of `to_json`.
        stabilizers: The other stabilizers that are measured, by label.
        aligned_terms: `terms` at the learned phases if those fit clearly better than the stated ones, and else empty.
        photons: The photon number <a†a> of each mode.
        systematics: The error budget of the goal, or of the strongest certified claim while the goal is not met.
        assumption_topics: What each of `assumptions` is about, such as `gain`. These names do not change.
        goal: The goal at which the run stops, such as `depth:8`, if it has one.
        depth: The certified entanglement depth: at least so many modes are genuinely entangled. It is 1 if none are.
        blocks: The certified blocks that lie in no larger one, the largest first.
        inseparable: Whether separability across every single cut is ruled out.
        localizable: The blocks with a positive lower limit on their localizable concurrence, the shortest first.
        systematics_of: The claim that `systematics` is about, in words.
        gain_uncertainty: The share by which the gain of a mode may be off, for the claims to hold.
        one_photon: The k and the depth under the paper's assumption that no mode holds a second photon. They are
            weaker claims than `certified_k` and `depth`, and stop no run. Under that assumption, they are false with a
            chance of at most twice alpha.
    """

    def _repr_html_(self) -> str:
        """The verdict, the terms with error bars, the error budget, and any check that has not passed."""
        return fill(
            "wording/notebook.html",
            view=View(self),
            status=self,
            bar_of=_bar,
            stabilizers=readings.sharpest_stabilizers(self, _MOST_ROWS),
            marks=[_percent(value) for value in (-1, 0, 1)],
            unfolded=len(self.terms) <= _MOST_ROWS,
        )


def _bar(term: Estimate) -> tuple[float, float, float] | None:
    if not math.isfinite(term.value + term.stderr):
        return None
    return _percent(term.value - term.stderr), _percent(term.value), _percent(term.value + term.stderr)


def _percent(value: float) -> float:
    return round(50 + 50 * min(max(value / _REACH, -1), 1), 1)
