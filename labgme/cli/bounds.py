"""`labgme bounds`: what k-separable states cannot exceed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

from labgme.cli import options
from labgme.cli.narration import telling
from labgme.cli.output import console, plain_table, print_json

if TYPE_CHECKING:
    from labgme._types import Json
    from labgme.theory.target import Target

_LEGEND = """\
Each row says when a state is proven not to split into k groups of modes.
The criterion does that for the ideal state with less white noise than shown.
A fidelity above the last column does it too.
(v, m) describes the cuts that are hardest to rule out: they touch v vertices,
and m of their edges share no vertex. gamma is the best weight of the edge terms."""

Effort = Annotated[
    int,
    Option("--effort", help="Work this many times as long, up to 100. That can tighten the bounds of a wide graph."),
]


def bounds(
    graph: options.Graph = None,
    stabilizers: options.Stabilizers = None,
    partition: options.FixedPartition = None,
    effort: Effort = 1,
    as_json: options.AsJson = False,
) -> None:
    """Show how much noise the paper's criterion tolerates on a graph."""
    from labgme.theory.frames import target_from

    target = target_from(graph, stabilizers=stabilizers)
    with telling("working out the bounds"):
        result = _every_k(target, effort) if partition is None else _one_partition(target, partition)
    if as_json:
        print_json(result)
    else:
        _show(target, result)


def _every_k(target: Target, effort: int) -> Json:
    from labgme.theory.bounds import separability_bounds
    from labgme.theory.cutrank import least_cut_rank

    found = separability_bounds(target, effort=effort)
    thresholds = {k: _threshold(*found.threshold(k), least_cut_rank(target, k)) for k in found.frontier}
    return {"exact": found.exact, "method": found.method, "frontier": dict(found.frontier), "thresholds": thresholds}


def _one_partition(target: Target, text: str) -> Json:
    from labgme.theory.bounds import white_noise_threshold
    from labgme.theory.cutrank import partition_cut_rank
    from labgme.theory.partitions import cut_edges, format_partition, parse_partition, partition_pair

    blocks = parse_partition(text, target.modes)
    pairs = (partition_pair(target, blocks),)
    noise, gamma = white_noise_threshold(pairs, target.modes, len(target.edges))
    return {
        "exact": True,
        "method": f"the fixed partition {format_partition(blocks)}",
        "frontier": {len(blocks): pairs},
        "thresholds": {len(blocks): _threshold(noise, gamma, partition_cut_rank(target, blocks))},
        "partition": blocks,
        "cut_edges": cut_edges(target, blocks),
    }


def _threshold(noise: float, gamma: float, cut_rank: int) -> Json:
    return {"white_noise": noise, "gamma": gamma, "cut_rank": cut_rank}


def _show(target: Target, result: Json) -> None:
    from labgme.wording.words import bounds_words

    screen = console()
    screen.print(f"{target.name}: {target.modes} vertices, {len(target.edges)} edges")
    cut = f" for {result['method']}" if "partition" in result else ""
    screen.print(f"The bounds{cut} are {bounds_words(result['method'])}.")
    table = plain_table("k", "(v, m)", "white noise below", "at gamma", "fidelity above")
    for k, pairs in result["frontier"].items():
        noise, gamma, cut_rank = result["thresholds"][k].values()
        table.add_row(str(k), " ".join(map(str, pairs)), f"{noise:.4g}", f"{gamma:.4g}", f"2^-{cut_rank}")
    screen.print(table)
    screen.print(_LEGEND)
