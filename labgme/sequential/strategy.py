"""Choose the next witnesses from what earlier batches and a prior say about the state.

Nothing here bears on validity: any witness that is fixed before its shots keeps the promise. It only sets how many
shots a certificate takes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from labgme._types import Floats
from labgme.design.design import Design
from labgme.sequential.chooser import Chooser
from labgme.sequential.posterior import Posterior
from labgme.witnesses.expectation import coefficients_of
from labgme.witnesses.witness import Witness

#: A witness for a better state than the real one loses far more than one for a worse state, so witnesses are chosen
#: for deficits this many standard deviations above the expected ones.
_CAUTION = 1.2


def next_witnesses(
    design: Design,
    posterior: Posterior,
    variances: Floats,
    shots: float,
    current: Sequence[Witness | None],
    granted: Sequence[bool],
) -> list[Witness | None]:
    """A witness per claim. The full search serves the goal, and the next k in line if the goal is met or far off."""
    cautious = posterior.worse(_CAUTION)
    quick = Chooser(design, cautious, variances).quick(design.claims[design.goal], current[design.goal])
    share, uncertainty = 1.0, 0.0
    if quick is not None:
        coefficients = coefficients_of(quick, design.tested) / quick.bound
        share, uncertainty = 1 - float(coefficients @ cautious), float(posterior.margins(coefficients)[1])
    # A state that may be out of reach is taken to be a little better than it seems, so that there is a witness.
    optimism = 1 - np.clip(uncertainty - share, 0, 2 * uncertainty) / max(1 - share, 1e-3)
    chooser = Chooser(design, cautious * np.clip(optimism, 0.3, 1), variances, shots)
    searched = {design.goal}
    if granted[design.goal] or share < -3 * uncertainty:
        searched.add(max((at for at in range(design.target.modes - 1) if not granted[at]), default=0))
    chosen: list[Witness | None] = []
    for at, claim in enumerate(design.claims):
        lower = chosen[-1] if chosen and isinstance(claim, int) else None
        chosen.append(current[at] if granted[at] else chooser.best(claim, current[at], lower, search=at in searched))
    return chosen
