"""The error budget on faulty chains: no false certificate, no lost true one.

python -m tests.benchmarks.systematics [impostors] [others] [undecidable] [good] [ring] [pairs] [long]

`long` takes every good case to 3e8 shots without a stop.
"""

import sys
from collections import Counter

import numpy as np

import labgme
from labgme.drivers.simulator import SimulatorSettings
from tests import faulty
from tests.faulty import Case, compression, extra_noise, imbalance, leakage, overlap, through
from tests.impostors import on_the_bound

RUNS, BLOCK = 20, 2**16
#: What a warning on each undecidable case must name.
CAUSES = {"gain stated 8 % low": "gain", "5 % overlap": "overlap", "laser within the tolerance": "tolerance"}


def others():
    """Each kind at other sizes, in pairs, and on the separable states that the witnesses in use come nearest to."""
    pair, triple, path = (on_the_bound(f"path:{modes}", 0.5, photons=1) for modes in (2, 3, 4))
    bright, assumed = on_the_bound("path:3", 0.5, photons=2), {"second_photons": "assumed"}
    qubits = faulty.separable_pair(0, 0.5, along_y=0.8)
    return {
        "classical path:4, 2 % compression": Case("path:4", through(faulty.lookalike(4, 0.5), compression(0.02, 0.5))),
        "two-photon probability 0.02, hidden by a noisier reference": Case(
            "path:2", through(faulty.separable_pair(0.02, 0.5), reference=extra_noise(0.04))
        ),
        "I and Q off by 15 %": Case("path:2", through(qubits, imbalance(0.15))),
        "reference 6 % noisier": Case("path:3", through(faulty.one_gate_fails(0.5), reference=extra_noise(0.12))),
        "on the bound, 1 % compression": Case("path:2", through(pair, compression(0.01, 0.5)), assumed),
        "on the bound, imbalance and a noisier reference": Case(
            "path:3", through(triple, imbalance(0.05, 0.4), reference=extra_noise(0.04)), assumed
        ),
        "on the bound, offset and overlap": Case("path:4", through(path, overlap(0.02), signal=leakage(0.05)), assumed),
        "on the two-photon bound, imbalance and compression": Case(
            "path:3", through(bright, imbalance(0.05), compression(0.002, 0.5))
        ),
    }


def rings():
    noise = faulty.real_noise(0.25)
    return {
        "ring:6": faulty.good(graph="ring:6"),
        "ring:6, a glitch": faulty.good(signal=faulty.glitch(10, range(6), 0.25), graph="ring:6"),
        "ring:6, leakage of 0.01": faulty.good(signal=leakage(0.01), graph="ring:6"),
        "ring:6, real noise": Case("ring:6", through(faulty.simulated("ring:6", 1, white_noise=0.12), noise)),
    }


def second_photons():
    def source(count, rng):
        settings = SimulatorSettings(efficiency=0.25, second_photons=0.01, block=count, seed=int(rng.integers(2**53)))
        return settings.build(labgme.Target.of("path:6")).read(0)

    return {"path:6 with <a†²a²> = 0.01": Case("path:6", source)}


def final_status(case, seed, budget, *, stop=True):
    """Blocks grow once the cases' faulty ones are past, which saves time."""
    rng, certifier = np.random.default_rng(seed), labgme.Certifier(case.graph, threads=1, **case.settings)
    while (status := certifier.status).shots < budget and not (stop and status.should_stop):
        certifier.update(*case.source(BLOCK if status.shots < 2**21 else 8 * BLOCK, rng))
    return status


def false_results(cases, budget=4e7):
    for name, case in cases.items():
        ends = [final_status(case, seed, budget) for seed in range(RUNS)]
        passed = [end for end in ends if end.certified_k == 2]
        warned = sum(any(CAUSES.get(name, "") in warning for warning in end.warnings) for end in passed)
        failed = Counter(check.name for end in ends for check in end.checks if check.state == "failed")
        most = max(end.evidence for end in ends)
        print(
            f"{name}: GME in {len(passed)}/{RUNS}, {warned} warned; evidence up to {most:.2f}; {dict(failed)}",
            flush=True,
        )


def true_results(cases, runs):
    clean = None
    for name, case in cases.items():
        ends = [final_status(case, seed, 3e8) for seed in range(runs)]
        median = np.median([end.shots if end.certified_k == 2 else np.inf for end in ends])
        clean = clean or median
        passed = sum(end.certified_k == 2 for end in ends)
        print(f"{name}: GME in {passed}/{runs}; median {median:.2g} shots, {median / clean:.2f} of clean", flush=True)


def long():
    for name, case in (faulty.GOOD | dict(list(rings().items())[1:])).items():
        end = final_status(case, 0, 3e8, stop=False)
        taken = max(end.systematics, key=lambda entry: entry.share)
        print(f"{name}: k = {end.certified_k} at {end.shots:.2g}; {taken.name} takes {taken.share:.1%}", flush=True)


PARTS = {
    "impostors": lambda: false_results(faulty.IMPOSTORS),
    "others": lambda: false_results(others()),
    "undecidable": lambda: false_results(faulty.UNDECIDABLE, 2e7),
    "good": lambda: true_results(faulty.GOOD, 15),
    "ring": lambda: true_results(rings(), 5),
    "pairs": lambda: true_results(second_photons(), 5),
    "long": long,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
