"""Options that several commands share."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from typer import Option

from labgme.errors import InputError

WitnessKind = Literal["best", "paper"]
NoiseKind = Literal["joint", "independent"]

GRAPHS = "path:N, ring:N, star:N, complete:N, grid:CxR, tree:B, cthulhu:R, or an edge-list file."

Graph = Annotated[str | None, Option("--graph", help=GRAPHS)]
Stabilizers = Annotated[
    str | None, Option("--stabilizers", help="Instead of --graph: a state's generators, such as XXX,ZZI,IZZ.")
]
Frame = Annotated[str | None, Option("--frame", help="A local gate per mode on top of the graph, such as I,H,H.")]
Alpha = Annotated[float, Option("--alpha", help="The greatest chance of a false certificate.")]
TargetK = Annotated[int, Option("--target-k", help="The k-inseparability to reach; 2 is GME.")]
Goal = Annotated[str | None, Option("--goal", help="In place of --target-k: depth:N, localizable:N or inseparable.")]
Witness = Annotated[WitnessKind, Option("--witness", help="The strongest witnesses, or only the paper's criterion.")]
Noise = Annotated[NoiseKind, Option("--noise", help="Whether the modes' amplifier noise may be correlated.")]
SecondPhotons = Annotated[
    Literal["charged", "assumed", "proven"] | None,
    Option(
        "--second-photons",
        help="Charge them against the margin (the default), assume that there are none, or charge them with a proof.",
    ),
]
MaxWeight = Annotated[int | None, Option("--max-weight", help="Use only terms on at most this many modes.")]
FixedPartition = Annotated[
    str | None, Option("--partition", help="Test separability across one partition, such as 0,1/2,3.")
]
Database = Annotated[
    str | None, Option("--db", help="Database URL or file; else LABGME_DB, else labgme.sqlite in this folder.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON value and nothing else.")]
Simplify = Annotated[
    str | None, Option("--simplify", help="weight or count: use an equivalent graph with lighter or fewer terms.")
]
QiskitOrder = Annotated[bool, Option("--qiskit-order", help="In dense labels and bitstrings, qubit 0 comes last.")]
GainUncertainty = Annotated[
    float | None, Option("--gain-uncertainty", help="The verdict must hold for any gain within this share of it.")
]
Sample = Annotated[str | None, Option("--sample", help="The sample's name, for the record.")]
Operator = Annotated[str | None, Option("--operator", help="Who runs it, for the record.")]
Tags = Annotated[list[str] | None, Option("--tag", help="NAME=VALUE for the record; may be repeated.")]
Web = Annotated[bool, Option("--web", help="Serve a live, read-only page on loopback.")]
Resume = Annotated[str | None, Option("--resume", help="Continue this run, or `last`, from its last checkpoint.")]

_ANALYSIS = (
    "alpha",
    "target_k",
    "goal",
    "witness",
    "noise",
    "second_photons",
    "max_weight",
    "partition",
    "gain_uncertainty",
)


def analysis_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The analysis settings among a command's arguments, where they are given."""
    return {name: arguments[name] for name in _ANALYSIS if arguments.get(name) is not None}


def numbers_of(text: str | None, option: str) -> float | list[float] | None:
    """One number, or several with commas between."""
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} {text!r} is no number: give one, or one per mode with commas between") from None
    return numbers[0] if len(numbers) == 1 else numbers
