"""An analysis without the `Certifier` around it, for tests that look inside or that feed it sums."""

from functools import reduce

import labgme
from labgme.analysis.analysis import Analysis
from labgme.calibration.use import analysis_settings, control_of
from labgme.design.design import Design
from labgme.status.audit import audit


def started(graph, calibration=None, **settings):
    target = labgme.Target.of(graph)
    checked = analysis_settings(settings, calibration, target)
    return Analysis.start(Design(target, checked, control=control_of(calibration)))


def after(analysis, totals):
    return reduce(Analysis.advanced, totals, analysis)


def objections(state, status):
    """Anything that the audit of a sound run of this release must not find. Two keys can never be checked."""
    found = audit(state, status)
    return found.problems + found.warnings + [key for key in found.unchecked if key not in ("shots_left", "warnings")]
