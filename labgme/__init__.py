"""Certify multipartite entanglement of microwave graph states while the run is going."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labgme.errors import InputError, RunFault

if TYPE_CHECKING:
    from labgme.analysis.trace import Progress as Progress
    from labgme.certifier import Certifier as Certifier
    from labgme.certifier import needed_moments as needed_moments
    from labgme.drivers.laboneq import LabOneQ as LabOneQ
    from labgme.evaluation.verdict import Evaluation as Evaluation
    from labgme.evaluation.verdict import Value as Value
    from labgme.evaluation.verdict import evaluate as evaluate
    from labgme.planning import Forecast as Forecast
    from labgme.planning import Improvement as Improvement
    from labgme.planning import Plan as Plan
    from labgme.planning import Rung as Rung
    from labgme.planning import plan as plan
    from labgme.proof.check import Check as Check
    from labgme.proof.results import EntangledBlock as EntangledBlock
    from labgme.proof.results import LocalizableBlock as LocalizableBlock
    from labgme.proof.results import OnePhoton as OnePhoton
    from labgme.runner import acquire as acquire
    from labgme.runner import run as run
    from labgme.runner.journal import Outcome as Outcome
    from labgme.shots import Moments as Moments
    from labgme.streaming.wire import Ending as Ending
    from labgme.systematics.entry import Systematic as Systematic
    from labgme.theory.target import Target as Target
    from labgme.theory.target import Term as Term
    from labgme.values.estimate import Estimate as Estimate
    from labgme.wording.status import Status as Status

__version__ = "0.7.1"

if not Path(__file__).with_name("drivers").is_dir():  # in a checkout, drivers and streaming lie beside this folder
    __path__.append(str(Path(__file__).parents[1]))

# Imported on first use, so that the command starts without numba and the solvers.
_NAMES = {
    "analysis.trace": ["Progress"],
    "certifier": ["Certifier", "needed_moments"],
    "drivers.laboneq": ["LabOneQ"],
    "evaluation.verdict": ["Evaluation", "Value", "evaluate"],
    "planning": ["Forecast", "Improvement", "Plan", "Rung", "plan"],
    "proof.check": ["Check"],
    "proof.results": ["EntangledBlock", "LocalizableBlock", "OnePhoton"],
    "runner": ["acquire", "run"],
    "runner.journal": ["Outcome"],
    "shots": ["Moments"],
    "streaming.wire": ["Ending"],
    "systematics.entry": ["Systematic"],
    "theory.target": ["Target", "Term"],
    "values.estimate": ["Estimate"],
    "wording.status": ["Status"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = ["InputError", "RunFault", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'labgme' has no attribute {name!r}")
    return getattr(import_module(f"labgme.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
