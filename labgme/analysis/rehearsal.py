"""Do the slow part of a run's first batch before the instrument is armed."""

from dataclasses import replace

import numpy as np

from labgme.analysis.analysis import Analysis
from labgme.moments.rehearsal import made_up_sums
from labgme.moments.sums import Units


def rehearsed(analysis: Analysis) -> Analysis:
    """A copy of an analysis that has tested made-up shots, and is to be thrown away.

    That compiles the inner loops, builds the tables and searches the witnesses that every run starts from. All of these
    are remembered by their exact inputs, so the real analysis gets sooner to the same numbers.
    """
    design = analysis.design
    sums = made_up_sums(design.layout)
    amplitude_gain = np.sqrt(design.settings.per_mode("gain", design.target.modes))
    raw_units = Units(sums.units.offset, tuple((amplitude_gain * sums.units.scale).tolist()))
    unused = analysis if analysis.total is None else Analysis.start(design)
    return unused.advanced(replace(sums, units=raw_units))
