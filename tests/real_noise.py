"""Ideal shots with the real noise of a UHFQC added, for the tests and the benchmark."""

from functools import cache

import numpy as np

import labgme
from tests.data import shared
from tests.heterodyne import reference_sampler

GRAPH, MODES, EDGES = "path:4", 4, [(0, 1), (1, 2), (2, 3)]
WHITE_NOISE = 0.05
#: White noise lowers every stabilizer alike.
TRUE_VALUE = 1 - WHITE_NOISE


@cache
def noise_pool():
    """The 98,208 recorded values in volts, in the order in which they were taken."""
    return np.load(shared("data/uhfqc-noise/noise.npy")).ravel().astype(complex)


def gain_at(efficiency):
    """The square volts per photon at which the recorded noise gives this efficiency."""
    return float(noise_pool().var()) / (1 / efficiency - 1)


def shots_in_volts(count, efficiency, rng, *, in_order=False):
    """Signal and reference.

    The pool is finite, so each value is drawn from it afresh. That makes the shots independent, with the same noise
    in signal and reference, and the ideal part keeps any from repeating. `in_order` deals a stretch of the recording
    to the modes instead, which keeps its drift and correlations, and uses no value twice.
    """
    sampler, pool, size = reference_sampler(), noise_pool(), count * 2 * MODES
    if in_order and size > len(pool):
        raise ValueError(f"the pool lasts for {len(pool) // (2 * MODES)} shots")
    noise = np.roll(pool, rng.integers(len(pool)))[:size] if in_order else rng.choice(pool, size)
    state = sampler.graph_state(MODES, EDGES, WHITE_NOISE)
    ideal = np.stack([sampler.signal_shots(state, count, 1, rng), sampler.reference_shots(MODES, count, 1, rng)])
    return np.sqrt(gain_at(efficiency)) * ideal + noise.reshape(count, 2, MODES).swapaxes(0, 1)


def pulls(terms):
    """By how many of its standard errors each term of a status in JSON misses the true value."""
    return [(term["value"] - TRUE_VALUE) / term["stderr"] for term in terms.values()]


def pulls_of_a_run(count, efficiency, rng, *, in_order=False):
    certifier = labgme.Certifier(GRAPH, gain=gain_at(efficiency))
    return pulls(certifier.update(*shots_in_volts(count, efficiency, rng, in_order=in_order)).to_json()["terms"])
