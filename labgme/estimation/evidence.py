"""The e-value of a series of bets, and what follows from it.

Let x be a group's violation of a witness, times a stake that was fixed beforehand. For a state that obeys the
witness, the product of exp(f x - f² x² / 2) over groups is a supermartingale for every f >= 0, and so is any
average over f. By Ville's inequality it ever reaches 1 / alpha with probability at most alpha. The stakes are such
that the best f is the state's margin as a share of the ideal state's, so f lies between 0 and 1.
"""

import math

import numpy as np

from labgme._types import Floats

_EDGES = np.concatenate([np.geomspace(1e-3, 0.1, 16, endpoint=False), np.linspace(0.1, 1, 19)])
_SHARES = (_EDGES[1:] + _EDGES[:-1]) / 2
# Mostly uniform, with a tail that keeps the price of a thin margin low.
_PRIOR = 0.85 * np.diff(_EDGES) / np.ptp(_EDGES) + 0.15 * np.diff(np.log(_EDGES)) / np.ptp(np.log(_EDGES))
#: The shares of the capital that ride on the stated phases and on the learned ones.
_FRAMES = np.array([0.9, 0.1])


def log_evidence(gains: Floats, squares: Floats) -> Floats:
    """The log e-value from the sums of x and of x², whose first axis is (stated phases, learned phases)."""
    exponents = gains[..., None] * _SHARES - squares[..., None] * _SHARES**2 / 2
    peak = exponents.max(axis=(0, -1))
    mixed = np.tensordot(_FRAMES, np.exp(exponents - peak[..., None]) @ _PRIOR, 1)
    return np.asarray(peak + np.log(mixed))


def information_needed(share: float, alpha: float, gains: Floats, squares: Floats, frame: int = 0) -> float:
    """The further sum of x² after which the typical run passes, at margin `share`; infinite if it never does."""
    if share <= 2 * _EDGES[0]:
        return math.inf
    more = np.concatenate([[0], np.geomspace(0.1, 1e3, 48) / share**2])
    on_frame = np.eye(2)[frame][:, None] * more
    path = log_evidence(gains[:, None] + share * on_frame, squares[:, None] + on_frame)
    return float(np.interp(-math.log(alpha), np.maximum.accumulate(path), more, right=math.inf))


def running_sigmas(information: float, alpha: float) -> float:
    """By how many standard errors a normal mean ever exceeds its true value, with probability at most alpha.

    This is the one-sided normal mixture boundary (Howard, Ramdas, McAuliffe and Sekhon, arXiv:1810.08240).
    `information` is the number of shots over a scale that was fixed beforehand.
    """
    return math.sqrt(2 * (1 + 1 / information) * math.log(1 + math.sqrt(1 + information) / (2 * alpha)))
