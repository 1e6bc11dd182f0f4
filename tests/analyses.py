"""An analysis without the `Certifier` around it, for tests that look inside or that feed it sums."""

from functools import reduce

import labgme
from labgme.analysis.analysis import Analysis
from labgme.design.design import Design
from labgme.design.settings import AnalysisSettings


def started(graph, **settings):
    return Analysis.start(Design(labgme.Target.of(graph), AnalysisSettings(**settings)))


def after(analysis, totals):
    return reduce(Analysis.advanced, totals, analysis)
