"""Bring a stored analysis up to the current version."""

import numpy as np

from labgme._types import Json
from labgme.design.control import Control
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings
from labgme.errors import InputError
from labgme.moments.codec import pack_array, unpack, unpack_array
from labgme.proof.fidelity import FidelityForm
from labgme.proof.inequalities import SyndromeFidelity
from labgme.search.fidelity import form_at, hunter_forms
from labgme.theory.target import Target
from labgme.values.readout import SINGLES
from labgme.witnesses.witness import written_form

STATE_VERSION = 5


def upgraded(state: Json) -> Json:
    """`state` in the current version. It is not changed itself."""
    if state.get("version") not in range(1, STATE_VERSION + 1):
        raise InputError(f"the stored analysis has version {state.get('version')!r:.20}: upgrade labgme to read it")
    for upgrade in (_from_first, _from_second, _from_third, _from_fourth)[state["version"] - 1 :]:
        state = upgrade(state)
    return state


def design_of(state: Json, *, earlier_budget: bool = False) -> Design:
    """What a stored run measures and tests."""
    target = Target.from_json(state["target"])
    if not all(0 < subset < 1 << target.modes for subset in state["stabilizers"]):
        raise InputError("a stored stabilizer is none of the target's")
    settings, control = AnalysisSettings.parse(state["settings"]), state.get("control")
    control = control and unpack(Control, control)
    return Design(target, settings, state["stabilizers"], control=control, earlier_budget=earlier_budget)


def _from_fourth(state: Json) -> Json:
    """Version 4 charged nothing from a calibration, and had no second test under the assumption of one photon."""
    return state | {"version": 5, "control": None, "one_photon": None}


def _from_third(state: Json) -> Json:
    """Version 3 tested no blocks, and gave all of alpha to the claims about all modes."""
    return state | {"version": 4, "whole_share": 1.0, "survey": None, "scout": None}


def _from_second(state: Json) -> Json:
    """Version 2 did not store the search's settings, so the numbers here are those that it used. They must stay."""
    known, schedule, bettor, forms = state["knowledge"], state["bettor"], None, []
    if known:
        scores = unpack_array(known["phases"]["scores"])
        leader = int(np.argmax(scores + 3 * (np.arange(len(scores)) == 0)))
        angles = pack_array(unpack_array(known["phases"]["candidates"])[leader])
        bettor = {"trackers": known["phases"], "shots": schedule["shots"], "group_shots": schedule["group"]}
        bettor |= {"uncertainty": schedule["doubt"], "misaligned": bool(schedule["misaligned"])}
        known = known | {"angles": angles, "misaligned": bool(scores[leader] > 3)}
        design = design_of(state)
        terms, variances = design.tested, design.variances(np.array(state["first_noise"]), 1.0)[: len(design.tested)]
        forms = list(hunter_forms(design, variances, 0.3)) if not design.further else []
        for at, weights in enumerate(state["fidelity_weights"] or ()):
            form = FidelityForm(terms, SyndromeFidelity(terms.subsets, tuple(weights)), (), 1)
            forms.append(form_at(form, variances, 0.3 / 8 ** (at / 4)))
    mixture = {"factors": [0.05, 0.25, 0.6, 1, 1.4, 2.5], "factor_shares": [0.02, 0.04, 0.12, 0.68, 0.12, 0.02]}
    return state | {
        "version": 3,
        "knowledge": known,
        "mixture": mixture | {"frame_shares": [0.9, 0.1]},
        "fidelity_forms": [written_form(form) for form in forms],
        "bettor": bettor,
    }


def _from_first(state: Json) -> Json:
    """Version 1 measured no further stabilizers, and had no price on second photons and no error budget.

    Its bets stand as they were. The schedule starts afresh, so that the next bets have a price.
    """
    modes = 1 + max(map(max, state["target"]["edges"]))
    known, epochs = state["knowledge"], []
    if known:
        tolerance = state["settings"]["multiphoton_tolerance"]
        tested = ("stated", "learned")
        known = known | {name: _with_pairs(known[name], known["diagnostics"], modes, tolerance) for name in tested}
        known["chain"] = None
    for epoch in state["ledger"]["epochs"]:
        deficits = np.pad(unpack_array(epoch["deficits"]), ((0, 0), (0, modes)))
        squares = np.stack([unpack_array(epoch["squares"])] * 2, axis=1)  # the same in both readings
        epochs.append(epoch | {"deficits": pack_array(deficits), "squares": pack_array(squares)})
    return state | {
        "version": 2,
        "stabilizers": [],
        "knowledge": known,
        "ledger": state["ledger"] | {"epochs": epochs},
        "fidelity_weights": None,
        "bettor": dict.fromkeys(state["bettor"], 0.0),
    }


def _with_pairs(terms: Json, diagnostics: Json, modes: int, tolerance: float) -> Json:
    """The running terms, followed by 1 - <a†²a²> per mode."""
    rows = slice(SINGLES.index("nn") * modes, (SINGLES.index("nn") + 1) * modes)
    pairs = unpack_array(diagnostics["total"])[rows] / diagnostics["weight"]
    scatter = np.pad(unpack_array(terms["scatter"]), (0, modes))
    variances = unpack_array(diagnostics["scatter"])[rows] * terms["spread"] / diagnostics["spread"]
    scatter[-modes:, -modes:] = np.diag(variances)
    total = np.append(unpack_array(terms["total"]), terms["weight"] * (1 + tolerance - pairs))
    return terms | {"total": pack_array(total), "scatter": pack_array(scatter)}
