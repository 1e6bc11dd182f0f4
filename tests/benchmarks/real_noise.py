"""Whether errors are calibrated under the real noise of a UHFQC: `python -m tests.benchmarks.real_noise [RUNS]`.

It needs ../shared. A pull is a term's distance from its true value, in its own standard errors.
"""

import sys

import numpy as np

from tests.real_noise import pulls_of_a_run

#: (shots, efficiency, in recorded order). The recording lasts for 12,276 shots.
CASES = [(50_000, 0.5, False), (50_000, 0.25, False), (12_000, 0.5, True)]


def main(runs=150):
    rng = np.random.default_rng(0)
    print("noise | shots | efficiency | pulls | mean | spread | within 2")
    for shots, efficiency, in_order in CASES:
        pulls = np.array([pulls_of_a_run(shots, efficiency, rng, in_order=in_order) for _ in range(runs)])
        figures = f"{pulls.size} | {pulls.mean():.2f} | {pulls.std():.2f} | {np.mean(abs(pulls) < 2):.1%}"
        print(f"{'in recorded order' if in_order else 'drawn'} | {shots} | {efficiency} | {figures}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
