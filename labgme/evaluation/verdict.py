"""`evaluate`: from a table of values to the least certified k."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from labgme._threads import one_blas_thread
from labgme._types import Json, Partition
from labgme.design.settings import ClaimSettings
from labgme.errors import InputError
from labgme.evaluation.analysis import TableAnalysis
from labgme.evaluation.region import finite
from labgme.evaluation.rows import TableRows, require_generators, rows_of
from labgme.inputs.jobs import jobs_in
from labgme.inputs.scope import RANDOM_STABILIZERS
from labgme.inputs.values import ValueTable, from_counts
from labgme.proof.claims import KInseparable
from labgme.proof.results import EntangledBlock, LocalizableBlock, by_length, depth_of, joins_all, largest_blocks
from labgme.theory.bounds import NOT_EXACT, separability_bounds
from labgme.theory.graphs import GraphLike
from labgme.theory.numbering import numbered_target, outward
from labgme.theory.obstacles import obstacles
from labgme.theory.partitions import parse_partition
from labgme.theory.target import Target

#: A table whose largest value lies between these is probably written in per cent.
_LEAST_PER_CENT, _MOST_PER_CENT = 10, 120


@dataclass(frozen=True)
class Value:
    """A value as a table gave it.

    Attributes:
        value: The number.
        stderr: Its standard error, or None if the table has none.
    """

    value: float
    stderr: float | None


@dataclass(frozen=True)
class Evaluation:
    """What a table of values certifies. Labels and modes are in the graph's own numbers.

    Attributes:
        certified_k: The least certified k: 2 is GME. None is undecided, never "separable".
        terms: The values that were used, by label.
        fidelity_bound: A lower limit on the fidelity to the target, or None if the terms give none.
        witness: The inequality that proves `certified_k`, with its `kind`, `bound` and `margin`. That margin is
            the least that the errors allow.
        sdp_bounds: Lower bounds on the absolute values of the generators and edge terms that the table lacks.
        partition: The fixed partition, if one was given.
        partition_certified: Whether separability across that partition is ruled out.
        confidence: The confidence region that was used, in words.
        bound_method: How the separability bounds were found, in words.
        unphysical: Whether the table is one that no state can give, so that the result is no certificate.
        warnings: Sentences, such as what holds the goal back.
        fidelity: The fidelity itself, if every stabilizer of the target was measured.
        joint_outcomes: For counts, by setting: its `shots`, and in how many of them all its stabilizers `passed`.
        depth: The certified entanglement depth: at least so many modes are genuinely entangled. It is 1 if none are.
        blocks: The certified blocks that lie in no larger one, the largest first.
        inseparable: Whether separability across every single cut is ruled out.
        localizable: Blocks with a positive lower limit on their localizable concurrence, the shortest first.
    """

    certified_k: int | None
    terms: Mapping[str, Value]
    fidelity_bound: float | None
    witness: Json | None
    sdp_bounds: Mapping[str, float]
    partition: Partition | None
    partition_certified: bool
    confidence: str
    bound_method: str
    unphysical: bool
    warnings: tuple[str, ...]
    fidelity: Value | None = None
    joint_outcomes: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    depth: int = 1
    blocks: tuple[EntangledBlock, ...] = ()
    inseparable: bool = False
    localizable: tuple[LocalizableBlock, ...] = ()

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
    goal: str | None = None,
    witness: Literal["best", "paper"] = "best",
    max_weight: int | None = None,
    partition: str | Sequence[Sequence[int]] | None = None,
    allow_unphysical: bool = False,
) -> Evaluation:
    """Certify what a finished table of Pauli values proves about a state near the target.

    With no errors and no shots, it is a point result with no statistical confidence.

    Args:
        graph: A name such as `path:4`, an edge-list file, a networkx graph or a `Target`.
        values: The expectation values, as `{label: value}`.
        counts: In place of `values`: `{setting: {bitstring: shots}}`, with qubit 0 first in both.
        stderrs: The standard error of each value. The result then holds under any correlation between them.
        covariance: The covariance matrix, in the order of `values`. It assumes more, and may certify more.
        independent: Take the `stderrs` to be independent.
        shots: If each value is the mean of outcomes ±1: how many, by label. The intervals are then exact.
        decimals: The digits that the values were rounded to; by default, the fewest that write them all.
        alpha: The greatest chance of a false certificate.
        target_k: The k that you aim at; 2 is GME. If it is missed, a warning says what holds it back.
        goal: In place of `target_k`: `depth:N`, `localizable:N` or `inseparable`. It changes only that warning.
        witness: `best`, or `paper` for only the criterion of arXiv:2504.21076.
        max_weight: Use only terms on at most this many qubits, and bound the others by them.
        partition: Also test separability across this partition, such as `0,1/2,3`.
        allow_unphysical: Give a marked result for values that no state has, in place of a refusal.
    """
    if decimals is not None and not finite(decimals, "decimals", 0).is_integer():
        raise InputError(f"decimals is {decimals!r}: give a whole number")
    target = numbered_target(graph)
    if values is not None and counts is None:
        table = ValueTable(dict(values), _copy(stderrs), shots=_copy(shots), stated_decimals=decimals)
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
        ClaimSettings.parse(claims | {"partition": partition, "goal": goal}),
        covariance=covariance,
        independent=independent,
        allow_unphysical=allow_unphysical,
    )


@one_blas_thread()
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
    goal = claims.model_copy(update={"partition": blocks}).claim(target)
    rows = rows_of(target, table, claims, covariance, independent)
    try:
        require_generators(rows, claims.max_weight)
        analysis = TableAnalysis(rows, paper_only=claims.witness == "paper")
        if analysis.fault and not allow_unphysical:
            remedy = "correct them, or pass --allow-unphysical for a marked result"
            if _LEAST_PER_CENT < max(map(abs, rows.values.values())) < _MOST_PER_CENT:
                remedy = "if they are per cent, write value (%) and stderr (%) as the header, or divide them by 100"
            raise InputError(f"unphysical values: {analysis.fault}; {remedy}")
    except InputError as error:  # The order of the qubits may well be the cause.
        raise InputError("; ".join(filter(None, [str(error), table.other_order]))) from None
    certified_k = analysis.least_k()
    strongest = None if certified_k is None else KInseparable(certified_k)
    reached = bool((strongest and strongest.implies(goal)) or (goal.k is None and analysis.witness(goal)))
    fidelity_bound = analysis.fidelity()
    entanglement = _entanglement(target, certified_k, analysis, fidelity_bound)
    if aim := claims.block_goal(target):
        longest = max((len(block.modes) for block in entanglement["localizable"]), default=0)
        reached = aim.is_met(entanglement["depth"], longest, inseparable=entanglement["inseparable"])
    return Evaluation(
        certified_k=certified_k,
        terms=_terms(rows),
        fidelity_bound=fidelity_bound,
        witness=analysis.witness(strongest) if strongest else None,
        sdp_bounds={outward(rows.group.term(subset).label, target): floor for subset, floor in analysis.floors.items()},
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
        **entanglement,
    )


def _entanglement(target: Target, k: int | None, analysis: TableAnalysis, fidelity_bound: float | None) -> Json:
    """The fields of an `Evaluation` that rest on blocks."""
    modes, found = target.modes, analysis.concurrences(search=k != 2)
    if k == 2 and fidelity_bound and (whole := 2 * fidelity_bound - 1) > found.get(tuple(range(modes)), 0):
        found[tuple(range(modes))] = whole

    def numbered(block: Sequence[int]) -> tuple[int, ...]:
        return tuple(target.numbers[mode] for mode in block)

    return {
        "depth": depth_of(modes, k, found),
        "blocks": tuple(EntangledBlock(numbered(block.modes)) for block in largest_blocks(modes, k, found)),
        "inseparable": k == 2 or joins_all(modes, found),
        "localizable": by_length({numbered(block): concurrence for block, concurrence in found.items()}),
    }


def _copy(column: Mapping[str, Any] | None) -> dict[str, Any] | None:
    return None if column is None else dict(column)


def _warnings(rows: TableRows, analysis: TableAnalysis, reached: bool, other_order: str | None) -> Iterator[str]:
    target = rows.group.target
    if analysis.fault:
        yield f"UNPHYSICAL DATA, so this is no certificate: {analysis.fault}."
    if rows.errors.stderrs is None and rows.errors.shots is None:
        yield "The table has no errors, so its values count as exact: this point result has no statistical confidence."
    if other_order and not reached:
        yield f"CHECK THE ORDER: {other_order}."
        return
    if flipped := [target.numbers[vertex] for vertex in analysis.flipped]:
        yield (
            f"Generators {flipped} are negative. That does not matter for entanglement, but the fidelity is to the "
            "target as you stated it."
        )
    if not separability_bounds(target).exact:
        yield NOT_EXACT
    if not reached:
        yield obstacles(target, analysis.deficits, [term.label in rows.values for term in target.terms])
    if not reached and rows.look_randomly_drawn:
        yield f"{RANDOM_STABILIZERS}. It needs the values of the generators themselves."


def _terms(rows: TableRows) -> dict[str, Value]:
    """All rows of a table. Counts hold too many stabilizers to list, so only the terms and a generating set."""
    stderrs = [None] * len(rows.values) if rows.errors.stderrs is None else rows.errors.stderrs.tolist()
    every = {label: Value(value, stderr) for (label, value), stderr in zip(rows.values.items(), stderrs, strict=True)}
    return {outward(label, rows.group.target): every[label] for label in (rows.core if rows.tallies else every)}


def _fidelity(rows: TableRows) -> Value | None:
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
