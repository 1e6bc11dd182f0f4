"""Recompute a stored verdict from what it was computed from."""

import numpy as np

from labgme._types import Json
from labgme.errors import InputError
from labgme.status.analysis import Analysis
from labgme.status.summary import status_of

_EXACT = (
    "certified_k",
    "stop_reason",
    "shots",
    "reference_shots",
    "alpha",
    "target_k",
    "partition",
    "partition_certified",
)


def audit(state: Json, status: Json) -> list[str]:
    """Where a stored status or state disagrees with the stored moments, proofs and bets; empty if nowhere.

    The terms are deconvolved again, every witness is proven again, and the evidence is summed again from the
    epochs. The epochs must add up to the batches' terms, and those must agree with the moments.
    """
    try:
        analysis = Analysis.restore(state)
        again = status_of(analysis).to_json()
        faults = [
            f"{key} is {status[key]!r}, but recomputes as {again[key]!r}" for key in _EXACT if status[key] != again[key]
        ]
        faults += [
            f"{key} does not recompute" for key in ("evidence", "fidelity_bound") if _differ(status[key], again[key])
        ]
        # Wording may differ between releases, so only the number of assumptions and the checks' results must agree.
        states = ({check["name"]: check["state"] for check in source["checks"]} for source in (status, again))
        if len(status["assumptions"]) != len(again["assumptions"]) or next(states) != next(states):
            faults.append("the assumptions and their checks do not follow from the stored settings and moments")
        stored, fresh = (source["terms"] | source["sdp_bounds"] for source in (status, again))
        if any(set(status[key]) != set(again[key]) for key in ("terms", "sdp_bounds")):
            return [*faults, "the terms are not those of the target"]
        for label, term in fresh.items():
            if any(_differ(stored[label][key], number) for key, number in term.items()):
                faults.append(f"{label} does not follow from the stored moments")
        return faults + _bookkeeping(analysis)
    except InputError as error:
        return [str(error)]
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        return [f"the stored analysis is damaged ({type(error).__name__}: {error})"]


def _differ(stored: float | None, again: float | None) -> bool:
    if stored is None or again is None:
        return stored is not again
    return not np.isclose(stored, again, rtol=1e-6, atol=1e-8)


def _bookkeeping(analysis: Analysis) -> list[str]:
    if analysis.accumulated is None or analysis.tested is None:
        return ["there are bets without shots"] if analysis.ledger.epochs else []
    shown, terms, faults = analysis.accumulated.shown, analysis.accumulated.stated, []
    spread = np.sqrt(terms.per_shot.diagonal())
    # Batches are deconvolved one by one, so under drift they differ a little from all moments at once.
    whole = analysis.readout.batch(analysis.tested)
    pooled = whole.shown, analysis.readout.terms(whole.components, np.zeros(analysis.layout.modes))
    apart = np.array([shown.mean, terms.mean]) - np.sum(pooled, axis=2) / analysis.tested.shots
    tolerance = 3 * spread / terms.weight**0.5 + 0.05
    if terms.weight != analysis.tested.shots or (abs(apart) > tolerance).any():
        faults.append("the tested batches do not match the stored moments")
    # The two differ only by the loss at the top of the gain's interval, so their mismatches do too.
    elif (abs(apart[0] - apart[1]) > 2 * tolerance * (1 - analysis.design.left) + 1e-9).any():
        faults.append("the batches were not tested at the stored gain_uncertainty")
    # Only the first few groups of a run were not bet on.
    unbet = terms.weight - sum(epoch.sums.shots[0] for epoch in analysis.ledger.epochs)
    rest = terms.weight - terms.total - sum(epoch.sums.deficits[0] for epoch in analysis.ledger.epochs)
    allowed = unbet * (1 + abs(terms.mean)) + 20 * spread * max(unbet, 0) ** 0.5
    if not 0 < unbet < terms.weight / 4 or (abs(rest - unbet * (1 - terms.mean)) > allowed).any():
        faults.append("the bets do not add up to the tested batches")
    return faults
