"""Certify multipartite entanglement of microwave graph states while the run is going."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labgme.errors import InputError, RunFault

if TYPE_CHECKING:
    from labgme.certifier import Certifier, needed_moments
    from labgme.drivers.laboneq import LabOneQ
    from labgme.evaluation.verdict import evaluate
    from labgme.planning import plan
    from labgme.runner import acquire, run
    from labgme.shots import Moments
    from labgme.status.status import Status
    from labgme.theory.target import Target

__version__ = "0.1.0"
__all__ = [
    "Certifier",
    "InputError",
    "LabOneQ",
    "Moments",
    "RunFault",
    "Status",
    "Target",
    "__version__",
    "acquire",
    "evaluate",
    "needed_moments",
    "plan",
    "run",
]

if not Path(__file__).with_name("drivers").is_dir():  # in a checkout, drivers and streaming lie beside this folder
    __path__.append(str(Path(__file__).parents[1]))

# Imported on first use, so that the command starts without numba and the solvers.
_HOMES = {
    "Certifier": "certifier",
    "LabOneQ": "drivers.laboneq",
    "Moments": "shots",
    "Status": "status.status",
    "Target": "theory.target",
    "acquire": "runner",
    "evaluate": "evaluation.verdict",
    "needed_moments": "certifier",
    "plan": "planning",
    "run": "runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'labgme' has no attribute {name!r}")
    return getattr(import_module(f"labgme.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
