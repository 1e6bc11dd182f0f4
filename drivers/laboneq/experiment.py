"""Compile an experiment, and check all that can be checked without running it."""

from dataclasses import dataclass
from typing import Any

from labgme.drivers.laboneq.given import LabOneQ
from labgme.drivers.laboneq.handles import USE_SINGLE_SHOTS, Roles, roles_in_experiment
from labgme.drivers.laboneq.kernels import check_kernels
from labgme.errors import InputError

_ACQUISITIONS = ("INTEGRATION", "SPECTROSCOPY", "SPECTROSCOPY_IQ")


@dataclass(frozen=True)
class CheckedExperiment:
    """A compiled experiment whose handles and kernels fit the modes, and what the record should say about it."""

    compiled: Any
    roles: Roles
    warnings: list[str]


def checked_experiment(given: LabOneQ, modes: int) -> CheckedExperiment:
    """The given experiment, or an `InputError` that says why it is unfit."""
    compiled = _compiled(given)
    scheduled = compiled.scheduled_experiment
    loop = scheduled.rt_loop_properties
    if loop.averaging_mode.name != "SINGLE_SHOT" or loop.acquisition_type.name not in _ACQUISITIONS:
        acquired = f"{loop.acquisition_type.name} as {loop.averaging_mode.name}"
        raise InputError(f"the experiment acquires {acquired}: {USE_SINGLE_SHOTS}")
    roles = roles_in_experiment(scheduled, given, modes)
    return CheckedExperiment(compiled, roles, [*roles.warnings, *check_kernels(scheduled, roles)])


def _compiled(given: LabOneQ) -> Any:
    if hasattr(given.experiment, "scheduled_experiment"):
        return given.experiment
    if given.session is None:
        raise InputError("the experiment is not compiled: give labgme.LabOneQ the session too")
    try:
        return given.session.compile(given.experiment)
    except Exception as error:
        raise InputError(f"LabOne Q cannot compile the experiment: {' '.join(str(error).split())}") from error
