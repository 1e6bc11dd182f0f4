"""Recompute a stored status from the stored moment sums, proofs and bets."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from labgme._types import Json
from labgme.analysis.analysis import Analysis
from labgme.analysis.stored import restored, shown_witnesses
from labgme.errors import InputError
from labgme.guards.lowest import lowest_value
from labgme.moments.sums import GROUPS
from labgme.proof.evidence import STATED
from labgme.proof.limits import HEAD_GROUPS
from labgme.proof.verdict import stands
from labgme.status.audit_blocks import audit_blocks
from labgme.status.summary import account_of, findings_of
from labgme.systematics.account import FIRST_EFFECTS

#: These keys have had their present meaning since this version of the stored analysis, and all others since the first.
#: In an older record they may differ from what is recomputed, and are then named as unchecked.
_SINCE = dict.fromkeys(("margin", "witnesses", "checks", "systematics"), 2)
_SINCE |= dict.fromkeys(("assumption_topics", "sdp_bounds", "granted"), 3)
#: Since this version, a status must hold every key that it had then. These came with the next version.
_COMPLETE_SINCE = 3
_OF_BLOCKS = ("goal", "depth", "blocks", "inseparable", "localizable", "systematics_of", "gain_uncertainty")
_BLOCKS_SINCE = 4
#: This version changed the rules of the error budget, and added `one_photon` and these keys within lists.
_CALIBRATED_SINCE = 5
_ADDED_TO_ENTRIES = {"systematics": ("stderr", "below"), "checks": ("inconclusive",)}
#: A forecast and advice, which follow from the prior and from more than the record holds.
_NEVER_CHECKED = ("shots_left", "warnings")
#: Sentences, which any release may word otherwise. The numbers in them stand under keys of their own.
_WORDING = ("assumptions", "bound_method", "detail", "systematics_of")


class Audit(NamedTuple):
    """What is wrong with a record, what could not be checked, and what deserves a second look."""

    problems: list[str]
    unchecked: list[str]
    warnings: list[str]


def audit(state: Json, status: Json, *, finished: bool = True, search: bool = True) -> Audit:
    """Compare every key of a stored status with what its state gives. `search` also repeats the guards' searches."""
    try:
        analysis = restored(state, earlier_budget=state.get("version") in range(_CALIBRATED_SINCE))
    except InputError as error:
        return Audit([str(error)], [], [])
    found = Audit(_bookkeeping(analysis), list(_NEVER_CHECKED), list(_undercut_guards(analysis)) if search else [])
    fresh = findings_of(analysis).to_json() | {"witnesses": shown_witnesses(analysis)}
    stored = status | {"witnesses": state["witnesses"]}
    if state["version"] < _BLOCKS_SINCE:  # Until then, the error budget was the goal's even if only less was certified.
        account = account_of(analysis, analysis.certified.goal)
        fresh = {key: value for key, value in fresh.items() if key not in _OF_BLOCKS or key in stored}
        fresh["systematics"] = [asdict(entry) for entry in account.entries.values()] if account else []
    if state["version"] < _CALIBRATED_SINCE:
        fresh = _as_before_calibration(fresh)
    complete = state["version"] >= _COMPLETE_SINCE
    for key in [key for key in fresh if key not in _NEVER_CHECKED and (complete or key in stored)]:
        for path, theirs, ours in differences(stored.get(key), fresh[key], (key,)):
            excused = state["version"] < _SINCE.get(key, 1) or any(part in _WORDING for part in path)
            if excused or (key == "sdp_bounds" and (not finished or _is_weaker(stored[key], fresh[key]))):
                found.unchecked.append(f"{key}.detail" if path[-1] == "detail" else key)
            else:
                found.problems.append(f"{'.'.join(path)} is {theirs!a:.60}, but recomputes as {ours!a:.60}")
    if len(status.get("assumptions", ())) != len(fresh["assumptions"]):
        found.problems.append("the list of assumptions is not that of the stored settings")
    for tests in filter(None, (analysis, analysis.one_photon)):
        _audit_grants(tests, found, binding=state["version"] >= _SINCE["granted"])
        problems, unchecked = audit_blocks(tests)
        found.problems.extend(problems)
        found.unchecked.extend(unchecked)
    return found._replace(unchecked=list(dict.fromkeys(found.unchecked)))


def _as_before_calibration(status: Json) -> Json:
    """Without the effects that only a calibration measures, and without the keys that came with them."""
    status = status | {"systematics": [entry for entry in status["systematics"] if entry["name"] in FIRST_EFFECTS]}
    for key, added in _ADDED_TO_ENTRIES.items():
        status[key] = [{name: value for name, value in entry.items() if name not in added} for entry in status[key]]
    del status["one_photon"]
    return status


def differences(stored: Any, fresh: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    """Where two pieces of JSON differ by more than rounding, with the two values there."""
    if isinstance(stored, list) and isinstance(fresh, list) and len(stored) == len(fresh):
        stored, fresh = dict(enumerate(stored)), dict(enumerate(fresh))
    if isinstance(stored, dict) and isinstance(fresh, dict) and stored.keys() == fresh.keys():
        for key in fresh:
            yield from differences(stored[key], fresh[key], (*path, str(key)))
    elif isinstance(fresh, float) and isinstance(stored, int | float) and path != ("alpha",):
        if not abs(stored - fresh) <= 1e-8 + 1e-6 * abs(fresh):
            yield path, stored, fresh
    elif stored != fresh:
        yield path, stored, fresh


def _is_weaker(stored: Any, fresh: Any) -> bool:
    """A lower bound that is below today's still holds, since a later release may solve a larger program."""
    weaker = ((stored[label]["value"] or 0) <= (bound["value"] or 0) + 1e-5 for label, bound in fresh.items())
    return stored.keys() == fresh.keys() and all(weaker)


def _audit_grants(analysis: Analysis, found: Audit, *, binding: bool) -> None:
    """A record holds the checks and the budget of its last batch, so only a grant made then must still stand."""
    evidence = analysis.evidence
    for at in sorted(analysis.certified.claims):
        if not stands(evidence, at, analysis.review(at)):
            if binding and evidence.epochs[-1].stakes[:, at].any():
                found.problems.append(f"the checks or the error budget do not allow {evidence.claims[at].words}")
            else:
                found.unchecked.append("the checks and the error budget at the time of the certificate")


def _undercut_guards(analysis: Analysis) -> Iterator[str]:
    """A better search than the run's own may find more. That is news about the guard, and no fault of the record."""
    evidence = analysis.evidence
    used = {epoch.witnesses[at] for epoch in evidence.epochs for at in analysis.certified.claims}
    if analysis.survey and analysis.certified.blocks:
        used |= {analysis.survey.book.witness(grant.test) for grant in analysis.survey.grants}
    shortfall = max((1 - lowest_value(one) / one.bound for one in used if one and one.guard), default=0)
    if shortfall > 0:
        yield (
            f"A new search finds separable light with second photons that violates a witness of this run by "
            f"{shortfall:.2%} of the ideal margin. The proof for one photon per mode is not affected."
        )


def _bookkeeping(analysis: Analysis) -> list[str]:
    """The bets must add up to the batches' values, and those must agree with the moment sums."""
    known, tested, epochs = analysis.known, analysis.tested, analysis.evidence.epochs
    if known is None or tested is None:
        return ["there are bets without shots"] if epochs else []
    design, terms, size, problems = analysis.design, known.stated, len(analysis.design.tested), []
    spread = np.sqrt(terms.per_shot.diagonal())
    # Batches are deconvolved one by one, so under drift they differ a little from all moments at once.
    whole = analysis.readout.batch(tested)
    apart = terms.mean - analysis.readout.tested(whole, known.angles)[STATED].sum(axis=1) / tested.shots
    shown_apart = known.shown.mean - whole.shown.sum(axis=1) / tested.shots
    tolerance = 3 * spread / terms.weight**0.5 + 0.05
    if terms.weight != tested.shots or (abs(apart) > tolerance).any() or (abs(shown_apart) > tolerance[:size]).any():
        problems.append("the tested batches do not match the stored moments")
    # Tested and shown values differ only by the loss at the top of the gain's interval, so their mismatches do too.
    elif (abs(shown_apart - apart[:size]) > tolerance[:size] * (2 * (1 - design.left) + 1e-8)).any():
        problems.append("the batches were not tested at the stored gain_uncertainty")
    # Only the first few groups of a run were not bet on, and their deficits must be like all others.
    unbet = terms.weight - sum(epoch.shots[STATED] for epoch in epochs)
    rest = terms.weight - terms.total - sum(epoch.deficits[STATED] for epoch in epochs)
    allowed = unbet * (1 + abs(terms.mean)) + 20 * spread * max(unbet, 0) ** 0.5
    # Bets without a guard may be of the first version, which kept no <a†²a²>.
    entries = slice(size if any(map(analysis.evidence.has_unguarded_bets, range(len(design.claims)))) else None)
    mismatch = (abs(rest - unbet * (1 - terms.mean)) > allowed)[entries]
    if not 0 < unbet < 2 * HEAD_GROUPS / GROUPS * terms.weight or mismatch.any():
        problems.append("the bets do not add up to the tested batches")
    if analysis.one_photon:
        ledgers = epochs, analysis.one_photon.evidence.epochs
        first, second = (sum(np.append(one.shots[STATED], one.deficits[STATED]) for one in own) for own in ledgers)
        if not np.allclose(first, second, 1e-6, 1e-6 * terms.weight):
            problems.append("the bets that assume one photon per mode were made on other batches")
    return problems
