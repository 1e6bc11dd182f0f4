"""Assemble a run from its settings: source, stream, analysis, instruments and record."""

from labgme.runner.api import acquire, run
from labgme.runner.journal import Outcome

__all__ = ["Outcome", "acquire", "run"]
