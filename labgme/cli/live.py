"""The commands that run from a settings file, and the keys for running on two hosts."""

import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labgme.cli import options
from labgme.cli.narration import telling
from labgme.cli.output import console, print_advice, print_json
from labgme.errors import InputError, RunFault

_IN_FILE = "This replaces the value in the settings file."
_Config = Annotated[Path, Argument(help="The run's settings file, in TOML.", show_default=False)]
_Alpha = Annotated[float | None, Option("--alpha", help=f"{options.ALPHA} {_IN_FILE}")]
_TargetK = Annotated[int | None, Option("--target-k", help=f"{options.TARGET_K} {_IN_FILE}")]
_Witness = Annotated[options.WitnessKind | None, Option("--witness", help=f"{options.WITNESS} {_IN_FILE}")]
_Noise = Annotated[options.NoiseKind | None, Option("--noise", help=f"{options.NOISE} {_IN_FILE}")]


def run(
    config: _Config,
    check: Annotated[
        bool, Option("--check", help="Only check the settings and the instruments. Take no shots.")
    ] = False,
    trial: Annotated[
        bool, Option("--trial", help="Take a few blocks of shots to test the set-up. Certify nothing.")
    ] = False,
    resume: options.Resume = None,
    alpha: _Alpha = None,
    target_k: _TargetK = None,
    goal: options.Goal = None,
    witness: _Witness = None,
    noise: _Noise = None,
    second_photons: options.SecondPhotons = None,
    max_weight: options.MaxWeight = None,
    partition: options.FixedPartition = None,
    db: options.Database = None,
    sample: options.Sample = None,
    operator: options.Operator = None,
    tag: options.Tags = None,
    web: options.Web = False,
    as_json: options.AsJson = False,
) -> int:
    """Take shots until the goal is certified, and record the run.

    Example: labgme run config/simulated.toml
    """
    analysis = options.analysis_of(locals())
    from labgme.cli.conduct import conduct, record_options
    from labgme.runner import roles
    from labgme.runner.reach import goal_warnings
    from labgme.runner.settings import RunSettings

    settings = RunSettings.load(config, analysis=analysis, record=record_options(db, sample, operator, tag))
    if trial:
        from labgme.cli.trial import show_trial

        if check or resume or web:
            raise InputError("a trial stands alone: drop --trial, or else --check, --resume and --web")
        return show_trial(settings, as_json=as_json)
    if not check:
        return conduct(settings, lambda views: roles.run_here(settings, views, resume=resume), web=web, as_json=as_json)
    with telling():
        found = {"target": settings.target.name, "analysis": settings.to_json()["analysis"], **roles.check(settings)}
        warnings = goal_warnings(settings)
    if as_json:
        print_json(found | {"warnings": warnings})
    else:
        console().print(*_outline(found), "All is valid. Nothing was armed.", sep="\n")
        for warning in warnings:
            print_advice(console(), f"warning: {warning}", "yellow")
    return 0


def _outline(table: Mapping[str, object], indent: str = "") -> Iterator[str]:
    """Nested settings as indented lines. Sequencer programs and the moments' names are left to --json."""
    for name, value in table.items():
        if name in ("programs", "moment_names") or value in (None, [], {}):
            continue
        if isinstance(value, dict):
            yield from (f"{indent}{name}:", *_outline(value, indent + "  "))
        elif isinstance(value, list) and isinstance(value[0], dict):
            rows = (", ".join(f"{key} {item}" for key, item in row.items()) for row in value)
            yield from (f"{indent}{name}:", *(f"{indent}  - {row}" for row in rows))
        else:
            yield f"{indent}{name}: {value}"


def monitor(
    config: _Config,
    watch: Annotated[bool, Option("--watch", help="Only look on: never stop the run, and keep no record.")] = False,
    resume: options.Resume = None,
    alpha: _Alpha = None,
    target_k: _TargetK = None,
    goal: options.Goal = None,
    witness: _Witness = None,
    noise: _Noise = None,
    second_photons: options.SecondPhotons = None,
    max_weight: options.MaxWeight = None,
    partition: options.FixedPartition = None,
    db: options.Database = None,
    sample: options.Sample = None,
    operator: options.Operator = None,
    tag: options.Tags = None,
    web: options.Web = False,
    as_json: options.AsJson = False,
) -> int:
    """Certify, stop and record what `labgme acquire` streams."""
    analysis = options.analysis_of(locals())
    from labgme.cli.conduct import conduct, record_options
    from labgme.runner.roles import monitor_stream
    from labgme.runner.settings import RunSettings

    if watch and resume:
        raise InputError("a watcher keeps no record, so it has nothing to resume: drop --watch or --resume")
    settings = RunSettings.load(config, analysis=analysis, record=record_options(db, sample, operator, tag))
    console(stderr=as_json).print(f"waiting for the acquisition at {settings.stream.control}")
    return conduct(
        settings, lambda views: monitor_stream(settings, views, resume=resume, watcher=watch), web=web, as_json=as_json
    )


def acquire(
    config: _Config,
    goal: options.Goal = None,
    max_weight: options.MaxWeight = None,
    db: options.Database = None,
    as_json: options.AsJson = False,
) -> int:
    """Take shots and stream their moments to `labgme monitor`."""
    from labgme.cli.conduct import report
    from labgme.runner.roles import acquire_stream
    from labgme.runner.settings import RunSettings

    settings = RunSettings.load(config, analysis={"goal": goal, "max_weight": max_weight}, record={"db": db})
    screen = console(stderr=as_json)
    printed = ("", 0.0)  # the state that was last printed, and when

    def progress(state: str, shots: int) -> None:
        nonlocal printed
        if state != printed[0] or (state == "running" and time.monotonic() - printed[1] > 5):
            printed = state, time.monotonic()
            waiting = f"waiting for a monitor at {settings.stream.control}"
            screen.print(waiting if state == "waiting" else f"{state}: {shots:,} shots")

    with telling():
        ending, shots, outcome = acquire_stream(settings, progress)
    if outcome is not None:
        return report(outcome, settings.target.edges, as_json=as_json)
    if ending.bad_input:
        raise InputError("; ".join([ending.detail, *ending.faults]))
    if as_json:
        print_json({"stop_reason": ending.reason, "shots": shots, "detail": ending.detail})
    else:
        screen.print(f"ended ({ending.reason}) after {shots:,} shots")
    if faults := [*([ending.detail] if ending.reason == "fault" else []), *ending.faults]:
        raise RunFault("; ".join(faults))
    return 0 if ending.reason == "certified" else 3


def keys(file: Annotated[Path, Argument(help="The file to write.")] = Path("labgme.keys")) -> None:
    """Make the keys that encrypt a stream between two computers."""
    from labgme.streaming.keys import Keys

    Keys.create(file)
    console().print(f"Wrote {file}. Copy it privately to each host, and name it as `keys` under [stream].")
