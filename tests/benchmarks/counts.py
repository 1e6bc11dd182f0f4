"""`evaluate` on counts: its strength beside the two-setting witness, its false certificates, and its scaling.

python -m tests.benchmarks.counts [strength|false|scaling]
"""

import json
import sys
import tempfile
import time
import tracemalloc
from collections import Counter
from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np

from labgme import Target, evaluate
from labgme.design.settings import ClaimSettings
from labgme.evaluation.verdict import evaluate_table
from labgme.inputs import values
from labgme.theory.frames import target_from
from tests.evaluation import experiments as lab


def strength(rng, states=100):
    gains, proven, certified, missed = [], 0, 0, 0
    for _ in range(states):
        qubits = int(rng.integers(3, 33))
        generators = lab.random_generators(qubits, rng)
        noise = lab.depolarised(qubits, rng.uniform(0.05, 0.45) / qubits)
        shots = lab.measured(generators, noise, lab.two_settings(generators), int(rng.integers(200, 3000)), rng)
        result = evaluate(target_from(stabilizers=generators), counts=shots)
        textbook = lab.two_setting_fidelity(generators, shots, 0.9e-3)
        gains.append(result.fidelity_bound - textbook)
        proven += textbook > 0.5
        certified += result.certified_k == 2
        missed += textbook > 0.5 and result.certified_k != 2
    print(f"{states} states: GME by two settings at 0.9 alpha {proven}, by labgme {certified}, missed {missed}.")
    print(f"labgme's fidelity bound is higher by {min(gains):.1e} to {max(gains):.1e}.")


def false(rng, sets=1000, alpha=0.1):
    """A large alpha makes an excess visible. A tenth of the states have other signs, and a fifth have every setting."""
    certified = 0
    for number in range(sets):
        every_setting = number % 5 == 0
        qubits = 3 if every_setting else int(rng.integers(2, 33))
        generators = lab.random_generators(qubits, rng)
        if every_setting:
            settings = ["".join(letters) for letters in product("XYZ", repeat=qubits)]
        else:
            settings = lab.two_settings(generators)
        # Each fault fails the generators of one setting alone, which puts the state on the two-setting bound too.
        faults = [f"{rng.choice(['X', 'Z'])}{qubit}" for qubit in rng.choice(qubits, rng.integers(1, 5))]
        noise = lab.dephased_in_turn(faults) + ("\nZ 0" if number % 10 == 1 else "")
        shots = lab.measured(generators, noise, settings, int(rng.choice([30, 300, 3000])), rng)
        target = target_from(stabilizers=generators)
        result = evaluate(target, counts=shots, alpha=alpha, allow_unphysical=True)
        certified += result.certified_k == 2
    print(f"{certified} false certificates in {sets} data sets, at alpha = {alpha}.")


def scaling(rng):
    target, generators = Target.of("path:100"), lab.graph_generators(nx.path_graph(100))
    for count in (1_000, 25_000, 50_000, 100_000):
        shots = lab.measured(generators, lab.depolarised(100, 0.003), lab.two_settings(generators), count, rng)
        counts = {
            setting: Counter("".join(map(str, shot)) for shot in rows.tolist()) for setting, rows in shots.items()
        }
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "counts.json"
            megabytes = path.write_text(json.dumps(counts)) / 1e6
            values.MAX_MEGABYTES = int(megabytes) + 1  # reading reserves this much, which tracemalloc would count
            start = time.process_time()
            certified_k = verdict_on(path, target)
            seconds = time.process_time() - start
            tracemalloc.start()
            verdict_on(path, target)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
        print(f"{count} shots, {megabytes:.1f} MB: k = {certified_k}, {seconds:.1f} s, {peak:.0f} MB at most")


def verdict_on(path, target):
    options = {"covariance": None, "independent": False, "allow_unphysical": False}
    return evaluate_table(target, values.read_values(path, target), ClaimSettings(), **options).certified_k


if __name__ == "__main__":
    for part in (strength, false, scaling):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part(np.random.default_rng(0))
