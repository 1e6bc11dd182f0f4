"""What can be said of a run that has too few shots for the diagnosis, or for a verdict."""

import math
from collections.abc import Sequence

import numpy as np

from labgme.analysis.analysis import Analysis
from labgme.moments.stretches import LEAST_GROUP
from labgme.moments.sums import GROUPS
from labgme.proof.limits import LEAST_REFERENCE
from labgme.status.diagnosis import FULL_MODE, modes_hold, photons_are_known
from labgme.status.outlook import Outlook, phases_have_shown
from labgme.values.estimate import Estimate

#: The errors of few shots are themselves uncertain, so a fault must be clearer here than in the diagnosis.
_SIGMAS = 6.0
_LEAST_SHOTS = GROUPS * LEAST_GROUP  # with fewer, the groups' scatter gives no usable error


def gross_faults(analysis: Analysis, photons: Sequence[Estimate]) -> list[str]:
    """Photon numbers that are plainly wrong, while their errors are still too large for the diagnosis."""
    total, known = analysis.total, analysis.known
    if total is None or min(total.shots, total.reference_shots) < _LEAST_SHOTS or (known and photons_are_known(known)):
        return []
    values, errors = np.array([(one.value, one.stderr) for one in photons]).T
    causes = {
        "The gain is probably stated too low, or a drive leaks into the signal.": values - _SIGMAS * errors > FULL_MODE,
        "Signal and reference are probably swapped.": values + _SIGMAS * errors < 0,
    }
    return [
        f"{modes_hold(np.flatnonzero(wrong).tolist())} {values[wrong].mean():.3g} ± {errors[wrong].mean():.2g} photons "
        f"where the target has 0.5. {cause}"
        for cause, wrong in causes.items()
        if wrong.any()
    ]


def why_undecided(analysis: Analysis, outlook: Outlook) -> str:
    """For a run that has ended with no fault named. It says that none shows only as far as it has looked."""
    known = analysis.known
    if known is None:
        return (
            f"There are too few shots for a test, which needs {math.ceil(analysis.shots_of_next_batch):,} signal "
            f"and {LEAST_REFERENCE:,} reference shots. So the checks for faults have not run either."
        )
    if doubts := [check for check in analysis.checks if check.holds_back]:
        return f"The check for {doubts[0].name} is in doubt: {doubts[0].detail}. More shots would settle that."
    ahead = f"About {outlook.shots_left:.1g} more should do." if outlook.shots_left else "More may decide it."
    if not photons_are_known(known):
        return f"There are too few shots for a certificate, and also too few to look for faults. {ahead}"
    if not phases_have_shown(analysis.design, known):
        return f"The photon numbers look right, and there are just too few shots to judge the rest. {ahead}"
    return f"No fault shows, there are just too few shots. {ahead}"
