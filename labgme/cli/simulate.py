"""`labgme simulate`."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from labgme.cli.narration import telling
from labgme.cli.options import AsJson, Frame, Graph, Stabilizers, Witness, WitnessKind, numbers_of
from labgme.cli.output import console, plain_table, print_json
from labgme.errors import InputError

if TYPE_CHECKING:
    from labgme._types import Json
    from labgme.drivers.simulator import SimulatorSource
    from labgme.simulation.parameters import EmitterParameters
    from labgme.simulation.states import State

_PICTURES = (".png", ".pdf", ".svg")
_PIECE = 2**21  # values that are drawn and written at a time, so that the memory does not grow with --shots
_FURTHER_LINES = 4  # of a terminal, so that the many further stabilizers do not push the terms off the screen
_MODELS = (
    "emitter is the paper's transmon source, and white is the ideal state with white noise. "
    "auto takes the emitter if it can make the graph."
)

ModelKind = Literal["auto", "emitter", "white"]
Preparation = Literal["target", "photon", "superposition"]


def simulate(
    graph: Graph = None,
    stabilizers: Stabilizers = None,
    frame: Frame = None,
    model: Annotated[
        ModelKind,
        Option(help=_MODELS),
    ] = "auto",
    white_noise: Annotated[float | None, Option(help="Mix the ideal state with this share of white noise.")] = None,
    emit_leakage: Annotated[float | None, Option(help="The leakage of an emission; 0.01 in the paper.")] = None,
    cz_leakage: Annotated[float | None, Option(help="The leakage of a CZ gate; 0.02 in the paper.")] = None,
    coherence_scale: Annotated[float | None, Option(help="A factor on every T1 and T2.")] = None,
    emitter: Annotated[
        list[str] | None, Option(help="Any emitter parameter, such as source2.t1_ge=30; may be repeated.")
    ] = None,
    published: Annotated[bool, Option("--published", help="The paper's variant of odd rings and trees.")] = False,
    output: Annotated[Path | None, Option(help="Write the values as a CSV file for `evaluate`.")] = None,
    shots: Annotated[float | None, Option(metavar="N", help="Write this many heterodyne shots, such as 1e6.")] = None,
    signal: Annotated[Path | None, Option(help="The file of signal shots; signal.npy by default.")] = None,
    reference: Annotated[Path | None, Option(help="The file of vacuum shots; reference.npy by default.")] = None,
    reference_ratio: Annotated[float, Option(help="Vacuum shots per signal shot.")] = 1.0,
    efficiency: Annotated[str, Option(help="The shots' detection efficiency: one number, or one per mode.")] = "0.3",
    gain: Annotated[str, Option(help="The shots' power gain: one number, or one per mode with commas.")] = "1",
    fault: Annotated[
        list[str] | None, Option(help="A fault of the shots, such as compression=0.01; may be repeated.")
    ] = None,
    prepare: Annotated[
        Preparation, Option(help="Simulate a state for labgme calibrate in place of the graph state.")
    ] = "target",
    seed: Annotated[int | None, Option(help="The seed of the shots; a fresh one by default.")] = None,
    sweep: Annotated[
        Path | None, Option(help="Plot what can be certified against leakage and decoherence, as .png, .pdf or .svg.")
    ] = None,
    points: Annotated[int, Option(help="The sweep's points per axis.")] = 11,
    witness: Witness = "best",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
    as_json: AsJson = False,
) -> None:
    """Simulate a graph state: its exact values, or heterodyne shots."""
    from labgme.drivers.simulator import SimulatorSettings
    from labgme.simulation.export import check_writable, write_values
    from labgme.theory.frames import target_from

    target = target_from(graph, stabilizers=stabilizers, frame=frame)
    named = {"emit_leakage": emit_leakage, "cz_leakage": cz_leakage, "coherence_scale": coherence_scale}
    options: Json = {"model": model, "white_noise": white_noise, "prepare": prepare, "seed": seed}
    options |= {"gain": numbers_of(gain, "--gain"), "efficiency": numbers_of(efficiency, "--efficiency")}
    options |= {"reference_ratio": reference_ratio, "emitter": _emitter(named, emitter or [], published)}
    settings = SimulatorSettings.parse(options | _faults(fault or []))
    is_calibration = prepare != "target"
    if is_calibration and (output or sweep):
        raise InputError("--prepare gives shots only: leave out --output and --sweep")
    count = _count(shots, needed=bool(signal or reference or fault or is_calibration))
    block = min(count, int(_PIECE / target.modes / (1 + reference_ratio)))
    source = settings.model_copy(update={"block": max(block, 1)}).build(target)
    state = source.state
    pair = (signal or Path("signal.npy"), reference or Path("reference.npy"))
    _check_kinds(state, pair, sweep)
    paths = [path for path in (output, *(pair if count else ()), sweep) if path]
    check_writable(paths, overwrite=overwrite)
    with telling("simulating"):
        described = source.check() if count else {"model": state.model, "fidelity": state.fidelity()}

        terms, further = ({}, {}) if is_calibration else (state.terms(), state.stabilizers())
        result: Json = {"model": described["model"], "fidelity": described["fidelity"]}
        for key, values in (("terms", terms), ("stabilizers", further)):
            result[key] = {label: {"value": value, "stderr": 0.0} for label, value in values.items()}
        if sweep:
            result["sweep"] = _sweep(state, settings.emitter, sweep, points, witness)
        if count:
            result |= _shots(source, pair, count)
        if output:
            write_values(output, terms | further)
    result["files"] = [str(path) for path in paths]
    if as_json:
        print_json(result)
        return
    if terms:
        _show_values(state, result, is_faulty=bool(fault))
    screen = console()
    if count:
        screen.print(f"Drew {count:,} signal and {result['reference_shots']:,} vacuum shots with seed {source.seed}.")
    if paths:
        screen.print(f"Wrote {', '.join(result['files'])}.")


def _emitter(named: dict[str, float | None], assignments: list[str], published: bool) -> EmitterParameters:
    """The parameters of the named options and of every `--emitter KEY=VALUE`."""
    from labgme.simulation.parameters import EmitterParameters

    table: Json = {key: value for key, value in named.items() if value is not None}
    if published:
        table["published"] = True
    return EmitterParameters.parse(_assigned(table, assignments, "--emitter", "source2.t1_ge=30"))


def _faults(assignments: list[str]) -> Json:
    """The settings of every `--fault KEY=VALUE`, which may be any of the chain's that has no option of its own."""
    from labgme.simulation.faults import ChainSettings

    table = _assigned({}, assignments, "--fault", "compression=0.01")
    for name in ("gain", "efficiency"):
        if name in table:
            raise InputError(f"{name} has an option of its own: use --{name}")
    ChainSettings.parse(table)
    return table


def _assigned(table: Json, assignments: list[str], option: str, example: str) -> Json:
    """`table` with every KEY=VALUE, where a dot in the key leads into a table and a list stands in brackets."""
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        inner, _, name = key.lower().replace("-", "_").rpartition(".")
        if not (equals and name):
            raise InputError(f"{option} {assignment!r} is not KEY=VALUE: write it like {example}")
        place = table.setdefault(inner, {}) if inner else table
        if not isinstance(place, dict) or name in place:
            raise InputError(f"{option} {key!r} is given twice: keep one")
        place[name] = value
        with suppress(ValueError, RecursionError):  # what is no JSON stays text, for the settings to judge
            place[name] = json.loads(value)
    return table


def _count(shots: float | None, *, needed: bool) -> int:
    if shots is None and needed:
        raise InputError("--signal, --reference, --fault and --prepare apply to shots: add --shots N")
    if shots is not None and not (shots >= 1 and shots.is_integer()):
        raise InputError(f"--shots {shots:g} is not a count: give a whole number from 1, such as 1e6")
    return int(shots or 0)


def _check_kinds(state: State, pair: tuple[Path, Path], sweep: Path | None) -> None:
    from labgme.simulation.shapes import SHAPES

    for path in pair:
        if path.suffix.lower() != ".npy":
            raise InputError(f"shots are written as NumPy arrays: end the name {path} with .npy")
    if sweep and sweep.suffix.lower() not in _PICTURES:
        raise InputError(f"cannot draw {sweep}: end the name with one of {', '.join(_PICTURES)}")
    if sweep and state.model != "emitter":
        raise InputError(f"--sweep varies the emitter model: use it without white noise, on {SHAPES}")


def _sweep(state: State, parameters: EmitterParameters, path: Path, points: int, witness: WitnessKind) -> Json:
    from matplotlib import rc_context

    from labgme.formats.atomic import completed
    from labgme.simulation.sweep import noise_map

    with console(stderr=True).status("Sweeping", spinner="line"):
        found = noise_map(state.target, parameters, points=points, witness=witness)
    with completed(path) as file, rc_context({"pdf.fonttype": 42}):  # TrueType, as journals ask
        found.figure().savefig(file, format=path.suffix[1:].lower(), dpi=150)
    return found.to_json()


def _shots(source: SimulatorSource, pair: tuple[Path, Path], count: int) -> Json:
    from labgme.simulation.export import write_shots

    references = max(1, round(count * source.settings.reference_ratio))
    with console(stderr=True).status("Drawing shots", spinner="line"):
        write_shots(pair, source.blocks(), (count, references), source.state.target.modes)
    return {"shots": count, "reference_shots": references, "seed": source.seed}


def _show_values(state: State, result: Json, *, is_faulty: bool) -> None:
    from labgme.report.tables import grid, term_table

    table = plain_table("term", "value")
    for label, term in result["terms"].items():
        table.add_row(label, f"{term['value']:+.6f}")
    screen = console()
    screen.print(table)
    if further := [(label, f"{term['value']:+.6f}") for label, term in result["stabilizers"].items()]:
        screen.print(f"{len(further)} further stabilizers, which --output and --json give in full:")
        screen.print(term_table(further, screen.width, _FURTHER_LINES) if screen.is_terminal else grid(further))
    screen.print(f"{state.target.name}, {state.description}: fidelity {result['fidelity']:.4g}")
    if not state.target.is_clifford:
        screen.print("The letters stand for the rotated axes of the frame.")
    if is_faulty:
        screen.print("These are the values before the faults, which act on the shots only.")
