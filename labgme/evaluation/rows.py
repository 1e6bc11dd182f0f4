"""From a table as it was given to the values that a verdict uses, with their errors and their confidence regions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from labgme._types import Floats
from labgme.design.settings import ClaimSettings
from labgme.errors import InputError
from labgme.evaluation.joints import Settings
from labgme.evaluation.region import Errors, checked_covariance, finite, regions_of, rounding_of
from labgme.inputs.outcomes import SignCounts
from labgme.inputs.scope import RANDOM_STABILIZERS
from labgme.inputs.values import ValueTable
from labgme.proof.limits import ROUNDING
from labgme.proof.observables import Joint
from labgme.proof.region import Region
from labgme.theory.gf2 import Span
from labgme.theory.group import Group
from labgme.theory.numbering import inward, outward, own_label
from labgme.theory.pauli import letters_of
from labgme.theory.target import Target

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class TableRows:
    """Values by canonical label, with the vertices counted from 0."""

    group: Group
    values: dict[str, float]
    errors: Errors
    #: By how much each value may be off because of its last digit.
    rounding: float
    alpha: float
    #: Where the joint outcomes of counts are used: their settings, and the tallies behind `values`.
    settings: Settings | None = None
    tallies: Mapping[str, SignCounts] = field(default_factory=dict)

    @cached_property
    def stabilizers(self) -> dict[str, int]:
        """The subset of each label that is a stabilizer."""
        return {label: subset for label in self.values if (subset := self.group.find(label))}

    @cached_property
    def core(self) -> list[str]:
        return _core(self.group, self.stabilizers)

    @property
    def look_randomly_drawn(self) -> bool:
        """Whether a table of values holds stabilizers, of which most are no terms, and lacks most of the generators."""
        terms = [term.label in self.values for term in self.group.target.terms]
        modes = self.group.target.modes
        return not self.tallies and len(self.stabilizers) > 2 * sum(terms) and 2 * sum(terms[:modes]) < modes

    @cached_property
    def regions(self) -> list[Region[str]]:
        """Regions that hold together with `joints`. The first has all of `core`."""
        alpha = self.alpha * (self.settings.share_of_singles if self.settings else 1)
        tiers = self.core, self.stabilizers, self.values
        return regions_of(self.values, self.errors, tiers, alpha=alpha, rounding=self.rounding)

    @property
    def rounding_in_slack(self) -> float:
        """The part of the regions' slack that is only rounding. With shots, that went into the counts instead."""
        return self.rounding if self.errors.shots is None else ROUNDING

    def joints(self, flips: int) -> dict[Joint, tuple[float, float]]:
        """The limits on joint outcomes, for the target with a Z on the vertices `flips`."""
        return self.settings.joints(self.tallies, flips, self.alpha) if self.settings else {}


def rows_of(
    target: Target, table: ValueTable, claims: ClaimSettings, covariance: ArrayLike | None, independent: bool
) -> TableRows:
    """The rows of weight up to `max_weight`. `covariance` is in the order of the table's values."""
    group, heaviest = Group(target), claims.max_weight or target.modes
    if table.outcomes and covariance is None and not independent:
        return _of_counts(group, table, claims, heaviest)
    given = _canonical(table.values, target)
    keep = np.array([0 < len(letters_of(label)) <= heaviest for label in given], bool)
    names = {label: outward(label, target) for label, kept in zip(given, keep, strict=True) if kept}
    values = {label: finite(given[label], name) for label, name in names.items()}

    def column(numbers: Mapping[str, float] | None, what: str, least: int) -> Floats | None:
        if numbers is None:
            return None
        by_label = _canonical(numbers, target)
        return np.array([finite(by_label.get(label), f"{what} of {name}", least) for label, name in names.items()])

    stderrs, shots = column(table.stderrs, "the standard error", 0), column(table.shots, "the number of shots", 1)
    errors = Errors(stderrs, None, shots)
    if covariance is not None:
        matrix = checked_covariance(covariance, len(given))[np.ix_(keep, keep)]
        errors = Errors(np.sqrt(matrix.diagonal()), sparse.csr_array(matrix))
    elif independent:
        if stderrs is None or shots is not None:
            raise InputError("independence applies to a table with standard errors: give them, or drop the option")
        errors = Errors(stderrs, sparse.csr_array(sparse.diags_array(stderrs**2)))
    rounding = rounding_of(list(values.values()), table.decimals, table.stated_decimals)
    return TableRows(group, values, errors, rounding, claims.alpha)


def require_generators(rows: TableRows, max_weight: int | None) -> None:
    """Refuse a table whose stabilizers do not generate the group, as far as `max_weight` allows them to."""
    target, span = rows.group.target, Span(rows.stabilizers.values())
    light = (v for v in range(target.modes) if target.terms[v].weight <= (max_weight or target.modes))
    if missing := [vertex for vertex in light if span.coordinates(1 << vertex) is None]:
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        label = outward(target.terms[missing[0]].label, target)
        drawn = f"; {RANDOM_STABILIZERS}" if rows.look_randomly_drawn else ""
        raise InputError(
            f"missing generator {label} of vertex {target.numbers[missing[0]]}{more}, which "
            f"no product of the measured stabilizers gives: add it, or check the graph and the qubit order{drawn}"
        )
    if not rows.stabilizers:
        raise InputError(f"no stabilizer has weight {max_weight} or less: raise --max-weight")


def _of_counts(group: Group, table: ValueTable, claims: ClaimSettings, heaviest: int) -> TableRows:
    settings = Settings(group, table.outcomes)
    tallies = {label: tally for label, tally in settings.tallies().items() if len(letters_of(label)) <= heaviest}
    if claims.witness == "paper":
        core = _core(group, {label: group.find(label) or 0 for label in tallies})
        tallies = {label: tallies[label] for label in core}
    stderrs, shots = np.array([(tally.stderr, tally.shots) for tally in tallies.values()]).reshape(-1, 2).T
    values = {label: tally.value for label, tally in tallies.items()}
    # A joint outcome stands for products of any weight.
    joint = settings if claims.witness == "best" and heaviest >= group.target.modes else None
    return TableRows(group, values, Errors(stderrs, None, shots), ROUNDING, claims.alpha, joint, tallies)


def _core(group: Group, stabilizers: Mapping[str, int]) -> list[str]:
    """The generators and edge terms among `stabilizers`, and the lightest others that generate the rest."""
    terms = [term.label for term in group.target.terms if term.label in stabilizers]
    span = Span(stabilizers[label] for label in terms)
    lightest = sorted(stabilizers, key=lambda label: len(letters_of(label)))
    return terms + [label for label in lightest if span.extend([stabilizers[label]])]


def _canonical(table: Mapping[str, _Value], target: Target) -> dict[str, _Value]:
    result: dict[str, _Value] = {}
    for text, value in table.items():
        own = own_label(str(text), target)
        if (label := inward(own, target)) in result:
            raise InputError(f"{own} is given twice: keep one value")
        result[label] = value
    return result
