"""A status's measured values as rows of text, the same in every view."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from labgme.status.findings import Findings
from labgme.systematics.entry import Systematic
from labgme.values.estimate import Estimate
from labgme.wording.words import with_error

_MOST_MODES_IN_A_LINE = 8  # more would not fit 80 columns
#: The effects whose size is no share.
_UNITS = {"noise mismatch": " photons", "offset": " √photons", "second photons": ""}
_UNITS |= {"hidden compression": "", "cross-phase": " rad"}


class BudgetRow(NamedTuple):
    """One effect of the error budget."""

    effect: str
    size: str
    origin: str
    share: str
    voids_at: str
    #: What the certificate does, such as "holds unless ...", or nothing.
    detail: str


def shown_terms(status: Findings) -> Mapping[str, Estimate]:
    """The generators and edge terms, at the learned phases if those fit better: the test uses them too."""
    return status.aligned_terms or status.terms


def terms_title(status: Findings) -> str:
    return "Terms at the learned phases" if status.aligned_terms else "Terms"


def term_rows(status: Findings) -> list[tuple[str, str]]:
    """Each measured term with its error, and then the bound on each of the others, which needs the stated phases."""
    bounds = {} if status.aligned_terms else status.sdp_bounds
    return rows_of(shown_terms(status)) + [(f"|{label}|", f">= {with_error(bound)}") for label, bound in bounds.items()]


def rows_of(estimates: Mapping[str, Estimate]) -> list[tuple[str, str]]:
    return [(label, with_error(estimate)) for label, estimate in estimates.items()]


def sharpest_stabilizers(status: Findings, most: int | None = None) -> dict[str, Estimate]:
    """The further stabilizers, least error first. A choice by value would flatter the state."""
    ranked = sorted(status.stabilizers.items(), key=lambda item: (math.isnan(item[1].stderr), item[1].stderr))
    return dict(ranked[:most])


def stabilizers_title(status: Findings, shown: int | None = None) -> str:
    """What stands above the further stabilizers, of which only the sharpest may be `shown`."""
    count = len(status.stabilizers)
    phases = " at the stated phases" if status.aligned_terms else ""
    part = f"; the {shown} with the least error" if shown and shown < count else ""
    return f"{count} further stabilizer{'s' * (count != 1)}{phases}{part}"


def photon_rows(status: Findings) -> list[tuple[str, str]]:
    return [(f"mode {mode}", with_error(photons)) for mode, photons in enumerate(status.photons)]


def photons_line(status: Findings) -> str:
    """<a†a> of each mode, or of the dimmest and the brightest of many; empty while it is unknown."""
    values, errors = [one.value for one in status.photons], [one.stderr for one in status.photons]
    if not values or not math.isfinite(sum(values) + sum(errors)):
        return ""
    error = f"± {max(errors):.1g}"
    if len(values) <= _MOST_MODES_IN_A_LINE:
        return f"{' '.join(f'{value:z.2f}' for value in values)} ({error})"
    low, high = min(values), max(values)
    return f"from {low:z.2f} in mode {values.index(low)} to {high:z.2f} in mode {values.index(high)} ({error})"


def is_only_reported(entry: Systematic) -> bool:
    """Whether an effect is not taken off the margin, since no calibration has shown it and the user states no bound."""
    unmeasured = entry.origin == "assumed" and entry.name.startswith("cross-")
    return unmeasured or (entry.name == "hidden compression" and not entry.share)


def budget_rows(status: Findings, *, certified: bool) -> list[BudgetRow]:
    """The error budget. Only a certificate has something to void."""
    return [
        BudgetRow(
            entry.name,
            _known_size(entry),
            entry.origin,
            _share(entry.share),
            _size(entry, entry.voids_at if certified else None),
            entry.detail if certified and entry.voids_at is not None else "",
        )
        for entry in status.systematics
    ]


def budget_title(status: Findings) -> str:
    """What stands above the error budget."""
    subject = f" of {status.systematics_of}" if status.systematics_of else ""
    return f"Error budget{subject}: {budget_line(status) or 'there is no margin'}"


def budget_line(status: Findings) -> str:
    """The share of the margin that all effects together could explain; empty while there is no margin."""
    shares = {entry.name: entry.share for entry in status.systematics if entry.share is not None}
    if not shares:
        return ""
    largest = max(shares, key=shares.__getitem__)
    line = f"{_share(sum(shares.values()))} of the margin"
    return f"{line}, led by {largest} with {_share(shares[largest])}" if shares[largest] else line


def _share(share: float | None) -> str:
    if share is None:
        return "-"
    return f"{100 * share:z.1f} %" if share < 0.1 else f"{100 * share:.0f} %"


def _known_size(entry: Systematic) -> str:
    """A size with its error, or a limit if it may be mere noise. What is only assumed has no size."""
    if entry.below is not None:
        return f"below {_size(entry, entry.below)}"
    if entry.stderr:
        scale, unit = (1, _UNITS[entry.name]) if entry.name in _UNITS else (100, " %")
        return with_error(Estimate(scale * entry.size, scale * entry.stderr)) + unit
    return "-" if entry.origin == "assumed" else _size(entry, entry.size)


def _size(entry: Systematic, size: float | None) -> str:
    if size is None:
        return "-"
    number, unit = (size, _UNITS[entry.name]) if entry.name in _UNITS else (100 * size, " %")
    return f"{float(f'{number:.2g}'):zg}{unit}"
