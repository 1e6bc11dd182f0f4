"""The emitter's gates and decoherence as real Kraus operators, indexed by (operator, new state, old state).

A transmon's levels g, e, f are 0, 1, 2. Where a gate emits, the photon number is the new state's leading digit.
"""

import math

import numpy as np

from labgme._types import Floats
from labgme.simulation.parameters import Transmon

START = np.eye(3)[None, :, :1]
HADAMARD = np.array([[[1, 1, 0], [1, -1, 0], [0, 0, math.sqrt(2)]]]) / math.sqrt(2)
FLIP_EF = np.eye(3)[None, [0, 2, 1]]
#: e,0 goes to g,1, and f stays.
SWAP = np.eye(6)[None][:, :, [0, 3, 2]]
#: The same, for a source that is not needed afterwards.
LAST_SWAP = np.array([[[1.0, 0, 0], [0, 1, 0]], [[0, 0, 1], [0, 0, 0]]])


def emission(leakage: float) -> Floats:
    """f,0 goes to cos e,1 - sin f,0, with sin² = 4 leakage."""
    kraus = np.eye(6, 3)
    kraus[4, 2], kraus[2, 2] = math.sqrt(1 - 4 * leakage), -math.sqrt(4 * leakage)
    return kraus[None]


def controlled_z(leakage: float) -> Floats:
    """ee goes to -(cos ee - sin gf), and gf to -(cos gf + sin ee), with sin² = 4 leakage."""
    cos, sin = math.sqrt(1 - 4 * leakage), math.sqrt(4 * leakage)
    kraus = np.eye(9)
    kraus[np.ix_([4, 2], [4, 2])] = [[-cos, -sin], [sin, -cos]]
    return kraus[None]


def idle(transmon: Transmon, time: float) -> Floats:
    """Decay of e and f, then dephasing of each, which shrinks the level's coherences by exp(t/(2 T1) - t/T2)."""
    times = ((1, transmon.t1_ge, transmon.t2_ge), (2, transmon.t1_ef, transmon.t2_ef))
    kraus = np.zeros((3, 3, 3))
    kraus[0, 0, 0] = 1
    for level, t1, _ in times:
        kraus[0, level, level] = math.exp(-time / t1 / 2)
        kraus[level, level - 1, level] = math.sqrt(-math.expm1(-time / t1))
    for level, t1, t2 in times:
        # A rare sign flip is the same channel as a projection on the level, and needs fewer jumps.
        chance = max(0.0, -math.expm1(time / t1 / 2 - time / t2) / 2)
        flip = np.diag(np.where(np.arange(3) == level, -1.0, 1.0))
        kraus = then(kraus, np.array([math.sqrt(1 - chance) * np.eye(3), math.sqrt(chance) * flip]))
    return kraus


def then(first: Floats, second: Floats) -> Floats:
    """One channel after another. The product without a jump stays first, and the rest is reduced to a minimal set."""
    products = (second[:, None] @ first).reshape(-1, second.shape[1], first.shape[2])
    if len(products) == 1:
        return products
    _, sizes, directions = np.linalg.svd(products[1:].reshape(len(products) - 1, -1), full_matrices=False)
    jumps = (sizes[:, None] * directions)[sizes > 1e-9]
    jumps[abs(jumps) < 1e-14] = 0
    return np.concatenate([products[:1], jumps.reshape(-1, *products.shape[1:])])
