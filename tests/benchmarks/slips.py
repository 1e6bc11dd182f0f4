"""How short a swap of signal and vacuum at the end of a block is still found, and what the test costs."""

import time

import numpy as np

from labgme.drivers.zurich.slips import find_slip
from labgme.shots import Block
from labgme.simulation.states import state_for

SHOTS, TRIALS = 2**16, 100
SWAPPED = (0, 256, 512, 1024, 2048, 4096, 8192)


def main():
    state, rng = state_for("path:4"), np.random.default_rng(1)
    print(f"Blocks of {SHOTS} shots of path:4 that are dropped, of {TRIALS}, by the number of swapped shots")
    print("efficiency", *(f"{count:6}" for count in SWAPPED), " ms per test")
    for efficiency in (0.5, 0.25, 0.1):
        found, seconds = np.zeros(len(SWAPPED), int), 0.0
        for _ in range(TRIALS):
            signal, reference = state.shots(SHOTS, efficiency, rng), state.reference_shots(SHOTS, efficiency, rng)
            for column, count in enumerate(SWAPPED):
                kept = (np.arange(SHOTS) < SHOTS - count)[:, None]
                block = Block(np.where(kept, signal, reference), np.where(kept, reference, signal))
                began = time.process_time()
                found[column] += find_slip(block, [range(4)]) is not None
                seconds += time.process_time() - began
        print(f"{efficiency:10}", *(f"{count:6}" for count in found), f"{1e3 * seconds / TRIALS / len(SWAPPED):12.1f}")


if __name__ == "__main__":
    main()
