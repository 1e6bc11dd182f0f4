"""An analysis as strict JSON data: all that is needed to go on with it, or to recheck its verdict.

It holds every choice that the search made, so a later search or prior changes nothing about a stored run.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from labgme._types import Json
from labgme.analysis.analysis import Analysis
from labgme.analysis.stored_survey import described_test, survey_of, written_survey
from labgme.analysis.trace import Progress
from labgme.analysis.versions import STATE_VERSION, design_of, upgraded
from labgme.design.settings import AnalysisSettings, with_overrides
from labgme.errors import InputError
from labgme.moments.codec import pack, pack_sums, unpack, unpack_array, unpack_sums
from labgme.proof.check import Check
from labgme.proof.evidence import Epoch, Evidence, Mixture
from labgme.proof.limits import ROUNDING
from labgme.proof.survey import GroupSums
from labgme.proof.verdict import weaker_claims
from labgme.proof.witness import Witness
from labgme.search.bettor import Bettor
from labgme.search.scout import Scout
from labgme.theory.group import Group
from labgme.values.accumulated import Accumulated
from labgme.witnesses.witness import Part, described, form_of, proof_of, witness_of, written_form

_EPOCH_ARRAYS = ("bounds", "stakes", "shots", "deficits", "squares")


def state_of(analysis: Analysis) -> Json:
    """The data that `restored` reads back."""
    design, evidence, second = analysis.design, analysis.evidence, analysis.one_photon
    tested = analysis.tested and ("all" if analysis.tested is analysis.total else pack_sums(analysis.tested))
    return {
        "version": STATE_VERSION,
        "target": design.target.to_json(),
        "settings": design.settings.model_dump(mode="json"),
        "control": pack(design.control),
        "stabilizers": list(design.further),
        "sums": analysis.total and pack_sums(analysis.total),
        "tested": tested,
        "knowledge": pack(analysis.known),
        "witnesses": shown_witnesses(analysis),
        "fidelity_forms": [written_form(form) for form in analysis.fidelity_forms],
        "whole_share": round(evidence.alpha / design.settings.alpha, 12),
        **_tests(analysis, with_sums=True),
        "one_photon": second and _tests(second, with_sums=False),
    }


def _tests(analysis: Analysis, *, with_sums: bool) -> Json:
    """The parts that a run has twice. The tests of the blocks share their sums, which are stored once."""
    return {
        "mixture": pack(analysis.evidence.mixture),
        "ledger": _ledger(analysis.evidence),
        "failures": pack(analysis.failures),
        "granted": sorted(analysis.evidence.granted),
        "bettor": pack(analysis.bettor),
        "survey": analysis.survey and written_survey(analysis.survey, with_sums=with_sums),
        "scout": pack(analysis.scout),
    }


def shown_witnesses(analysis: Analysis) -> list[Json]:
    """For a reader: the last witnesses of the goal and of the strongest claim that is granted, and those of blocks."""
    evidence = analysis.evidence
    current = evidence.epochs[-1].witnesses if evidence.epochs else ()
    shown = {analysis.design.goal, *sorted(evidence.granted)[:1]}
    tests = dict.fromkeys(one.test for one in (analysis.certified.goal, analysis.certified.strongest))
    of_blocks = [described_test(analysis.survey, at) for at in tests if at is not None and analysis.survey]
    return of_blocks + [
        described(witness, evidence.claims[at], Group(witness.target))
        | {"bound": float(evidence.epochs[-1].bounds[at]), "proof": proof_of(witness)}
        for at, witness in enumerate(current)
        if witness and at in shown
    ]


def restored(state: Json, trace: Iterable[Progress] = (), *, earlier_budget: bool = False) -> Analysis:
    """The analysis of `state`, with every witness proven again and the evidence added up again."""
    with refusing_damage():
        state = upgraded(state)
        design, share = design_of(state, earlier_budget=earlier_budget), state["whole_share"]
        if not 0 < share <= 1:
            raise InputError(f"the stored analysis spends the share {share} of alpha")
        start = Analysis.without_blocks(design, share)
        first = _with_tests(start, state, share, None)
        group_sums = first.survey.sums if first.survey else None
        total = state["sums"] and unpack_sums(state["sums"])
        return replace(
            first,
            one_photon=state["one_photon"]
            and _with_tests(start.assuming_one_photon(), state["one_photon"], share, group_sums),
            total=total,
            tested=total if state["tested"] == "all" else state["tested"] and unpack_sums(state["tested"]),
            known=state["knowledge"] and unpack(Accumulated, state["knowledge"]),
            fidelity_forms=tuple(form_of(design.tested, form) for form in state["fidelity_forms"]),
            points=tuple(trace),
        ).checked()


def _with_tests(start: Analysis, data: Json, share: float, group_sums: GroupSums | None) -> Analysis:
    """`start` with what `_tests` wrote. The claims about all modes have this `share` of alpha."""
    design = start.design
    evidence = _evidence(replace(start.evidence, mixture=unpack(Mixture, data["mixture"])), data)
    guards = {one.guard and one.guard.kind for epoch in evidence.epochs for one in epoch.witnesses if one}
    if design.guard == "proven" and guards - {"proven"}:
        raise InputError("a stored witness lacks its proof for two photons")
    return replace(
        start,
        evidence=evidence,
        bettor=unpack(Bettor, data["bettor"]) if data["bettor"] else start.bettor,
        survey=data["survey"] and survey_of(design, (1 - share) * design.settings.alpha, data["survey"], group_sums),
        scout=data["survey"] and unpack(Scout, data["scout"]),
        failures=tuple(Check(check["name"], "failed", check["detail"]) for check in data["failures"]),
    )


def with_goal(state: Json, goal: Json) -> Json:
    """A stored analysis with another `goal` or `target_k`. Every test keeps its share of alpha and its evidence."""
    settings = AnalysisSettings.parse(with_overrides(state["settings"], goal))
    if state["settings"]["partition"] is not None:
        raise InputError("a run that aims at a partition cannot change its goal: start a new run")
    if settings.goal and not state.get("survey"):
        raise InputError("this run began with a release that tested no blocks: give a target_k, or start a new run")
    return state | {"settings": settings.model_dump(mode="json")}


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Stored data of the wrong shape raises errors of any type, which become one clear refusal."""
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"the stored analysis is damaged ({type(error).__name__}: {error!s:.200})") from error


def _ledger(evidence: Evidence) -> Json:
    """Each distinct proof once, and the epochs with the number of each claim's proof."""
    used = dict.fromkeys(witness for epoch in evidence.epochs for witness in epoch.witnesses if witness)
    texts = {witness: json.dumps(proof_of(witness)) for witness in used}
    numbers = {text: number for number, text in enumerate(dict.fromkeys(texts.values()))}
    epochs = [
        {"proofs": [witness and numbers[texts[witness]] for witness in epoch.witnesses]}
        | {name: pack(getattr(epoch, name)) for name in _EPOCH_ARRAYS}
        for epoch in evidence.epochs
    ]
    return {"proofs": [json.loads(text) for text in numbers], "epochs": epochs}


def _evidence(empty: Evidence, state: Json) -> Evidence:
    proofs = [tuple(map(Part.from_json, proof)) for proof in state["ledger"]["proofs"]]
    proven: dict[tuple[int, int], Witness] = {}

    def witness(at: int, number: int | None, bound: float) -> Witness | None:
        """What a proof gives for a claim. What it gave for the next stronger claim may be enough."""
        if number is None:
            return None
        claim, known = empty.claims[at], proven.get((at, number)) or proven.get((at - 1, number))
        if not (known and known.claim.implies(claim) and bound <= known.bound + ROUNDING):
            known = witness_of(empty.terms.target, claim, proofs[number], empty.terms.members)
        proven[at, number] = known
        return known

    epochs = []
    for stored in state["ledger"]["epochs"]:
        arrays: Json = {name: unpack_array(stored[name]) for name in _EPOCH_ARRAYS}
        witnesses = [*map(witness, range(len(empty.claims)), stored["proofs"], arrays["bounds"])]
        epoch = Epoch.empty(empty, witnesses, arrays["stakes"])
        if not ((arrays["bounds"] <= epoch.bounds + ROUNDING).all() and (arrays["squares"] >= 0).all()):
            raise InputError("a stored witness has a bound that its proof does not give, or invalid bets")
        epochs.append(replace(epoch, **arrays))
    evidence = replace(empty, epochs=tuple(epochs), granted=frozenset(state["granted"]))
    if not all(weaker_claims(evidence, at) <= evidence.granted and evidence.passed(at) for at in evidence.granted):
        raise InputError("the stored verdict claims more than the stored evidence supports")
    return evidence
