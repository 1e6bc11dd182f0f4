"""`labgme plan`: what a run can certify, and how long it will take."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from labgme.cli import options
from labgme.cli.narration import telling
from labgme.cli.output import console, plain_table, print_advice, print_json
from labgme.errors import InputError

if TYPE_CHECKING:
    from labgme.planning import Plan


def plan(
    efficiency: Annotated[
        str | None, Option(help="The detection efficiency, 1 / (1 + added noise photons). One number, or one per mode.")
    ] = None,
    calibration: Annotated[
        Path | None,
        Option(help="A file from labgme calibrate. It gives the efficiency, the gain's uncertainty and the faults."),
    ] = None,
    fault: Annotated[
        list[str] | None, Option(help="A fault to expect, such as compression=0.002. May be repeated.")
    ] = None,
    graph: options.Graph = None,
    stabilizers: options.Stabilizers = None,
    frame: options.Frame = None,
    simplify: options.Simplify = None,
    rate: Annotated[float, Option(help="Shots per second, signal and reference together.")] = 1e6,
    reference_ratio: Annotated[float, Option(help="Reference shots per signal shot.")] = 1.0,
    white_noise: Annotated[
        float | None,
        Option(help="Expect the ideal state mixed with this share of white noise, in place of a transmon emitter."),
    ] = None,
    values: Annotated[Path | None, Option(help="Expect a state with the Pauli values in this file.")] = None,
    qiskit_order: options.QiskitOrder = False,
    gain_uncertainty: options.GainUncertainty = None,
    alpha: options.Alpha = 1e-3,
    target_k: options.TargetK = 2,
    goal: options.Goal = None,
    witness: options.Witness = "best",
    noise: options.Noise = "joint",
    second_photons: options.SecondPhotons = None,
    max_weight: options.MaxWeight = None,
    as_json: options.AsJson = False,
) -> None:
    """Forecast what a run can certify, and how long it will take.

    Example: labgme plan --graph path:4 --efficiency 0.25
    """
    analysis = options.analysis_of(locals())
    from labgme import planning
    from labgme.cli.view import duration
    from labgme.inputs.values import read_values
    from labgme.simulation.states import State, state_for
    from labgme.theory.frames import target_from
    from labgme.wording.words import verdict_words

    target = target_from(graph, stabilizers=stabilizers, frame=frame, qiskit_order=qiskit_order, simplify=simplify)
    if values is not None and white_noise is not None:
        raise InputError("both --values and --white-noise say what to expect: keep one")
    expected: Mapping[str, float] | State
    if values is not None:
        expected, origin = read_values(values, target, qiskit_order=qiskit_order).values, str(values)
    else:
        with telling("simulating the expected state"):
            expected = state = state_for(target, white_noise=white_noise)
            origin = f"{state.description}, with a fidelity of {state.fidelity():.3f}"
    del analysis["witness"]
    pairs = (text.partition("=") for text in fault or ())
    analysis |= {"calibration": calibration, "faults": {name.strip(): size for name, _, size in pairs}}
    efficiencies = options.numbers_of(efficiency, "--efficiency")
    with telling("working out the forecast"):
        result = planning.plan(
            target, efficiencies, expected, rate=rate, reference_ratio=reference_ratio, ladder=True, **analysis
        )
    if as_json:
        data = result.to_json()
        print_json(data[witness] | {"state": origin} | data)
        return
    screen = console()
    chain = f"efficiency {efficiency}" if efficiency else "the calibrated efficiency"
    screen.print(f"{target.name} at {chain} and {rate:g} shots/s. The expected state is {origin}.")
    forecasts = {"--witness best": result.best, "--witness paper": result.paper}
    if result.one_photon and second_photons != "assumed":
        forecasts["if one photon"] = result.one_photon
    for kind, forecast in forecasts.items():
        goals = {goal.replace(":", " ") if goal else verdict_words(target_k): (forecast.shots, forecast.hours)}
        if forecast.certified_k and not goal:
            goals.setdefault(verdict_words(forecast.certified_k), (forecast.reachable_shots, forecast.reachable_hours))
        parts = (
            f"{words} "
            + (f"in {shots:.2g} signal shots, {duration(3600 * hours)}" if shots and hours else "is out of reach")
            for words, (shots, hours) in goals.items()
        )
        screen.print(f"{kind:15}  {'; '.join(parts)}", style="bold" if kind == f"--witness {witness}" else "")
    if len(forecasts) > 2:
        screen.print(
            "The first line is labgme's default, and the second uses only the criterion of arXiv:2504.21076. "
            "The last assumes, as that paper does, that there are no second photons.",
            style="dim",
        )
    if improvements := _improvements(result):
        print_advice(screen, improvements, "")
    if result.ladder:
        table = plain_table("within reach", "signal shots", "time", "option")
        for rung in result.ladder:
            table.add_row(rung.claim, f"{rung.shots:.2g}", duration(3600 * rung.hours), rung.option)
        screen.print(table)
    screen.print("These are medians; single runs often take half or twice as long.")
    for warning in result.warnings:
        print_advice(screen, f"warning: {warning}", "yellow")


def _improvements(plan: Plan) -> str:
    """Which single improvement saves the most shots, and what the others give."""
    reaching = [f"{one.change} ({one.shots:.2g} shots)" for one in plan.improvements if one.shots]
    if not reaching:
        changes = " or ".join(one.change for one in plan.improvements)
        return changes and f"The goal stays out of reach with {changes}."
    others = f" Next comes {', and then '.join(reaching[1:])}." if reaching[1:] else ""
    return f"The single improvement that saves most is {reaching[0]}.{others}"
