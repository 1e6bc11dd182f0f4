"""How many shots the stopping rule takes, for a running test and for a plan alike."""

import math

#: The error budget of a clean chain costs this factor, through the errors of the sizes that it measures.
BUDGET_COST = 1.1


def shots_to_stop(missing: float, margin: float, uncertainty: float, variance: float) -> int | None:
    """`shots_to_pass` with the cost of the error budget. None if nothing is missing, or there is no margin."""
    if not (missing > 0 and margin > 0):
        return None
    return round(BUDGET_COST * shots_to_pass(missing, min(margin, 1), uncertainty, variance))


def shots_to_pass(missing: float, margin: float, uncertainty: float, variance: float) -> float:
    """The median shots that add `missing` to the log e-value, for a margin with this variance per shot.

    A known margin adds margin² / (2 variance) per shot. Learning one that is known only to within `uncertainty` costs
    half the logarithm of the factor by which its variance shrinks on the way.
    """
    learning = math.log1p(2 * missing * (uncertainty / margin) ** 2) / 2
    return 2 * (missing + learning) * variance / margin**2
