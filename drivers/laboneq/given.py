"""What a lab tells labgme about its LabOne Q experiment."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class LabOneQ:
    """A LabOne Q experiment for `labgme.run` to repeat. Each repetition is one block.

    Attributes:
        session: A connected `laboneq` session.
        experiment: An experiment, compiled or not, that integrates single shots.
        signal: The handle that acquires the modes in order, or several handles whose acquisitions follow each other.
        reference: The handle or handles that acquire the vacuum, for the same modes in the same order.
        time_bins: The name of each real-time sweep that runs over time bins. Other sweeps count as further shots.
        results: Your own loop, as an iterable of the experiment's `Results`. labgme then runs nothing itself, and
            `session` and `experiment` may be left out, at the price of fewer checks.
    """

    session: Any = None
    experiment: Any = None
    _: KW_ONLY
    signal: str | Sequence[str] = "signal"
    reference: str | Sequence[str] = "reference"
    time_bins: str | Sequence[str] | None = None
    results: Iterable[Any] | None = None


def listed(names: str | Sequence[str]) -> list[str]:
    """One name or several, as a list."""
    return [names] if isinstance(names, str) else list(names)


def handle_names(given: LabOneQ) -> dict[str, list[str]]:
    """The handles of the signal and of the reference."""
    return {"signal": listed(given.signal), "reference": listed(given.reference)}
