"""`evaluate`: from a table of values to the least certified k."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache, partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from labgme._types import Floats, Json, Partition
from labgme.design.settings import ClaimSettings
from labgme.errors import InputError
from labgme.evaluation.criteria import Criteria
from labgme.evaluation.region import Region, checked_covariance, finite, region_of, rounding_of, unphysical
from labgme.theory.bounds import separability_bounds
from labgme.theory.graphs import GraphLike
from labgme.theory.pauli import letters_of, parse_label
from labgme.theory.sdp import check_consistent, sdp_lower_bound
from labgme.theory.target import Target
from labgme.witnesses.choice import WitnessKind
from labgme.witnesses.obstacles import obstacles
from labgme.witnesses.witness import Claim

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Value:
    """A value as the table gave it."""

    value: float
    stderr: float | None


@dataclass(frozen=True)
class Evaluation:
    """What a table of values certifies."""

    #: The least k for which k-inseparability is certified: 2 is GME. None is undecided, never "separable".
    certified_k: int | None
    #: The values that were used, by label.
    terms: Mapping[str, Value]
    fidelity_bound: float | None
    #: The witness for `certified_k`, with the margin that is left at the worst point of the confidence region.
    witness: Json | None
    #: Verified lower bounds on the absolute values of the terms that the table lacks.
    sdp_bounds: Mapping[str, float]
    partition: Partition | None
    partition_certified: bool
    #: The confidence region and the separability bounds that were used, in words.
    confidence: str
    bound_method: str
    #: Whether the table is one that no state can give, so that the result is no certificate.
    unphysical: bool
    warnings: tuple[str, ...]

    def to_json(self) -> Json:
        """Strict JSON data."""
        return asdict(self)


def evaluate(
    graph: GraphLike | Target,
    values: Mapping[str, float],
    *,
    stderrs: Mapping[str, float] | None = None,
    covariance: ArrayLike | None = None,
    independent: bool = False,
    shots: Mapping[str, int] | None = None,
    decimals: int | None = None,
    alpha: float = 1e-3,
    target_k: int = 2,
    witness: WitnessKind = "best",
    max_weight: int | None = None,
    partition: str | Sequence[Sequence[int]] | None = None,
    allow_unphysical: bool = False,
) -> Evaluation:
    """Certify what a table of Pauli values `{label: value}` proves about a state near the target.

    With `stderrs` the result holds at confidence 1 - alpha under any correlation between the values; `independent`
    or a `covariance` (in the order of `values`) assumes more and may certify more. `shots` marks values that are
    means of that many ±1 outcomes, which get exact intervals. With none of these it is a point result. `decimals`
    is the table's precision, by default the least that writes every value.
    """
    target = Target.of(graph)
    claims = {"alpha": alpha, "target_k": target_k, "witness": witness, "max_weight": max_weight}
    settings = ClaimSettings.parse(claims | {"partition": partition})
    goal = settings.goal(target)
    table = _canonical(values, target)
    keep = np.array([0 < len(letters_of(label)) <= (max_weight or target.modes) for label in table], bool)
    used = {label: finite(table[label], label) for label, kept in zip(table, keep, strict=True) if kept}
    _require_generators(target, used, max_weight)
    errors = None if stderrs is None else _column(stderrs, used, target, "the standard error", 0)
    matrix = None if covariance is None else checked_covariance(covariance, len(table))[np.ix_(keep, keep)]
    if matrix is not None:
        errors = np.sqrt(matrix.diagonal())
    elif independent:
        if errors is None or shots is not None:
            raise InputError("independence applies to a table with standard errors: give them, or drop the option")
        matrix = np.diag(errors**2)
    counts = None if shots is None else _column(shots, used, target, "the number of shots", 1)
    rounding = rounding_of(list(used.values()), 0 if counts is not None else decimals)
    region = region_of(used, errors, matrix, counts, alpha=alpha, rounding=rounding)

    fault = unphysical(
        region.labels, np.array([*used.values()]), region.slack * 0 if errors is None else errors, rounding
    )
    floors, fault = _floors(target, region, fault)
    if fault and not allow_unphysical:
        raise InputError(f"unphysical values: {fault}; correct them, or pass --allow-unphysical for a marked result")
    criteria = Criteria(target, region, floors, monotone=bool(fault))
    test = cache(criteria.paper if witness == "paper" else partial(criteria.best, search=True))
    certified_k = _least_k(target, criteria, test, witness)
    across = not isinstance(goal, int) and test(goal) is not None

    warnings = [f"UNPHYSICAL DATA, so this is no certificate: {fault}."] if fault else []
    if errors is None and counts is None:
        warnings.append("The table has no errors, so this is a point result with no statistical confidence.")
    if criteria.flipped:
        warnings.append(f"Generators {criteria.flipped} are negative; the fidelity is to the target as stated.")
    if not (bounds := separability_bounds(target)).exact:
        warnings.append("The separability bounds are proven but not exact, so the true k may be lower.")
    if not (across or (isinstance(goal, int) and certified_k is not None and certified_k <= goal)):
        warnings.append(obstacles(target, criteria.deficits))
    return Evaluation(
        certified_k=certified_k,
        terms={label: Value(used[label], None if errors is None else float(errors[i])) for i, label in enumerate(used)},
        fidelity_bound=criteria.fidelity(),
        witness=None if certified_k is None else test(certified_k),
        sdp_bounds=floors,
        partition=None if isinstance(goal, int) else goal,
        partition_certified=across,
        confidence=region.method,
        bound_method=bounds.method,
        unphysical=bool(fault),
        warnings=tuple(warnings),
    )


def _canonical(table: Mapping[str, _Value], target: Target) -> dict[str, _Value]:
    result: dict[str, _Value] = {}
    for text, value in table.items():
        if (label := parse_label(str(text), target.modes)) in result:
            raise InputError(f"{label} is given twice: keep one value")
        result[label] = value
    return result


def _column(given: Mapping[str, float], used: Mapping[str, float], target: Target, what: str, least: int) -> Floats:
    column = _canonical(given, target)
    return np.array([finite(column.get(label), f"{what} of {label}", least) for label in used])


def _require_generators(target: Target, used: Mapping[str, float], max_weight: int | None) -> None:
    wanted = [term for term in target.terms[: target.modes] if term.weight <= (max_weight or target.modes)]
    if missing := [term for term in wanted if term.label not in used]:
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(
            f"missing generator {missing[0].label} of vertex {missing[0].vertices[0]}{more}: "
            "add the values, or check the graph and the qubit order (--qiskit-order)"
        )
    if not used:
        raise InputError(f"no value has weight {max_weight} or less: raise --max-weight")


def _floors(target: Target, region: Region, fault: str | None) -> tuple[dict[str, float], str | None]:
    """Bounds on the terms that the table lacks, and what makes the table unphysical, if anything does."""
    intervals = region.intervals()
    lacking = [term for term in target.terms if term.label not in intervals]
    if not fault:
        try:
            check_consistent(intervals)
            return {term.label: max(sdp_lower_bound([term.label], intervals).value, 0.0) for term in lacking}, None
        except InputError as error:
            fault = str(error).rpartition(":")[0] or str(error)
    # An edge's two generators alone always fit some state.
    ends = {term.label: [target.terms[vertex].label for vertex in term.vertices] for term in lacking}
    known = {label: {end: intervals[end] for end in pair if end in intervals} for label, pair in ends.items()}
    return {label: max(sdp_lower_bound([label], pair).value, 0.0) for label, pair in known.items()}, fault


def _least_k(target: Target, criteria: Criteria, test: Callable[[Claim], Json | None], kind: WitnessKind) -> int | None:
    """A witness for k serves every larger k, so bisection finds the least; the closed forms narrow the range first."""
    quick = criteria.paper if kind == "paper" else partial(criteria.best, search=False)
    least = bisect_left(range(target.modes + 1), True, 2, key=lambda k: quick(k) is not None)
    if least > 2 and test(least - 1) is not None:
        least = bisect_left(range(least - 1), True, 2, key=lambda k: test(k) is not None)
    return least if least <= target.modes else None
