"""Bring a stored analysis up to the current version."""

import numpy as np

from labgme._types import Json
from labgme.errors import InputError
from labgme.moments.codec import pack_array, unpack_array
from labgme.values.readout import SINGLES

STATE_VERSION = 2


def upgraded(state: Json) -> Json:
    """`state` in the current version. It is not changed itself."""
    if state.get("version") not in (1, STATE_VERSION):
        raise InputError(f"the stored analysis has version {state.get('version')!r:.20}: upgrade labgme to read it")
    return _from_first(state) if state["version"] == 1 else state


def _from_first(state: Json) -> Json:
    """Version 1 measured no further stabilizers, and had no price on second photons and no error budget.

    Its bets stand as they were. The schedule starts afresh, so that the next bets have a price.
    """
    modes = 1 + max(map(max, state["target"]["edges"]))
    known, epochs = state["knowledge"], []
    if known:
        tolerance = state["settings"]["multiphoton_tolerance"]
        known = known | {
            name: _with_pairs(known[name], known["diagnostics"], modes, tolerance) for name in ("stated", "learned")
        }
        known["chain"] = None
    for epoch in state["ledger"]["epochs"]:
        deficits, squares = (
            np.pad(unpack_array(epoch["deficits"]), ((0, 0), (0, modes))),
            unpack_array(epoch["squares"]),
        )
        epochs.append(
            epoch | {"deficits": pack_array(deficits), "squares": pack_array(np.stack([squares] * 2, axis=1))}
        )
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
    scatter[-modes:, -modes:] = np.diag(
        unpack_array(diagnostics["scatter"])[rows] * terms["spread"] / diagnostics["spread"]
    )
    total = np.append(unpack_array(terms["total"]), terms["weight"] * (1 + tolerance - pairs))
    return terms | {"total": pack_array(total), "scatter": pack_array(scatter)}
