"""Assemble a run from its settings: source, stream, analysis, instruments and record."""

from labgme.runner.journal import Outcome
from labgme.runner.roles import run

__all__ = ["Outcome", "run"]
