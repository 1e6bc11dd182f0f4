"""How a witness is written down, in a record and in the result of `evaluate`. Whatever is read is proven again."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import compress
from typing import cast, get_args

import numpy as np

from labgme._types import Floats, Json, Partition
from labgme.errors import InputError
from labgme.guards.lowest import lowest_value
from labgme.proof import inequalities as kinds
from labgme.proof.claims import Claim, InseparableAcross, KInseparable
from labgme.proof.fidelity import FidelityForm
from labgme.proof.observables import Observable
from labgme.proof.witness import Guard, GuardKind, Witness
from labgme.theory.group import Group, local_subsets
from labgme.theory.target import Target
from labgme.theory.termset import TermSet


@dataclass(frozen=True)
class Part:
    """One inequality or the guard, as plain data. `written` shows what `terms` and `numbers` hold for each kind."""

    kind: str
    share: float = 1.0
    terms: tuple[int, ...] = ()
    numbers: tuple[float, ...] = ()

    def to_json(self) -> Json:
        """Plain data that `from_json` reads back."""
        return vars(self) | {"terms": list(self.terms), "numbers": list(self.numbers)}

    @classmethod
    def from_json(cls, data: Json) -> Part:
        """The part of `to_json`."""
        return cls(data["kind"], data["share"], tuple(data["terms"]), tuple(data["numbers"]))


def written(target: Target, part: kinds.Inequality | Guard) -> Json:
    """An inequality or a guard as plain data. Generators and edge terms go by their position in `Target.terms`."""
    position = {subset: at for at, subset in enumerate(local_subsets(target))}
    terms: Iterable[Observable]
    match part:
        case Guard():
            helper = part.helper or kinds.StabilizerWeights((), ())
            numbers = [part.bound, *part.prices, *helper.numbers]
            return {"kind": part.kind, "share": 1.0, "terms": list(helper.observables), "numbers": numbers}
        case kinds.PaperCriterion():
            terms, numbers = [position[subset] for subset in part.left_out], [part.gamma]
        case kinds.Hunter():
            terms, numbers = [position[a ^ b] for a, b in part.forest], []
        case kinds.Implied():
            terms, numbers = [position[subset] for subset in (part.product, *part.factors)], []
        case kinds.LocalWeights():
            terms, numbers = [], list(part.numbers)
        case kinds.StabilizerWeights() | kinds.SyndromeFidelity():
            terms, numbers = part.observables, list(part.numbers)
    return {"kind": part.kind, "share": part.share, "terms": list(terms), "numbers": numbers}


def inequality_of(target: Target, part: Part) -> kinds.Inequality:
    """The inequality that `written` wrote."""
    local, share = local_subsets(target), part.share
    match part.kind:
        case "paper":
            return kinds.PaperCriterion(part.numbers[0], tuple(local[at] for at in part.terms), share=share)
        case "fidelity" if part.numbers:
            return kinds.SyndromeFidelity(part.terms, part.numbers, share=share)
        case "fidelity" if all(at >= target.modes for at in part.terms):
            edges = (target.edges[at - target.modes] for at in part.terms)
            return kinds.Hunter(local[: target.modes], tuple((1 << i, 1 << j) for i, j in edges), share=share)
        case "implied":
            return kinds.Implied(local[part.terms[0]], tuple(local[at] for at in part.terms[1:]), share=share)
        case "local":
            return kinds.LocalWeights(local, part.numbers, share=share)
        case "stabilizers":
            return kinds.StabilizerWeights(part.terms, part.numbers, share=share)
    raise InputError(f"this {part.kind!a:.40} inequality has no proof on this graph")


def proof_of(witness: Witness) -> list[Json]:
    """The parts of a witness, with its guard last."""
    return [written(witness.graph, part) for part in (*witness.proof, witness.guard) if part]


def witness_of(target: Target, claim: Claim, parts: Iterable[Part], measured: Collection[Observable]) -> Witness:
    """The witness that `proof_of` wrote."""
    proof, guard = [], None
    for part in parts:
        if part.kind in get_args(GuardKind):
            end_of_prices = len(part.numbers) - len(part.terms)
            helper = kinds.StabilizerWeights(part.terms, part.numbers[end_of_prices:]) if part.terms else None
            guard = Guard(cast(GuardKind, part.kind), part.numbers[0], part.numbers[1:end_of_prices], helper)
        else:
            proof.append(inequality_of(claim.graph(target), part))
    return Witness(target, claim, tuple(proof), measured, guard)


def written_form(form: FidelityForm) -> Json:
    """A form of the fidelity bound as plain data."""
    return {"proof": [written(form.terms.target, part) for part in (form.rule, *form.implied)], "scale": form.scale}


def form_of(terms: TermSet, data: Json) -> FidelityForm:
    """The form that `written_form` wrote."""
    rule, *others = (inequality_of(terms.target, Part.from_json(part)) for part in data["proof"])
    if not isinstance(rule, kinds.FidelityRule):
        raise InputError("a stored form of the fidelity bound has no proof")
    return FidelityForm(terms, rule, tuple(part for part in others if isinstance(part, kinds.Implied)), data["scale"])


def name_of(observable: Observable, group: Group) -> str:
    """A stabilizer's label, or the name of a joint outcome."""
    return group.term(observable).label if isinstance(observable, int) else observable.name


def described(witness: Witness, claim: Claim, group: Group) -> Json:
    """A witness of a claim for a reader, with its weights by label."""
    guard = witness.guard
    return {
        "claim": claim.k or [list(block) for block in claim.partition or ()] or claim.words,
        "kind": witness.kind,
        "weights": {name_of(observable, group): weight for observable, weight in witness.weights.items()},
        "bound": witness.bound,
    } | ({"guard": guard.kind, "prices": list(guard.prices)} if guard else {})


def verified(target: Target, claim: int | Partition, parts: Iterable[Part], measured: Floats) -> Witness | None:
    """The witness that `parts` prove for a k or a partition, with its guard searched again. None if it has no use.

    `measured` has a 1 for each of the target's generators and edge terms that may have a weight.
    """
    parts, local = tuple(parts), local_subsets(target)
    further = {subset for part in parts if part.kind == kinds.StabilizerWeights.kind for subset in part.terms} - set(
        local
    )
    ruled_out = KInseparable(claim) if isinstance(claim, int) else InseparableAcross(claim)
    witness = witness_of(target, ruled_out, parts, further | set(compress(local, np.asarray(measured).tolist())))
    if witness.bound > 0 and witness.guard:
        witness = replace(witness, guard=replace(witness.guard, bound=min(witness.bound, lowest_value(witness))))
    return witness if witness.bound > 0 else None
