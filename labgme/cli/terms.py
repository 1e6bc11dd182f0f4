"""`labgme terms`: what there is to measure."""

from __future__ import annotations

from typing import TYPE_CHECKING

from labgme.cli import options
from labgme.cli.narration import telling
from labgme.cli.output import console, plain_table, print_json
from labgme.errors import InputError

if TYPE_CHECKING:
    from labgme._types import Json
    from labgme.theory.target import Target, Term


def terms(
    graph: options.Graph = None,
    stabilizers: options.Stabilizers = None,
    frame: options.Frame = None,
    simplify: options.Simplify = None,
    max_weight: options.MaxWeight = None,
    qiskit_order: options.QiskitOrder = False,
    as_json: options.AsJson = False,
) -> None:
    """List the stabilizers to measure, with their settings."""
    from labgme.theory.complementation import simplified
    from labgme.theory.frames import target_from

    given = target_from(graph, stabilizers=stabilizers, frame=frame, qiskit_order=qiskit_order)
    with telling("working out the terms and their settings"):
        target = given if simplify is None else simplified(given, simplify)
        result = _describe(target, max_weight)
    if as_json:
        print_json(result)
        return
    screen = console()
    screen.print(f"{given.name}: {_size(given)}")
    if simplify is not None:
        screen.print("No better graph was found." if target == given else f"Simplified: {_size(target)}")
    _show(target, result)


def _describe(target: Target, max_weight: int | None) -> Json:
    from labgme.design.terms import further_terms
    from labgme.theory.frames import gates_of
    from labgme.theory.grouping import measurement_settings

    settings = measurement_settings(target, max_weight=max_weight)
    if not settings:
        raise InputError(f"no term has weight {max_weight} or less: raise --max-weight")
    setting_of = {label: index for index, setting in enumerate(settings) for label in setting.labels}
    return {
        "edges": target.edges,
        "frame": gates_of(target),
        "terms": {term.label: _entry(term) | {"setting": setting_of.get(term.label)} for term in target.terms},
        "stabilizers": {term.label: _entry(term) for term in further_terms(target, max_weight)},
        "settings": [setting.bases for setting in settings],
    }


def _entry(term: Term) -> Json:
    return {"vertices": term.vertices, "sign": term.sign, "weight": term.weight}


def _size(target: Target) -> str:
    return f"{len(target.terms)} terms of weight up to {max(term.weight for term in target.terms)}"


def _show(target: Target, result: Json) -> None:
    from labgme.report.tables import term_table

    screen = console()
    if target.frame is not None:
        screen.print("Edges:", " ".join(f"{i}-{j}" for i, j in target.edges))
        screen.print("Frame:", ",".join(result["frame"]), soft_wrap=True)
    if not target.is_clifford:
        screen.print("The frame is not Clifford, so X, Y and Z below stand for each mode's rotated axes.")
    table = plain_table("term", "label", "ideal", "weight", "setting")
    table.columns[1].overflow = "fold"
    for label, term in result["terms"].items():
        name = " ".join(f"S{vertex}" for vertex in term["vertices"])
        setting = "left out" if term["setting"] is None else str(term["setting"])
        table.add_row(name, label, f"{term['sign']:+}", str(term["weight"]), setting)
    screen.print(table)
    screen.print("Settings, qubit 0 first:")
    for index, bases in enumerate(result["settings"]):
        screen.print(f"{index:>3}  {bases}", soft_wrap=True)
    if further := [(label, f"{term['sign']:+}") for label, term in result["stabilizers"].items()]:
        screen.print(f"A run on heterodyne shots also measures {len(further)} further stabilizers:")
        screen.print(term_table(further, min(screen.width, 120)))
