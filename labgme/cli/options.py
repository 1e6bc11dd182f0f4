"""Options that several commands share."""

from enum import StrEnum
from typing import Annotated

from typer import Option


class WitnessKind(StrEnum):
    best = "best"
    paper = "paper"


class NoiseKind(StrEnum):
    joint = "joint"
    independent = "independent"


GRAPHS = "path:N, ring:N, star:N, complete:N, grid:CxR, tree:B, cthulhu:R, or an edge-list file."

Graph = Annotated[str | None, Option("--graph", help=GRAPHS)]
Stabilizers = Annotated[
    str | None, Option("--stabilizers", help="Instead of --graph: a state's generators, such as XXX,ZZI,IZZ.")
]
Frame = Annotated[str | None, Option("--frame", help="A local gate per mode on top of the graph, such as I,H,H.")]
Alpha = Annotated[float, Option("--alpha", help="The greatest chance of a false certificate.")]
TargetK = Annotated[int, Option("--target-k", help="The k-inseparability to reach; 2 is GME.")]
Witness = Annotated[WitnessKind, Option("--witness", help="The strongest witnesses, or only the paper's criterion.")]
Noise = Annotated[NoiseKind, Option("--noise", help="Whether the modes' amplifier noise may be correlated.")]
MaxWeight = Annotated[int | None, Option("--max-weight", help="Use only terms on at most this many modes.")]
FixedPartition = Annotated[
    str | None, Option("--partition", help="Test separability across one partition, such as 0,1/2,3.")
]
Database = Annotated[
    str | None, Option("--db", help="Database URL or file; else LABGME_DB, else labgme.sqlite in this folder.")
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON value and nothing else.")]
