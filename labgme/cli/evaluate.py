"""`labgme evaluate`: Pauli values from any platform."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from labgme.cli import options
from labgme.cli.narration import telling
from labgme.cli.output import console, print_json


def evaluate(
    values: Annotated[
        Path,
        Argument(
            help="A CSV or JSON file with the columns pauli, value and stderr, or with counts of bitstrings.",
            show_default=False,
        ),
    ],
    graph: options.Graph = None,
    stabilizers: options.Stabilizers = None,
    frame: options.Frame = None,
    simplify: options.Simplify = None,
    qiskit_order: options.QiskitOrder = False,
    bit_order: Annotated[
        Literal["first", "last"] | None,
        Option(case_sensitive=False, help="Whether qubit 0 is the first or the last bit of an outcome."),
    ] = None,
    select: Annotated[
        str | None, Option(help="If a JSON file holds several tables: the keys that lead to one, such as day1/raw.")
    ] = None,
    independent: Annotated[bool, Option("--independent", help="Assume that the errors are independent.")] = False,
    covariance: Annotated[Path | None, Option(help="A file with the values' covariance.")] = None,
    allow_unphysical: Annotated[
        bool,
        Option(
            "--allow-unphysical",
            help="Accept values that no quantum state can have. The result is then no certificate.",
        ),
    ] = False,
    alpha: options.Alpha = 1e-3,
    target_k: options.TargetK = 2,
    goal: options.Goal = None,
    witness: options.Witness = "best",
    max_weight: options.MaxWeight = None,
    partition: options.FixedPartition = None,
    as_json: options.AsJson = False,
) -> None:
    """Certify a table of Pauli values or counts, from any platform."""
    claim = options.analysis_of(locals())
    from labgme.design.settings import ClaimSettings
    from labgme.evaluation.verdict import Value, evaluate_table
    from labgme.inputs.covariance import read_covariance
    from labgme.inputs.values import read_values
    from labgme.report.tables import term_table
    from labgme.theory.numbering import numbered_target
    from labgme.theory.partitions import format_partition
    from labgme.values.estimate import Estimate
    from labgme.wording.blocks import map_lines
    from labgme.wording.words import bounds_words, verdict_words, with_error

    target = numbered_target(graph, stabilizers=stabilizers, frame=frame, qiskit_order=qiskit_order, simplify=simplify)
    table = read_values(values, target, qiskit_order=qiskit_order, bit_order=bit_order, select=select)
    matrix = None
    if covariance is not None:
        labels = list(table.values)
        matrix = read_covariance(covariance, labels, target, qiskit_order=qiskit_order, stderrs=table.stderrs)
    claims = ClaimSettings.parse(claim)
    with telling("testing the values"):
        result = evaluate_table(
            target, table, claims, covariance=matrix, independent=independent, allow_unphysical=allow_unphysical
        )
    if as_json:
        print_json(result.to_json())
        return

    def shown(value: Value) -> str:
        return with_error(Estimate(value.value, value.stderr)) if value.stderr else f"{value.value:g}"

    screen = console()
    rows = [(label, shown(term)) for label, term in result.terms.items()]
    rows += [(f"|{label}|", f"at least {floor:.4f} (SDP)") for label, floor in result.sdp_bounds.items()]
    screen.print(term_table(rows, screen.width if screen.is_terminal else 0))
    for setting, joint in result.joint_outcomes.items():
        screen.print(f"All stabilizers of {setting} passed in {joint['passed']:,} of {joint['shots']:,} shots.")
    verdict = verdict_words(result.certified_k, depth=result.depth, inseparable=result.inseparable)
    caveat = ", from UNPHYSICAL DATA" if result.unphysical else ""
    screen.print(f"Result: {verdict}{caveat}.", style="bold")
    edges = [(target.numbers[i], target.numbers[j]) for i, j in target.edges]
    for name, line in map_lines(result.blocks, result.localizable, edges).items():
        screen.print(f"{name.capitalize()}: {line}")
    if result.witness:
        gamma = f" at gamma = {result.witness['gamma']:.4g}" if "gamma" in result.witness else ""
        share = result.witness["margin"] / max(result.witness["bound"], result.witness["margin"])
        screen.print(
            f"The witness ({result.witness['kind']}{gamma}) is violated by {share:.1%} of what an ideal state gives."
        )
    if result.partition:
        found = "inseparable" if result.partition_certified else "undecided"
        screen.print(f"Across {format_partition(result.partition)}: {found}.")
    if result.fidelity:
        screen.print(f"The whole group gives a fidelity of {shown(result.fidelity)}.")
    if result.fidelity_bound:
        screen.print(f"The fidelity is at least {int(1e4 * result.fidelity_bound + 1e-6) / 1e4:.4f}.")
    screen.print(f"Confidence: {result.confidence}.\nThe separability bounds are {bounds_words(result.bound_method)}.")
    for warning in result.warnings:
        screen.print(f"warning: {warning}", style="yellow")
