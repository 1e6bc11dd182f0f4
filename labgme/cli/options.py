"""Options that several commands share."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from typer import Option

from labgme.errors import InputError

WitnessKind = Literal["best", "paper"]
NoiseKind = Literal["joint", "independent"]

GRAPHS = (
    "The graph of the state, with one vertex per mode: path:N, ring:N, star:N, complete:N, grid:CxR (columns by rows), "
    "tree:B, cthulhu:R, or a file of edges."
)
ALPHA = "The greatest chance of a false certificate."
TARGET_K = (
    "Aim to prove that the state cannot be split into this many groups of modes. "
    "2 is genuine multipartite entanglement (GME)."
)
WITNESS = "best finds the inequality that needs the fewest shots. paper uses only the criterion of arXiv:2504.21076."
_GOAL = (
    "For a large state, in place of --target-k. depth:N proves that N modes are genuinely entangled. localizable:N "
    "proves that any two of N modes can be left entangled. inseparable proves entanglement across every cut."
)
NOISE = "joint allows the amplifier noise of different modes to be correlated. independent needs fewer shots."

Graph = Annotated[str | None, Option("--graph", help=GRAPHS)]
Stabilizers = Annotated[
    str | None,
    Option("--stabilizers", help="In place of --graph: the stabilizers that define the state, such as XXX,ZZI,IZZ."),
]
Frame = Annotated[
    str | None,
    Option(
        "--frame", help="If your state is the graph state after one more gate on each mode: those gates, such as I,H,H."
    ),
]
Alpha = Annotated[float, Option("--alpha", help=ALPHA)]
TargetK = Annotated[int, Option("--target-k", help=TARGET_K)]
Goal = Annotated[str | None, Option("--goal", help=_GOAL)]
Witness = Annotated[WitnessKind, Option("--witness", help=WITNESS)]
Noise = Annotated[NoiseKind, Option("--noise", help=NOISE)]
SecondPhotons = Annotated[
    Literal["charged", "assumed", "proven"] | None,
    Option(
        "--second-photons",
        help="Second photons can fake entanglement. charged, the default, measures them and allows for them. "
        "assumed takes it that there are none, and needs fewer shots. "
        "proven is charged with a proof, on up to 6 modes.",
    ),
]
MaxWeight = Annotated[
    int | None, Option("--max-weight", help="Use only stabilizers that act on at most this many modes.")
]
FixedPartition = Annotated[
    str | None, Option("--partition", help="Test for entanglement between these groups of modes, such as 0,1/2,3.")
]
Database = Annotated[
    str | None,
    Option(
        "--db",
        help="The database's file or URL. The default is LABGME_DB, or else labgme.sqlite in this folder.",
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print the result as JSON, for a script.")]
Simplify = Annotated[
    str | None,
    Option(
        "--simplify",
        help="Use another graph of the same state: weight for shorter stabilizers, or count for fewer.",
    ),
]
QiskitOrder = Annotated[
    bool, Option("--qiskit-order", help="Read labels such as XZI, and bitstrings, with qubit 0 last.")
]
GainUncertainty = Annotated[
    float | None,
    Option(
        "--gain-uncertainty",
        help="How well you know the gain, such as 0.03 for 3 %. The result holds for any gain in that interval.",
    ),
]
Sample = Annotated[str | None, Option("--sample", help="The sample's name, for the record.")]
Operator = Annotated[str | None, Option("--operator", help="Who runs it, for the record.")]
Tags = Annotated[list[str] | None, Option("--tag", help="NAME=VALUE to find the record by. May be repeated.")]
Web = Annotated[bool, Option("--web", help="Also show the run in a browser on this computer.")]
Resume = Annotated[
    str | None, Option("--resume", help="Continue the run with this id, or `last`, from where it was last saved.")
]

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
