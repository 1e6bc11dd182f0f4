"""`evaluate`: from a table of values to the least certified k."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labgme._types import Json, Partition
from labgme.design.settings import ClaimSettings
from labgme.errors import InputError
from labgme.evaluation.analysis import Analysis
from labgme.evaluation.rows import Rows, require_generators, rows_of
from labgme.inputs.jobs import jobs_in
from labgme.inputs.values import ValueTable, from_counts
from labgme.theory.bounds import separability_bounds
from labgme.theory.graphs import GraphLike
from labgme.theory.numbering import numbered_target, outward
from labgme.theory.partitions import parse_partition
from labgme.theory.target import Target
from labgme.witnesses.choice import WitnessKind
from labgme.witnesses.obstacles import obstacles
from labgme.witnesses.witness import Claim


@dataclass(frozen=True)
class Value:
    """A value as the table gave it."""

    value: float
    stderr: float | None


@dataclass(frozen=True)
class Evaluation:
    """What a table of values certifies. Labels and modes are in the graph's own numbers."""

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
    #: The fidelity itself, if every stabilizer of the target was measured.
    fidelity: Value | None = None
    #: For counts, by setting: its `shots`, and in how many of them all its stabilizers `passed`.
    joint_outcomes: Mapping[str, Mapping[str, int]] = field(default_factory=dict)

    def to_json(self) -> Json:
        """Strict JSON data."""
        return asdict(self)


def evaluate(
    graph: GraphLike | Target,
    values: Mapping[str, float] | None = None,
    *,
    counts: Mapping[str, Any] | None = None,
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

    Instead of values, `counts` may give `{setting: {bitstring: shots}}`, with qubit 0 first in both.
    """
    target = numbered_target(graph)
    if values is not None and counts is None:
        table = ValueTable(dict(values), _copy(stderrs), decimals, _copy(shots))
    elif values is None and stderrs is None and shots is None and counts is not None:
        beside: list[str] = []
        if not (jobs := jobs_in({str(setting): counts[setting] for setting in counts}, beside)) or beside:
            raise InputError('the counts must map each setting to its outcomes: write {"XZXZ": {"0110": 480, ...}}')
        table = from_counts(jobs, target, [])
    else:
        raise InputError("give either values, with their errors, or counts alone")
    claims = {"alpha": alpha, "target_k": target_k, "witness": witness, "max_weight": max_weight}
    return evaluate_table(
        target,
        table,
        ClaimSettings.parse(claims | {"partition": partition}),
        covariance=covariance,
        independent=independent,
        allow_unphysical=allow_unphysical,
    )


def evaluate_table(
    target: Target,
    table: ValueTable,
    claims: ClaimSettings,
    *,
    covariance: ArrayLike | None,
    independent: bool,
    allow_unphysical: bool,
) -> Evaluation:
    """`evaluate` for a table that was read from a file."""
    partition = None if claims.partition is None else parse_partition(claims.partition, target.numbers)
    blocks = partition and tuple(tuple(map(target.numbers.index, block)) for block in partition)
    goal = claims.model_copy(update={"partition": blocks}).goal(target)
    rows = rows_of(target, table, claims, covariance, independent)
    with _refusals_for_the_user(target, table):
        require_generators(rows, claims.max_weight)
        analysis = Analysis(rows, claims.witness)
        if analysis.fault and not allow_unphysical:
            raise InputError(
                f"unphysical values: {analysis.fault}; correct them, or pass --allow-unphysical for a marked result"
            )
    certified_k = analysis.least_k()
    reached = _is_reached(goal, certified_k, analysis)
    return Evaluation(
        certified_k=certified_k,
        terms=_terms(rows),
        fidelity_bound=analysis.fidelity(),
        witness=None if certified_k is None else _in_own_numbers(analysis.witness(certified_k) or {}, target),
        sdp_bounds={outward(label, target): floor for label, floor in analysis.floors.items()},
        partition=partition,
        partition_certified=partition is not None and reached,
        confidence=rows.errors.method(claims.alpha),
        bound_method=separability_bounds(target).method,
        unphysical=bool(analysis.fault),
        warnings=(*_warnings(rows, analysis, reached, table.other_order), *table.notes),
        fidelity=_fidelity(rows),
        joint_outcomes={
            outward(one.setting, target): {"shots": one.shots, "passed": rows.settings.passes(one)}
            for one in table.outcomes
            if rows.settings
        },
    )


def _copy(column: Mapping[str, Any] | None) -> dict[str, Any] | None:
    return None if column is None else dict(column)


@contextmanager
def _refusals_for_the_user(target: Target, table: ValueTable) -> Iterator[None]:
    """Name labels by the graph's own numbers, and name the qubit order if that is the likely cause."""
    try:
        yield
    except InputError as error:
        raise InputError("; ".join(filter(None, [outward(str(error), target), table.other_order]))) from None


def _is_reached(goal: Claim, certified_k: int | None, analysis: Analysis) -> bool:
    if certified_k is not None and certified_k <= (goal if isinstance(goal, int) else len(goal)):
        return True
    return not isinstance(goal, int) and analysis.witness(goal) is not None


def _warnings(rows: Rows, analysis: Analysis, reached: bool, other_order: str | None) -> Iterator[str]:
    target = rows.group.target
    if analysis.fault:
        yield f"UNPHYSICAL DATA, so this is no certificate: {outward(analysis.fault, target)}."
    if rows.errors.stderrs is None and rows.errors.shots is None:
        yield "The table has no errors, so this is a point result with no statistical confidence."
    if other_order and not reached:
        yield f"CHECK THE ORDER: {other_order}."
        return
    if flipped := [target.numbers[vertex] for vertex in analysis.flipped]:
        yield f"Generators {flipped} are negative; the fidelity is to the target as stated."
    if not separability_bounds(target).exact:
        yield "The separability bounds are proven but not exact, so the true k may be lower."
    if not reached:
        yield obstacles(target, analysis.criteria.deficits)


def _terms(rows: Rows) -> dict[str, Value]:
    """All rows of a table. Counts hold too many stabilizers to list, so only the terms and a generating set."""
    stderrs = [None] * len(rows.values) if rows.errors.stderrs is None else rows.errors.stderrs.tolist()
    every = {label: Value(value, stderr) for (label, value), stderr in zip(rows.values.items(), stderrs, strict=True)}
    return {outward(label, rows.group.target): every[label] for label in (rows.core if rows.tallies else every)}


def _in_own_numbers(witness: Json, target: Target) -> Json:
    if "weights" not in witness:
        return witness
    weights = {outward(label, target): weight for label, weight in witness["weights"].items()}
    return witness | {"weights": weights, "flipped": [target.numbers[vertex] for vertex in witness["flipped"]]}


def _fidelity(rows: Rows) -> Value | None:
    """The mean of the whole group. Without a covariance, its error allows for any correlation."""
    size = 1 << rows.group.target.modes
    if len(rows.stabilizers) + 1 < size:
        return None
    signs = {label: rows.group.term(subset).sign for label, subset in rows.stabilizers.items()}
    weights = np.array([signs.get(label, 0) / size for label in rows.values])
    value = 1 / size + float(weights @ list(rows.values.values()))
    if rows.errors.covariance is not None:
        return Value(value, float(weights @ (rows.errors.covariance @ weights)) ** 0.5)
    return Value(value, None if rows.errors.stderrs is None else float(abs(weights) @ rows.errors.stderrs))
