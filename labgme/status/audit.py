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
        # Wording and the lesser checks differ between releases, so only the number of assumptions and the failures must
        # agree.
        failed = ({c["name"] for c in source["checks"] if c["state"] == "failed"} for source in (status, again))
        if len(status["assumptions"]) != len(again["assumptions"]) or next(failed) != next(failed):
            faults.append("the assumptions and their checks do not follow from the stored settings and moments")
        tables = ("terms", "sdp_bounds", "stabilizers")
        if any(set(status.get(key, ())) != set(again[key]) for key in tables):
            return [*faults, "the terms are not those of the target"]
        stored, fresh = ({k: v for key in tables for k, v in source.get(key, {}).items()} for source in (status, again))
        if state["version"] > 1:
            faults += _budget_faults(status, again)
        for label, term in fresh.items():
            if any(_differ(stored[label][key], number) for key, number in term.items()):
                faults.append(f"{label} does not follow from the stored moments")
        return faults + _bookkeeping(analysis)
    except InputError as error:
        return [str(error)]
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        return [f"the stored analysis is damaged ({type(error).__name__}: {error})"]


def _budget_faults(status: Json, again: Json) -> list[str]:
    """Only what is plainly measured must agree, since a later release may charge for it in a better way."""
    stored, fresh = (
        [entry["size"] for entry in source["systematics"] if entry["name"] in ("compression", "imbalance", "overlap")]
        + [photons[key] for photons in source["photons"] for key in ("value", "stderr")]
        for source in (status, again)
    )
    agree = len(stored) == len(fresh) and not any(map(_differ, stored, fresh))
    return [] if agree else ["the error budget or the photon numbers do not follow from the stored moments"]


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
    size, tested = len(analysis.design.tested), analysis.readout.tested(whole, np.zeros(analysis.layout.modes))
    apart = terms.mean - tested.sum(axis=1) / analysis.tested.shots
    shown_apart = shown.mean - whole.shown.sum(axis=1) / analysis.tested.shots
    tolerance = 3 * spread / terms.weight**0.5 + 0.05
    if (
        terms.weight != analysis.tested.shots
        or (abs(apart) > tolerance).any()
        or (abs(shown_apart) > tolerance[:size]).any()
    ):
        faults.append("the tested batches do not match the stored moments")
    # The two differ only by the loss at the top of the gain's interval, so their mismatches do too.
    elif (
        abs(shown_apart - apart[:size]) > 2 * tolerance[:size] * (1 - analysis.design.left) + 1e-8 * tolerance[:size]
    ).any():
        faults.append("the batches were not tested at the stored gain_uncertainty")
    # Only the first few groups of a run were not bet on.
    unbet = terms.weight - sum(epoch.sums.shots[0] for epoch in analysis.ledger.epochs)
    rest = terms.weight - terms.total - sum(epoch.sums.deficits[0] for epoch in analysis.ledger.epochs)
    allowed = unbet * (1 + abs(terms.mean)) + 20 * spread * max(unbet, 0) ** 0.5
    # The bets of the first version hold no <a†²a²>.
    entries = slice(size if any(map(analysis.ledger.unguarded, range(len(analysis.design.claims)))) else None)
    if not 0 < unbet < terms.weight / 4 or (abs(rest - unbet * (1 - terms.mean)) > allowed)[entries].any():
        faults.append("the bets do not add up to the tested batches")
    return faults
