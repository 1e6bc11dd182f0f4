"""Pulls and coverage of the calibration over hidden gains and phases: `python -m tests.benchmarks.calibration`."""

import numpy as np

from labgme import InputError
from labgme.calibration.fit import calibrate
from tests.calibration.states import three_states

RUNS, SHOTS, EFFICIENCY, ALPHA = 400, 50_000, 0.5, 0.05


def main():
    print(f"{RUNS} calibrations each, {SHOTS} shots per state, efficiency {EFFICIENCY}, alpha {ALPHA}")
    print("true loss | stated error | refused | gain pull | phase pull | true gain above interval | below")
    for case, (loss, stated) in enumerate([(0, 0), (0.03, 0.03)]):
        rows = []
        for seed in range(RUNS):
            rng = np.random.default_rng([case, seed])
            gain, phase = 10 ** rng.uniform(-12, 2), rng.uniform(-np.pi, np.pi)
            states = three_states(rng, (SHOTS, 1), EFFICIENCY, kept=1 - loss, gain=gain, phases=phase)
            try:
                found = calibrate(*states, preparation_error=stated, alpha=ALPHA)
            except InputError:
                continue
            ratio, width = gain / found.gain[0], found.gain_uncertainty[0]
            gain_pull = (1 - ratio * (1 - loss)) / found.gain_stderr[0]
            phase_pull = np.angle(np.exp(1j * (found.phases[0] - phase))) / found.phase_stderr[0]
            rows.append((gain_pull, phase_pull, ratio > 1 + width, ratio < 1 - width))
        gains, phases, above, below = np.transpose(rows)
        pulls = " | ".join(f"{pull.mean():+.2f} ± {pull.std():.2f}" for pull in (gains, phases))
        print(f"{loss} | {stated} | {RUNS - len(rows)} | {pulls} | {above.sum():.0f} | {below.sum():.0f}")


if __name__ == "__main__":
    main()
