"""Heterodyne shots of states whose entanglement is known, for the tests and the studies."""

import importlib.util
from functools import cache

import networkx as nx
import numpy as np

import labgme
from labgme.simulation.states import state_for
from tests.data import shared


@cache
def reference_sampler():
    """The independent sampler of the reference folder. The test is skipped without it."""
    spec = importlib.util.spec_from_file_location("reference_shots", shared("tools/shots.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def vacuum(count, modes, efficiency, rng):
    return rng.standard_normal((count, 2 * modes), np.float32).view(np.complex64) * np.float32(0.5 / efficiency) ** 0.5


@cache
def _state(graph, white_noise):
    return state_for(
        labgme.Target.of(graph) if isinstance(graph, str) else labgme.Target(graph), white_noise=white_noise
    )


def noisy(graph, white_noise, efficiency):
    """A graph state with white noise, as a function of (count, rng)."""
    return lambda count, rng: _state(graph, white_noise).shots(count, efficiency, rng)


def broken(graph, vertices, efficiency):
    """The even mixture, over `vertices`, of the graph state without that vertex and with vacuum in its place.

    Each part is a product across the vertex, and loses only the terms that hold the vertex's generator. So it sits
    exactly on the paper's bound if the vertex has the least degree.
    """
    target = labgme.Target.of(graph)

    def without(vertex, count, rng):
        shots = vacuum(count, target.modes, efficiency, rng)
        rest = target.graph.subgraph(set(target.graph) - {vertex})
        for piece in map(sorted, nx.connected_components(rest)):
            if len(piece) == 1:  # |+>, which is one end of path:2 after the other was found empty
                shots[:, piece] = _plus(count, efficiency, rng)
            else:
                edges = tuple(sorted(tuple(sorted(map(piece.index, edge))) for edge in rest.subgraph(piece).edges))
                shots[:, piece] = _state(edges, 0.0).shots(count, efficiency, rng)
        return shots

    def draw(count, rng):
        which, shots = rng.choice(vertices, count), np.empty((count, target.modes), np.complex64)
        for vertex in vertices:
            shots[which == vertex] = without(vertex, np.count_nonzero(which == vertex), rng)
        return shots

    return draw


def _plus(count, efficiency, rng):
    """The Husimi function of |+> is even + odd in the amplitude, so a biased sign flip samples it."""
    z = np.sqrt(rng.gamma(rng.integers(1, 3, count))) * np.exp(2j * np.pi * rng.random(count))
    z *= np.where(rng.random(count) < 0.5 + z.real / (1 + abs(z) ** 2), 1, -1)
    return z[:, None] + vacuum(count, 1, 1, rng) * np.sqrt(1 / efficiency - 1)


def classical(amplitudes, share, efficiency):
    """Coherent states with these amplitudes in `share` of the shots, and vacuum in the rest."""

    def draw(count, rng):
        return vacuum(count, len(amplitudes), efficiency, rng) + np.outer(rng.random(count) < share, amplitudes)

    return draw


def feed(certifier, draw, efficiency, seed, *, block=2**15, blocks=64, stop=True, chain=lambda shots: shots):
    """Give the certifier fresh blocks, each through `chain`, and return its last status."""
    rng = np.random.default_rng(seed)
    for _ in range(blocks):
        reference = vacuum(block, certifier.target.modes, efficiency, rng)
        status = certifier.update(chain(draw(block, rng)), chain(reference))
        if stop and status.should_stop:
            break
    return status
