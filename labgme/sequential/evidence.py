"""The e-value of a series of bets, and what follows from it.

Let x be a group's violation of a witness, times a stake that was fixed beforehand. For a state that obeys the
witness, the product of exp(f x - f² x² / 2) over groups is a supermartingale for every f >= 0, and so is any
average over f. By Ville's inequality it ever reaches 1 / alpha with probability at most alpha. The stake is the
expected margin over its variance, so f = 1 is best if the expectation is right; the other f insure against its
being wrong.
"""

import math

import numpy as np

from labgme._types import Floats

_FACTORS = np.array([0.05, 0.25, 0.6, 1, 1.4, 2.5])
_PRIOR = np.array([0.02, 0.04, 0.12, 0.68, 0.12, 0.02])
#: The shares of the capital that ride on the stated phases and on the learned ones.
_FRAMES = np.array([0.9, 0.1])


def log_evidence(gains: Floats, squares: Floats) -> Floats:
    """The log e-value from the sums of x and of x², whose first axis is (stated phases, learned phases)."""
    exponents = gains[..., None] * _FACTORS - squares[..., None] * _FACTORS**2 / 2
    peak = exponents.max(axis=(0, -1))
    return np.asarray(peak + np.log(_FRAMES @ (np.exp(exponents - peak[..., None]) @ _PRIOR)))


def running_sigmas(information: float, alpha: float) -> float:
    """By how many standard errors a normal mean ever exceeds its true value, with probability at most alpha.

    This is the one-sided normal mixture boundary (Howard, Ramdas, McAuliffe and Sekhon, arXiv:1810.08240).
    `information` is the number of shots over a scale that was fixed beforehand.
    """
    return math.sqrt(2 * (1 + 1 / information) * math.log(1 + math.sqrt(1 + information) / (2 * alpha)))
