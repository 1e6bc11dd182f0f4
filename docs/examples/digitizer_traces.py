"""Certify from the raw traces of any digitizer, by way of a matched filter.

A trace is one real channel at an intermediate frequency, and a block of traces is shaped (shots, samples). Integers
will do. Mode i lies in the samples `bins[i]`, a slice, and a reference trace holds vacuum in the same places.

    filters = matched_filters(superposition, vacuum, bins)
    found = calibration(filters, photon, other_superposition, other_vacuum, preparation_error=0.03)
    outcome = certify(my_acquisition(), filters, found, graph="path:3")

The digitizer's clock must be locked to the photons' carrier, and its trigger to the emission. labgme does not see the
traces, so drop a block yourself if the digitizer reports an overflow, and cure the cause.
"""

import numpy as np
from scipy.signal import hilbert

import labgme
from labgme.calibration.fit import calibrate


def matched_filters(superposition, vacuum, bins):
    """The matrix that takes a trace to I and Q of every mode, shaped (samples, modes, 2).

    `superposition` holds traces with (|0> + |1>)/√2 in every mode. That state has a mean field, so its mean trace
    minus the vacuum's is each mode's shape, with its delay and carrier. Noise in this mean lowers the efficiency by a
    share of about 4 * (samples in a bin) / (efficiency * shots), so take enough shots.
    """
    mean_field = superposition.mean(axis=0, dtype=float) - vacuum.mean(axis=0, dtype=float)
    filters = np.zeros((len(mean_field), len(bins), 2))
    for mode, samples in enumerate(bins):
        if filters[samples].any():
            raise ValueError(f"bin {mode} shares samples with an earlier one, so they would not be separate modes")
        # A real trace holds the mode and its mirror image at the negative frequency. This keeps only the mode.
        shape = hilbert(mean_field[samples])
        weights = shape.conj() / np.linalg.norm(shape)
        filters[samples, mode] = np.stack([weights.real, weights.imag], axis=-1)
    return filters


def quadratures(traces, filters):
    """I and Q, shaped (shots, modes, 2). Down-conversion and integration of all modes are this one matrix product."""
    return np.tensordot(traces, filters, axes=1)


def calibration(filters, photon, superposition, vacuum, *, preparation_error):
    """The gain and phase of each mode, from traces of |1>, (|0> + |1>)/√2 and |0>.

    Take other traces than those that gave the filters: a filter matches the very noise that it was made from.
    """
    states = (quadratures(traces, filters) for traces in (photon, superposition, vacuum))
    return calibrate(*states, preparation_error=preparation_error)


def certify(blocks, filters, found, *, graph, max_shots=10**9):
    """Run until the target is proven. `blocks` yields fresh pairs (signal traces, reference traces)."""
    settings = {
        "target": {"graph": graph},
        "analysis": {"gain": found.gain, "gain_uncertainty": found.gain_uncertainty, "phases": found.phases},
        "budget": {"shots": max_shots},
    }
    shots = ((quadratures(signal, filters), quadratures(reference, filters)) for signal, reference in blocks)
    return labgme.run(settings, shots)
