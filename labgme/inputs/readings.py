"""Choose between the two readings of two modes, where the shots themselves can tell.

Four real numbers per shot may be I0, Q0, I1, Q1, or they may be I0, I1, Q0, Q1. The wrong reading mixes the modes as a
beam splitter does, so it can make a product state look entangled. It also leaves a trace: a mode with at most one
photon has ⟨a²⟩ = 0, and a mixture of two modes' quadratures usually has not.
"""

import numpy as np

from labgme._types import Complexes
from labgme.errors import InputError
from labgme.inputs.recording import Recording

#: The shots that are looked at, until they decide. The last number suffices down to an efficiency of about 0.03.
_PROBES = [4**power for power in range(5, 12)]
#: A reading is ruled out if its χ² exceeds this, which noise does less than once in 1e9 times with four numbers...
_CHI2_OF_NOISE = 50.0
#: ...on top of this multiple of the other reading's χ², since second photons give both readings some ⟨a²⟩.
_CHI2_RATIO = 4.0


def as_the_shots_say(light: Recording, vacuum: Recording, *others: Recording) -> list[Recording]:
    """The recordings, with the first guess in `light` and `vacuum` overruled if their shots rule it out.

    Files that were guessed in another way stay as they are, since these shots say nothing against their reading.
    """
    present = [light, vacuum, *others]
    guess = next((array.guess for array in light.arrays + vacuum.arrays if array.guess), None)
    if guess is None:
        return present
    other = [recording.overruled(guess) for recording in present]
    for shots in _PROBES:
        try:
            of_present, of_other = (_misfit(one[0], one[1], shots) for one in (present, other))
        except InputError:  # Rows that were never written are refused only once the run gets there.
            break
        if _is_ruled_out(of_present, of_other):
            return other
        if _is_ruled_out(of_other, of_present) or shots >= max(light.shots, vacuum.shots):
            break
    return present


def _is_ruled_out(misfit: float, rival: float) -> bool:
    return misfit > _CHI2_OF_NOISE + _CHI2_RATIO * rival


def _misfit(light: Recording, vacuum: Recording, most_shots: int) -> float:
    """χ² of both modes' ⟨a²⟩ against zero. The vacuum gives the offset, and what the amplifier adds to ⟨a²⟩."""
    signal, reference = _first_shots(light, most_shots), _first_shots(vacuum, most_shots)
    offset = reference.mean(axis=0)
    squares = [(shots - offset) ** 2 for shots in (signal, reference)]
    a_squared = squares[0].mean(axis=0) - squares[1].mean(axis=0)
    variance_per_part = sum(square.var(axis=0) / len(square) for square in squares) / 2
    with np.errstate(invalid="ignore", divide="ignore"):  # Shots without noise give NaN, which rules nothing out.
        return float((abs(a_squared) ** 2 / variance_per_part).sum())


def _first_shots(recording: Recording, most_shots: int) -> Complexes:
    """In double precision, since the fourth power of a voltage can be too small for single precision."""
    [shots] = recording.pieces([0, min(most_shots, recording.shots)])
    return shots.astype(np.complex128)
