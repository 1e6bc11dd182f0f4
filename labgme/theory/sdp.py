"""Lower bounds on Pauli terms that were not measured, by the semidefinite program of arXiv:2504.21076.

The program is min sum_i |<A_i>| over states with |<B_j> - b_j| <= eps_j. For any |u_i| <= 1 and any y, with z the least
eigenvalue of sum u_i A_i - sum y_j B_j, every state has sum u_i <A_i> >= z + sum y_j <B_j>. The solver only chooses u
and y. z is computed afterwards, so the bound holds whatever the solver's tolerance.

Two generators and their product need no solver: the bound is max(0, |b_1| - eps_1 + |b_2| - eps_2 - 1). Otherwise the
program runs on the operators' `Algebra`, of 2^t blocks of size 2^s. It is a linear program if s = 0 and t <= 12, and a
block-diagonal SDP if t + max(s + 4, 2s + 2) <= 12. Beyond that it takes the goals in groups, each with its nearest
constraints.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from typing import TypeAlias

import numpy as np

from labgme._types import Floats
from labgme.errors import InputError
from labgme.theory.algebra import all_fit, fitting, pauli_of, product_sign, without_bystanders
from labgme.theory.pauli import letters_of
from labgme.theory.programs import LARGEST_MULTIPLIER, TOLERANCE, Program

Measured: TypeAlias = Mapping[str, tuple[float, float]]

#: Sizes of programs that are quick to solve, as `Algebra.size` counts them: with all constraints, or with a choice.
_WHOLE, _PART = 12, 10
#: The same for the check that some state fits, which every table gets.
_WHOLE_CHECK, _PART_CHECK = 10, 8
#: The constraints that one program looks at. All Pauli strings of 5 qubits fit.
_CANDIDATES = 1_100
#: A large table is checked in this many neighbourhoods and on this many pairs, which takes a few seconds.
_LOCAL_CHECKS, _PAIRS_CHECKED = 60, 1_000_000


class NoStateFits(InputError):
    """Provably no state has the values of `labels`."""

    def __init__(self, labels: Sequence[str]) -> None:
        super().__init__(labels)
        self.labels = labels

    def __str__(self) -> str:
        return f"{no_state_has(self.labels)}: check signs, labels and errors"


def no_state_has(labels: Sequence[str]) -> str:
    """Says which values contradict each other."""
    named = ", ".join(labels[:12]) + (f" and {len(labels) - 12} more" if len(labels) > 12 else "")
    return f"no quantum state has the values of {named} within their errors"


@dataclass(frozen=True)
class SdpBound:
    """sum |<A>| >= `value` in every state that fits the measured intervals.

    The proof holds in every state at all: sum weights[A] <A> >= offset + sum sensitivities[B] <B>, with weights within
    ±1. So `sensitivities[B]` is the derivative of the bound by the value of B. `used` names the constraints that
    entered; `complete` is false when there were too many for one program, so that the bound may not be the best.
    """

    value: float
    sensitivities: Mapping[str, float]
    offset: float
    weights: Mapping[str, float]
    used: tuple[str, ...]
    complete: bool


def sdp_lower_bound(unmeasured: Sequence[str], measured: Measured) -> SdpBound:
    """Bound sum |<A>| over `unmeasured` from `{label: (value, half-width)}`. Labels are canonical.

    Raises InputError when provably no state fits the constraints that were used.

    >>> round(sdp_lower_bound(["Y0Y1"], {"X0Z1": (0.9, 0.01), "Z0X1": (0.8, 0.01)}).value, 9)
    0.68
    """
    if isinstance(unmeasured, str) or len(set(unmeasured)) < len(unmeasured):
        raise InputError("the unmeasured terms must be a list that names each label once")
    _check_ranges(measured)
    labels = _nearest(unmeasured, measured)
    kept = set(without_bystanders([*unmeasured, *labels]))
    goals, labels = [goal for goal in unmeasured if goal in kept], [label for label in labels if label in kept]
    complete = len(measured) <= _CANDIDATES
    if not all_fit([*goals, *labels], _WHOLE):
        if len(goals) > 1 and not _leaves_room(goals, measured):
            half = len(goals) // 2
            return _sum(unmeasured, sdp_lower_bound(goals[:half], measured), sdp_lower_bound(goals[half:], measured))
        labels, complete = _fitting(goals, labels, _PART), False
        kept = set(without_bystanders([*goals, *labels]))
        goals, labels = [goal for goal in goals if goal in kept], [label for label in labels if label in kept]
    values, widths = _intervals(labels, measured)
    u, y, offset = _multipliers(goals, labels, measured)
    value = offset + float(y @ values - abs(y) @ widths)
    if value <= 0:
        u, y, offset, value = np.zeros_like(u), np.zeros_like(y), 0.0, 0.0
    sensitivities = dict.fromkeys(measured, 0.0) | dict(zip(labels, y.tolist(), strict=True))
    weights = dict.fromkeys(unmeasured, 0.0) | dict(zip(goals, u.tolist(), strict=True))
    return SdpBound(min(value, float(len(goals))), sensitivities, offset, weights, tuple(labels), complete)


def check_consistent(measured: Measured) -> None:
    """Raise InputError, naming the labels, if provably no state fits `{label: (value, half-width)}`.

    A small set is decided as a whole. In a large one, commuting triples B, B', B B' and neighbourhoods are tested.
    """
    _check_ranges(measured)
    _check_triples(measured)
    labels = without_bystanders(list(measured)) if len(measured) <= _CANDIDATES else list(measured)
    if len(labels) <= _CANDIDATES and all_fit(labels, _WHOLE_CHECK):
        _check_jointly(labels, measured)
        return
    pending = dict.fromkeys(labels)
    for _ in range(_LOCAL_CHECKS):
        if not pending:
            break
        seed = next(iter(pending))
        chosen = _fitting([seed], _nearest([seed], measured), _PART_CHECK)
        _check_jointly(without_bystanders(list(dict.fromkeys([seed, *chosen]))), measured)
        for label in (seed, *chosen):
            pending.pop(label, None)


def _multipliers(goals: list[str], labels: list[str], measured: Measured) -> tuple[Floats, Floats, float]:
    """u, y and z of the proof."""
    if not goals or not labels:
        _check_jointly(labels, measured)
        return np.zeros(len(goals)), np.zeros(len(labels)), 0.0
    values, widths = _intervals(labels, measured)
    if len(goals) == 1 and len(labels) == 2 and sorted(_factors(goals, labels)) == sorted(labels):
        # (1 - y B)(1 - y' B') >= 0 for commuting B, B' and signs y, y'.
        y = np.where(values < 0, -1.0, 1.0)
        return np.array([y.prod() * product_sign(*map(pauli_of, labels))]), y, -1.0
    program = Program([*goals, *labels])
    u, y = program.bounding_multipliers(values, widths)
    if abs(y).max() > LARGEST_MULTIPLIER / 100:  # the dual runs away when no state fits
        _check_jointly(labels, measured)
    return u, y, program.floor(np.concatenate([u, -y]))


def _sum(unmeasured: Sequence[str], first: SdpBound, second: SdpBound) -> SdpBound:
    return SdpBound(
        first.value + second.value,
        {label: slope + second.sensitivities[label] for label, slope in first.sensitivities.items()},
        first.offset + second.offset,
        {**dict.fromkeys(unmeasured, 0.0), **first.weights, **second.weights},
        tuple(dict.fromkeys(first.used + second.used)),
        complete=False,
    )


def _leaves_room(goals: list[str], measured: Measured) -> bool:
    """Whether a partial program can hold the goals and their factors, with room for more."""
    return all_fit(goals, _PART - 2) and all_fit([*goals, *_factors(goals, list(measured))], _PART - 2)


def _factors(goals: Sequence[str], labels: Sequence[str]) -> list[str]:
    """The labels that occur in a commuting pair whose product is a goal."""
    by_masks = {pauli_of(label)[:2]: label for label in labels}
    found: dict[str, None] = {}
    for goal in map(pauli_of, goals):
        for (x, z), label in by_masks.items():
            other = by_masks.get((x ^ goal.x, z ^ goal.z))
            if other is not None and not goal.anticommutes(pauli_of(label)):
                found |= {label: None, other: None}
    return list(found)


def _nearest(goals: Sequence[str], measured: Measured) -> list[str]:
    """The candidates, most promising first: the goals' factors, then by distance from the goals' qubits."""
    strongest = sorted(measured, key=lambda label: measured[label][1] - abs(measured[label][0]))
    order = dict.fromkeys(_factors(goals, strongest))
    supports = {label: pauli_of(label).support for label in strongest}
    reached = 0
    for goal in goals:
        reached |= pauli_of(goal).support
    for _ in range(_WHOLE):
        ring = [label for label, support in supports.items() if support & reached]
        for label in sorted(ring, key=lambda label: (supports[label] & ~reached).bit_count()):
            order[label] = None
            reached |= supports.pop(label)
    return list(order | dict.fromkeys(strongest))[:_CANDIDATES]


def _fitting(goals: Sequence[str], candidates: Sequence[str], size: int) -> list[str]:
    """The candidates, taken in turn as far as the program stays within `size`."""
    return [label for label, fits in islice(fitting([*goals, *candidates], size), len(goals), None) if fits]


def _intervals(labels: Sequence[str], measured: Measured) -> tuple[Floats, Floats]:
    """Centres and half-widths of the intervals, cut at ±1 so that huge error bars do not upset the solver."""
    values, widths = np.array([measured[label] for label in labels], float).reshape(-1, 2).T
    low, high = np.clip(values - widths, -1, 1), np.clip(values + widths, -1, 1)
    return (high + low) / 2, (high - low) / 2


def _check_ranges(measured: Measured) -> None:
    for label, (value, width) in measured.items():
        if not (math.isfinite(value) and width >= 0):
            raise InputError(f"{label} = {value} ± {width}: give a finite value and a half-width that is not negative")
        if (abs(value) - 1 if pauli_of(label).support else abs(value - 1)) > width + TOLERANCE:
            raise NoStateFits([label or "the identity"])


def _check_triples(measured: Measured) -> None:
    by_masks = {pauli_of(label)[:2]: label for label in measured}
    for first, second in islice(_overlapping(measured), _PAIRS_CHECKED):
        a, b = pauli_of(first), pauli_of(second)
        third = by_masks.get((a.x ^ b.x, a.z ^ b.z))
        if third is None or a.anticommutes(b):
            continue
        (p, q, r), widths = zip(measured[first], measured[second], measured[third], strict=True)
        least = min(1 + x * p + y * q + x * y * product_sign(a, b) * r for x, y in product((1, -1), repeat=2))
        if least + sum(widths) < -3 * TOLERANCE:
            raise NoStateFits([first, second, third])


def _overlapping(measured: Measured) -> Iterator[tuple[str, str]]:
    """Each label with all that share its least used qubit. Every triple B, B', B B' holds such a pair."""
    holders: dict[int, list[str]] = defaultdict(list)
    qubits = [letters_of(label) for label in measured]
    for label, letters in zip(measured, qubits, strict=True):
        for qubit in letters:
            holders[qubit].append(label)
    for label, letters in zip(measured, qubits, strict=True):
        yield from ((label, other) for other in min((holders[qubit] for qubit in letters), key=len, default=()))


def _check_jointly(labels: Sequence[str], measured: Measured) -> None:
    if not labels:
        return
    program = Program(labels)
    values, widths = _intervals(labels, measured)
    y = program.refuting_multipliers(values, widths)
    if program.floor(-y) + y @ values - abs(y) @ widths > TOLERANCE * max(1, abs(y).sum()):
        raise NoStateFits([label for label, weight in zip(labels, abs(y), strict=True) if weight > 1e-4 * abs(y).max()])
