"""A real emitter and a real amplifier. Calibrations are on shots, and runs on emulated sums.

python -m tests.benchmarks.real_chain bright|clean|proven|gain [GRAPH ...]
python -m tests.benchmarks.real_chain couplings [MODES ...]
"""

import sys
from functools import partial
from unittest.mock import patch

import numpy as np

import labgme
from labgme.simulation.states import state_for
from tests.analyses import started
from tests.long_emulated import LongEmulator, of_simulated
from tests.nonlinear import Amplifier, gate_missing, graph_ket

LINEAR, CALIBRATION_SHOTS, MOST_SHOTS = Amplifier(4.0), 10**7, 2e11
FAULTS = [{"cross_phase": size} for size in (0.005, -0.01, 0.02, -0.05, 0.1)]
FAULTS += [{"cross_gain": size} for size in (-0.005, -0.03)]


def goal_of(name):
    """A name such as `path:35/depth:8` has a goal."""
    graph, _, goal = name.partition("/")
    return graph, {"goal": goal} if goal else {}


def shots_of(start, means, seeds):
    """Each run's shots to its goal, and to the same under the assumption of one photon per mode."""
    source, found = LongEmulator(start.design.layout, 0.25), []
    for seed in seeds:
        shots = one_photon = np.inf
        for analysis in source.run(start, means, seed, MOST_SHOTS, growth=1.12, first=2**15):
            if (analysis.one_photon or analysis).goal_met:
                one_photon = min(one_photon, analysis.total.shots)
            if analysis.goal_met or analysis.failures:
                shots = analysis.total.shots if analysis.goal_met else shots
                break
        found.append((shots, min(shots, one_photon)))
    return np.array(found)


def of_emitter(start):
    return LongEmulator(start.design.layout, 0.25).means(of_simulated(state_for(start.design.target)))


def bright(graphs):
    """A pulse that is too long, in a state with 5 % dephasing and at a gain interval of 1 %."""
    for graph in graphs or ("path:4", "path:6", "ring:8"):
        start, medians = started(graph, gain_uncertainty=0.01), {}
        target = start.design.target
        for photons in (0.5, 0.55, (0.6, *[0.5] * (target.modes - 1))):
            means = LINEAR.moments(start.design.layout, [graph_ket(target, photons=photons)], dephasing=0.05)
            medians[photons] = median = np.median(shots_of(start, means, range(7))[:, 0])
            print(f"{graph}, {photons} photons: {median:.2g}, {median / medians[0.5]:.2f} of clean", flush=True)


def clean(graphs):
    """What it costs to charge a clean chain's calibration, against taking only its gain, interval and phases."""
    for name in graphs or ("path:4", "path:6", "ring:8"):
        (graph, goal), charged, plain = goal_of(name), [], []
        modes = labgme.Target.of(graph).modes
        for seed in range(3 if modes <= 8 else 1):
            found = LINEAR.calibrated(modes, CALIBRATION_SHOTS, seed)
            stated = {key: getattr(found, key) for key in ("gain", "gain_uncertainty", "phases")}
            for shots, start in ((charged, started(graph, found, **goal)), (plain, started(graph, **stated, **goal))):
                shots += [*shots_of(start, of_emitter(start), range(3 * seed, 3 * seed + 3))[:, 0]]
        ratio, worst = np.median(charged) / np.median(plain), max(np.divide(charged, plain))
        print(f"{name}: {np.median(charged):.2g}, {ratio:.2f} times as many; {worst:.2f} in the worst pair", flush=True)


def medians(names, runs, **settings):
    for name in names:
        graph, goal = goal_of(name)
        start = started(graph, **goal, **settings)
        shots, one_photon = np.median(shots_of(start, of_emitter(start), range(runs)), axis=0)
        planned = labgme.plan(graph, 0.25, **goal, **settings).best.shots
        print(f"{name} {settings}: {shots:.2g}, planned {planned:.2g}; if one photon {one_photon:.2g}", flush=True)


def proven(graphs):
    medians(graphs or ("path:4", "path:6"), 11, second_photons="proven")


def gain(graphs):
    for share in (0, 0.01, 0.03):
        medians(graphs or ("path:4", "path:6", "ring:8"), 7, gain_uncertainty=share)


def witnesses_of(pilot, design, *_):
    return (pilot if design.guard else pilot.one_photon).evidence.epochs[-1].witnesses


def couplings(sizes):
    """A path with one gate missing, in 20 runs of 1e10 shots behind each fault. It is never GME.

    Searches in every run would take hours. So all use the witnesses that a pilot run has fitted to the fault.
    """
    for modes in map(int, sizes or (4, 6, 8)):
        target = labgme.Target.of(f"path:{modes}")
        for noise, fault in ((noise, fault) for noise in (4.0, 10.0) for fault in FAULTS):
            amplifier = Amplifier(noise, **fault)
            start = started(target, amplifier.calibrated(modes, CALIBRATION_SHOTS))
            layout, sign = start.design.layout, np.sign(fault.get("cross_phase", 1))
            source, edge = amplifier.emulator(layout), target.edges[0 if noise == 4 else modes // 2 - 1]
            means = amplifier.moments(layout, [gate_missing(target, edge, sign)])
            *_, pilot = source.run(start, means, 20, 1e11, 100, 2**31)
            with patch("labgme.search.bettor._next_witnesses", partial(witnesses_of, pilot)):
                ends = [[*source.run(start, means, seed, 1e10, 10, 2**20)][-1] for seed in range(20)]
            false = sum(end.one_photon_claims.certified_k == 2 for end in ends)
            passed = sum(end.evidence.passed(0) or end.one_photon.evidence.passed(0) for end in ends)
            print(f"{target.name}, {amplifier}: GME in {false}/20; before the budget, {passed} passed", flush=True)


if __name__ == "__main__":
    {part.__name__: part for part in (bright, clean, proven, gain, couplings)}[sys.argv[1]](sys.argv[2:])
